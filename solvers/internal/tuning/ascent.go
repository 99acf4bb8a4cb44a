package tuning

import "math"

// These values are for the dual ascent on a loss with a kink. They were measured on the hinge: on text, on one-hot
// fields, and on a9a, w8a, ijcnn1 and cod-rna.

// These say when to look at all rows, and when to build a new working set.
const (
	// A run of sweeps ends once the gap has fallen by the factor AscentGain, or once only the share AscentShrinkTo
	// of its rows are undecided.
	AscentGain     = 30
	AscentShrinkTo = 0.55
	// A set is built again if only the share AscentRebuildBelow of its rows are needed, or if the curvature should change
	// by the factor AscentRebalance. So it is once the gap has fallen by AscentPrecision, as the entries' single precision then shows.
	AscentRebuildBelow = 0.75
	AscentRebalance    = 3
	AscentPrecision    = 1e-5
	// A sweep meets each row just after the others have made up for their common error, so it finds too small a gap. The
	// ratio is measured. It starts at AscentFirstOptimism, and is at least AscentMostOptimism.
	AscentFirstOptimism = 0.5
	AscentMostOptimism  = 0.05
	// AscentDivergence is the rise in F at which the ascent gives up at once.
	AscentDivergence = 1e3
)

// AscentSweeps returns the fewest and the most sweeps between two looks at all rows, given a sweep's share of a pass.
func AscentSweeps(share float64) (fewest, most int) { return int(min(max(1/(share+1e-9), 4), 16)), 50 }

// AscentBand returns the slack below which a row is undecided, given the root mean squares of the violations and of the margins'
// moves in a sweep. Without the latter, a set that is made early misses the rows that would have held the weights back.
func AscentBand(violation, drift float64) float64 { return 1.5*violation + 7*drift }

// AscentSpareRows returns how many rows a working set may have, if it needs so many.
func AscentSpareRows(needed float64) float64 { return 1.1*needed + 100 }

// AscentThreads returns how many of a rank's threads pay for a copy of the weights.
func AscentThreads(threads int, entries int64, columns int) int {
	const threadEntries = 50_000
	return max(1, min(threads, int(entries/threadEntries), max(2, int(entries/int64(columns+1)))))
}

// AscentIsOnPace reports whether a gap that has taken so many passes will reach the tolerance within maxPasses. If it keeps
// shrinking geometrically, its logarithm is in proportion to the passes.
func AscentIsOnPace(passes, maxPasses, gap, tolerance float64) bool {
	return passes < maxPasses/3 || passes < maxPasses && passes*math.Log(min(gap, tolerance)) > maxPasses*math.Log(gap)
}

// These set the curvature that the weights' step assumes.
const (
	// The highest has AscentRowFreedom degrees of freedom for each row, and the lowest AscentColumnFreedom for each column.
	AscentRowFreedom    = 0.9
	AscentColumnFreedom = 0.9
	// AscentSwing is how far the usual violation may move a slope in one step, at first.
	AscentSwing = 1.5
)

// AscentBalanced returns the next curvature, given the last, and how far the slopes then moved for each unit of margin. It
// follows the primal weight in Applegate et al.'s "Practical Large-Scale Linear Programming using Primal-Dual Hybrid Gradient".
func AscentBalanced(last, balance float64) float64 {
	if !(balance > 0 && balance < math.MaxFloat64) {
		return last
	}
	return last * math.Pow(min(0.5*balance/last, 100), 0.75)
}

// These are for the head, which is the columns whose Hessian is kept whole.
const (
	// AscentHeadRatio is how far a column's rows must outweigh its ridge for it to be in the head.
	AscentHeadRatio = 3
	// AscentHeadShare is the share of a diagonal step that a thread's copy of such a weight takes. It must not be 0, because
	// the change in the gradient is read off that copy.
	AscentHeadShare = 1e-3
	// AscentHeadDamping raises the diagonal above the entries' rounding errors.
	AscentHeadDamping = 1e-9
)

// AscentHeadColumns returns the most columns in the head. Two solves with it then cost less than half a sweep over so many entries.
func AscentHeadColumns(entries float64) float64 { return min(max(math.Sqrt(entries)/2, 128), MaxBlock) }

// These are for extrapolating from the last sweeps.
const (
	// AscentMemory is how many earlier sweeps are mixed with the last. Without any, text took twice the sweeps, and ten gained little.
	AscentMemory = 5
	// AscentMixDamping raises the diagonal of their residuals' products.
	AscentMixDamping = 1e-8
	// They are forgotten once the last squared residual is AscentRestartAbove times the shortest.
	AscentRestartAbove = 4
	// A residual is steady if its squared change over those sweeps is below the share AscentSteadyChange of its square. The rows that
	// each have the share AscentLeapingShare of it then limit a leap, which stands for at most AscentLongestLeap sweeps.
	AscentSteadyChange = 0.1
	AscentLeapingShare = 1e-3
	AscentLongestLeap  = 1000
)
