package quadratic

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/activeset"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
)

const (
	// damping, times a column's squared size, is added to the diagonal. It is above the matrix's rounding
	// error, so columns may depend on each other. Further steps undo its effect on all but such columns.
	damping = 1e-12
	// slopeNoise is the relative rounding error of a slope.
	slopeNoise = 1e-14
	// maxSteps limits those steps.
	maxSteps = 5
)

// An ActiveSet finds the minimum of a model plus a term for each weight, to rounding error. Package activeset needs
// a definite matrix, so it is given a damped one, and its step is repeated until the true slopes vanish.
//
// The factor lasts from one call to the next, so a path of L1 penalties costs little more than its last fit.
type ActiveSet struct {
	*Model
	// Step is the sum of the last call's moves. It has the digits that adding them to the weights lost.
	Step []float64

	solver activeset.Solver
	// H has plain for its diagonal, except while the solver works on it. That has the ridges and the damping too.
	plain, damped []float64
}

// NewActiveSet returns one for a model.
func NewActiveSet(m *Model) *ActiveSet {
	vector := func() []float64 { return make([]float64, m.H.Order) }
	a := &ActiveSet{Model: m, Step: vector(), plain: vector(), damped: vector()}
	for j := range a.plain {
		a.plain[j] = m.H.Row(j)[0]
	}
	return a
}

// SetThreads lets each new factor use so many. The results do not depend on them.
func (a *ActiveSet) SetThreads(threads int) { a.solver.Threads = threads }

// Release gives the memory of the factor and of the model back to the system.
func (a *ActiveSet) Release() {
	a.solver.Release()
	a.H.Release()
}

// Minimise moves w, which must be within its bounds, to the minimum. g is the gradient there without
// the terms, and follows w. Minimise reports whether every slope has ended within its rounding error.
// It gives up if stop, which may be nil, tells it to.
func (a *ActiveSet) Minimise(terms []penalty.Term, w, g []float64, stop func() bool) (settled bool) {
	a.solver.Hurry = stop
	a.damp(terms)
	clear(a.Step)
	slopes := make([]float64, len(w))
	for range maxSteps {
		if stop != nil && stop() {
			return false
		}
		for j, term := range terms {
			slopes[j] = g[j] + term.Ridge*w[j]
		}
		a.setDiagonal(a.damped)
		step := a.solver.Minimise(w, slopes, terms)
		a.setDiagonal(a.plain)
		for j, term := range terms {
			w[j] = term.Move(w[j], step[j])
		}
		kernel.AddFloat64(a.Step, a.Step, step)
		a.addProduct(g, step)
		if a.isSettled(terms, w, g) {
			return true
		}
	}
	return false
}

// damp sets the damped diagonal, which is positive even for an empty column. If that changes, the solver needs a new factor.
func (a *ActiveSet) damp(terms []penalty.Term) {
	for j, term := range terms {
		entry := max(a.plain[j], 0) + cmp.Or(term.Ridge+damping*a.sizes[j]*a.sizes[j], 1)
		if a.isConstant[j] && term.Ridge == 0 && term.Abs == 0 {
			entry = a.sizes[j] * a.sizes[j] // its slope is all rounding error, and nothing else would hold it
		}
		if entry != a.damped[j] {
			a.damped[j] = entry
			a.solver.ResetTo(a.H)
		}
	}
}

func (a *ActiveSet) setDiagonal(diagonal []float64) {
	for j, entry := range diagonal {
		a.H.Row(j)[0] = entry
	}
}

// isSettled reports whether no weight is pulled, in a direction that it may move in, by more than rounding error.
func (a *ActiveSet) isSettled(terms []penalty.Term, w, g []float64) bool {
	size := a.termsSize(w)
	for j, term := range terms {
		noise := slopeNoise * (a.sizes[j]*size + term.Ridge*math.Abs(w[j]) + float64(term.Abs))
		for _, direction := range [2]float64{-1, 1} {
			slope := g[j] + term.Ridge*w[j] + term.Abs.Slope(cmp.Or(w[j], direction))
			if w[j] != term.End(direction) && !(-direction*slope <= noise) {
				return false
			}
		}
	}
	return true
}
