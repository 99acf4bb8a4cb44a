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

// LastSoundGap is a gap, as a share of F, at which the interior point method's steps on cones are still accurate.
// At 1e-12, they left the slopes 1e-9 outside their limits.
const LastSoundGap = 2e-11

// ConeRows returns how many rows a group of so many columns counts as, on the interior point method's path. Over 13 fits
// to tables, a count of 2 for every group took 7% more passes.
func ConeRows(columns int) float64 { return 10 * math.Sqrt(float64(columns)) }

// These values are for group-newton's steps on the true Hessian.
const (
	// TableGroupsPerEntry is the most groups that a working set may have for each entry of a row. A table has about 1.
	TableGroupsPerEntry = 4
	// LeastCurvatureShare is the least curvature that a proximal step assumes, as a share of the loss's usual one.
	LeastCurvatureShare = 1e-6
	// MaxCaution limits the factor by which failed steps raise that assumption.
	MaxCaution = 1e6
	// MaxRadialShare leaves a norm some curvature along its own weights, for where the loss has none.
	MaxRadialShare = 1 - 1e-8
	// HoldingRidge, times a column's curvature, takes its weight out of a preconditioner.
	HoldingRidge = 1e8
	// MaxNewtonIterations limits the conjugate gradients in a step.
	MaxNewtonIterations = 30
	// SlowNewtonIterations is how many of them prompt a look for a sparse factor.
	SlowNewtonIterations = 12
	// FactorPatience is how many times their cost so far that factor may cost. With 1, three of twelve fits took half as many passes again.
	FactorPatience = 4
	// FreshFactorIterations is how many they may take before that factor is built again.
	FreshFactorIterations = 6
)

// NewtonResidual returns the share of the squared residual at which conjugate gradients stop, given the share that the last step left.
func NewtonResidual(left float64) float64 { return min(max(left, 1e-3), 0.03) }

// NextGroupDamping takes the share of the last Newton step that the line search kept. Where levels depend on each other, an
// undamped step takes many weights far beyond zero. An L1 penalty stops those, and the others' moves no longer suit them.
func NextGroupDamping(damping, length float64) float64 {
	if length < 1 {
		return min(max(damping, 1e-5)/max(length, 0.1), 1)
	}
	return damping / 2
}
