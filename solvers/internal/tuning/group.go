package tuning

import "math"

// These values say how group-newton minimises its quadratic model. It shares prox-newton's otherwise.
const (
	// MaxGroupOvershoot is how many times the curvature along a group's step may exceed what the
	// step assumed. Below 2, the model is sure to fall.
	MaxGroupOvershoot = 1.5
	// FaceTrials limits the lengths that are tried for a Newton step, each a third of the last.
	FaceTrials = 16
	// MaxDiagonalDrift is the factor by which a weight's curvature may change before it counts
	// toward [FactorIsStale].
	MaxDiagonalDrift = 4
)

// SolvesPerFactor returns how many iterations of conjugate gradients cost as much as factoring a
// block of so many weights. With 1,200, a factor took about 20 ms and an iteration 1 ms.
func SolvesPerFactor(order int) int { return order / 64 }

// RadialDamping keeps the curvature along a group's own weights above the rounding error of its ridge, as a share of that.
const RadialDamping = 1e-14

// ConeRows returns how many rows a group of so many columns counts as, on the interior point method's path. Over 13 fits
// to tables, a count of 2 for every group took 7% more passes.
func ConeRows(columns int) float64 { return 10 * math.Sqrt(float64(columns)) }
