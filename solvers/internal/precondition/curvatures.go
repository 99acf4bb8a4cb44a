package precondition

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// curvatures holds the second derivative of each row's loss at the point of the last build.
// The Hessian is X'DX with these for D.
type curvatures struct {
	o      *objective.Objective
	batch  objective.Batch
	values []float64 // times the rows' weights
	// expected, unless it is 0, stands for every row's curvature. See loss.Loss.ExpectedCurvature.
	expected float64

	// norms holds each row's squared norm in standardised columns, plus 1 for the intercept.
	// It is 0 until the row is first in a batch.
	norms []float64
	// inverseSquares is 1 over the mean square of each column of X. If it is nil, every norm is 1.
	inverseSquares []float64

	// known, if not nil, gives this rank's sums for the next moments, so that they need no pass. means may be empty.
	known func(squares, means []float64)

	threadSums [][]float64
}

// newCurvatures returns curvatures in which every row has a norm of 1.
func newCurvatures(o *objective.Objective) *curvatures {
	return &curvatures{
		o:          o,
		values:     pages.Make[float64](o.X.Rows()),
		norms:      pages.Make[float64](o.X.Rows()),
		threadSums: make([][]float64, o.Threads),
	}
}

// newCurvaturesWithNorms returns curvatures that find the rows' true norms.
func newCurvaturesWithNorms(o *objective.Objective) *curvatures {
	c := newCurvatures(o)
	c.inverseSquares = pages.Make[float64](o.X.Columns())
	for j, square := range o.MeanSquares {
		if square > tiny {
			c.inverseSquares[j] = 1 / square
		}
	}
	o.FillBorrowed(c.inverseSquares, 1)
	return c
}

// moments are means over a batch, with each row multiplied by its curvature.
type moments struct {
	squares, means []float64 // of each of this rank's own columns
	curvature      float64
	importance     float64 // the sum of curvature * norm, not a mean
	scale          float64 // turns a sum over the batch into a mean
}

// A request says which moments are wanted. One curvatures must always get the same means.
type request struct {
	damping     float64 // is added to every row's curvature
	means       bool    // even if there is no intercept
	skipSquares bool    // leaves the squares at 0
}

// leastDamping returns the damping that keeps an estimate from being singular.
func leastDamping(o *objective.Objective) float64 {
	if o.Loss.Room != nil && (o.L2 == 0 || o.HasUnpenalised()) {
		return tuning.PiecewiseDamping * o.Curvature
	}
	return 0
}

// A round carries these sums, then the squares, and then the means if they are wanted.
const (
	sumCurvature = iota
	sumImportance
	sumWeight
	scalars
)

// measure records the curvatures at a point and returns their moments, in one pass and one
// round. The moments last until the next call.
func (c *curvatures) measure(at *objective.Point, want request) moments {
	o, d := c.o, c.o.X.Columns()
	wantMeans := want.means || o.Intercept
	// Where every entry is 1, the means equal the squares.
	copyMeans := wantMeans && !want.skipSquares && c.allOnes()
	length := scalars + d
	if wantMeans {
		length += d
	}

	used := make([]bool, o.Threads)
	sumsOf := func(thread int) []float64 {
		if c.threadSums[thread] == nil {
			c.threadSums[thread] = pages.Make[float64](length)
		} else if !used[thread] {
			clear(c.threadSums[thread])
		}
		used[thread] = true
		return c.threadSums[thread]
	}
	c.batch = at.Batch
	if c.known == nil {
		o.VisitBatch(at.Batch)
	}
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		sums := sumsOf(thread)
		values := c.record(at, thread, lo, hi, want.damping)
		sums[sumCurvature] += kernel.Sum(values)
		sums[sumImportance] += kernel.Dot(values, c.normsOf(lo, hi))
		if o.Weights == nil {
			sums[sumWeight] += float64(hi - lo)
		} else {
			sums[sumWeight] += kernel.Sum(o.Weights[lo:hi])
		}
		if c.known != nil {
			return
		}
		if !want.skipSquares {
			o.X.AccumulateSquares(sums[scalars:], lo, values)
		}
		if wantMeans && !copyMeans {
			o.X.Accumulate(sums[scalars+d:], lo, values)
		}
	})

	sums := sumsOf(0)
	for thread := 1; thread < o.Threads; thread++ {
		if used[thread] {
			kernel.AddFloat64(sums, sums, c.threadSums[thread])
		}
	}
	m := moments{squares: sums[scalars:][:d], means: sums[scalars+d:]}
	if c.known != nil {
		c.known(m.squares, m.means)
	}
	if c.known != nil && want.skipSquares {
		clear(m.squares)
	}
	if copyMeans {
		copy(m.means, m.squares)
	}
	if o.IsSpread() {
		c.reduceSpread(&m, sums[:scalars], wantMeans, !want.skipSquares)
	} else {
		o.Allreduce(sums, collective.Sum)
	}
	m.scale = 1 / Positive(sums[sumWeight])
	m.curvature = sums[sumCurvature] * m.scale
	m.importance = sums[sumImportance]
	for _, moment := range [][]float64{m.squares, m.means} {
		o.EachStrip(len(moment), func(lo, hi int) { kernel.Scale(moment[lo:hi], m.scale, moment[lo:hi]) })
	}
	return m
}

