package certificate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// manyMargins is the prover for the multinomial loss. A row's curvature c is the matrix
// diag(p) - pp'. The gap of the corrected probabilities p + c q is their Kullback-Leibler
// divergence from p, which is at most their chi-squared distance q'c q.
type manyMargins struct{}

// singular holds because adding a constant to all of a row's margins changes nothing.
func (manyMargins) singular() bool { return true }

// prove zeroes the means of the dual variables by the Newton step on the intercepts. It takes
// a pass and two or three rounds.
func (manyMargins) prove(o *objective.Objective, p *objective.Point, g []float64, lossGap float64) float64 {
	if !o.Intercept {
		return addPenaltyGap(o, p, g, lossGap, 0)
	}
	step, ok := interceptStep(o, p, g)
	if !ok {
		return math.Inf(1)
	}
	corrected := o.Vector()
	if o.Curve(corrected, p, step, o.Loss.Reach/2) {
		return math.Inf(1)
	}
	lossGap = addCorrection(lossGap, math.Sqrt(math.Abs(o.Dot(step, corrected))))
	kernel.Axpy(corrected, -1, corrected, g)
	return addPenaltyGap(o, p, corrected, lossGap, 0)
}

// interceptStep solves the intercepts' Hessian for their entries of g, in a round.
func interceptStep(o *objective.Objective, p *objective.Point, g []float64) (step []float64, ok bool) {
	n, d := o.Classes, o.Columns()
	hessian := o.ClassHessian(p)
	x := make([]float64, n)
	// The class of most curvature is held fixed, which makes the system definite.
	fixed := 0
	for k := range n {
		x[k] = o.Part(g, k)[d]
		if hessian[k*n+k] > hessian[fixed*n+fixed] {
			fixed = k
		}
	}
	for k := range n {
		hessian[k*n+fixed], hessian[fixed*n+k] = 0, 0
	}
	hessian[fixed*n+fixed] = 1
	x[fixed] = 0
	if o.Err() != nil || !cholesky.SolveDense(hessian, x) {
		return nil, false
	}
	step = o.Vector()
	for k := range n {
		o.Part(step, k)[d] = x[k]
	}
	return step, true
}

// sharpen finds the Newton step on the free weights by conjugate gradients, whose residual
// keeps shrinking below the gradient's own rounding error.
func (m manyMargins) sharpen(o *objective.Objective, p *objective.Point, wanted float64) float64 {
	free, l1Slopes := freeWeights(o, p)
	mask := free
	if o.L1 == 0 {
		mask = nil // every weight is free
	}
	solve := precondition.FreeWeightSolver(o, p, mask, tuning.SharpenIterations/4)
	remaining := centredGradient(o, p) // the gradient less the Hessian times the step
	step, residual, solved, direction, curved := o.Vector(), o.Vector(), o.Vector(), o.Vector(), o.Vector()

	// corrected returns g for the dual variables after the step, supposing that further steps
	// remove a share of the residual. The step moves only the dual variables, so the ridge's
	// part of the Hessian is taken back.
	g, d := o.Vector(), o.Columns()
	corrected := func(share float64) []float64 {
		kernel.Axpy(g, -share, residual, remaining)
		for e := range g {
			j := e % (d + 1)
			if j < d {
				g[e] += o.Ridge(j) * step[e]
			}
		}
		return g
	}

	firstSize, lastSize := 0.0, math.Inf(1)
	for iteration := range tuning.SharpenIterations {
		bound := addPenaltyGap(o, p, corrected(0), 0, 0)
		if bound < wanted/8 {
			break
		}
		kernel.AddFloat64(residual, remaining, l1Slopes)
		kernel.Multiply(residual, residual, free)
		solve(solved, residual)
		size := o.Dot(solved, residual)
		if iteration == 0 {
			firstSize = size
		} else if size < 1e-8*firstSize && !(addPenaltyGap(o, p, corrected(1), 0, 0) < bound/2) {
			break // even an exact step would not help: the wrong weights are at zero, or have the wrong signs
		}
		kernel.Axpy(direction, size/lastSize, direction, solved)
		o.Curve(curved, p, direction, 0)
		length := size / o.Dot(direction, curved)
		if !(length > 0 && length*size < wanted) || o.Err() != nil {
			break
		}
		kernel.Axpy(step, length, direction, step)
		kernel.Axpy(remaining, -length, curved, remaining)
		lastSize = size
	}
	if o.Curve(curved, p, step, o.Loss.Reach/4) {
		return math.Inf(1)
	}
	return m.prove(o, p, corrected(0), math.Abs(o.Dot(step, curved)))
}

// freeWeights returns 1 for each weight that neither the L1 penalty nor a bound holds in place, and
// 0 for the others. It also returns that penalty's slopes on the free ones.
func freeWeights(o *objective.Objective, p *objective.Point) (free, l1Slopes []float64) {
	free, l1Slopes = o.Vector(), o.Vector()
	d, penalties := o.Columns(), o.Penalties()
	for e, w := range p.W {
		j := e % (d + 1)
		if j == d {
			free[e] = 1
			continue
		}
		term := penalties.Term(j)
		switch {
		case term.Abs == 0 && !term.Blocks(w, p.Gradient[e]):
			free[e] = 1
		case w != 0 && term.Inside(w) && !BelongsAtZero(o, p, e):
			free[e] = 1
			l1Slopes[e] = term.Abs.Slope(w)
		}
	}
	return free, l1Slopes
}

// centredGradient returns the gradient with the loss's part of each column summing to exactly
// zero over the classes, as it would without rounding error. No step could remove that error.
// With an even number of classes, a weight at zero has no slack to absorb it either.
func centredGradient(o *objective.Objective, p *objective.Point) []float64 {
	g, d := slices.Clone(p.Gradient), o.Columns()
	for j := range d + 1 {
		var ridge, sum float64
		if j < d {
			ridge = o.Ridge(j)
		}
		for e := j; e < len(g); e += d + 1 {
			sum += g[e] - ridge*p.W[e]
		}
		for e := j; e < len(g); e += d + 1 {
			g[e] -= sum / float64(o.Classes)
		}
	}
	return g
}

// dropSeparated makes impossible each wrong class whose probability is tiny.
func (manyMargins) dropSeparated(o *objective.Objective, dst, p *objective.Point, limit float64) {
	tiny := limit / 4 / float64(o.Classes)
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		margins := o.RowMargins(dst, lo, hi)
		copy(margins, o.RowMargins(p, lo, hi))
		for e, probability := range o.Probabilities(p, thread, lo, hi) {
			row, class := lo+e/o.Stride(), e%o.Stride()
			if probability < tiny && class < o.Classes && float64(class) != o.Labels[row] {
				margins[e] -= farMargin
			}
		}
	})
}

// dropMoved makes impossible each wrong class whose odds against the right one have moved far.
func (manyMargins) dropMoved(o *objective.Objective, dst, p *objective.Point) {
	for i, label := range pages.All(o.Labels) {
		moved, margins := o.RowMargins(dst, i, i+1), o.RowMargins(p, i, i+1)
		labelMove := moved[int(label)] - margins[int(label)]
		for k, margin := range margins[:o.Classes] {
			if math.Abs(moved[k]-margin-labelMove) > o.Loss.Reach/4 {
				margin -= farMargin
			}
			moved[k] = margin
		}
	}
}
