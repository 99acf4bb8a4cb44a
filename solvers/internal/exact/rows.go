package exact

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

const (
	// iterationCost limits the steps of an iteration, between which signals and the clock are heard. It is in nanoseconds.
	iterationCost = 2e8
	// maxPolishes limits the iterations that start at the row space's own minimum.
	maxPolishes = 3
	// resolvedRidge is the weakest ridge, as a share of a row's curvature, under which dependent rows keep
	// five digits of their margins.
	resolvedRidge = 1e-11
	// maxProximalSteps limits the fits under that ridge.
	maxProximalSteps = 12
	// SolvedShare is the share of the tolerance to which a row space is solved. Its last step gains far more.
	SolvedShare = 1e-3
)

// A rowSolver takes the steps by rows. An iteration minimises within the row space, and then takes three passes: for the
// weights, for their true margins, and for the certificate. The next starts from those margins, and so undoes K's rounding.
type rowSolver struct {
	*objective.Objective
	fit *RowFit
	w   []float64 // the weights that the fit stands for
}

// StepsAtOnce returns how many steps in a row space of so many rows may go by without a look at the clock.
func StepsAtOnce(rows int) int { return int(min(max(iterationCost/tuning.FactorCost(rows), 1), 100)) }

// GatherRows returns the rows of all ranks, in three rounds.
func (s *RowSpace) GatherRows() AllRows {
	rows := AllRows{Labels: s.Gather(s.o.Labels, 0), Offsets: s.Gather(s.o.Offsets, 0), Shares: s.Gather(s.o.Weights, 1)}
	kernel.Scale(rows.Shares, 1/s.o.Weight, rows.Shares)
	return rows
}

// solve uses the starting weights only to see whether they will do. They need not lie in the rows' span.
func (s *rowSolver) solve(start []float64, judge Judge) {
	at := s.NewPoint()
	if s.fit == nil {
		copy(at.W, start)
		s.Evaluate(at)
		if !judge.Continue(at) {
			return
		}
		s.begin(NewRowSpace(s.Objective))
	}
	if s.iterate(at, judge) {
		s.solveDependent(at, judge)
	}
}

// solveDependent is for rows that depend on each other, as equal rows with different labels do. Their coefficients grow
// as the ridge weakens, and cancel, until the margins are all rounding error. So it raises the ridge on the largest
// columns. What it adds is centred on the last fit's weights, which makes each fit a proximal step.
func (s *rowSolver) solveDependent(at *objective.Point, judge Judge) {
	largest := s.L2 * float64(s.Rows) / (resolvedRidge * s.Curvature * float64(s.AllColumns()))
	isResolved := s.fit.largestSize <= largest
	s.release()
	if isResolved {
		return
	}
	defer s.release()
	s.begin(newRowSpace(s.Objective, largest))
	for range maxProximalSteps {
		if !s.iterate(at, judge) {
			return
		}
		space, rows := s.fit.RowSpace, s.fit.AllRows
		kernel.Multiply(s.w[:s.Columns()], s.w[:s.Columns()], space.addedShares)
		centre := s.NewPoint()
		copy(centre.W, s.w)
		s.Evaluate(centre)
		rows.Offsets = space.Gather(centre.Margins, 0)
		s.fit.Release()
		s.fit = NewRowFit(space, rows)
	}
}

func (s *rowSolver) begin(space *RowSpace) {
	rows := space.GatherRows()
	if s.Err() == nil {
		s.fit, s.w = NewRowFit(space, rows), s.Vector()
	}
}

func (s *rowSolver) release() {
	if s.fit != nil {
		s.fit.Release()
		s.fit.Products.Release()
		s.fit = nil
	}
}

