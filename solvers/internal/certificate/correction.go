package certificate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A correction is a Newton step that moves the dual variables at a point, and not its weights.
// Conjugate gradients find it, because their residual keeps shrinking below the gradient's own
// rounding error, and because dependent columns do them no harm.
//
// An intercept or an unpenalised weight is settled once its u' is only rounding error, or once a
// bound blocks it. The dual variables are feasible when all of those are settled.
type correction struct {
	o         *objective.Objective
	curved    *objective.Objective // whose Hessian the step uses: o, or o with stronger ridges
	at        *objective.Point
	penalties *penalty.Strengths
	// noise is the rounding error of u' in a column whose mean square is 1.
	noise float64
	// limit is the highest cost that is of any use.
	limit float64
	// ignoresLasso tells that the step aims at a gradient of zero in every column. With settlesAll, it must get there.
	ignoresLasso, settlesAll bool

	step      []float64
	remaining []float64 // the gradient less the Hessian times the step
	cost      float64   // about step' H step
}

func newCorrection(o *objective.Objective, at *objective.Point, noise, limit float64) *correction {
	return &correction{
		o: o, curved: o, at: at, penalties: o.Penalties(), noise: noise, limit: limit,
		step: o.Vector(), remaining: slices.Clone(at.Gradient),
	}
}

// eachUnpenalised visits the intercepts and the unpenalised weights, with the rounding error of their u'.
func (c *correction) eachUnpenalised(visit func(e int, bounds penalty.Interval, noise float64)) {
	o, d := c.o, c.o.Columns()
	for k := range o.Outputs() {
		for j := range d {
			if c.settlesAll || o.IsUnpenalised(j) {
				visit(k*(d+1)+j, c.penalties.Term(j).Interval, c.noise*math.Sqrt(o.MeanSquares[j]))
			}
		}
		if o.Intercept {
			visit(k*(d+1)+d, penalty.Unbounded(), c.noise)
		}
	}
}

// isSettled reports whether all entries are settled for which among is not 0, or all of them if
// it is nil. It takes a round if the weights are spread.
func (c *correction) isSettled(among []float64) bool {
	var unsettled float64
	c.eachUnpenalised(func(e int, bounds penalty.Interval, noise float64) {
		u := c.remaining[e]
		if (among == nil || among[e] != 0) && !(math.Abs(u) <= noise) && !bounds.Blocks(c.at.W[e], u) {
			unsettled++
		}
	})
	return c.o.TotalOverColumns(unsettled, collective.Sum) == 0
}

// settle makes the dual variables feasible, and reports whether it could. A step may turn the
// slope of a weight that its bound had blocked. That weight then joins the next step.
func (c *correction) settle() bool {
	free := c.o.Vector()
	effort := tuning.FirstSettleIterations
	for range tuning.SettleAttempts {
		if c.isSettled(nil) {
			return true
		}
		c.eachUnpenalised(func(e int, bounds penalty.Interval, _ float64) {
			if !bounds.Blocks(c.at.W[e], c.remaining[e]) {
				free[e] = 1
			}
		})
		ended := c.descend(c.faceSolver(free, effort), free, nil, effort, func() bool { return c.isSettled(free) })
		if ended == hopeless || ended == unfinished && effort == tuning.SettleIterations {
			return false
		}
		if ended == unfinished {
			effort = tuning.SettleIterations
		}
	}
	return c.isSettled(nil)
}

// sharpen steps on every weight that nothing holds in place, until the bound is well below wanted or has stopped falling.
func (c *correction) sharpen(wanted float64) {
	free, l1Slopes := freeWeights(c.o, c.at)
	if c.ignoresLasso {
		// A gradient of zero is then good enough, and leaves the whole penalty as room for rounding errors.
		kernel.Affine(free, 0, free, 1)
		clear(l1Slopes)
	}
	if c.o.GroupL1 > 0 {
		c.standInForGroups(free, l1Slopes)
	}
	if c.o.Loss.Multiclass {
		c.remaining = centredGradient(c.o, c.at)
	}
	least := c.tighten(c.faceSolver(free, tuning.SharpenIterations), free, l1Slopes, wanted)
	if least > wanted && c.cost < objective.Rounding*c.at.Value {
		// The weights are as good as they can be, so the run can end only by a better proof. A large matrix is worth that.
		solve := precondition.WholeFaceSolver(c.curved, c.at, free)
		if solve != nil {
			c.tighten(solve, free, l1Slopes, wanted)
		}
	}
}

// lassoIsNegligible reports whether there is an L1 penalty, and a bound that gave up all of the penalty would
// still be well below wanted. It takes a round if the weights are spread.
func lassoIsNegligible(o *objective.Objective, p *objective.Point, wanted float64) bool {
	return o.L1 > 0 && o.GroupL1 == 0 && !o.HasBounds() && o.Penalty(p.W) < wanted/2
}

