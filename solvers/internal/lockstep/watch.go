package lockstep

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/slots"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A watch is the columns whose slopes a pass sums. Every rank has them all, by the slots of their subset, and the
// intercept has the slot after the last.
//
// A column's slope is at most its size times the steepest slope of any row. Its size is the sum of its entries'
// magnitudes, over its penalty at an l1 of 1. That proves the zero weights of the many small columns, which need no watching.
type watch struct {
	objective.Subset
	// unwatched is the largest size of any other column.
	unwatched float64
	// unit has the columns' scales and factors, at no particular strength.
	unit penalty.Strengths
	// lassos is each column's penalty at an l1 of 1.
	lassos, meanSquares []float64
}

func maxWatched(o *objective.Objective) int {
	if o.X.IsDense() {
		return o.AllColumns()
	}
	return min(o.AllColumns(), tuning.MaxWatchedColumns(o.Stored/int64(o.Comm.Size())))
}

// columnSizes takes a pass and a round. Dense columns are all watched, so their sizes count as infinite.
func columnSizes(o *objective.Objective) []float64 {
	if o.X.IsDense() {
		return slices.Repeat([]float64{math.Inf(1)}, o.Columns())
	}
	sizes := pages.Make[float64](o.X.Columns())
	for i := range o.X.Rows() {
		columns, values := o.X.Row(i)
		for k, j := range columns {
			if values == nil {
				sizes[j]++
			} else {
				sizes[j] += math.Abs(values[k])
			}
		}
	}
	o.ReduceColumns(sizes, 1, collective.Sum)
	unit := o.Problem
	unit.L1 = 1
	parallel.Do(o.Threads, func(thread int) {
		lo, hi := parallel.Share(o.Columns(), thread, o.Threads)
		for j := lo; j < hi; j++ {
			sizes[j] /= unit.Lasso(j)
		}
	})
	return sizes[:o.Columns()]
}

// newWatch takes the columns whose size reaches a limit, and those in which a run has a weight. It reports whether they are few enough.
func newWatch(o *objective.Objective, sizes []float64, limit float64, runs []*Run) (_ *watch, fits bool) {
	w := &watch{}
	var own []int
	for j, size := range sizes {
		isWatched := !(size < limit)
		for _, r := range runs {
			isWatched = isWatched || r.W[j] != 0
		}
		if isWatched {
			own = append(own, j)
		} else {
			w.unwatched = max(w.unwatched, size)
		}
	}
	w.unwatched = o.TotalOverColumns(w.unwatched, collective.Max)
	w.Subset = o.Subset(own)
	if o.Err() != nil || w.Len() > maxWatched(o) {
		return nil, false
	}
	w.unit = penalty.Strengths{L1: 1, Columns: w.Len()}
	if o.PenaltyScales != nil {
		w.unit.Scales = slots.Narrow(o, w.Subset, o.PenaltyScales)
	}
	if o.PenaltyFactors != nil {
		w.unit.Factors = slots.Narrow(o, w.Subset, o.PenaltyFactors)
	}
	w.meanSquares, w.lassos = slots.Narrow(o, w.Subset, o.MeanSquares), make([]float64, w.Len())
	for slot := range w.lassos {
		w.lassos[slot] = float64(w.unit.Term(slot).Abs)
	}
	return w, true
}
