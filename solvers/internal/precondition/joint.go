package precondition

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A joint is the multinomial Hessian in all classes' weights at once. Blocks for each class
// cannot tell that two classes are rivals in only some rows, and under a weak penalty that is the rule.
type joint struct {
	o *objective.Objective
	jointForm

	product gram.ClassPairs
	hessian *cholesky.Matrix
	entries Block // if it is explicit
	scratch []float64
}

// A jointForm says what a joint is wanted for.
type jointForm struct {
	// explicit asks for the matrix in place of its factor.
	explicit bool
	// free, if not nil, is 0 for the weights that are cut off from all others, and 1 for the rest.
	free []float64
	// independent picks [cholesky.Matrix.FactorIndependent].
	independent bool
}

func jointShape(o *objective.Objective) tuning.PairsShape {
	d := o.AllColumns()
	return tuning.PairsShape{Rows: o.Rows, Stored: o.Stored, Dense: o.X.IsDense(), Columns: d, Classes: o.Classes, Order: o.Classes * (d + 1)}
}

// jointPasses returns the cost of a build in passes, which is infinite if the weights are too many, or spread.
func jointPasses(o *objective.Objective) float64 {
	if o.IsSpread() {
		return math.Inf(1)
	}
	return jointShape(o).JointPasses()
}

// newJoint takes a pass and a round if there is an intercept. A large one takes another round, and is nil if some rank has no room for it.
func newJoint(o *objective.Objective, form jointForm) *joint {
	shape := jointShape(o)
	order := shape.Order
	if order > tuning.MaxBlock && !o.HaveSpare(12*int64(order)*int64(order)) {
		return nil
	}
	h := &joint{o: o, jointForm: form, hessian: cholesky.New(order), scratch: o.Vector()}
	h.hessian.Threads = o.Threads
	h.product = gram.ClassPairs{Shifts: largeMeans(o), Sample: shape.Sample()}
	for e := range order {
		h.product.Entries = append(h.product.Entries, e)
	}
	if form.explicit {
		h.entries = Block{Columns: h.product.Entries, Entries: pages.Make[float64](order * order)}
	}
	return h
}

// largeMeans returns the mean of each column that is far from zero, and 0 for the others, which
// so stay sparse. Without an intercept no column can be centred.
func largeMeans(o *objective.Objective) []float64 {
	means := make([]float64, o.X.Columns())
	if !o.Intercept {
		return means
	}
	weights := o.Weights
	if weights == nil {
		weights = slices.Repeat([]float64{1}, o.X.Rows())
	}
	o.VisitBatch(o.All())
	o.X.Accumulate(means, 0, weights)
	o.Allreduce(means, collective.Sum)
	for j := range means {
		means[j] /= o.Weight
		if means[j]*means[j] < tuning.JointShiftMeanShare*o.MeanSquares[j] {
			means[j] = 0
		}
	}
	return means
}

// rowProbabilities is [objective.Objective.Probabilities], or a damped form of it.
type rowProbabilities func(at *objective.Point, thread, lo, hi int) []float64

// build takes a pass and a round. floor is added to every probability, and ridge gives each column's L2 penalty.
func (h *joint) build(at *objective.Point, probabilities rowProbabilities, floor float64, ridge func(j int) float64) {
	o, m := h.o, h.hessian
	h.sum(at, probabilities, floor)
	if o.Err() != nil {
		return
	}
	for j := range o.X.Columns() + 1 {
		h.penalise(j, ridge)
	}
	for e, free := range h.free {
		rest := m.Row(e)[1:]
		kernel.Multiply(rest, rest, h.free[e+1:])
		kernel.Scale(rest, free, rest)
	}
	switch {
	case h.explicit:
		h.entries.copyFrom(h.entries.Columns, m, tuning.MinExactPivot)
	case h.independent:
		m.FactorIndependent(tuning.IndependentPivot)
	default:
		m.Factor(tuning.MinExactPivot)
	}
}

