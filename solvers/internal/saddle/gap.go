package saddle

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// maxCorrections limits those of the dual variables in one proof.
const maxCorrections = 3

// gap returns a bound on F - F* at a point, or +Inf. It takes the dual variables from which the tangents were found.
//
// It takes a pass, unless the rows' part alone makes the bound useless. If only the columns' part keeps it above what is wanted, the
// column block corrects the dual variables, at two passes each time. A large column's slope counts for far more here than in a step.
func (s *Solver) gap(at *objective.Point, duals []float64, wanted float64) float64 {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	duals = slices.Clone(duals)
	best := math.Inf(1)
	for corrections := 0; s.Err() == nil; corrections++ {
		s.makeFeasible(duals)
		rowsGap, noise := s.rowsGap(at, duals)
		if !(rowsGap < min(0.9*at.Value, best)) {
			break
		}
		slopes := s.sumOverRows(1, func(sum, _ []float64, lo, hi int) { s.X.Accumulate(sum, lo, duals[lo:hi]) })
		for j, ridge := range s.ridges {
			slopes[j] += ridge * at.W[j]
		}
		outside, inside := s.columnsGap(slopes, noise)
		if rowsGap+outside+inside < best && s.Err() == nil {
			best = max(rowsGap+outside+inside, 0)
		}
		if best <= wanted || !(rowsGap+outside < wanted) || corrections == maxCorrections {
			break
		}
		s.correct(duals, slopes)
	}
	return best
}

// makeFeasible brings the dual variables within reach of their tangents, and with an intercept makes their sum 0.
func (s *Solver) makeFeasible(duals []float64) {
	for i, t := range s.model.tangents {
		if !t.Reaches(&s.Loss, duals[i]) {
			duals[i] = t.Clip(duals[i])
		}
	}
	if !s.Intercept {
		return
	}
	sums := s.total(kernel.Sum(duals), kernel.Sum(s.scales.rows))
	longest := -4 * sums[0] / sums[1]
	moves := make([]float64, len(duals))
	for i, t := range s.model.tangents {
		if t.Reaches(&s.Loss, duals[i]+longest*s.scales.rows[i]) {
			moves[i] = s.scales.rows[i]
		}
	}
	movable := s.total(kernel.Sum(moves))[0]
	if movable > 0 {
		kernel.Axpy(duals, -sums[0]/movable, moves, duals)
	}
}

// rowsGap returns the losses' part of the gap, and the rounding error of the slope of a column whose mean square is 1.
func (s *Solver) rowsGap(at *objective.Point, duals []float64) (gap, noise float64) {
	var squares float64
	for lo := 0; lo < len(duals); lo += objective.MaxBlockRows {
		var values, unused [objective.MaxBlockRows]float64
		hi := min(lo+objective.MaxBlockRows, len(duals))
		s.Loss.Evaluate(values[:hi-lo], unused[:hi-lo], s.buffers[0][:hi-lo], at.Margins[lo:hi], s.Labels[lo:hi])
		for i := lo; i < hi; i++ {
			t, share := s.model.tangents[i], s.shares[i]
			if share > 0 {
				gap += share*values[i-lo] - t.Value - duals[i]*(at.Margins[i]-t.Margin) + t.Gap(&s.Loss, duals[i])
				squares += duals[i] / share * duals[i]
			}
		}
	}
	sums := s.total(gap, squares, kernel.Sum(duals))
	noise = 0x1p-53 * (16 + math.Sqrt(float64(s.Rows))) * math.Sqrt(sums[1])
	if s.Intercept && !(math.Abs(sums[2]) <= noise) {
		return math.Inf(1), noise
	}
	return sums[0], noise
}

// columnsGap returns the ridge's part of the gap, for the columns outside the block and for those inside.
func (s *Solver) columnsGap(slopes []float64, noise float64) (outside, inside float64) {
	gaps, members := []float64{0, 0}, s.columns.Own
	for j, slope := range slopes {
		gap := &gaps[0]
		if len(members) > 0 && members[0] == j {
			gap, members = &gaps[1], members[1:]
		}
		if s.ridges[j] > 0 || !(math.Abs(slope) <= noise*math.Sqrt(s.MeanSquares[j])) {
			*gap += slope / s.ridges[j] * slope / 2
		}
	}
	s.OverColumns(gaps, collective.Sum)
	return gaps[0], gaps[1]
}

// correct moves the dual variables so that the slopes of the block's columns nearly vanish. It takes a pass.
func (s *Solver) correct(duals, slopes []float64) {
	coordinates := make([]float64, s.columns.factor.Order)
	s.toBlock(coordinates, slopes, kernel.Sum(duals))
	clear(s.weights)
	intercept := s.fromBlock(s.weights, coordinates)
	s.FillBorrowed(s.weights, 1)
	s.VisitBatch(s.All())
	s.Sweep(s.All(), func(thread, lo, hi int) {
		margins := s.buffers[thread][:hi-lo]
		s.X.Margins(margins, lo, s.weights)
		for k, margin := range margins {
			duals[lo+k] -= s.scales.measured[lo+k] * (margin + intercept)
		}
	})
}
