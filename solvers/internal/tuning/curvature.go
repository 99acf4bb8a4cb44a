package tuning

// These values are for the quadratic that stands for earlier rows.

const (
	// A Hessian is kept whole up to MaxWholeSlots, where factoring it costs about as much as reading a minibatch.
	// Many classes each keep their own matrix, up to MaxWholeEntries in all, which take 64 MB.
	MaxWholeSlots   = 1024
	MaxWholeEntries = 8 << 20
	// MaxCoupledClasses bounds the pairs of classes, each of which costs a pass over the rows.
	MaxCoupledClasses = 16
	// PairedEntriesFrom is how many columns a sparse row must have for each entry, for its entries to be multiplied in pairs.
	PairedEntriesFrom = 8
)

// A new feature has so many rows' worth of ridge at least, by the form of the Hessian.
const (
	WholeCautionRows    = 1
	DiagonalCautionRows = 4
)

const (
	// An update ends once a step promises less than this share of the new rows' loss. A diagonal
	// Hessian is itself a rough stand-in, so more would be wasted on it.
	WholeUpdateTolerance    = 1e-8
	DiagonalUpdateTolerance = 1e-5
	// UpdateIterations bounds an update, or WarmUpdateIterations once the earlier rows far outweigh the new ones.
	UpdateIterations     = 100
	WarmUpdateIterations = 30
	// A step must improve on the worst of the last UpdateMemory values. It is shortened at most UpdateTries times.
	UpdateMemory = 5
	UpdateTries  = 40
	// MaxUpdateStep is the longest step, in Newton steps of the metric.
	MaxUpdateStep = 30
	// A step under a lasso takes at most UpdateSweeps over a whole Hessian. It ends once a
	// sweep gains less than UpdateSweepGain of what all have.
	UpdateSweeps    = 100
	UpdateSweepGain = 1e-4
)
