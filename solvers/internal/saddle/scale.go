package saddle

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// scales approximate the diagonal of the system's inverse. They solve
//
//	column j's scale = 1 / (its ridge + the sum over the rows of x^2 times their scales)
//	row i's scale    = 1 / (1/its curvature + its give)
//	row i's give     = the sum over the columns of x^2 times their scales
//
// by Sinkhorn and Knopp's iteration. About as many columns as there are curved rows then have a scale far below that of their
// ridge. Those are the ones that fit the rows, and their own sizes no longer matter.
type scales struct {
	columns     []float64 // for each of this rank's Columns, and the intercept
	gives, rows []float64
	// measured has the rows' scales from which those of the columns were found.
	measured []float64
	// isStale tells that the columns' scales are for another ridge, or have not been found yet.
	isStale bool
}

func newScales(o *objective.Objective) scales {
	n := o.X.Rows()
	return scales{columns: o.Vector(), gives: pages.Make[float64](n), rows: pages.Make[float64](n), measured: pages.Make[float64](n)}
}

// weighRows sets the rows' scales from the model.
func (s *Solver) weighRows() {
	for i := range s.scales.rows {
		s.weighRow(i)
	}
}

func (s *Solver) weighRow(i int) {
	curvature := s.model.curvatures[i]
	s.scales.rows[i] = curvature / (1 + curvature*s.scales.gives[i])
}

// drift returns by what share the rows' scales have changed since those of the columns were found. It takes a round.
func (s *Solver) drift() float64 {
	var change, size float64
	for i, scale := range s.scales.rows {
		change += s.scales.gives[i] * math.Abs(scale-s.scales.measured[i])
		size += s.scales.gives[i] * scale
	}
	sums := s.total(change, size)
	return sums[0] / sums[1]
}

// equilibrate sets the scales and the model, in a few passes.
func (s *Solver) equilibrate() {
	scales, d := s.scales.columns, s.Columns()
	if s.rows.depths == nil {
		for j, ridge := range s.ridges {
			if ridge > 0 {
				scales[j] = 1 / ridge
			}
		}
	}
	for pass := 1; s.Err() == nil; pass++ {
		loads := s.measure()
		factor := 1.0
		isLast := pass == tuning.SaddleScalingPasses || s.imbalance(loads) <= tuning.SaddleImbalance
		if !isLast {
			factor = s.balancingFactor(loads)
		}
		for j, load := range loads.shared {
			curvature := s.ridges[j] + factor*load
			if s.ridges[j] == 0 {
				curvature = max(curvature, 1e-6*factor*loads.intercept*s.MeanSquares[j]) // all its rows may be flat
			}
			scales[j] = inverse(curvature)
		}
		if s.Intercept {
			scales[d] = inverse(factor * loads.intercept)
		}
		if isLast {
			break
		}
	}
	copy(s.scales.measured, s.scales.rows)
	s.scales.isStale = false
}

// inverse gives a column with no curvature, which no curved row has, a harmless scale.
func inverse(curvature float64) float64 {
	if curvature > 1e-280 {
		return 1 / curvature
	}
	return 1
}

// loads are sums over the rows of x^2 times their scales, for this rank's Columns.
type loads struct {
	whole []float64
	// shared leaves out a row that has nearly all of the load. A row that has a column to itself then gets its scale
	// at once, where the plain iteration would creep toward it. So it no longer loads the columns that other rows need.
	shared    []float64
	intercept float64
}

// measure sets the gives, the model and the rows' scales, in a pass.
func (s *Solver) measure() loads {
	d := s.Columns()
	copy(s.weights, s.scales.columns[:d])
	s.FillBorrowed(s.weights, 1)
	sums := s.sumOverRows(2, func(sum, _ []float64, lo, hi int) {
		gives := s.scales.gives[lo:hi]
		s.X.SquaredMargins(gives, lo, s.weights)
		kernel.Affine(gives, 1, gives, max(s.scales.columns[d], 1e-100))
		s.lineariseRows(s.state, lo, hi)
		for i := lo; i < hi; i++ {
			s.weighRow(i)
			addLoads(sum, s.X, i, s.scales.rows[i])
		}
	})
	l := loads{whole: s.weights[:d], shared: sums[:d], intercept: s.total(kernel.Sum(s.scales.rows))[0]}
	for j := range d {
		sum, squares := sums[2*j], sums[2*j+1]
		l.whole[j], l.shared[j] = sum, sum
		if sum > 0 && s.ridges[j] > 0 && squares < math.MaxFloat64 {
			largest := squares / sum / sum // about the largest row's share
			l.shared[j] = sum * max(1-largest*largest*largest, 0)
		}
	}
	return l
}

