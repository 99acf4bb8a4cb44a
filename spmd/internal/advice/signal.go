package advice

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// HasSignalLeft reports whether some column is correlated with the errors that the weights w leave,
// by more than chance allows among so many columns. The answer does not depend on the columns'
// units. All ranks call it.
func HasSignalLeft(ctx context.Context, comm *collective.Comm, problem objective.Problem, w []float64) (bool, error) {
	r := &rows{Problem: problem, team: &team{ctx: ctx, comm: comm}}
	slopes := r.newGrid()
	r.loss(r.margins(w), slopes)
	var largest float64
	for _, output := range slopes {
		largest = max(largest, r.largestScore(output))
	}
	// Noise passes this in one fit of a thousand at most.
	byChance := 2 * math.Log(1000*float64(r.AllColumns()*r.Outputs()))
	return r.onAnyRank(largest > byChance), r.err
}

// largestScore returns the largest of the columns' squared score statistics, given the rows' slopes.
// A score is the sum of a column's products with the slopes, in standard deviations of that sum.
//
// The deviation is the larger of two estimates: from the slopes of the column's own rows, and from those of all rows. By
// the first alone, a word of one class would count however small the errors of its rows have become.
func (r *rows) largestScore(slopes []float64) (largest float64) {
	pulls, squaredPulls, squaredWeights := make([]float64, len(slopes)), make([]float64, len(slopes)), make([]float64, len(slopes))
	var totalPull float64
	for i, slope := range slopes {
		if r.weight(i) > 0 {
			pulls[i] = r.weight(i) * slope
			squaredPulls[i], squaredWeights[i] = pulls[i]*pulls[i], r.weight(i)*r.weight(i)
			totalPull += pulls[i]
		}
	}
	products := make([]float64, r.X.Columns())
	r.X.Accumulate(products, 0, pulls)
	r.sum(&totalPull)
	r.sumColumns(products)
	m, plain := r.momentsUnder(squaredPulls), r.momentsUnder(squaredWeights)

	for j, product := range products {
		centred := product - m.centre(j)*totalPull
		if m.variance(j) > 0 {
			largest = max(largest, centred*centred/(m.weight*max(m.variance(j), plain.variance(j))))
		}
	}
	return largest
}

// momentsUnder returns the columns' sums and squares over all ranks, under some weights of the rows.
func (r *rows) momentsUnder(weights []float64) *moments {
	m := &moments{sums: make([]float64, r.X.Columns()), squares: make([]float64, r.X.Columns()), centred: r.Intercept}
	m.weight = kernel.Sum(weights)
	r.X.Accumulate(m.sums, 0, weights)
	r.X.AccumulateSquares(m.squares, 0, weights)
	r.sum(&m.weight)
	r.sumColumns(m.sums)
	r.sumColumns(m.squares)
	return m
}
