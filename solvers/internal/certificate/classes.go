package certificate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/objective"
)

// For the multinomial loss a row's curvature c is the matrix diag(p) - pp'. The
// probabilities p + c q are off from p by a Kullback-Leibler divergence, which is at
// most their chi-squared distance q'c q.

// checkedClasses corrects the dual variables by a step, and then by the Newton step
// on the intercepts that zeroes their means. It takes a pass and two or three rounds.
// left is the gradient that the first step leaves.
func checkedClasses(o *objective.Objective, p *objective.Point, left []float64, spent float64) float64 {
	n, d := o.Classes, o.X.Columns()
	if !o.Intercept {
		return settle(o, p, left, spent, 0)
	}
	// The class of most curvature stays put, which makes the system definite.
	hessian, slopes, fixed := o.ClassHessian(p), make([]float64, n), 0
	for k := range n {
		if slopes[k] = o.Part(left, k)[d]; hessian[k*n+k] > hessian[fixed*n+fixed] {
			fixed = k
		}
	}
	for k := range n {
		hessian[k*n+fixed], hessian[fixed*n+k] = 0, 0
	}
	hessian[fixed*n+fixed], slopes[fixed] = 1, 0
	if o.Err() != nil || !precondition.SolveDense(hessian, slopes) {
		return math.Inf(1)
	}
	step, g := o.Vector(), o.Vector()
	for k := range n {
		o.Part(step, k)[d] = slopes[k]
	}
	if o.Curve(g, p, step, o.Loss.Reach/2) {
		return math.Inf(1)
	}
	spent = square(math.Sqrt(spent) + math.Sqrt(math.Abs(kernel.Dot(step, g))))
	kernel.Axpy(g, -1, g, left)
	return settle(o, p, g, spent, 0)
}

// sharpClasses finds the Newton step on the weights that are not held at zero by
// conjugate gradients, whose residual keeps shrinking below the gradient's own
// rounding error.
func sharpClasses(o *objective.Objective, p *objective.Point, wanted float64) float64 {
	const maxIterations = 100
	d, free, pull := o.X.Columns(), o.Vector(), o.Vector()
	for e, w := range p.W {
		if j := e % (d + 1); j == d || o.L1 == 0 {
			free[e] = 1
		} else if w != 0 && !Vanishes(o, p, e) {
			free[e], pull[e] = 1, math.Copysign(o.Lasso(j), w)
		}
	}
	newton := precondition.Exact(o, p, nil)
	left, step := slices.Clone(p.Gradient), o.Vector()
	residual, solved, direction, curved := o.Vector(), o.Vector(), o.Vector(), o.Vector()
	// The step moves the dual variables alone, so the penalty's part of it comes back.
	dual := func() []float64 {
		for e := range solved {
			if solved[e] = left[e]; e%(d+1) < d {
				solved[e] += o.Ridge(e%(d+1)) * step[e]
			}
		}
		return solved
	}
	for iteration, last := 0, math.Inf(1); iteration < maxIterations && !(settle(o, p, dual(), 0, 0) < wanted/8); iteration++ {
		kernel.AddFloat64(residual, left, pull)
		kernel.Multiply(residual, residual, free)
		newton.SolveAmong(solved, residual, free)
		size := kernel.Dot(solved, residual)
		kernel.Axpy(direction, size/last, direction, solved)
		o.Curve(curved, p, direction, 0)
		length := size / kernel.Dot(direction, curved)
		if !(length > 0 && length*size < wanted) || o.Err() != nil {
			break
		}
		kernel.Axpy(step, length, direction, step)
		kernel.Axpy(left, -length, curved, left)
		last = size
	}
	if o.Curve(curved, p, step, o.Loss.Reach/4) {
		return math.Inf(1)
	}
	return checkedClasses(o, p, dual(), math.Abs(kernel.Dot(step, curved)))
}

// separateClasses sets without's margins to p's, but makes impossible the classes
// whose probability is below least.
func separateClasses(o *objective.Objective, without, p *objective.Point, least float64) {
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		margins := o.RowMargins(without, lo, hi)
		copy(margins, o.RowMargins(p, lo, hi))
		for e, chance := range o.Chances(p, thread, lo, hi) {
			if k := e % o.Stride(); chance < least && k < o.Classes && float64(k) != o.Labels[lo+e/o.Stride()] {
				margins[e] -= 1e3
			}
		}
	})
}
