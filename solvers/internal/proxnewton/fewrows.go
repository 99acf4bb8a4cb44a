package proxnewton

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file is for a lasso that nearly fits every row. Its minimum has about one nonzero weight for each row, and only a
// matrix finds which. A sampled model of more columns than rows leaves a weight on all of them, for hundreds of passes.

// A setLimit says how the next working set should differ from the usual one.
type setLimit struct {
	takesAny bool // a column need not be near to getting a weight
	order    int  // that of the matrix which the set should fit in, or 0
}

// setLimit may take a round. The newton may be nil.
func (s *newton) setLimit() setLimit {
	if s == nil {
		return setLimit{}
	}
	limit := setLimit{takesAny: s.wantsAllColumns()}
	if limit.takesAny || s.hasWeightPerRowAtMost() {
		limit.order = s.largestOrder()
	}
	return limit
}

// wantsAllColumns reports whether one matrix of all the columns that fit is quicker than many of those that seem to matter.
func (s *newton) wantsAllColumns() bool { return s.matrix.wasHard && s.isQuadratic() }

// needsMatrix reports whether more weights can move than there are rows, and all fit in a matrix.
func (s *newton) needsMatrix(entries []int) bool {
	return int64(len(entries)) >= s.Rows && s.hasWeightPerRowAtMost() && len(entries) <= s.largestOrder()
}

// hasWeightPerRowAtMost holds for a dense lasso whose rows would fit in a matrix, unless a ridge has spread its weights over more columns.
func (s *newton) hasWeightPerRowAtMost() bool {
	isDenseLasso := s.isQuadratic() && s.X.IsDense() && s.L1 > 0 && s.extension == nil && !s.IsSpread()
	return isDenseLasso && s.nonzeros() <= int(s.Rows+s.Rows/20) && s.Rows <= tuning.MostMatrixRows && roundsAreCheap(s.run)
}

func (s *newton) nonzeros() int { return len(s.at.W) - kernel.Count(s.at.W, 0) }

// largestOrder returns the most weights that a matrix may have. It takes a round when it first needs more than the reserved memory.
func (s *newton) largestOrder() int {
	m, wanted := &s.matrix, min(tuning.FewRowsOrder(s.Rows), s.run.AllColumns()+1)
	if m.largest == 0 && wanted > tuning.MaxMatrixOrder && 2*s.nonzeros() > tuning.MaxMatrixOrder && s.hasWeightPerRowAtMost() {
		m.largest = tuning.MaxMatrixOrder
		if s.HaveSpare(8 * int64(3+s.Threads) * int64(wanted) * int64(wanted)) { // the matrix, its factor, and the sums
			m.largest = wanted
		}
	}
	return max(m.largest, tuning.MaxMatrixOrder)
}
