package tuning

// This file is for the L1 paths that share their passes. Work is in about nanoseconds of one core.

// These values choose the columns whose slopes a pass sums.
const (
	// A watch should last until the penalty has fallen by the factor WatchedRange, while the steepest row's slope grows by WatchSlack.
	WatchedRange = 16
	WatchSlack   = 1.4
)

// MaxWatchedColumns returns how many sparse columns may be watched, given a rank's entries. With more, sending
// and scanning their sums would cost more than the pass does.
func MaxWatchedColumns(stored int64) int { return int(max(1<<17, stored/32)) }

// These values choose the weights in a run's matrix, by their expected slope over their penalty.
const (
	// A matrix must have the weights above NeededNearness before the first step of a fit.
	NeededNearness = 0.99
	// KeptNearness favours a weight that it has already, but never above one that it must have.
	KeptNearness = 1.15
	// It then gets all above SparseNearness, because a pass over sparse rows costs more than their products. Dense rows need no pass.
	SparseNearness = 0.4
	DenseNearness  = 0.92
	// A run ends once its nonzero weights fill CrowdedShare of the largest matrix.
	CrowdedShare = 0.8
	// MaxStride limits how far slopes are extrapolated, in lengths of the path's last step.
	MaxStride = 2
)

// JoiningWeights returns how many weights at zero a matrix may have beside the others.
func JoiningWeights(nonzeros int) int { return max(160, nonzeros/2) }

// GrownOrder returns the order of a matrix that has become too small for so many weights. Growing costs a new factor.
func GrownOrder(weights int) int { return weights + weights/6 + 16 }

// MaxPathOrder returns the order of the largest matrix that beats sweeps of coordinate descent, given the work of a plain pass.
// Sweeps over clusters of columns are harder to beat.
func MaxPathOrder(pass float64, hasClusters bool) int {
	order, allowed := 2560, 3*KeptMatrixWork+PathMatrixPasses*pass
	if hasClusters {
		allowed = KeptMatrixWork/2 + PathMatrixPasses/4*pass
	}
	for FactorWork(order) > allowed {
		order -= 64
	}
	return order
}

// These values are for a run's steps.
const (
	// FallShare is the share of the tolerance within which the estimate of a gap must be, beside a rougher proof.
	FallShare = 0.5
	// HopelessGaps is how many times too large a bound must be expected to be, for it not to be computed.
	HopelessGaps = 4
	// CutStepShare shortens a step that raised F.
	CutStepShare = 0.25
	// MaxPassesOfFit ends a run whose steps are slow.
	MaxPassesOfFit = 30
)

// These values limit the memory in which products are summed.
const (
	// PairTableNumbers is the size of a thread's table for sparse rows.
	PairTableNumbers = 1 << 21
	// DenseProductColumns is how many dense columns of a run are multiplied between two rounds.
	DenseProductColumns = 256
)

// FactorWork returns the work of filling and factoring a matrix.
func FactorWork(order int) float64 {
	n := float64(order)
	return n * n * (5 + n/150)
}

// OctetPassWork returns the work of a pass for eight runs.
func OctetPassWork(rows, stored int64, dense bool) float64 {
	return 1.5*PassWork(rows, stored, 1, dense) + 10*float64(rows)
}

// PairWork returns the work of a pass that sums so many pairs of sparse entries in a table.
func PairWork(stored int64, pairs float64, tableNumbers int) float64 {
	return 2*float64(stored) + 2*pairs + float64(tableNumbers)
}

// DenseProductWork returns the work of so many products of two dense columns.
func DenseProductWork(rows int64, products int) float64 {
	return float64(products) * (2 + float64(rows)/40)
}

// MeasuringPasses returns after how many passes that correct steps the matrices get new curvatures, given the work of that.
func MeasuringPasses(work, pass float64) float64 { return 0.5 + work/pass }