// iterate goes on until the row space has no more to give. It reports whether the judge wants more.
func (s *rowSolver) iterate(at *objective.Point, judge Judge) (goesOn bool) {
	f := s.fit
	for polishes := 0; polishes < maxPolishes && s.Err() == nil; {
		outcome := f.Minimise(s.L2, SolvedShare*judge.Tolerance(), StepsAtOnce(int(s.Rows)))
		s.Axpy(s.w, 1, f.Weights(f.moved, f.movedHeavy), s.w)
		clear(f.moved)
		clear(f.movedHeavy)
		copy(at.W, s.w)
		s.Evaluate(at)
		if outcome != Unfinished && !(at.Value <= 2*s.AtZero) {
			break // rounding error has swamped the fit
		}
		f.Margins = f.Gather(at.Margins, 0)
		if outcome != Unfinished && s.Err() == nil {
			judge.Bound(at.Value - s.gap(at))
			polishes++
		}
		if !judge.Continue(at) {
			return false
		}
	}
	return s.Err() == nil
}

// gap returns a bound on F - F* at the fit's weights, or +Inf. It takes a pass.
//
// The dual variables are l2 times the coefficients that the last step aimed at. The rows' slopes would be the same but for
// rounding, which under a tiny penalty is all that there is of them.
func (s *rowSolver) gap(at *objective.Point) float64 {
	duals, gap := s.fit.duals(s.L2)
	var norm float64 // of the dual variables, each over the root of its row's share
	for i, dual := range duals {
		if dual != 0 {
			norm = math.Hypot(norm, dual/math.Sqrt(s.fit.Shares[i]))
		}
	}
	noise := 0x1p-53 * (16 + math.Sqrt(float64(s.Rows))) * norm
	if s.Intercept && !(math.Abs(kernel.Sum(duals)) <= noise) {
		return math.Inf(1)
	}
	var penaltyGap float64
	for j, sum := range s.fit.centredSums(duals) {
		ridge := s.Ridge(j)
		slope := sum + ridge*at.W[j]
		if ridge > 0 || !(math.Abs(slope) <= noise*math.Sqrt(s.MeanSquares[j])) {
			penaltyGap += slope / ridge * slope / 2
		}
	}
	gap += s.TotalOverColumns(penaltyGap, collective.Sum)
	if math.IsNaN(gap) || s.Err() != nil {
		return math.Inf(1)
	}
	return max(gap, 0)
}

// duals returns dual variables that the losses allow, times the rows' shares, and the losses' part of their gap.
// Each is a row's slope at a probed margin, plus its curvature times a move that is within the loss's Reach.
func (f *RowFit) duals(l2 float64) (duals []float64, gap float64) {
	probed, at := f.probe(f.aim)
	duals = make([]float64, len(probed))
	kernel.Scale(duals, l2, f.aim)
	// A piecewise loss's own conjugate is known, and half of the usual bound.
	cost, reach := 1.0, func(int) float64 { return f.loss.Reach }
	if f.loss.Room != nil {
		cost, reach = 0.5, func(i int) float64 { return f.loss.Reach * f.loss.Room(probed[i], f.Labels[i]) * (1 + 1e-15) }
	}
	move := func(i int) float64 { return (duals[i] - at.slopes[i]) / at.curvatures[i] }
	isAllowed := func(i int) bool {
		return duals[i] == at.slopes[i] || at.curvatures[i] > 0 && math.Abs(move(i)) <= reach(i)
	}
	for i := range duals {
		if !isAllowed(i) {
			duals[i] = at.slopes[i]
		}
	}
	curvature := kernel.Sum(at.curvatures)
	if f.o.Intercept && curvature > 0 {
		kernel.Axpy(duals, -kernel.Sum(duals)/curvature, at.curvatures, duals)
	}

	here := f.derive(f.Margins)
	for i, dual := range duals {
		if !isAllowed(i) {
			return duals, math.Inf(1)
		}
		gap += here.values[i] - at.values[i] - dual*(f.Margins[i]-probed[i])
		if at.curvatures[i] > 0 {
			gap += cost * at.curvatures[i] * move(i) * move(i)
		}
	}
	return duals, gap
}
