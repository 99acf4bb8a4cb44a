// Package classlasso finds proximal Newton steps for the multinomial loss on dense rows, without a matrix of all classes.
//
// Most classes are unlikely in most rows, and add next to nothing to the Hessian. So the model has only some pairs of a row and a
// class: all the likely ones, and a sample of the others. A product with its Hessian H then costs a share of a pass. The nearer the
// classes are to being separated, the more products a step needs, but the fewer pairs matter.
//
// The model is minimised by conjugate gradients, with a block for each class as the preconditioner: see [search].
package classlasso

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Model serves one objective, whose weights must not be spread. Every rank minimises it for itself.
type Model struct {
	o           *objective.Objective
	shifts      []float64 // about each column's mean, or 0 without an intercept
	maxOrder    int       // of a block
	importances []float64 // of this rank's rows
	thresholds  []float64 // for each class
	lists       []pairList
	pairs       float64 // on all ranks

	// The model's variables are some weights, in columns that are centred for their class, and then the intercepts.
	entries []int // their places in a vector of weights
	weights int   // how many are not intercepts
	w       []float64
	terms   []penalty.Term
	centres []float64
	extras  []float64 // what both H and M have on their diagonals beside the pairs

	blocks     []block
	intercepts []float64 // M's diagonal on those

	whole, wholeProduct []float64 // workspaces as long as the weights
}

// New takes a pass. shifts has about the mean of each column, or zeros if there is no intercept. A block has at most maxOrder weights.
func New(o *objective.Objective, shifts []float64, maxOrder int) *Model {
	m := &Model{o: o, shifts: shifts, maxOrder: maxOrder, lists: make([]pairList, o.Threads), whole: o.Vector(), wholeProduct: o.Vector()}
	m.findImportances()
	return m
}

// An Effort bounds the work of a step.
type Effort struct {
	// Pairs is a factor on their usual number.
	Pairs float64
	// Products is the most that it may take.
	Products int
}

// A Result is a step and its cost.
type Result struct {
	Step []float64
	// Work is about its time on one core, in nanoseconds.
	Work float64
	// RanOut tells that more products would have improved it.
	RanOut bool
}

// Minimise finds about the best step from a point, in some entries of the weights. Those are in rising order, and terms has each
// column's penalty and then the intercept's. It takes a few rounds, and then one for each product.
func (m *Model) Minimise(at *objective.Point, probabilities Probabilities, entries []int, terms []penalty.Term, effort Effort) Result {
	o := m.o
	m.layOut(entries, terms, at.W)
	purpose := o.Comm.SetPurpose(collective.Preconditioner)
	m.findThresholds(probabilities, m.wantedPairs(effort.Pairs))
	m.choosePairs(probabilities)
	m.buildBlocks()
	o.Comm.SetPurpose(purpose)
	result := Result{Step: o.Vector()}
	if o.Err() != nil {
		return result
	}
	gradient := make([]float64, len(m.entries))
	m.narrow(gradient, at.Gradient)
	step, products := m.minimise(gradient, effort.Products)
	m.widen(result.Step, step)
	result.Work, result.RanOut = m.shape().Work(products), products >= effort.Products
	return result
}

// wantedPairs returns how many each class should have.
func (m *Model) wantedPairs(factor float64) []float64 {
	wanted := make([]float64, m.o.Classes)
	for _, b := range m.blocks {
		wanted[b.class] += float64(b.order())
	}
	for k, weights := range wanted {
		wanted[k] = factor * tuning.ClassLassoPairs(weights+1, m.o.Rows)
	}
	return wanted
}

func (m *Model) shape() tuning.ClassLassoShape {
	shape := tuning.ClassLassoShape{Pairs: m.pairs, Columns: m.o.Columns()}
	for _, b := range m.blocks {
		shape.Orders = append(shape.Orders, b.order())
	}
	return shape
}

// widen turns a step in the model's variables into a vector of weights.
func (m *Model) widen(dst, step []float64) {
	clear(dst)
	for at, e := range m.entries {
		dst[e] = step[at]
	}
	for _, b := range m.blocks {
		m.o.Part(dst, b.class)[m.o.Columns()] -= kernel.Dot(m.centres[b.first:b.end], step[b.first:b.end])
	}
}

// narrow is the transpose of widen, for a gradient.
func (m *Model) narrow(dst, gradient []float64) {
	for at, e := range m.entries {
		dst[at] = gradient[e]
	}
	for _, b := range m.blocks {
		slopes := dst[b.first:b.end]
		kernel.Axpy(slopes, -m.o.Part(gradient, b.class)[m.o.Columns()], m.centres[b.first:b.end], slopes)
	}
}

// multiply sets dst = H v, in a round.
func (m *Model) multiply(dst, v []float64) {
	m.widen(m.whole, v)
	m.multiplyPairs(m.wholeProduct, m.whole)
	m.narrow(dst, m.wholeProduct)
	for at, extra := range m.extras {
		dst[at] += extra * v[at]
	}
}
