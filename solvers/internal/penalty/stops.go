package penalty

// This file is where a weight stops: at zero under an L1 penalty, and at its bounds. A step that
// takes a weight w to a stop is always stored as the stop less w, by which [Interval.Move] knows it again.

// IsFree reports whether a weight is at none of its stops.
func (t Term) IsFree(w float64) bool { return (w != 0 || t.Abs == 0) && t.Inside(w) }

// NextStop returns a weight's first stop as it moves in a direction, on one side of zero. It may be infinite.
func (t Term) NextStop(side, direction float64) float64 {
	end := t.End(direction)
	if t.Abs > 0 && side*direction < 0 && side*end <= 0 {
		return 0
	}
	return end
}

// Pull returns how steeply F falls as a weight leaves w, given the slope of the smooth part, which
// includes the ridge. It is not positive if the weight should stay. side is the side of zero that the weight would be on.
func (t Term) Pull(w, slope float64) (fall, side float64) {
	fall, side = t.Abs.Excess(slope), -slope
	if w != 0 {
		slope += t.Abs.Slope(w)
		fall, side = max(slope, -slope), w
	}
	if t.Blocks(w, slope) {
		return min(fall, -float64(t.Abs)), side
	}
	return fall, side
}

// Descend is [Abs.Descend] within the bounds, for a weight that has taken a step from w. It returns the new step.
func (t Term) Descend(w, step, slope, curvature float64) float64 {
	move, toZero := t.Abs.Descend(w+step, slope, curvature)
	step += move
	if toZero {
		step = -w
	}
	if step < t.Lower-w {
		return t.Lower - w
	}
	if step > t.Upper-w {
		return t.Upper - w
	}
	return step
}
