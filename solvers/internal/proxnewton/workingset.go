package proxnewton

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A workingSet is the columns on which steps are taken for a while.
type workingSet struct {
	columns []int // this rank's own, in rising order
	// staysSpread tells that the weights are spread, and that the set is too large to give to every rank.
	staysSpread bool
}

// A candidate is a column with no weight that may join the working set.
type candidate struct {
	column int
	merit  float64
	gains  bool // from a weight
}

// chooseWorkingSet returns the columns with a nonzero weight and about as many
// others: those whose slope exceeds their penalty most, or nearly does. complete tells that no
// column outside the current set would gain from a weight. Unless that is nil, no other is then chosen.
//
// If the weights are spread, it takes up to two rounds.
func chooseWorkingSet(run *method.Run, at *objective.Point, current []int, twins twins, limit setLimit) (set workingSet, complete bool) {
	o := run.Objective
	columns := []int{}
	var candidates []candidate
	d := o.Columns()
	oneThreshold := o.Outputs() == 1 && o.PenaltyScales == nil && o.PenaltyFactors == nil
	nearly := tuning.NearlyActive
	if run.Kept != nil {
		nearly = tuning.PathNearlyActive
	}
	if limit.takesAny {
		nearly = 0
	}
	threshold := nearly * o.L1
	for j := range d {
		if oneThreshold && at.W[j] == 0 && math.Abs(at.Gradient[j]) <= threshold {
			continue // a fast way out for most columns
		}
		steepest, hasWeight := steepestSlope(o, at, j)
		if hasWeight {
			columns = append(columns, j)
		} else if steepest > nearly*o.Lasso(j) {
			excess := penalty.Abs(o.Lasso(j)).Excess(steepest)
			candidates = append(candidates, candidate{j, excess / math.Sqrt(o.MeanSquares[j]+o.Ridge(j)+1e-280), excess > 0})
		}
	}
	candidates = twins.drop(o, columns, candidates)
	missing := 0 // columns outside the current set that would gain
	for _, c := range candidates {
		if c.gains && !contains(current, c.column) {
			missing++
		}
	}
	totals := []float64{float64(len(columns)), float64(len(candidates)), float64(missing)}
	o.OverColumns(totals, collective.Sum)
	allWeighted, allCandidates := int(totals[0]), int(totals[1])
	if totals[2] == 0 && current != nil {
		return workingSet{}, true
	}

	room := tuning.JoiningColumns(allWeighted, allCandidates, o.Rows, run.Kept != nil)
	if limit.order > 0 {
		room = min(room, max(limit.order-1-allWeighted, allWeighted/8))
	}
	if allCandidates > room {
		candidates = bestCandidates(o, candidates, room)
	}
	for _, c := range candidates {
		columns = append(columns, c.column)
	}
	slices.Sort(columns)
	size := allWeighted + min(allCandidates, room)
	outweighsRows := tuning.SetOutweighsRows(size, o.Stored, o.Comm.Size())
	isLarge := tuning.SetStaysSpread(size, o.Outputs(), o.Comm.SlowLinks()) && (outweighsRows || !roundsAreCheap(run))
	return workingSet{columns: columns, staysSpread: isLarge && o.IsSpread() && o.Comm.Size() > 1}, totals[2] == 0
}

func contains(sorted []int, j int) bool {
	_, found := slices.BinarySearch(sorted, j)
	return found
}

// steepestSlope returns the size of column j's steepest slope that no bound blocks, and whether it has a nonzero weight.
func steepestSlope(o *objective.Objective, at *objective.Point, j int) (steepest float64, hasWeight bool) {
	var bounds penalty.Interval
	bounds.Lower, bounds.Upper = o.Bounds(j)
	for e := j; e < len(at.W); e += o.Columns() + 1 {
		if !bounds.Blocks(at.W[e], at.Gradient[e]) {
			steepest = max(steepest, math.Abs(at.Gradient[e]))
		}
		hasWeight = hasWeight || at.W[e] != 0
	}
	return steepest, hasWeight
}

// bestCandidates returns this rank's candidates among the best n of all ranks'. If the weights are
// spread and n is large, each rank shows the others only a sample of its ranking, so n is approximate.
func bestCandidates(o *objective.Objective, candidates []candidate, n int) []candidate {
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.merit, a.merit), a.column-b.column) })
	if !o.IsSpread() {
		return candidates[:n]
	}
	stride := max(n/(tuning.RankingSamples*o.Comm.Size()), 1)
	var shown []int
	for k := 0; k < len(candidates); k += stride {
		shown = append(shown, k)
	}
	kept := o.Best(n/stride, shown, func(k int) float64 { return candidates[k].merit })
	return candidates[:min(len(kept)*stride, len(candidates))]
}