// reduceSpread adds up the scalars and the moments of a spread problem, and cuts the moments
// down to this rank's own columns.
func (c *curvatures) reduceSpread(m *moments, totals []float64, hasMeans, hasSquares bool) {
	o := c.o
	shared := append(slices.Clone(totals), 0) // the last counts the ranks whose rows store values
	if o.X.Rows() > 0 && !c.allOnes() {
		shared[scalars] = 1
	}
	o.Allreduce(shared, collective.Sum)
	copy(totals, shared)

	if hasSquares {
		o.ReduceColumns(m.squares, 1, collective.Sum)
	}
	m.squares = m.squares[:o.Columns()]
	if !hasMeans {
		return
	}
	if hasSquares && shared[scalars] == 0 {
		copy(m.means, m.squares)
	} else {
		o.ReduceColumns(m.means, 1, collective.Sum)
	}
	m.means = m.means[:o.Columns()]
}

// allOnes reports whether this rank's rows are sparse and store no values.
func (c *curvatures) allOnes() bool {
	x := c.o.X
	if x.IsDense() || x.Rows() == 0 {
		return false
	}
	_, values := x.Row(0)
	return values == nil
}

// current returns the curvatures of rows lo:hi at a point, times their weights.
func (c *curvatures) current(at *objective.Point, thread, lo, hi int) []float64 {
	_, values := c.o.Derivatives(at, thread, lo, hi)
	if c.expected == 0 {
		return values
	}
	for k := range values {
		values[k] = c.expected
	}
	if c.o.Weights != nil {
		kernel.Multiply(values, values, c.o.Weights[lo:hi])
	}
	return values
}

// record stores and returns the damped curvatures of rows lo:hi.
func (c *curvatures) record(at *objective.Point, thread, lo, hi int, damping float64) []float64 {
	o := c.o
	values := c.current(at, thread, lo, hi)
	if damping > 0 {
		for k := range values {
			if o.Weights == nil {
				values[k] += damping
			} else {
				values[k] += damping * o.Weights[lo+k]
			}
		}
	}
	copy(c.values[lo:hi], values)
	return values
}

// normsOf returns the norms of rows lo:hi, and computes them if any is not yet known.
func (c *curvatures) normsOf(lo, hi int) []float64 {
	norms := c.norms[lo:hi]
	if !slices.Contains(norms, 0) {
		return norms
	}
	clear(norms)
	if c.inverseSquares != nil {
		c.o.X.SquaredMargins(norms, lo, c.inverseSquares)
	}
	for k := range norms {
		norms[k]++
	}
	return norms
}

// haveDrifted reports whether the curvatures at a point on the same batch differ much from the
// recorded ones. Rows count by their norms. It takes one round of scalars, and no pass.
func (c *curvatures) haveDrifted(at *objective.Point) bool {
	if c.expected != 0 {
		return false
	}
	o := c.o
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	excess := make([]float64, o.Threads)
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		_, values := o.Derivatives(at, thread, lo, hi)
		for k, now := range values {
			values[k] = math.Abs(now-c.values[lo+k]) - tuning.CurvatureDrift*now
		}
		excess[thread] += kernel.Dot(values, c.norms[lo:hi])
	})
	total := []float64{kernel.Sum(excess)}
	o.Allreduce(total, collective.Sum)
	return total[0] > 0
}
