package solvers

import (
	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A head start is the first batch of batch expansion, solved while the other rows still load. The idea is from
// section 3.5 of Dereziński, Mahajan, Keerthi, Vishwanathan and Weimer's "Batch-Expansion Training".

// A Sample is the shape of the rows that have arrived first, over all ranks.
type Sample struct {
	Rows, Entries int64
	// Columns is at least the number of columns.
	Columns int64
}

// HeadStart returns the method that should begin on a sample, and for how many passes over it. Its weights are for
// the same method to go on from. passes is 0 where that would cost more than it saves, even if the other rows had
// all arrived. Like [Check], it does not look at the problem's rows.
func HeadStart(name string, problem objective.Problem, sample Sample) (m method.Method, passes float64) {
	l := problem.Loss
	// The other losses and penalties go to methods that begin at zero, or that a sample leads astray.
	isSmooth := l.Smooth == nil && l.TypicalCurvature == nil && !exact.IsLeastSquares(l)
	isRidge := problem.L2 > 0 && problem.L1+problem.GroupL1 == 0 && problem.PenaltyFactors == nil && !problem.HasBounds()
	if !isAuto(name) || !isSmooth || !isRidge || !tuning.HeadStartPays(sample.Rows, sample.Entries, sample.Columns, l.Multiclass) {
		return method.Method{}, 0
	}
	return bet.Newton, tuning.HeadStartPasses
}
