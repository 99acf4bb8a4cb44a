package tuning

import "math"

// The values in this file are for Newton's method on the weights and the dual variables together. They were measured with l2 at
// 1e-6/n, on a fifth of wordnet, on 40,000 rows of clicks, and on random sparse rows whose columns' scales differ by up to 1e6.

// These values say when the iterations for a step look at the true loss, and what follows.
const (
	// They look once the residual has fallen to SaddleFall, or to its square if the model has held well, or after
	// SaddleLookIterations. A look takes a pass or two.
	SaddleFall           = 0.3
	SaddleLookIterations = 20
	// SaddleSurprise is the model's error, as a share of the residual, above which a new step begins. At 1, fits took a sixth longer.
	SaddleSurprise = 0.3
	// SaddleGoodStep is the share of the first residual below which a step is taken whole.
	SaddleGoodStep = 0.7
	// SaddleAstray is the multiple of F at zero above which a point is not shown.
	SaddleAstray = 1e6
	// A fit gives up if neither its residual nor its gap has halved in so many looks and passes.
	SaddleIdleLooks  = 8
	SaddleIdlePasses = 150
)

// These values are for the scales of the rows and columns.
const (
	// They are found again once the rows' have changed by SaddleDrift.
	SaddleDrift = 0.04
	// That takes at most SaddleScalingPasses, and ends at SaddleImbalance. Twice the passes saved no iterations.
	SaddleScalingPasses = 6
	SaddleImbalance     = 0.12
)

// These values are for the block of rows.
const (
	// SaddleDepthPriority is the factor by which each round of peeling that a row outlasts raises its claim to a place.
	SaddleDepthPriority = 3
	// If the residual has not fallen to SaddleSlowFall between two looks, and a few rows have SaddleBlamedShare of it, those join.
	SaddleSlowFall    = 0.45
	SaddleBlamedShare = 0.5
	// SaddleDamping lets a member's dual variable move by about its inverse times its own size. Without it, the squared hinge on
	// wordnet went round in circles.
	SaddleDamping = 0.1
)

// SaddleRows returns the most rows in their block. A solve with it then costs about as much as a pass.
func (s ExactShape) SaddleRows() int {
	return int(min(max(math.Sqrt(float64(s.Stored)), 256), MaxExactOrder))
}

// SaddleColumns returns the most columns in theirs. With 40% as many, clicks took half as many passes again. With
// twice as many, it took a fifth fewer, but longer.
func (s ExactShape) SaddleColumns() int { return min(s.SaddleRows(), 2*MaxBlock) }

// SaddlePasses returns about the cost of a fit, in passes of L-BFGS. It is higher where the columns are about as many as the rows.
// With l2 at 0.01/n, least squares took 108 passes on 40,000 rows of clicks, and 500 on 200,000, where L-BFGS took 398 and 193.
func SaddlePasses(isWide bool) float64 {
	if isWide {
		return 120
	}
	return 400
}

// TurnsToSaddle reports whether a fit should, given that cost, its passes so far and those that seem to be left, and its relative gap.
// The first looks at the trend are too hopeful, so a gap that is still huge counts by itself. A fit that is not wide waits longer,
// which leaves crossed categories the time to get their sparse factor.
func TurnsToSaddle(cost, passes, left, gap float64) bool {
	const hugeGap = 1e4
	return passes >= cost/5 && (left > cost || gap > hugeGap) || passes >= leastRescuePasses && left+passes > 2*cost
}
