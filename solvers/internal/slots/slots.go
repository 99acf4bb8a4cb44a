// Package slots moves numbers between a rank's columns and the slots of a subset of all ranks' columns.
package slots

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Narrow returns the subset's numbers, given one for each of this rank's Columns. It takes a round if those are spread.
// The result has room for an intercept.
func Narrow(o *objective.Objective, subset objective.Subset, x []float64) []float64 {
	picked := make([]float64, subset.Len(), subset.Len()+1)
	for k, j := range subset.Own {
		picked[subset.First+k] = x[j]
	}
	o.OverColumns(picked, collective.Sum)
	return picked
}

// Widen copies a vector of weights by slots to one of this rank's.
func Widen(subset objective.Subset, dst, x []float64) {
	for k, j := range subset.Own {
		dst[j] = x[subset.First+k]
	}
	dst[len(dst)-1] = x[subset.Len()]
}
