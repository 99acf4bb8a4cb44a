package certificate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file is the certificate of a problem with unpenalised columns. Each is like an intercept:
// the dual variables are feasible only if its u' is 0. A [correction] makes it so.

// guessWithUnpenalised is [Quick] for such a problem. In place of the correction, it counts what
// each unpenalised weight would gain by moving alone.
func guessWithUnpenalised(o *objective.Objective, p *objective.Point) float64 {
	g, d, penalties := slices.Clone(p.Gradient), o.Columns(), o.Penalties()
	var gain float64
	for j := range d {
		if !o.IsUnpenalised(j) {
			continue
		}
		for e := j; e < len(g); e += d + 1 {
			if g[e] != 0 && !penalties.Term(j).Blocks(p.W[e], g[e]) {
				gain += g[e] * g[e] / (o.Curvature * o.MeanSquares[j])
			}
			g[e] = 0
		}
	}
	if o.IsSpread() {
		defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Certificate))
	}
	return addPenaltyGap(o, p, g, o.TotalOverColumns(gain, collective.Sum), 0)
}

// EstimateByCorrection is a second opinion for a problem with no penalty, where [Estimate] has
// failed. It copes with columns that depend on each other as well as separate some rows.
func EstimateByCorrection(o *objective.Objective, p *objective.Point, limit float64) float64 {
	return proveByCorrection(o, p, limit, unpenalisedWeights)
}

// Settle is for a solver that has dual variables of its own, which are the slopes at p. It finds
// a step such that each row's slope, less its curvature times the step's margin, is feasible for the
// intercept and the unpenalised columns. It returns those slopes' gradient too. The caller must
// check that the losses allow them.
func Settle(o *objective.Objective, p *objective.Point) (step, gradient []float64, ok bool) {
	c := newCorrection(o, p, slopeNoise(o, p, false), math.Inf(1))
	ok = c.settle()
	return c.step, c.gradient(), ok
}

// Balance is [Settle] for a penalty so weak that the gradient's errors spoil its bound. The step takes every column's
// gradient toward the opposite of its entry in l1Slopes. All columns must be penalised, and none bounded.
func Balance(o *objective.Objective, p *objective.Point, l1Slopes []float64) (step, gradient []float64, ok bool) {
	c := newCorrection(o, p, slopeNoise(o, p, false), math.Inf(1))
	c.settlesAll = true
	kernel.AddFloat64(c.remaining, c.remaining, l1Slopes)
	free := o.Vector()
	c.eachUnpenalised(func(e int, _ penalty.Interval, _ float64) { free[e] = 1 })
	effort := tuning.FirstSettleIterations
	c.descend(c.faceSolver(free, effort), free, nil, effort, func() bool { return c.isSettled(nil) })
	gradient = c.gradient()
	kernel.Axpy(gradient, -1, l1Slopes, gradient)
	c.settlesAll = false
	return c.step, gradient, c.isSettled(nil)
}

// A scope says which weights a correction takes in.
type scope int

const (
	unpenalisedWeights scope = iota
	movableWeights           // also those that no L1 penalty or bound holds in place
	allWeights               // as if there were no L1 penalty
)

// proveByCorrection returns a proven bound, or +Inf. It gives up on one that would be far above wanted.
//
// Where the correction is beyond the loss's Reach, it starts again from the slopes at other
// margins. Those prove a lower bound on the same F*.
func proveByCorrection(o *objective.Objective, p *objective.Point, wanted float64, among scope) float64 {
	at := p
	for range tuning.CorrectionStarts {
		c := newCorrection(o, at, slopeNoise(o, at, at != p), 2*wanted)
		if among != unpenalisedWeights {
			c.ignoresLasso = among == allWeights
			c.sharpen(wanted)
		}
		if !c.settle() || o.Err() != nil {
			break
		}
		lossGap, withinReach := c.lossGap()
		if withinReach {
			return max(p.Value-at.Value+c.bound(lossGap), 0)
		}
		at = nextStart(c)
		if !(p.Value-at.Value < wanted) {
			break
		}
	}
	return math.Inf(1)
}

// nextStart returns an evaluated point from which a shorter correction may do.
//
// With a piecewise loss, some rows would have left their piece, so it takes the step itself. With
// any other, the weights are separating some rows, as when a level has only one class. Those rows
// have almost no loss, and leaving them out can only lower F*.
func nextStart(c *correction) *objective.Point {
	o := c.o
	if o.Loss.Room == nil {
		return withoutMovedRows(o, c.at, c.step)
	}
	next, move := o.NewPoint(), o.Vector()
	kernel.Scale(move, -1, c.step)
	o.Step(next, c.at, move)
	return next
}

// slopeNoise returns the rounding error in the mean of the rows' slopes times a column whose mean
// square is 1. It takes a round of scalars. With roundedMargins it includes the effect of the
// margins' last digits, which no move of the weights can remove.
func slopeNoise(o *objective.Objective, p *objective.Point, roundedMargins bool) float64 {
	const epsilon, stride = 0x1p-53, 16 // the stride keeps the threads off each other's cache lines
	// A long sum's rounding error grows as the root of its length.
	sumError := epsilon * (16 + math.Sqrt(float64(slices.Max(o.ShardRows))))
	squares := make([]float64, stride*o.Threads)
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		slopes, curvatures := o.Derivatives(p, thread, lo, hi)
		for k, slope := range slopes {
			i := lo + k/o.Stride()
			noise := sumError * math.Abs(slope)
			if roundedMargins && o.Loss.Room != nil {
				noise += 2 * epsilon * curvatures[k] * math.Abs(p.Margins[i])
			}
			square := noise * noise
			if o.Weights != nil && square > 0 {
				square /= o.Weights[i] // the derivatives include the weight, which must count only once
			}
			squares[stride*thread] += square
		}
	})
	total := []float64{kernel.Sum(squares)}
	o.Allreduce(total, collective.Sum)
	return math.Sqrt(total[0] / o.Weight)
}
