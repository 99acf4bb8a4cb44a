package tuning

// These values are for the methods whose batch grows.

const (
	// MinBatchRows is the smallest first batch, over all ranks.
	MinBatchRows = 256
	// MaxBatchSteps ends the steps on a batch if no schedule has ended them.
	MaxBatchSteps = 50
	// ExpandSignalToNoise is the ratio of the squared gradient to its sampling error at
	// which schedule=variance doubles the batch. More steps would then fit only noise.
	ExpandSignalToNoise = 0.1
)

// NearlyAllRows reports whether a step reads so many rows that it may as well be on all of them.
func NearlyAllRows(rowsRead, rows int64) bool { return rowsRead > rows*3/4 }

// TooLargeForFirstTracks reports whether two tracks that start on this batch would cost more passes
// than they save. Far from the optimum the small track stays ahead, so the first batch may take all of
// its MaxBatchSteps. On 400,000 rows of clicks without a preconditioner, L-BFGS took 58 passes to a gap of
// 1e-2. From 62% of the rows two tracks took 108, from 36% they took 70, and from an eighth 54.
func TooLargeForFirstTracks(batchRows, rows int64) bool { return batchRows > max(MinBatchRows, rows/8) }

// FirstBatchRows returns the smallest batch on which a step is cheaper than one on all
// rows. Its entries must outweigh the work on vectors of weights, and its rows must
// outnumber the columns of the preconditioner's block.
func FirstBatchRows(rows, stored int64, columns, block int) int64 {
	entriesPerRow := 1 + stored/rows
	return max(MinBatchRows, 8*int64(block), 20*int64(columns)/entriesPerRow)
}

// bet-newton solves a batch in a step or two, so its batch can grow faster.
const (
	// NewtonBatchGrowth is the factor by which it grows.
	NewtonBatchGrowth = 4
	// NewtonGainOverNoise is how many times the batch's sampling error a step must gain
	// for another step to be taken on that batch.
	NewtonGainOverNoise = 4
	// EventsPerColumn is how many labels other than 0 the first batch has for each column, where that matters.
	// Poisson fits on 321 and 4,321 levels took 14 and 33 passes without that rule, and 10 and 15 with it.
	EventsPerColumn = 32
	// AstrayValue is the multiple of F at zero above which a larger batch shows that unpenalised
	// weights have gone astray. A Poisson fit with 583 postcodes reached 1e13 times, and then diverged.
	AstrayValue = 10
)

// FirstNewtonBatchRows returns the least size of bet-newton's first batch. classes is 0
// except for the multinomial loss. A batch whose classes can be separated leads that loss
// far astray, so it needs many rows for each class, and all of them without an L2 penalty.
func FirstNewtonBatchRows(rows int64, columns, classes int, l2 float64) int64 {
	if classes > 0 && l2 == 0 {
		return rows
	}
	return max(MinBatchRows, 4*int64(columns), 100*int64(classes))
}

// MinBarzilaiBorweinWeight is the least weight of a new step size in big-batch. The paper's
// weight is the batch's share of the rows, with which a small batch hardly adapts.
const MinBarzilaiBorweinWeight = 0.1
