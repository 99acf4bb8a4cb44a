package folds

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// A point is the result of all runs at one penalty.
type point struct {
	summary.PathStep
	penalty float64 // the sum of the penalties that the search varies
	// These are by fold: the mean loss on the fold's own rows, and on those that its fit saw.
	heldOut, training []float64
	trainingMean      float64
	stalled           int // fits
}

// newPoint splits a penalty by the search's ratios. fixedGroupL1 counts unless the search varies that too.
func newPoint(penalty float64, search *settings.Search, fixedGroupL1 float64) *point {
	p := &point{penalty: penalty, heldOut: make([]float64, search.Folds), training: make([]float64, search.Folds)}
	p.L2, p.L1, p.GroupL1 = penalty*(1-sparseShare(search)), penalty*search.L1Ratio, fixedGroupL1
	if search.GroupRatio > 0 {
		p.GroupL1 = penalty * search.GroupRatio
	}
	return p
}

// sparseShare returns the share of a search's penalty that can zero weights. The ridge has the rest.
func sparseShare(search *settings.Search) float64 { return search.L1Ratio + search.GroupRatio }

// record takes the result of a run that solved a problem at this point's penalty.
func (p *point) record(run int, result method.Result, size weightsSize, unseenLoss float64) {
	if result.Status == method.Stalled {
		p.stalled++
	}
	if run < len(p.heldOut) {
		p.heldOut[run] = unseenLoss
		p.training[run] = max(result.Value-size.penalty, 0)
		return
	}
	p.Objective = summary.Finite(result.Value)
	p.NonzeroWeights = size.nonzeros
}

// A weightsSize describes the weights of all ranks, without the intercepts.
type weightsSize struct {
	penalty  float64
	nonzeros int
}

// sizeOf takes a round of monitoring if the weights are spread.
func sizeOf(ctx context.Context, comm *collective.Comm, problem *objective.Problem, w []float64) (_ weightsSize, err error) {
	var penalty float64
	if problem.GroupL1 > 0 {
		penalty = problem.GroupPenalty(w)
	}
	var nonzeros int
	for output := range problem.Outputs() {
		weights := problem.Part(w, output)[:problem.Columns()]
		nonzeros += len(weights) - kernel.Count(weights, 0)
		for j, weight := range weights {
			if weight != 0 {
				penalty += problem.Ridge(j)*weight*weight/2 + problem.Lasso(j)*math.Abs(weight)
			}
		}
	}
	sums := []float64{penalty, float64(nonzeros)}
	if problem.IsSpread() {
		defer comm.SetPurpose(comm.SetPurpose(collective.Monitoring))
		err = collective.Allreduce(ctx, comm, sums, collective.Sum)
	}
	return weightsSize{penalty: sums[0], nonzeros: int(sums[1])}, err
}

// average finds the weighted means over the folds, and the standard error of the held-out one.
func (p *point) average(foldShares []float64) {
	for fold, share := range foldShares {
		p.LossMean += share * p.heldOut[fold]
		p.trainingMean += share * p.training[fold]
	}
	degrees := float64(max(len(foldShares)-1, 1)) // a single fold shows no spread
	for fold, share := range foldShares {
		p.LossStderr = math.Hypot(p.LossStderr, (p.heldOut[fold]-p.LossMean)*math.Sqrt(share/degrees))
	}
}

func (p *point) overflows() bool { return summary.Finite(p.LossMean+p.LossStderr) == nil }

// decadesApart returns the distance between two points' penalties, in powers of ten.
func decadesApart(stronger, weaker *point) float64 {
	return math.Log10(stronger.penalty / weaker.penalty)
}

// A curve is a list of points, from the strongest penalty down.
type curve []*point

// best returns the position of the lowest held-out loss.
func (c curve) best() (best int) {
	for i, p := range c {
		if p.LossMean < c[best].LossMean {
			best = i
		}
	}
	return best
}

// oneStandardError returns the first position whose loss is within a standard error of the lowest.
func (c curve) oneStandardError() int {
	best := c[c.best()]
	return slices.IndexFunc(c, func(p *point) bool { return p.LossMean <= best.LossMean+best.LossStderr })
}

// with returns the curve with one more point.
func (c curve) with(p *point) curve {
	longer := append(slices.Clone(c), p)
	slices.SortFunc(longer, func(a, b *point) int { return cmp.Compare(b.penalty, a.penalty) })
	return longer
}

// thinned returns n of the points, where n is at least 2. It keeps the first and the best. If
// there is room, it keeps the one-standard-error point and then the last. It spreads the rest evenly.
func (c curve) thinned(n int) curve {
	wanted := []*point{c[0]}
	for _, p := range []*point{c[c.best()], c[c.oneStandardError()], c[len(c)-1]} {
		if len(wanted) < n && !slices.Contains(wanted, p) {
			wanted = append(wanted, p)
		}
	}
	kept := slices.Clone(c)
	for len(kept) > n {
		drop, leastGap := 0, math.Inf(1)
		for i, p := range kept {
			if slices.Contains(wanted, p) {
				continue
			}
			// The margin keeps rounding errors from deciding between equal gaps.
			gap := decadesApart(kept[i-1], kept[min(i+1, len(kept)-1)])
			if gap < leastGap*(1-1e-6) {
				drop, leastGap = i, gap
			}
		}
		kept = slices.Delete(kept, drop, drop+1)
	}
	return kept
}
