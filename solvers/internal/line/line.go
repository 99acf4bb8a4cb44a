// Package line minimises a convex function along a line.
package line

import "math"

const (
	// Rounding is the relative error in a value of the function.
	Rounding = 1e-14
	// A step must lower F by this share of what the slope at its start predicts.
	armijo = 1e-4
	// A step that the slopes say is good may seem to raise F by this much, as
	// in the approximate Wolfe test of Hager and Zhang.
	noise     = 1e-10
	maxTrials = 40
)

// Acceptable tests a step of length t by the value and the slope at its two ends. The
// slope must have shrunk to a share of what it was.
func Acceptable(t, value0, slope0, value, slope, share float64) bool {
	flattened := math.Abs(slope) <= -share*slope0
	fell := value <= value0+armijo*t*slope0+Rounding*value0
	lostInNoise := value <= value0*(1+noise) && -t*slope0 <= 100*noise*value0
	return flattened && (fell || lostInNoise)
}

// Minimum runs Newton's method on the slope of a convex function of t > 0. It keeps a
// bracket around the minimum, and bisects that when Newton's step leaves it. It also returns
// how much higher the slope is at its step than at 0.
func Minimum(share float64, at func(t float64) (value, slope, curvature float64)) (step, slopeRise float64) {
	const newtonTrials = 6 // after so many, only every other trial may be Newton's
	value0, slope0, curvature := at(0)
	if !(slope0 < 0) {
		return 0, 0
	}
	t, slope := 0.0, slope0
	lo, hi := 0.0, math.Inf(1)
	leap := 4.0 // the factor by which to move while one end of the bracket is unknown
	for trial := range maxTrials {
		t -= slope / curvature
		switch {
		case lo < t && t < hi && (trial < newtonTrials || trial%2 == 0):
			// Newton's step stands.
		case math.IsInf(hi, 1):
			t = max(lo, 1/leap) * leap
			leap = min(leap*leap, 1e16)
		case lo == 0:
			t = hi / leap
			leap = min(leap*leap, 1e16)
		default:
			t = math.Sqrt(lo) * math.Sqrt(hi)
		}
		var value float64
		value, slope, curvature = at(t)
		switch {
		case Acceptable(t, value0, slope0, value, slope, share):
			return t, slope - slope0
		case slope < 0:
			lo, slopeRise = t, slope-slope0
		default:
			hi = t
		}
	}
	return lo, slopeRise
}
