package tuning

// These values shape a pass over the rows.
const (
	// PassBlockEntries is about how many entries a block of rows has. The block then stays in
	// the L2 cache between the product that gives its margins and the one that gives its gradient.
	PassBlockEntries = 24 << 10
	// DenseBlockEntries is the same for dense rows with one margin each, which are read faster than
	// the L2 cache can deliver them twice. Such a block and the next one stay in the L1 cache.
	DenseBlockEntries = 2 << 10
	// RowLossWork is the cost of one row's loss, in multiply-adds.
	RowLossWork = 16
)
