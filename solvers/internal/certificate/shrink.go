package certificate

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// proveByShrinking returns a proven bound, or +Inf. It is for an L1 penalty so weak that the slopes' rounding errors
// are a visible share t of it. The dual variables must then shrink by that share, for which the penalty's own bound
// charges t F. Row by row, a curved loss charges only about t^2 F. It takes a round or two more than [Prove].
func proveByShrinking(o *objective.Objective, p *objective.Point) float64 {
	share := 2 * excessShare(o, p)
	if !(share > 0 && share < 0.1) || o.Loss.HasKink() {
		return math.Inf(1)
	}
	g, d := o.Vector(), o.Columns()
	kernel.Scale(g, 1-share, p.Gradient)
	for k := range o.Outputs() {
		for j, w := range o.Part(p.W, k)[:d] {
			o.Part(g, k)[j] += share * o.Ridge(j) * w
		}
	}
	// The dual variables are midway between those that shrink twice as far and those that get twice the intercept's
	// correction. The gap is convex, so it is at most half of the first's plus twice the correction's own cost.
	return 2 * proverFor(o).prove(o, p, g, shrinkingGap(o, p, 2*share)/4)
}

// excessShare returns about the share by which the dual variables must shrink, once the intercept has corrected
// them, for no slope to exceed its L1 penalty. It takes a round if the weights are spread.
func excessShare(o *objective.Objective, p *objective.Point) (share float64) {
	d := o.Columns()
	for k := range o.Outputs() {
		g := o.Part(p.Gradient, k)
		for j, w := range o.Part(p.W, k)[:d] {
			slope := math.Abs(g[j]-o.Ridge(j)*w) + 2*math.Abs(g[d])*math.Sqrt(o.MeanSquares[j])
			if slope > o.Lasso(j) {
				share = max(share, 1-o.Lasso(j)/slope)
			}
		}
	}
	return o.TotalOverColumns(share, collective.Max)
}

// shrinkingGap bounds the losses' mean Fenchel-Young gap once their slopes have shrunk by a share, in a round.
func shrinkingGap(o *objective.Objective, p *objective.Point, share float64) float64 {
	const stride = 16 // keeps the threads off each other's cache lines
	sums := make([]float64, stride*o.Threads)
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		gaps := proverFor(o).shrinkingGaps(o, p, share, thread, lo, hi)
		for k, gap := range gaps {
			if o.Weights == nil {
				sums[stride*thread] += gap
			} else if o.Weights[lo+k] > 0 {
				sums[stride*thread] += o.Weights[lo+k] * gap
			}
		}
	})
	total := []float64{kernel.Sum(sums)}
	o.Allreduce(total, collective.Sum)
	return total[0] / o.Weight
}

// shrinkingGaps takes the shrinking for a move of the margin, where that is within the loss's Reach.
func (oneMargin) shrinkingGaps(o *objective.Objective, p *objective.Point, share float64, _, lo, hi int) []float64 {
	gaps, slopes, curvatures := make([]float64, hi-lo), make([]float64, hi-lo), make([]float64, hi-lo)
	o.Loss.Evaluate(gaps, slopes, curvatures, p.Margins[lo:hi], o.Labels[lo:hi])
	for k, curvature := range curvatures {
		gaps[k] *= share // the gap is convex, and at a slope of 0 it is the loss
		reach := o.Loss.Reach
		if o.Loss.Room != nil {
			reach *= o.Loss.Room(p.Margins[lo+k], o.Labels[lo+k])
		}
		q := share * math.Abs(slopes[k]) / curvature
		if curvature > 0 && q <= reach {
			gaps[k] = min(gaps[k], curvature*q*q)
		}
	}
	return gaps
}

// shrinkingGaps moves that share of the probabilities to the right class. Their chi-squared distance is then
// the share squared, times the odds against that class.
func (manyMargins) shrinkingGaps(o *objective.Objective, p *objective.Point, share float64, thread, lo, hi int) []float64 {
	gaps, probabilities := make([]float64, hi-lo), o.Probabilities(p, thread, lo, hi)
	for k := range gaps {
		row, label := probabilities[k*o.Stride():][:o.Classes], int(o.Labels[lo+k])
		odds := (kernel.Sum(row[:label]) + kernel.Sum(row[label+1:])) / row[label]
		gaps[k] = min(share*share*odds, share*math.Log1p(odds))
	}
	return gaps
}
