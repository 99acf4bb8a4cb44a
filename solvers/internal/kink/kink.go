// Package kink has three solvers for the hinge, the epsilon-insensitive loss and the quantile loss. Dual ascent is for
// a ridge penalty. A primal-dual method is for any penalty on sparse rows, and takes Huber's loss too. An interior point
// method takes all those, and the squares of the first two losses.
// Newton's method is slow on these losses, because it sees curvature only in the few rows at a kink or on a quadratic piece.
// All three prove their bound by the loss's own dual.
//
// Each loss is the maximum of a (z - y) - epsilon |a| - softness a^2/2 over an interval of
// slopes a. The softness is 0, except in the squares and in Huber's loss.
package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Task is one rank's part in solving such a problem.
type Task struct {
	*objective.Objective
	// At is evaluated on all rows, and Slopes has each row's slope. A solver starts from them,
	// and replaces them with its result.
	At     *objective.Point
	Slopes []float64
	// Tolerance is the relative gap to aim for, and Lower a proven bound on F*.
	Tolerance, Lower float64
	// Estimate takes the place of Lower if there is no penalty. It is about F*, and proves nothing.
	Estimate float64
	// Rounding is set where F is so small that no weights in float64 come within the tolerance. It is how far
	// the margins' last digits move F, and At is no further than that from the tolerance.
	Rounding float64
	// Affords tells all ranks alike whether so many more passes and rounds may be spent.
	Affords func(passes float64, rounds int64) bool
	// Continue is told of each iteration of the ascent, which leaves At evaluated. It tells all ranks alike whether to go on.
	Continue func() bool

	// LacksMemory tells the primal-dual method to do without a large matrix.
	LacksMemory bool

	threadSums [][]float64 // see meanRow
	firstOrder int         // of the interior point method's block, if that should begin small and grow
	guide      *guide      // or nil
	balancedAt float64     // the slacks' product at the last costly try of [interior.proveBalanced], or 0
	// FindSparseFactor sets these.
	sparse     *precondition.WholeFactor
	sparseView *objective.Objective
}

// Applies reports whether a problem is one of the package's. A squared loss must have a penalty or bounds.
// A loss with a kink and without those makes a linear program, which the interior point method takes.
// Only that method takes the group lasso.
func Applies(o *objective.Objective) bool {
	isSupportVector := o.Loss.IsSupportVector() && (o.Loss.HasKink() || certificate.Exists(o))
	return !(o.GroupL1 > 0 && o.IsSpread()) && (o.Loss.Quantile > 0 || o.Loss.IsRoundedCorner() || isSupportVector)
}

// largestOrder returns that of the largest matrix for which there is room.
func (t *Task) largestOrder() int {
	if t.LacksMemory {
		return tuning.MaxBlock
	}
	return tuning.MaxInteriorOrder
}

// HasWeakPenalty holds if there is little or no ridge or L1 penalty. The loss's slopes must have a limit.
func (t *Task) HasWeakPenalty() bool {
	return (t.L1/t.Loss.MaxSlope+t.L2)*float64(t.Rows) < tuning.WeakPenalty
}

func (t *Task) softness() float64 { return 1 / t.Loss.MaxCurvature }

// isSquared holds for the losses whose slopes have no limit.
func (t *Task) isSquared() bool { return t.Loss.MaxSlope == 0 }

// isRounded holds for a loss with both a softness and a limit on its slopes.
func (t *Task) isRounded() bool { return t.Loss.MaxSlope > 0 && t.Loss.MaxCurvature < math.MaxFloat64 }

func (t *Task) weight(i int) float64 {
	if t.Weights == nil {
		return 1
	}
	return t.Weights[i]
}

// withSlopes returns an objective whose rows have the given slopes at every point, and no loss.
func (t *Task) withSlopes(slopes []float64) *objective.Objective {
	view := t.Curvatures()
	view.Labels, view.Offsets = slopes, nil
	view.Loss.Evaluate = func(value, slope, curvature, margins, labels []float64) {
		clear(value)
		copy(slope, labels)
		copy(curvature, margins)
	}
	return view
}

// clip returns the nearest slope that row i may have.
func (t *Task) clip(i int, slope float64) float64 {
	c := t.corner(i)
	if t.isSquared() {
		c.lowest, c.highest = c.lowest*math.Abs(slope), c.highest*math.Abs(slope)
	}
	return c.clip(slope)
}

// slopeSize bounds the root mean square of the rows' slopes, wherever F is no higher than at At.
func (t *Task) slopeSize() float64 {
	if t.isSquared() {
		return math.Sqrt(2 * t.At.Value / t.softness())
	}
	return t.Loss.MaxSlope
}

// rowGap is the Fenchel-Young gap of a slope, for a row whose margin is r above its label.
func (t *Task) rowGap(c corner, r, slope float64) float64 {
	softness := t.softness()
	if softness == 0 {
		return c.gap(r, slope)
	}
	if t.isRounded() {
		best := c.clip(r / softness)
		return (best - slope) * (r - softness*(best+slope)/2)
	}
	value := c.value(r)
	return value*value/(2*softness) + softness*slope*slope/2 - slope*r + c.epsilon*math.Abs(slope)
}

