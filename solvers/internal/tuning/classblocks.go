package tuning

import "math"

// The multinomial loss is preconditioned by a block of the Hessian for each class.

// ClassBlockSize returns the most columns in each class's block. All classes' blocks together hold
// at most 2^24 entries. On sparse rows they are smaller still, or factoring them would
// cost far more than the passes do.
func ClassBlockSize(classes int, stored int64, dense bool) int {
	const maxEntries = 1 << 24
	size := int(math.Sqrt(maxEntries / float64(classes)))
	if dense {
		return size
	}
	return min(size, max(128, int(math.Cbrt(100*float64(stored)))))
}

// ReservedClassBytes is what the check of a job's memory allows for the classes' blocks, or for their matrix. More must be spare.
const ReservedClassBytes = 16 << 20

// These are the bytes for each entry of a block, with its factor and the sums that wait: in a preconditioner,
// in prox-newton's model of pairs, in its sampled model, and in its matrix of all classes.
const InverseBlockBytes, LassoBlockBytes, ExplicitBlockBytes, ClassMatrixBytes = 20, 24, 36, 24

// ClassBlocksPasses returns about the cost, in passes, of the first build of all classes'
// blocks. Starting with the Hessian in all classes at once saves that much.
func ClassBlocksPasses(classes int) float64 { return min(float64(classes), 8) }

// A row that is sure of a wrong class has a slope but no curvature, so its Newton step
// would have no bound. These floors keep the step within reason.
const (
	MinClassCurvature         = 1e-12
	MinClassCurvaturePerSlope = 0.01
)

const (
	// ProgressDamping, times the fall in F since the last build, raises an explicit matrix's floor where
	// there is no L2 penalty. Rare columns would otherwise overshoot until their rows have
	// no curvature left.
	ProgressDamping = 0.1
	// BarrierDamping takes its place in a preconditioner, where it fades for classes that are far behind. With no penalty, covtype
	// took 94 passes, and 142 with a tenth of this.
	BarrierDamping = 10
	// UnpenalisedRidge is the L2 penalty, on standardised columns, that the blocks get if
	// the problem has no penalty. Without it, one class's huge step along dependent columns
	// would spread to all classes when their mean is removed.
	UnpenalisedRidge = 1e-9
	// JointShiftMeanShare is ShiftMeanShare for the Hessian in all classes at once.
	JointShiftMeanShare = 0.5
)

// Classes that are confused with each other form a group, which gets a block of its own.

// MaxGroupCurvatureShare is the most curvature that a group has, as a share of what the blocks inside it assume.
const MaxGroupCurvatureShare = 0.7

// MaxGroups bounds their number, since each costs as much as a class.
func MaxGroups(classes int) int { return max(8, classes/4) }

// GroupingRows returns how many rows the groups are found from. A row costs the square of the classes.
func GroupingRows(rows int64, classes int) int64 { return max(4096, 128*rows/int64(classes)) }

// MinClassColumnCurvature is how many times its ridge a sparse column's curvature must be, for a place in a block that cannot have all.
const MinClassColumnCurvature = 6

const (
	// ClassCandidatesPerColumn is how many columns all blocks choose from, for each that one may have.
	ClassCandidatesPerColumn = 4
	// LeastRowsPerColumn is for a block whose sample a budget has cut.
	LeastRowsPerColumn = 4
	// A round adds up blocks of about ClassWaveEntries together, or one block for each rank, up to ClassWaveBlocks.
	ClassWaveEntries = 1 << 21
	ClassWaveBlocks  = 16
)

// ClassMomentThreads returns how many threads may each have sums of that length. Beyond two, they take at most 64 MB.
func ClassMomentThreads(threads, length int) int { return min(threads, max(2, 1<<22/(length+1))) }

// RanksDivideBlocks reports whether each block should be on one rank only, given the entries of all. That costs a round in each solve.
func RanksDivideBlocks(ranks int, slowLinks bool, entries int) bool {
	return ranks > 1 && !slowLinks && entries >= 1<<18
}

// ClassPassWork returns the time of a pass over so many rows of so many entries, in about nanoseconds of one core.
func ClassPassWork(rows int64, entries float64, classes int, dense bool) float64 {
	entryWork := 0.3
	if dense {
		entryWork = 0.08
	}
	return float64(rows) * (30 + float64(classes+2)*(3+entryWork*entries))
}

// ClassMomentPasses is the time of the pass in a build, over that of a usual one.
const ClassMomentPasses = 3

// ClassRebuildGap returns the iterations between builds that take so many passes, given how many a batch has had, and how
// far F has fallen since the last, as a share of F. The curvatures change with about the root of that.
func ClassRebuildGap(passes, fall float64, rebuilds int) float64 {
	return min(max(0.06*passes/math.Sqrt(max(fall, 0)), math.Pow(1.5, float64(rebuilds))), 2*passes)
}
