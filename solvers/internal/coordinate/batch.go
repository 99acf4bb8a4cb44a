package coordinate

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A batch is some columns that step at once, together with the [constant].
//
// Its model has a diagonal in place of its columns' Hessian. The square of a sum of n numbers is at most n times
// the sum of their squares, so the diagonal is an upper bound if each entry counts as often as its row has
// entries in the batch. Any multiple of that bound above a half still lowers the true model. For the
// levels of a category the diagonal is exact.
type batch struct {
	columns []int32
	first   int // the place of its first column, with all batches' columns in one list
}

// A member is one weight of a batch, during a step.
type member struct {
	*penalty.Term
	w, step float64
	slope   float64
	// mean is the Hessian's entry beside the constant, and curvature the bound on its diagonal. Both are relaxed.
	mean, curvature float64
	next            float64 // the new step
}

// stepMembers minimises a batch's model, and sets the members' next steps.
//
// Given the constant's move, each weight has a closed form. The constant's slope then rises with its move,
// and is straight between the moves at which a weight reaches a stop. So a category whose levels all
// have weights, and along which the loss is flat, gets to its median in one step.
func stepMembers(members []member, c constant) {
	slope, curvature := tryConstant(members, &c, 0)
	if c.curvature == 0 {
		return
	}
	// In these units the root is positive. The model is lower at any move short of it than at 0.
	sign, first := math.Copysign(1, -slope), math.Abs(slope)
	short, beyond, move := 0.0, math.Inf(1), 0.0
	for trial := range tuning.ConstantTrials {
		if !(math.Abs(slope) > tuning.ConstantSlack*first) {
			return
		}
		move -= sign * slope / curvature
		isInside := short < move && move < beyond
		if !math.IsInf(beyond, 1) && (!isInside || trial%3 == 2) {
			short = max(short, min(first/c.curvature, beyond))
			move = math.Sqrt(short) * math.Sqrt(beyond)
			if beyond < short*(1+tuning.ConstantSlack*tuning.ConstantSlack) {
				break
			}
		}
		slope, curvature = tryConstant(members, &c, sign*move)
		if sign*slope < 0 {
			short = move
		} else {
			beyond = move
		}
	}
	tryConstant(members, &c, sign*short)
}

// tryConstant steps each member as if the constant had moved so far. It returns the constant's slope
// then, as far as its stops let it follow that, and the rate at which this rises with the move.
func tryConstant(members []member, c *constant, move float64) (slope, curvature float64) {
	slope, curvature = c.slope+c.curvature*move, c.curvature
	for k := range members {
		m := &members[k]
		m.next = m.Descend(m.w, m.step, m.slope+m.mean*move, m.curvature)
		slope += m.mean * (m.next - m.step)
		if m.IsFree(m.w + m.next) {
			curvature -= m.mean * m.mean / m.curvature
		}
	}
	if c.curvature == 0 {
		return 0, 0
	}
	next := c.Descend(0, c.step+move, slope, c.curvature)
	if !c.IsFree(next) {
		return c.curvature * (c.step + move - next), c.curvature
	}
	return slope + c.Abs.Slope(next), max(curvature, tuning.DescentRidge*c.curvature)
}