// faceSolver returns a preconditioner, which may take as many passes as so many iterations do.
func (c *correction) faceSolver(free []float64, iterations int) func(dst, g []float64) {
	return precondition.FaceSolver(c.curved, c.at, free, float64(iterations))
}

// tighten is sharpen with one preconditioner. It returns about the least bound that it saw.
func (c *correction) tighten(solve func(dst, g []float64), free, l1Slopes []float64, wanted float64) (least float64) {
	least, idle := math.Inf(1), 0
	c.descend(solve, free, l1Slopes, tuning.SharpenIterations, func() bool {
		if !c.isSettled(free) {
			return false
		}
		bound := c.bound(0)
		idle++
		if bound < tuning.ImprovedBoundShare*least {
			least, idle = bound, 0
		}
		return bound < wanted/8 || idle == tuning.IdleSharpenIterations
	})
	return least
}

// An ending is how conjugate gradients ended.
type ending int

const (
	finished   ending = iota
	unfinished        // they ran out of iterations
	hopeless          // the step costs too much, or there is none
)

// descend adds the Newton step on the free entries, which also have some slopes of the penalty.
// Those are nil if only unpenalised entries are free.
// It goes on until done holds. Each iteration takes a pass.
func (c *correction) descend(solve func(dst, g []float64), free, slopes []float64, iterations int, done func() bool) ending {
	o := c.curved
	residual, solved, direction, curved := o.Vector(), o.Vector(), o.Vector(), o.Vector()
	firstSize, lastSize := 0.0, math.Inf(1)
	for iteration := range iterations {
		copy(residual, c.remaining)
		if slopes != nil {
			kernel.AddFloat64(residual, residual, slopes)
		}
		kernel.Multiply(residual, residual, free)
		solve(solved, residual)
		size := o.Dot(solved, residual)
		if slopes == nil && size <= c.roundingAlong(solved) {
			kernel.Axpy(c.remaining, -1, residual, c.remaining)
			return finished
		}
		if iteration == 0 {
			firstSize = size
		}
		if !(size > tuning.ExhaustedResidual*firstSize) {
			return hopeless
		}
		kernel.Axpy(direction, size/lastSize, direction, solved)
		o.Curve(curved, c.at, direction, 0)
		length := size / o.Dot(direction, curved)
		if !(length > 0 && c.cost+length*size < c.limit) || o.Err() != nil {
			return hopeless
		}
		kernel.Axpy(c.step, length, direction, c.step)
		kernel.Axpy(c.remaining, -length, curved, c.remaining)
		c.cost += length * size
		lastSize = size
		if done() {
			return finished
		}
	}
	return unfinished
}

// roundingAlong returns the steepest slope along a direction that rounding error could explain. Where
// columns depend on each other, the errors of all of them end up in the residual of one.
func (c *correction) roundingAlong(direction []float64) float64 {
	errors := c.o.Vector()
	c.eachUnpenalised(func(e int, _ penalty.Interval, noise float64) { errors[e] = math.Copysign(noise, direction[e]) })
	return c.o.Dot(errors, direction)
}

// lossGap returns what the step costs the losses, in a pass. ok tells that it is within their Reach.
func (c *correction) lossGap() (gap float64, ok bool) {
	if c.cost == 0 {
		return 0, true
	}
	curved := c.o.Vector()
	exceeded := c.o.Curve(curved, c.at, c.step, c.o.Loss.Reach/2)
	return math.Abs(c.o.Dot(c.step, curved)), !exceeded
}

// bound returns the bound of the corrected dual variables, which must be settled.
func (c *correction) bound(lossGap float64) float64 {
	if !Exists(c.o) {
		return lossGap
	}
	return addPenaltyGap(c.o, c.at, c.gradient(), lossGap, 0)
}

// gradient returns u' plus the ridge's slope. What is only rounding error is 0 there, in a column
// that is unpenalised or is treated so.
func (c *correction) gradient() []float64 {
	o, d := c.o, c.o.Columns()
	g := slices.Clone(c.remaining)
	// The step moves only the dual variables, so the ridge's part of the Hessian is taken back.
	for k := range o.Outputs() {
		for j, step := range o.Part(c.step, k)[:d] {
			o.Part(g, k)[j] += c.curved.Ridge(j) * step
		}
	}
	c.eachUnpenalised(func(e int, _ penalty.Interval, noise float64) {
		if math.Abs(g[e]) <= noise {
			g[e] = 0
		}
	})
	for k := 0; k < o.Outputs() && c.ignoresLasso; k++ {
		part := o.Part(g, k)
		for j, slope := range part[:d] {
			if math.Abs(slope) <= c.noise*math.Sqrt(o.MeanSquares[j]) {
				part[j] = 0
			}
		}
	}
	return g
}
