package tuning

import "math"

// This file is for prox-newton's steps on clusters of columns.

// ClustersPay reports whether a sparse problem is too large for one matrix of all its weights. An entry's place must fit in 32 bits.
func ClustersPay(rows int64, columns int, stored int64) bool {
	return float64(rows) > math.Sqrt(MaxMatrixSize) && columns > 4*MaxBlock && stored < math.MaxUint32
}

// RowsToTellText is how many rows of each rank show whether their lengths vary.
const RowsToTellText = 4096

// LooksLikeText takes the mean and the mean square of the rows' lengths.
func LooksLikeText(mean, meanSquare float64) bool { return meanSquare > 1.04*mean*mean }

// CategoriesNeedClusters reports whether so many weights leave rare levels to share few rows. On 200,000 rows with 22,000
// weights, batches of levels took 83 passes and clusters 118. On 40,000 rows with 21,000 weights they took 397 and 162.
func CategoriesNeedClusters(nonzeros float64, rows int64) bool { return nonzeros > 0.35*float64(rows) }

// CopyOutweighsRows reports whether spread columns are too many for every rank to have their weights.
func CopyOutweighsRows(columns int, stored int64, ranks int) bool {
	return columns > 1<<20 && SetOutweighsRows(columns, stored, ranks)
}

// These values are for a fit.
const (
	// On a path, the copy of the columns should last until the penalty has fallen by StoredRange.
	StoredRange = 2
	// Far from the minimum, each step aims at BoostFall times the last one's penalty.
	BoostFall = 0.3
	// The run sees a point after PassesBetweenProofs. A step needs ClusterStepPasses beside its sweeps, and ClusterStepRounds.
	PassesBetweenProofs = 60
	ClusterStepPasses   = 6
	ClusterStepRounds   = 40
	// The steps have stalled after MaxIdleClusterSteps that neither halve the gap nor lower F by the share IdleFall.
	MaxIdleClusterSteps = 8
	IdleFall            = 1e-5
	// They also end after MaxDisappointments, at which the gap on the copy was small and the certificate was not.
	MaxDisappointments = 3
)

// These values are for a step's model.
const (
	// NearlyMember is the share of its penalty that a zero weight's slope must reach for a place in it.
	NearlyMember = 0.9
	// A fit is far from its start if that suits FarBoost times its penalty. Its models then have
	// no clusters, until one promises less than RoughPromise of F.
	FarBoost     = 1.2
	RoughPromise = 0.03
	// A model serves again after a step that promised less than SameModelPromise of F, and SameModelProgress of the step before.
	SameModelPromise  = 1e-5
	SameModelProgress = 0.3
	// FirstClusterDamping is the share of the rows' mean curvature that each gets in a fit's first model.
	FirstClusterDamping = 0.03
	// Each step keeps at most SurpriseShare of a row's surprise, and less if its margin moved by under FarMove of a typical error.
	SurpriseShare = 0.5
	FarMove       = 0.5
)

// NextClusterDamping takes the share of its step that a line search kept, and the share of F that the step promised.
func NextClusterDamping(damping, length, promise float64) float64 {
	if length < 1 {
		return min(max(damping, 1e-6)/max(length, 0.1), 1)
	}
	return max(min(0.05*math.Sqrt(promise), damping), damping/30, 1e-10)
}

// These values are for finding clusters. Twice the neighbours, or twice the rows, saved no passes.
const (
	// A column keeps its nearest Neighbours, of those whose cosine is above LeastCosine.
	Neighbours  = 6
	LeastCosine = 0.1
	// The cosines come from ProbedRows, which are drawn from ProbedWindow of its entries.
	ProbedRows   = 8
	ProbedWindow = 64
)

// ClusterSize returns the most columns in a cluster. On wordnet at 1/n, sizes of 24, 48 and 96 took 65, 54 and 50 passes.
func ClusterSize(members int, isSlow bool) int {
	size := 96
	if isSlow {
		size = 128
	}
	return min(size, max(8, MaxMatrixSize/(members+1)))
}

// UnrestFactor returns the factor on a column's cosines, given the square of its last step as a share of the largest.
func UnrestFactor(share float64) float64 { return math.Pow(share+1e-10, 0.05) }

// These values are for the sweeps.
const (
	MaxClusterSweeps = 20
	// A row counts once in its batch, up to SafeCrowd/CrowdParts clusters. Any ratio below 2 is safe.
	SafeCrowd, CrowdParts = 19, 10
	// BlockRidge raises a block's diagonal, so that rounding spares the pivots of columns that depend on each other.
	BlockRidge = 1e-7
	// BlockCycles, times its order, limits the changes to a block's free weights in one step.
	BlockCycles = 4
	// BlockGrain is how many entries of blocks are worth a thread.
	BlockGrain = 4000
	// A column longer than SkippedLength is worth a call of its own to pass over.
	SkippedLength = 32
	// A leap combines KeptSweeps. If it fails, it is cut to LeapCut, for up to LeapTries.
	KeptSweeps = 8
	LeapTries  = 3
	LeapCut    = 0.3
	// SweepRounds is what a sweep and its leap take beside those of the batches.
	SweepRounds = 2 + LeapTries
)

// ClusterBatches returns about how many batches there are, given a row's mean number of entries in the model.
func ClusterBatches(rowEntries float64) int { return int(min(max(1.5*rowEntries, 16), 512)) }

// ClusterSlack returns the share of a model's fall at which a sweep's gain ends the sweeps. It takes the share
// of F that the last step promised, and the gap over the one that is wanted.
func ClusterSlack(isRough bool, promise, excess float64) float64 {
	switch {
	case isRough:
		return 0.1
	case promise > 1e-4:
		return 0.01
	}
	return max(0.001, 0.01/(excess*excess))
}
