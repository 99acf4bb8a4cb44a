package advice

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// freeingMoves returns how the margins move if each swamped column takes its own Newton step on the
// loss alone. A row's move leaves out that row's part in the steps. It multiplies slopes by the rows' weights.
//
// It also returns the pull of each column of X: its squared slope over its variance, or 0 if it is not swamped.
func (r *rows) freeingMoves(swamped *columnSet, e residuals, slopes grid) (moves grid, pull []float64) {
	leverages := r.leverages(swamped)
	// This stands in for the second derivative, which a loss with a kink lacks. For the squared loss it is exact.
	curvature := e.squaredSlope / (2 * e.loss)
	scale := 1 / (curvature * swamped.weight)

	moves, pull = r.newGrid(), make([]float64, r.X.Columns())
	gradient, steps := make([]float64, r.X.Columns()), make([]float64, r.X.Columns())
	for output, move := range moves {
		weighted := slopes[output]
		for i := range weighted {
			weighted[i] *= r.weight(i)
		}
		total := kernel.Sum(weighted)
		r.sum(&total)
		clear(gradient)
		r.X.Accumulate(gradient, 0, weighted)
		r.sumColumns(gradient)

		for _, j := range swamped.held {
			slope := gradient[j] - total*swamped.centre(j)
			steps[j] = -slope / swamped.variance(j)
			pull[j] -= steps[j] * slope
		}
		atCentre := r.sumOver(swamped, func(j int) float64 { return steps[j] * swamped.centre(j) })
		r.X.Margins(move, 0, steps)
		for i := range pages.All(move) {
			move[i] = scale * (move[i] - atCentre + weighted[i]*leverages[i])
		}
	}
	return moves, pull
}

// sumOver adds up a term for each member of a set, whichever rank owns it.
func (r *rows) sumOver(set *columnSet, term func(j int) float64) (sum float64) {
	for _, j := range set.own {
		sum += term(j)
	}
	return r.overColumns(sum, collective.Sum)
}

// leverages returns each row's sum, over a set of columns, of (value - centre)^2 / variance.
func (r *rows) leverages(set *columnSet) []float64 {
	ofSquares, ofValues := make([]float64, r.X.Columns()), make([]float64, r.X.Columns())
	for _, j := range set.held {
		ofSquares[j] = 1 / set.variance(j)
		ofValues[j] = -2 * set.centre(j) / set.variance(j)
	}
	constant := r.sumOver(set, func(j int) float64 { return set.centre(j) * set.centre(j) / set.variance(j) })
	leverages, linear := pages.Make[float64](len(r.Labels)), pages.Make[float64](len(r.Labels))
	r.X.SquaredMargins(leverages, 0, ofSquares)
	r.X.Margins(linear, 0, ofValues)
	for i := range pages.All(leverages) {
		leverages[i] += linear[i] + constant
	}
	return leverages
}

// lowestLoss returns the lowest summed loss at margins + t*moves, for t from 4 down by halves. Many
// columns that say the same thing need a short step. It takes one round, and does not read X.
func (r *rows) lowestLoss(margins, moves grid) float64 {
	const trials = 14
	losses := make([]float64, trials)
	moved, slopes := r.newGrid(), r.newGrid()
	for trial := range losses {
		for k := range moved {
			kernel.Axpy(moved[k], math.Ldexp(4, -trial), moves[k], margins[k])
		}
		losses[trial] = r.loss(moved, slopes)
	}
	r.reduce(losses, collective.Sum)
	return slices.Min(losses)
}
