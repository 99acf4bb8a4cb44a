package solvers

import (
	"context"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/sdca"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Fastest returns the method that suits a problem's shape and penalty. Every rank
// calls it with its shard and its threads, and all get the same. It takes a round.
func Fastest(ctx context.Context, comm *collective.Comm, problem objective.Problem, threads int) (method.Method, error) {
	// The dual method's steps run on one core at a time.
	const mostRanks, mostCores, sampleRows = 2, 8, 1000
	x := problem.X
	if problem.L1 > 0 {
		return proxnewton.Method, nil
	} else if x.Columns() <= precondition.MaxBlock || problem.PenaltyScales != nil || comm.Size() > mostRanks || !sdca.Method.Takes(problem.Loss) || problem.Loss.Smooth != nil {
		return bet.Newton, nil
	}
	sampled, squares := min(x.Rows(), sampleRows), 0.0
	for i := range sampled {
		indices, values := x.Row(i)
		if squares += kernel.Dot(values, values); values == nil {
			squares += float64(len(indices))
		}
	}
	totals := []float64{squares, float64(sampled), float64(x.Rows()), float64(threads)}
	if problem.Weights != nil {
		totals[2] = kernel.Sum(problem.Weights)
	}
	err := collective.Allreduce(ctx, comm, totals, collective.Sum)
	curvature, rows, cores := problem.Loss.MaxCurvature*totals[0]/totals[1], totals[2], totals[3]
	if curvature <= sdca.Hardest*problem.L2*rows && cores <= mostCores {
		return sdca.Method, err
	}
	return bet.Newton, err
}
