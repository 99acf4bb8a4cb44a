package proxnewton

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/objective"
)

// balance adds to a step what moves each column's weights for all classes alike, to
// where their penalty is least. That changes no loss, which a model with a block for
// each class cannot know.
func balance(o *objective.Objective, w, direction []float64) {
	d, n := o.X.Columns(), o.Classes
	sorted := make([]float64, n)
	for j := range d {
		var sum, zeros float64
		for k := range sorted {
			if sorted[k] = w[k*(d+1)+j] + direction[k*(d+1)+j]; sorted[k] == 0 {
				zeros++
			}
			sum += sorted[k]
		}
		ridge, lasso := o.Ridge(j), o.Lasso(j)
		if ridge*math.Abs(sum) <= lasso*(2*zeros-float64(n)) {
			continue
		}
		slices.Sort(sorted)
		if shift := leastPenalty(sorted, sum, ridge, lasso); shift != 0 {
			for e := j; e < len(w); e += d + 1 {
				if next := w[e] + direction[e]; next == shift {
					direction[e] = -w[e]
				} else {
					direction[e] -= shift
				}
			}
		}
	}
}

// leastPenalty returns a c that minimises the sum of (ridge/2)(v-c)^2 + lasso |v-c|
// over sorted values: 0 if that is one.
func leastPenalty(sorted []float64, sum, ridge, lasso float64) float64 {
	n := float64(len(sorted))
	if ridge == 0 {
		return min(max(0, sorted[(len(sorted)-1)/2]), sorted[len(sorted)/2])
	}
	// With so many values below c, the slope is ridge (n c - sum) + lasso (2 below - n).
	for below := 0; ; below++ {
		if c := (sum - lasso*(2*float64(below)-n)/ridge) / n; below == len(sorted) || c <= sorted[below] {
			if below > 0 {
				c = max(c, sorted[below-1])
			}
			return c
		}
	}
}

// unbalance takes from a change in the gradient what balancing the step has added.
func (s *stepper) unbalance(y, step, direction []float64) {
	for e := range y {
		if j := e % (s.X.Columns() + 1); j < s.X.Columns() {
			y[e] -= s.Ridge(j) * (direction[e] - step[e])
		}
	}
}
