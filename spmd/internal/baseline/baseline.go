// Package baseline fits the model that every other is compared with: the best intercept
// beside the rows' offsets, with no feature.
package baseline

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// Rows are one rank's training rows, without their features.
type Rows struct {
	Targets []float64
	// Offsets and Weights are nil if the rows have none.
	Offsets, Weights []float64
	// Threads is how many may be used. The result does not depend on it.
	Threads int
}

// pieceRows is how many rows are summed on their own.
const pieceRows = 1 << 15

// sums are a few sums over rows.
type sums [4]float64

// sumPieces adds up what sum returns for each piece of the rows, in their order, and then over all ranks.
func sumPieces(ctx context.Context, comm *collective.Comm, rows Rows, sum func(Rows) sums) (sums, error) {
	pieces := make([]sums, (len(rows.Targets)+pieceRows-1)/pieceRows)
	threads := max(min(rows.Threads, len(pieces)), 1)
	parallel.Do(threads, func(thread int) {
		lo, hi := parallel.Share(len(pieces), thread, threads)
		for k := lo; k < hi; k++ {
			pages.Pace()
			pieces[k] = sum(rows.slice(k*pieceRows, min((k+1)*pieceRows, len(rows.Targets))))
		}
	})
	var total sums
	for _, piece := range pieces {
		for k, x := range piece {
			total[k] += x
		}
	}
	err := collective.Allreduce(ctx, comm, total[:], collective.Sum)
	return total, err
}

func (r Rows) slice(lo, hi int) Rows {
	r.Targets = r.Targets[lo:hi]
	if r.Offsets != nil {
		r.Offsets = r.Offsets[lo:hi]
	}
	if r.Weights != nil {
		r.Weights = r.Weights[lo:hi]
	}
	return r
}

func (r *Rows) weight(i int) float64 {
	if r.Weights == nil {
		return 1
	}
	return r.Weights[i]
}

// weightedSum adds up a number for each row, times the row's weight.
func (r Rows) weightedSum(x []float64) float64 {
	if r.Weights == nil {
		return kernel.Sum(x)
	}
	return kernel.Dot(x, r.Weights)
}

// Fit returns, for each of the task's outputs, the intercept that has the least loss on the
// rows of all ranks. All ranks call it, and all get the same.
func Fit(ctx context.Context, comm *collective.Comm, t *task.Task, rows Rows) ([]float64, error) {
	if t.Outputs() > 1 {
		return fitClasses(ctx, comm, t, rows)
	}
	intercept, err := firstGuess(ctx, comm, t.Loss, rows)
	// The guess is infinite if the rows have one class only, or no count above 0. No number is better then.
	if err == nil && math.Abs(intercept) < widest {
		intercept, err = findZeroSlope(ctx, comm, t.Loss, rows, intercept)
	}
	return []float64{intercept}, err
}

// fitClasses returns the logarithm of each class's weight, since their softmax is the classes' shares.
func fitClasses(ctx context.Context, comm *collective.Comm, t *task.Task, rows Rows) ([]float64, error) {
	margins := make([]float64, t.Outputs())
	for i, target := range pages.All(rows.Targets) {
		margins[t.Group(target)] += rows.weight(i)
	}
	err := collective.Allreduce(ctx, comm, margins, collective.Sum)
	for k, weight := range margins {
		margins[k] = math.Log(weight)
	}
	return margins, err
}

// firstGuess returns the intercept at which a row with the mean offset predicts the mean target.
// Without offsets, that is already the answer for the losses that estimate a mean. With a log link it
// matches the mean prediction to the mean target instead, which is the answer for Poisson's loss.
func firstGuess(ctx context.Context, comm *collective.Comm, l loss.Loss, rows Rows) (float64, error) {
	sums, err := sumPieces(ctx, comm, rows, func(rows Rows) sums {
		var offsets, exposures float64
		weights, targets := float64(len(rows.Targets)), rows.weightedSum(rows.Targets)
		if rows.Weights != nil {
			weights = kernel.Sum(rows.Weights)
		}
		if rows.Offsets != nil {
			offsets = rows.weightedSum(rows.Offsets)
		}
		if l.Link == loss.Log {
			exposures = sumExposures(rows)
		}
		return sums{weights, targets, offsets, exposures}
	})
	if err != nil {
		return 0, err
	}
	meanTarget, meanOffset := sums[1]/sums[0], sums[2]/sums[0]
	if l.Classifies {
		// These are the log-odds, since the targets are -1 and 1.
		return math.Log((1+meanTarget)/(1-meanTarget)) - meanOffset, nil
	}
	// Offsets that are far from 0 have no usable exponentials.
	const mostOffset = 100
	logExposure := math.Log(sums[3] / sums[0])
	if math.Abs(logExposure) < mostOffset {
		meanOffset = logExposure
	}
	return l.Link.Margin(meanTarget) - meanOffset, nil
}