// proveAt raises Lower to the dual objective of the slopes, and reports whether At, which must be evaluated, is
// within the tolerance of that. It takes half a pass and four rounds.
func (t *Task) proveAt() bool {
	defer t.Comm.SetPurpose(t.Comm.SetPurpose(collective.Certificate))
	slopes, gradient := t.feasibleSlopes(), t.Vector()
	defer pages.Release(gradient)
	t.slopesGradient(gradient, t.At.W, slopes)
	if !certificate.Exists(t.Objective) {
		return t.estimate(slopes, gradient)
	}
	return t.prove(slopes, gradient)
}

// prove is proveAt, given feasible slopes and their gradient.
func (t *Task) prove(slopes, gradient []float64) bool {
	penalty := t.Penalties().Penalty()
	penaltyGap, scale := penalty.Gap(t.At.W, gradient)
	if t.IsSpread() && (t.HoldsWeights() || t.HasUnpenalised()) {
		// All ranks must shrink the slopes alike.
		scale = t.TotalOverColumns(scale, collective.Min)
		penaltyGap = t.penaltyGap(gradient, scale)
	}
	penaltyGap = t.TotalOverColumns(penaltyGap, collective.Sum)
	return t.raiseLower(t.At.Value - max(t.lossGap(slopes, scale)+penaltyGap, 0))
}

// penaltyGap returns this rank's columns' part of the gap, for slopes of that gradient times a scale.
func (t *Task) penaltyGap(gradient []float64, scale float64) (gap float64) {
	penalties := t.Penalties()
	for j, w := range t.At.W[:t.Columns()] {
		term := penalties.Term(j)
		gap += term.Gap(w, scale*(1-0x1p-51)*(gradient[j]-term.Ridge*w))
	}
	return gap
}

// raiseLower takes a proven bound on F*, and reports whether At is within the tolerance.
func (t *Task) raiseLower(lower float64) bool {
	if lower > t.Lower && t.Err() == nil {
		t.Lower = lower
	}
	return t.At.Value-t.Lower <= 0.9*t.Tolerance*t.Lower
}

// estimate is prove without a penalty. The slopes are then feasible only if they give every
// column a gradient of zero, which they do no better than to rounding. What is left of that
// gradient is charged as if each weight could be wrong by a share of its size.
func (t *Task) estimate(slopes, gradient []float64) bool {
	var doubt float64
	for j, g := range gradient[:t.Columns()] {
		doubt += tuning.InteriorWeightError * math.Abs(g*t.At.W[j])
	}
	gap := t.lossGap(slopes, 1) + t.TotalOverColumns(doubt, collective.Sum)
	t.Estimate = t.At.Value - max(gap, 0)
	return gap <= 0.9*t.Tolerance*t.Estimate
}

// isWithinRounding reports whether only the rounding errors of the margins keep At from the tolerance. If so, it sets Rounding.
func (t *Task) isWithinRounding() bool {
	var size float64 // of the terms of a margin
	for j, w := range t.At.W[:t.Columns()] {
		size += math.Abs(w) * math.Sqrt(t.MeanSquares[j])
	}
	size = t.TotalOverColumns(size, collective.Sum) + t.AtZero
	rounding := min(0x1p-52*size, tuning.MaxMarginRounding*t.AtZero)
	lower := max(t.Lower, t.Estimate)
	if !t.Loss.HasKink() || !(t.At.Value-lower <= 0.9*t.Tolerance*lower+rounding) {
		return false
	}
	t.Rounding = rounding
	return true
}

// lossGap returns the mean Fenchel-Young gap at At of some slopes times a scale, in a round.
func (t *Task) lossGap(slopes []float64, scale float64) float64 {
	gap := []float64{t.SumStrips(len(slopes), func(lo, hi int) (sum float64) {
		for i := lo; i < hi; i++ {
			sum += t.weight(i) * t.rowGap(t.corner(i), t.At.Margins[i]-t.Labels[i], scale*slopes[i])
		}
		return sum
	})}
	t.Allreduce(gap, collective.Sum)
	return gap[0] / t.Weight
}

// feasibleSlopes returns the slopes clipped to their intervals, in a round. With an intercept they must also add up
// to zero. Those with room on both sides see to that, which costs the dual least. If they cannot,
// those of the heavier sign shrink, as every interval holds 0.
func (t *Task) feasibleSlopes() []float64 {
	slopes := pages.Make[float64](len(t.Slopes))
	sums := make([]float64, 3)
	for i, slope := range pages.All(t.Slopes) {
		slopes[i] = t.clip(i, slope)
		sums[0] += t.weight(i) * max(slopes[i], 0)
		sums[1] -= t.weight(i) * min(slopes[i], 0)
		sums[2] += t.weight(i) * t.room(i, slopes[i])
	}
	t.Allreduce(sums, collective.Sum)
	if !t.Intercept {
		return slopes
	}
	positive, negative, room := sums[0], sums[1], sums[2]
	for i, slope := range slopes {
		switch {
		case math.Abs(positive-negative) < room:
			slopes[i] = t.clip(i, slope-(positive-negative)/room*t.room(i, slope))
		case slope > 0 && positive > negative:
			slopes[i] *= negative / positive
		case slope < 0 && negative > positive:
			slopes[i] *= positive / negative
		}
	}
	return slopes
}

// room returns how far a slope may move either way, without passing an end of its interval or 0.
func (t *Task) room(i int, slope float64) float64 {
	if t.isSquared() {
		return math.Abs(slope)
	}
	c := t.corner(i)
	return min(math.Abs(slope), slope-c.lowest, c.highest-slope)
}
