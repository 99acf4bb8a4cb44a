package tuning

import "math"

// These values are for the primal-dual method on a loss with a kink. They were measured on the hinge and the absolute
// error with an L1 penalty: on text, on one-hot fields, and on a9a.

// These are for the epochs.
const (
	// FirstEpoch is the number of iterations in the first, and FirstSlopeStep the share of a step that the slopes take before it.
	FirstEpoch     = 10
	FirstSlopeStep = 0.1
	// An epoch is undone if the gap rose by the factor UndoAboveRise, and mostly in rows and columns that it left out.
	UndoAboveRise = 1.5
	// It is undone too if the gap rose by DivergentRise in any way. All later steps then shrink by CautionAfterDivergence.
	DivergentRise          = 30.0
	CautionAfterDivergence = 0.8
	// The method gives up after MaxIdleEpochs in which the gap did not fall to IdleEpochGain times its least.
	// Epochs of fewer iterations than ShortestIdleEpoch do not count.
	ShortestIdleEpoch = 40.0
	MaxIdleEpochs     = 10
	IdleEpochGain     = 0.7
)

// AnchorPull, over k+2, is how far iteration k is drawn toward the start of its epoch. Halpern has 1, which took up to half as
// many iterations again on one-hot fields. 0.4 and 0.75 did about as well as this.
const AnchorPull = 0.55

// NextEpoch returns the iterations in an epoch, given those of the last and the ratio of its final gap to its first. With a
// growth of 1.1 text took three times the iterations, and with 1.4 it took about as many.
func NextEpoch(last, rise float64) float64 {
	const longest = 20_000
	if rise < 0.2 {
		return last
	}
	return min(1.25*last, longest)
}

// BalanceFactor returns the factor by which the slopes' steps should grow, and the weights' shrink. distances is how far the
// slopes moved, over how far the weights did, and gaps is the rows' part of the gap over the columns'. The distances alone
// run away where the best slopes are not unique, and the gaps alone take a fifth more iterations.
func BalanceFactor(distances, gaps float64, epoch int) float64 {
	factor := func(ratio, power float64) float64 {
		if math.IsNaN(ratio) {
			return 1
		}
		return min(max(math.Pow(ratio, power), 0.5), 2)
	}
	if epoch == 0 {
		gaps = math.NaN()
	}
	return factor(distances, 0.25) * factor(1.5*gaps, 0.25)
}

// These say which rows and columns are undecided.
const (
	// UndecidedReaches is the slack below which they are, in units of how far they have moved of late.
	UndecidedReaches = 2
	// ReachFade is what is left of such a move after one more epoch.
	ReachFade = 0.5
	// The share UndecidedSpareShare more are taken in, and SpareColumns more columns.
	UndecidedSpareShare = 0.05
	SpareColumns        = 50.0
	// Twin columns are left out if that spares the share LeastTwinShare of the candidates. On a9a, which has fewer, it gained nothing.
	LeastTwinShare = 0.05
	// Singles become caps on their rows' slopes if they number the share LeastSingleShare of the rows. That costs half a pass an epoch.
	LeastSingleShare = 0.1
	// RareWeight, times a usual margin, is the most that a weight times its column's norm counts for when the steps are balanced.
	RareWeight = 4
	// NewWeightMargin is the share of a usual margin that a weight is taken to make, if it should leave zero.
	NewWeightMargin = 0.1
)

// These are for the lengths of the steps.
const (
	// SaddleLeastRows is how many rows of usual entries are added to each column's squares.
	SaddleLeastRows = 0.05
	// SaddleLeastNorm is the share of the mean that is added to each row's squared norm. With 0.01 or 1, one-hot fields
	// took a third more iterations.
	SaddleLeastNorm = 0.1
)

// SaddleEffort returns how many turns of Sinkhorn's iteration and steps of Lanczos's are worth while for an epoch of so many
// iterations. Three turns save two fifths of the iterations, and ten save fewer.
func SaddleEffort(iterations float64) (turns, lanczosSteps int) {
	return int(min(iterations/30, 3)), int(min(max(iterations/8, 3), 20))
}

// SaddleStep returns the length of the steps, times the matrix's norm as so many steps of Lanczos's method underestimate it.
func SaddleStep(lanczosSteps int) float64 { return 1 - 0.5/float64(lanczosSteps) }

// SaddleThreads returns how many of a rank's threads pay for being woken in each iteration, and for a vector of sums.
func SaddleThreads(threads, entries, columns int) int {
	const threadEntries = 50_000
	return max(1, min(threads, entries/threadEntries, entries/(2*columns+1)))
}

// GathersWeights reports whether every rank should step on all weights of a spread saddle. Their steps and their sums then cost a
// rank no more than its own rows do, or than the three rounds that they save.
func GathersWeights(s InteriorShape, ranks int) bool {
	const entriesPerWeight, cheap = 8, 4000
	return int64(s.Columns) <= s.Stored/int64(entriesPerWeight*ranks)+cheap
}