// sumExposures returns the weighted sum of the exponentials of the offsets, or 0 if there are none.
func sumExposures(rows Rows) (sum float64) {
	var buffer [chunk]float64
	for first := 0; first < len(rows.Offsets); first += chunk {
		exposures := buffer[:min(chunk, len(rows.Offsets)-first)]
		kernel.Exp(exposures, 1, rows.Offsets[first:][:len(exposures)])
		sum += rows.slice(first, first+len(exposures)).weightedSum(exposures)
	}
	return sum
}

const (
	// widest is beyond every intercept, since targets and offsets are below 1e80.
	widest = 1e100
	// newtonSteps is how often Newton's method may try. Bisection then needs at most 64 more steps.
	newtonSteps = 20
	// balance is the share of the rows' slopes that may remain when their sum counts as zero.
	balance = 1e-12
	// chunk is how many rows are evaluated at a time.
	chunk = 512
)

// findZeroSlope returns the intercept at which the slope of the total loss changes sign. The loss
// is convex, so that is its minimum. Each step takes one pass over the rows and one round.
func findZeroSlope(ctx context.Context, comm *collective.Comm, l loss.Loss, rows Rows, intercept float64) (float64, error) {
	low, high := -widest, widest
	for step := 0; ; step++ {
		d, err := sumDerivatives(ctx, comm, l, rows, intercept)
		if err != nil || math.Abs(d.slope) <= balance*d.absoluteSlopes {
			return intercept, err
		}
		if d.slope > 0 {
			high = intercept
		} else {
			low = intercept
		}
		next := intercept - d.slope/d.curvature
		if next == intercept && step < newtonSteps {
			return intercept, nil // the step is too small for a float64
		}
		// A loss made of straight pieces has no curvature, and is bisected from the start.
		if step >= newtonSteps || !(low < next && next < high) {
			next = middle(low, high)
		}
		if next == low || next == high {
			return high, nil
		}
		intercept = next
	}
}

// middle returns the float64 that has as many others between it and low as between it and high.
// Bisection at this point ends within 64 steps, whatever the scale of the answer.
func middle(low, high float64) float64 {
	switch {
	case low < 0 && high > 0:
		return 0
	case low < 0:
		return -middle(-high, -low)
	}
	// The bits of numbers without a sign are in the order of the numbers.
	return math.Float64frombits((math.Float64bits(math.Abs(low)) + math.Float64bits(high)) / 2)
}

// derivatives are weighted sums, over the rows of all ranks, of the loss's derivatives in the margin.
type derivatives struct{ slope, absoluteSlopes, curvature float64 }

func sumDerivatives(ctx context.Context, comm *collective.Comm, l loss.Loss, rows Rows, intercept float64) (derivatives, error) {
	total, err := sumPieces(ctx, comm, rows, func(rows Rows) sums {
		var margins, values, slopes, curvatures [chunk]float64
		var d derivatives
		for k := range margins {
			margins[k] = intercept
		}
		for first := 0; first < len(rows.Targets); first += chunk {
			n := min(chunk, len(rows.Targets)-first)
			if rows.Offsets != nil {
				kernel.Affine(margins[:n], 1, rows.Offsets[first:][:n], intercept)
			}
			l.Evaluate(values[:n], slopes[:n], curvatures[:n], margins[:n], rows.Targets[first:][:n])
			d.add(rows.slice(first, first+n), slopes[:n], curvatures[:n])
		}
		return sums{d.slope, d.absoluteSlopes, d.curvature}
	})
	return derivatives{slope: total[0], absoluteSlopes: total[1], curvature: total[2]}, err
}

// add overwrites the slopes.
func (d *derivatives) add(rows Rows, slopes, curvatures []float64) {
	d.slope += rows.weightedSum(slopes)
	d.curvature += rows.weightedSum(curvatures)
	for k, slope := range slopes {
		slopes[k] = math.Abs(slope)
	}
	d.absoluteSlopes += rows.weightedSum(slopes)
}
