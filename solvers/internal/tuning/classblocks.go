package tuning

import "math"

// The multinomial loss is preconditioned by a block of the Hessian for each class.

// ClassBlockSize returns the most columns in each class's block. All blocks together hold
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
	// ProgressDamping, times the fall in F since the last build, raises the floor where
	// there is no L2 penalty. Rare columns would otherwise overshoot until their rows have
	// no curvature left.
	ProgressDamping = 0.1
	// UnpenalisedRidge is the L2 penalty, on standardised columns, that the blocks get if
	// the problem has no penalty. Without it, one class's huge step along dependent columns
	// would spread to all classes when their mean is removed.
	UnpenalisedRidge = 1e-9
	// JointShiftMeanShare is ShiftMeanShare for the Hessian in all classes at once.
	JointShiftMeanShare = 0.5
)

// Classes that are confused with each other show as small eigenvalues of the intercepts'
// Hessian, scaled to a unit diagonal. Each such contrast gets a block of its own.
const (
	// MaxContrasts bounds their number, since each costs as much as a class.
	MaxContrasts = 4
	// MaxContrastEigenvalue is the largest eigenvalue that counts as small. Classes that
	// had no bearing on each other would give 1.
	MaxContrastEigenvalue = 0.5
)

// ContrastRows returns how many rows the contrasts are found from. A row costs the square of the classes.
func ContrastRows(rows int64, classes int) int64 { return max(4096, 128*rows/int64(classes)) }