// sum sets the matrix to the Hessian of the loss.
func (h *joint) sum(at *objective.Point, probabilities rowProbabilities, floor float64) {
	o, n := h.o, h.o.X.Rows()
	byClass := pages.Make[float64](o.Classes * n)
	defer pages.Release(byClass)
	o.Sweep(o.All(), func(thread, lo, hi int) {
		roots := probabilities(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			row, root := roots[(i-lo)*o.Stride():][:o.Classes], math.Sqrt(rowWeight(o, i)/o.Weight)
			kernel.Affine(row, root, row, root*floor)
		}
		kernel.Transpose(byClass[lo:], n, roots, o.Stride(), hi-lo, o.Classes)
	})
	h.product.Roots = make([][]float64, o.Classes)
	for k := range o.Classes {
		h.product.Roots[k] = byClass[k*n:][:n]
	}
	clear(h.hessian.Data)
	o.VisitBatch(o.All())
	h.product.Sum(o, h.hessian.Data, h.hessian.Stride)

	// Without an intercept, its entries are cut off from the others.
	d := o.Columns()
	for e := 0; e < h.hessian.Order && !o.Intercept; e++ {
		row := h.hessian.Row(e)
		if e%(d+1) == d {
			clear(row)
		}
		for k := d - e%(d+1); k < len(row); k += d + 1 {
			row[k] = 0
		}
	}
}

// penalise adds the L2 penalty to column j of every class. The last column is the intercept.
//
// A step that moves the column's weights alike in all classes changes no loss, which would leave
// the matrix singular. So that step gets a curvature like the others', unless an L1 penalty may
// gain from it or one of the weights is held.
func (h *joint) penalise(j int, ridge func(j int) float64) {
	m, n := h.hessian, h.o.X.Columns()+1
	isIntercept := j == n-1
	alike := math.Inf(1)
	for e := j; e < m.Order; e += n {
		row := m.Row(e)
		if !isIntercept {
			row[0] += ridge(j)
		}
		row[0] = Positive(row[0] * (1 + tuning.MatrixRidge(h.o.Rows, m.Order)))
		if h.free != nil && h.free[e] == 0 {
			alike = 0
		}
		alike = min(alike, row[0]/float64(h.o.Classes))
	}
	if h.explicit && !isIntercept && !isUnrestrained(h.o, j) {
		return
	}
	for e := j; e < m.Order; e += n {
		for k := 0; e+k < m.Order; k += n {
			m.Row(e)[k] += alike
		}
	}
}

// isUnrestrained reports whether column j has a penalty factor of 0 and no bounds.
func isUnrestrained(o *objective.Objective, j int) bool {
	lower, upper := o.Bounds(j)
	return o.Factor(j) == 0 && math.IsInf(lower, -1) && math.IsInf(upper, 1)
}

// whiten sets h.scratch to a gradient in centred columns, times the inverse of the factor's transpose.
func (h *joint) whiten(g []float64) {
	centre := h.product.Shifts
	d := len(centre)
	for k := range h.o.Classes {
		from, to := h.o.Part(g, k), h.o.Part(h.scratch, k)
		kernel.Axpy(to[:d], -from[d], centre, from[:d])
		to[d] = from[d]
	}
	if h.free != nil {
		kernel.Multiply(h.scratch, h.scratch, h.free)
	}
	h.hessian.Forward(h.scratch)
}

func (h *joint) solve(dst, g []float64) {
	h.whiten(g)
	h.hessian.Backward(h.scratch)
	copy(dst, h.scratch)
	centre := h.product.Shifts
	d := len(centre)
	for k := range h.o.Classes {
		w := h.o.Part(dst, k)
		w[d] -= kernel.Dot(centre, w[:d])
	}
}

func (h *joint) squaredNorm(g []float64) float64 {
	h.whiten(g)
	return kernel.Dot(h.scratch, h.scratch)
}

func (h *joint) matrix() Explicit {
	e := Explicit{Blocks: []Block{h.entries}, Joint: true}
	for slot := range h.entries.Columns {
		e.Diagonal = append(e.Diagonal, h.entries.Row(slot)[slot])
	}
	if h.o.Intercept {
		e.Centre = slices.Repeat(h.product.Shifts, h.o.Classes)
	}
	return e
}