// These are for making the slopes feasible before a proof.
const (
	// That is tried once the estimated gap is PolishBelow times the tolerance, and again when it has fallen to the share PolishAgainBelow.
	PolishBelow      = 0.9
	PolishAgainBelow = 0.75
	// It takes up to MaxPolishTurns of PolishIterations each.
	PolishIterations = 30
	MaxPolishTurns   = 12
	// PolishMargin, times the tolerance and a column's norm, is how far within its limit the column's gradient aims.
	PolishMargin = 3e-4
)

// PolishGoal returns the share by which the polished slopes may still have to shrink, given the estimate of the relative gap.
func PolishGoal(gap, tolerance float64) float64 { return max(0.03*tolerance, (0.9*tolerance-gap)/4) }

// These are for solving a saddle of few columns by the interior point method.
const (
	// It is tried once the relative gap is ExactBelow. From twice that, too many rows were left out that then came to their kink.
	ExactBelow = 1.5e-3
	// A degenerate saddle gets the share DegenerateSpareRows more rows for the same reason.
	DegenerateSpareRows = 0.2
	// It is tried at most MaxExactSolves times, each for at most MaxReducedPasses over the saddle, and to the share ExactTolerance
	// of the tolerance.
	ExactTolerance   = 0.8
	MaxExactSolves   = 6
	MaxReducedPasses = 1500.0
	// A try is kept if it divides the rows' part of the gap by ExactGain. The next then waits for EpochsAfterExact epochs. Those
	// start from EpochAfterExact iterations, with BalanceAfterExact times the balance, because the weights need little more change.
	ExactGain         = 10.0
	EpochsAfterExact  = 4
	EpochAfterExact   = 60.0
	BalanceAfterExact = 10.0
	// MaxLean limits how far a ramp leans toward the slope that it had.
	MaxLean = 0.96
	// A row or column joins the next try if the last left it less than the share NearMiss of its slack.
	NearMiss = 0.6
)

// GuidedProduct returns the share of its usual first product that the interior point method starts with, at a point of that relative gap.
func GuidedProduct(gap float64) float64 { return min(100*gap, 1) }

// SaddleIterationCost returns about how many nanoseconds an iteration takes on one core.
func SaddleIterationCost(s InteriorShape) float64 { return 1.2*float64(s.Stored) + 15*float64(s.Rows) }

// SolvesSaddleExactly takes a saddle's shape, the iterations of the next epoch, and the estimate of the relative gap. That mostly
// falls as the iterations to the power 2.5. A try is due if two cost less than the iterations that seem to be left.
func SolvesSaddleExactly(s InteriorShape, iterations, gap, tolerance float64) bool {
	const epochsSoFar = 4
	const fastBelow = 1e-6 // from about there on, the gap falls geometrically
	left := iterations * (1 + epochsSoFar*(math.Pow(max(gap/max(tolerance, fastBelow), 1), 0.4)-1)) * SaddleIterationCost(s)
	return s.IsDirect() && 2*s.Cost() < left
}

// DegenerateOrder returns the first order of the block for a saddle with so many rows at a kink and so many weights that are not
// zero, or 0 if it is not degenerate or the largest order would not do. The iteration has several times the optimum's weights.
func DegenerateOrder(atKink, weights float64, largest int) int {
	const manyRows, inBlock = 4, 0.75
	if atKink <= manyRows*weights || inBlock*weights > float64(largest) {
		return 0
	}
	return max(int(inBlock*weights), MaxBlock)
}

// SolvesDegenerateSaddle is SolvesSaddleExactly for one of those, given the cost of the iterations since the last try.
// Here the gap may all but cease to fall, so the past is the better guide.
func SolvesDegenerateSaddle(s InteriorShape, order int, spent, gap, tolerance float64, hasSingles bool) bool {
	worth := 10 * spent
	if hasSingles {
		worth = spent / 4 // the iteration then often ends soon, and the method needs several times its usual steps
	}
	s.Columns = min(s.Columns, order)
	return gap > 3*tolerance && s.Cost() < worth
}

// These are for the steps of an interior point method that has a guide. They were measured on median regressions of two and of
// five values on text.
const (
	// IdleEmphasis is the weight in the barrier of a column whose weight was zero. Its ridge is then larger, which saves
	// a third of the conjugate gradients.
	IdleEmphasis = 0.3
	// Conjugate gradients leave the shares PredictorResidual and CorrectorResidual of the squared residual. A corrector's
	// must also be below StepResidual times the sum of the rows' products.
	PredictorResidual = 0.2
	CorrectorResidual = 0.05
	StepResidual      = 1e-2
	// A proof is tried once the gap is EarlyFinishBelow times the wanted one, as putting weights on zero can make it four times as
	// large. It is tried again when the gap has fallen by EarlyFinishAgain.
	EarlyFinishBelow = 0.17
	EarlyFinishAgain = 2.0
	// Up to MaxFinalSteps make the slopes feasible for it. Their squared residual is below FinalResidual times one row's product.
	// That is divided by FinalTightening after a proof that was over NearlyCertified times too loose.
	MaxFinalSteps   = 7
	FinalResidual   = 0.1
	FinalTightening = 10.0
	NearlyCertified = 3.0
)

// NextBlockOrder returns the order of the next block, given the last and the conjugate gradients that a step took with it.
func NextBlockOrder(order, iterations int) int {
	const many = 25
	if iterations > many {
		return order * 3 / 2
	}
	return order
}