// addLoads adds a row's part of each column's load, and the square of that, to a pair of sums for each column.
func addLoads(sums []float64, x *matrix.Matrix, row int, scale float64) {
	if scale == 0 {
		return
	}
	indices, values := x.Row(row)
	for k := range max(len(indices), len(values)) {
		j, load := k, scale
		if indices != nil {
			j = int(indices[k])
		}
		if values != nil {
			load *= values[k] * values[k]
		}
		sums[2*j] += load
		sums[2*j+1] += load * load
	}
}

// busy returns how far column j serves to fit the rows, from 0 to 1, if its loads are multiplied by a factor.
func (s *Solver) busy(l loads, j int, factor float64) float64 {
	if l.whole[j] == 0 {
		return 0
	}
	return min(factor*l.whole[j]/(s.ridges[j]+factor*l.shared[j]), 1)
}

// imbalance returns how far the columns' scales are from their equations, as a share of the columns that fit the rows.
func (s *Solver) imbalance(l loads) float64 {
	totals := []float64{0, 0}
	for j, load := range l.shared {
		if l.whole[j] > 0 {
			ratio := (s.ridges[j] + load) * s.scales.columns[j]
			totals[0] += 1 - min(ratio, 1/ratio)
			totals[1] += s.busy(l, j, 1)
		}
	}
	s.OverColumns(totals, collective.Sum)
	return totals[0] / totals[1]
}

// balancingFactor returns that by which to multiply the loads, and divide the gives, so that as many columns fit the rows as
// there are rows to fit. The iteration alone would need many passes for that. It takes a dozen rounds of scalars.
func (s *Solver) balancingFactor(l loads) float64 {
	const maxStep, leastStep, tries = 8, 0.1, 20
	logFactor, step, isBracketed := 0.0, 0.5, false
	for try := 0; try < tries && math.Abs(step) > leastStep; try++ {
		factor, excess := math.Exp(logFactor), 0.0
		if s.countsColumns() {
			for j := range l.whole {
				excess += s.busy(l, j, factor)
			}
		}
		for i, curvature := range s.model.curvatures {
			stiffness := curvature * s.scales.gives[i]
			excess -= stiffness / (factor + stiffness)
		}
		direction := math.Copysign(1, -s.total(excess)[0])
		isBracketed = isBracketed || try > 0 && direction*step < 0
		if isBracketed {
			step = direction * math.Abs(step) / 2
		} else {
			step = direction * min(2*math.Abs(step), maxStep)
		}
		logFactor += step
	}
	return math.Exp(logFactor)
}

// sumOverRows has a visitor add each block of rows to one or two sums for each column of X, and gives it a buffer for those rows.
// It returns the sums over all ranks for this rank's Columns, which last until the next call. It takes a pass and a round.
func (s *Solver) sumOverRows(width int, visit func(sum, buffer []float64, lo, hi int)) []float64 {
	length := width * s.X.Columns()
	if s.sums[0] == nil {
		s.sums[0] = pages.Make[float64](2 * s.X.Columns())
	}
	total := s.sums[0][:length]
	clear(total)
	s.VisitBatch(s.All())
	s.Sweep(s.All(), func(thread, lo, hi int) {
		if s.sums[thread] == nil {
			s.sums[thread] = pages.Make[float64](2 * s.X.Columns())
		}
		visit(s.sums[thread][:length], s.buffers[thread][:hi-lo], lo, hi)
	})
	s.EachStrip(length, func(lo, hi int) {
		for _, sum := range s.sums[1:] {
			if sum != nil {
				kernel.AddFloat64(total[lo:hi], total[lo:hi], sum[lo:hi])
				clear(sum[lo:hi])
			}
		}
	})
	s.ReduceColumns(total, width, collective.Sum)
	return total[:width*s.Columns()]
}
