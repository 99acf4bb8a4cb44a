package solvers

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// exactNewton is the method of package exact. Where that cannot finish a fit, Auto's usual method does.
var exactNewton = method.Method{
	Name: "exact-newton", Summary: "Newton steps on the products of all columns, or of all rows",
	Can: method.BoundedLosses | method.UnboundedLosses | method.L1Penalty | method.PenaltyFactors | method.Bounds |
		method.AllLayouts | method.SpreadWeights,
	Settings:      []method.Setting{descent.Memory},
	HandsOver:     true,
	BeginsExactly: true,
	Keeps:         descent.FrugalKeeps,
	Solve: func(run *method.Run) {
		if run.HoldsWeights() {
			proxnewton.Method.Solve(run)
		} else {
			bet.Newton.Solve(run)
		}
	},
}

// exactSuits holds unless exact steps are out of the question, whatever the number of rows.
func exactSuits(problem objective.Problem, _ int) bool {
	mayBeByRows := problem.L2 > 0 && !problem.HoldsWeights()
	return problem.X != nil && exact.Takes(&problem) && (mayBeByRows || exact.IsLeastSquares(problem.Loss))
}

// exactWins holds if exact steps need only one sum of products, and cost less than the usual number of passes does.
// It takes one or two rounds.
func exactWins(ctx context.Context, comm *collective.Comm, problem objective.Problem, _ int) (bool, error) {
	shape, err := exact.MeasureShape(ctx, comm, &problem)
	if err != nil {
		return false, err
	}
	plan := exact.NewPlan(&problem, shape)
	switch {
	case exact.Bytes(plan.Order, 1) > shape.ExactBytes() || !tuning.ExactWins(plan.Fit, shape):
		return false, nil
	case plan.Form == exact.ByRows:
		return hasLongRows(ctx, comm, problem)
	}
	return plan.Form == exact.ByColumns && exact.IsLeastSquares(problem.Loss), nil
}

// hasLongRows reports whether the curvature along a row is well above the ridge's. Otherwise any
// method needs only a few passes. It takes a round.
func hasLongRows(ctx context.Context, comm *collective.Comm, problem objective.Problem) (bool, error) {
	const sampleRows = 16
	if problem.PenaltyScales != nil || problem.PenaltyFactors != nil {
		return true, nil
	}
	x := problem.X
	norms := make([]float64, min(x.Rows(), sampleRows))
	x.SquaredMargins(norms, 0, slices.Repeat([]float64{1}, x.Columns()))
	totals := []float64{kernel.Sum(norms), float64(len(norms)), float64(x.Rows())}
	err := collective.Allreduce(ctx, comm, totals, collective.Sum)
	meanSquare, rows := totals[0]/totals[1], totals[2]
	return problem.Loss.MaxCurvature*meanSquare > tuning.DualMaxCurvature*problem.L2*rows, err
}
