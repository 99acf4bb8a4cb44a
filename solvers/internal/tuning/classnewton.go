package tuning

import "math"

// This file is for Newton's steps on the multinomial loss.

const (
	// A run must have ClassNewtonPasses and ClassNewtonRounds left to turn to them.
	ClassNewtonPasses, ClassNewtonRounds = 20, 100
	// The steps' Hessian has these in place of MinClassCurvature and UnpenalisedRidge. Those hide the directions in which
	// classes are being separated: the Glass data took over 800 passes with them, and 82 without.
	LeastClassProbability, LeastClassRidge = 1e-30, 1e-20
	// Below RoughLeverageChance, or with an old factor, up to ClassNewtonIterations of conjugate gradients
	// follow. They end when the squared residual is ClassNewtonResidual of the fall that they have promised.
	RoughLeverageChance   = 0.25
	ClassNewtonIterations = 10
	ClassNewtonResidual   = 0.1
	// ClassNewtonSlope is the share of its slope that a line search may leave.
	ClassNewtonSlope = 0.1
	// SparseClassAllowance is how many times the usual a sparse factor may cost. An attempt at one stops when it has spent that.
	SparseClassAllowance = 4
)

// ClassFactorAllowance returns how many iterations of L-BFGS a factor may cost, given F at each of those so far. It is 0 if
// the fit seems about to end. It compares the falls in the last two thirds of the fit, since a slow one has its good moments.
func ClassFactorAllowance(values []float64, tolerance float64) float64 {
	const leastWindow, fewLeft, builds = 3, 24, 3
	last := len(values) - 1
	window := last / 3
	if window < leastWindow {
		return 0
	}
	earlier, later := values[last-2*window]-values[last-window], values[last-window]-values[last]
	left := float64(window) * math.Log(later/(tolerance/100*values[last])) / math.Log(max(earlier/later, 1.5))
	if !(left >= fewLeft) {
		return 0
	}
	return left / builds
}

// FirstClassDamping returns the damping after a step in which F fell by so much.
func FirstClassDamping(fall float64) float64 { return min(max(fall, 1e-10), 0.01) }

// NextClassDamping aims at a line search that keeps most of the step. It takes the share that the last one kept.
func NextClassDamping(damping, length float64) float64 {
	ratio := 0.7 / length
	return min(max(damping*min(max(ratio*ratio, 0.1), 10), LeastClassProbability), 1)
}

// NextProximalClassDamping is NextClassDamping for a line search that never goes beyond the step. The damping starts
// at 0, so it also takes the fall in F that the step promised.
func NextProximalClassDamping(damping, length, promise float64) float64 {
	if length == 1 {
		return damping / 5
	}
	return min(max(damping*min(1/(length*length), 30), min(promise, 1e-4)*(1-length)), 1)
}
