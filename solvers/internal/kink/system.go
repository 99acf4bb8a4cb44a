package kink

import "github.com/ringopt/ringopt/solvers/internal/precondition"

// newton is Newton's system, for a step in the weights and in the slopes:
//
//	ridges[j] step[j] + the mean over the rows of x[j] slopeStep = -gradient[j]
//	slopeStep = curvature (x.step + target)
//
// Under the group lasso, the first equation also has -q q'step for each radial q.
// The task's slopes are the sums of their steps, which keeps the digits of a tiny one.
type newton struct {
	ridges, curvatures []float64
	radials            []precondition.Radial
	gradient, targets  []float64
	isPredictor        bool // the step is never taken, and may be rough
	// finalResidual is positive if a proof follows. The squared residual must then be below that many rows' products.
	finalResidual    float64
	step, slopeSteps []float64
}

// A system solves Newton's system.
type system interface {
	// factor takes in the ridges and the curvatures.
	factor()
	// solve sets the step and the slopes' steps.
	solve()
	// drifts tells that the rounding errors land in the second equation, and so in the margins.
	drifts() bool
}
