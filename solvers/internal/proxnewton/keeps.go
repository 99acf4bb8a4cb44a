package proxnewton

import (
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
)

// keeps counts a copy of the rows for the working set, which may hold most entries. Coordinate
// descent has another, in batches. A matrix has its factor and the last matrix beside it.
// Steps on clusters keep two copies by columns instead, and their blocks in place of the matrices.
var keeps = method.Keeps{Vectors: 22, RowCopies: 1, SparseEntryBytes: 18, HessianBytes: 3 * 8 * tuning.MaxMatrixSize}
