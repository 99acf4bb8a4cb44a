package certificate

import (
	"math"

	"github.com/ringopt/ringopt/solvers/loss"
)

// Nudge is how far from a row's margin, in proportion to it, a piecewise loss is asked for its piece. Under a
// tiny penalty the optimum's margins are within rounding error of a piece's end.
const Nudge = 1e-9

// A Tangent is a row's loss and its first two derivatives at some margin, times the row's share of the weight.
//
// It prices a dual variable that a solver has found by other means. The row's slope would be the same but for
// rounding, which under a tiny penalty is all that there is of it.
type Tangent struct {
	Margin, Label           float64
	Value, Slope, Curvature float64
}

// Gap bounds the Fenchel-Young gap of a dual variable at the tangent's margin, or is +Inf.
func (t Tangent) Gap(l *loss.Loss, dual float64) float64 {
	return min(t.movingGap(l, dual), t.shrinkingGap(dual))
}

// Reaches reports whether a dual variable is the slope, plus the curvature times a move that is within the loss's Reach.
func (t Tangent) Reaches(l *loss.Loss, dual float64) bool {
	return !math.IsInf(t.movingGap(l, dual), 1)
}

// Clip returns the nearest dual variable between 0 and the slope, all of which have a finite gap.
func (t Tangent) Clip(dual float64) float64 { return min(max(dual, min(t.Slope, 0)), max(t.Slope, 0)) }

func (t Tangent) movingGap(l *loss.Loss, dual float64) float64 {
	if dual == t.Slope {
		return 0
	}
	cost, reach := 1.0, l.Reach
	if l.Room != nil {
		// A piecewise loss's own conjugate is known, and half of the usual bound.
		cost, reach = 0.5, reach*l.Room(t.Margin, t.Label)*(1+1e-15)
	}
	move := (dual - t.Slope) / t.Curvature
	if !(t.Curvature > 0 && math.Abs(move) <= reach) {
		return math.Inf(1)
	}
	return cost * t.Curvature * move * move
}

// shrinkingGap bounds the gap of a dual variable that is between 0 and the slope, and is otherwise +Inf. The gap is convex, and
// at 0 it is at most the loss. That serves a row which is being separated: its margin has far to go, but its loss no longer counts.
func (t Tangent) shrinkingGap(dual float64) float64 {
	share := dual / t.Slope
	if !(share >= 0 && share <= 1) {
		return math.Inf(1)
	}
	return (1 - share) * t.Value
}
