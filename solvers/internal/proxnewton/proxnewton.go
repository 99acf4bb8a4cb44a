// Package proxnewton is a proximal Newton method for the L1 penalty and for bounds. A step minimises
// the penalty plus a quadratic model of the loss, and a line search follows. See [newton] for the models.
//
// With many columns it steps on a copy of some of them, the working set. That holds the columns with a
// nonzero weight, and those nearest to getting one. It starts small and grows, as in Massias, Gramfort and
// Salmon's "Celer: a Fast Solver for the Lasso with Dual Extrapolation".
//
// On text it steps on clusters of columns instead: see package clustered.
//
// If the weights are spread, every rank still gets all of a working set, unless that would outweigh its
// own rows. Such a set stays spread, and the ranks solve its model together, in some tens of rounds of scalars a step.
package proxnewton

import (
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/method"
)

// Method is the row of the table.
var Method = method.Method{
	Name:      "prox-newton",
	Summary:   "proximal Newton steps on a working set of columns",
	Can:       method.AllLosses | method.L1Penalty | method.PenaltyFactors | method.Bounds | method.AllLayouts | method.SpreadWeights,
	Settings:  []method.Setting{memory},
	HandsOver: true,
	Keeps:     keeps,
	Solve:     func(run *method.Run) { solveWith(run, nil) },
}

// memory is the number of pairs in a sampled model.
var memory = descent.Memory
