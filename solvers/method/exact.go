package method

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// WithoutExactSteps returns the method without BeginsExactly, and without the exact steps that HandsOver allows. It
// needs no memory for their matrices.
func (m Method) WithoutExactSteps() Method {
	m.BeginsExactly, m.neverExact = false, true
	return m
}

// sumSquares lets the pass in which exact steps sum their only Hessian serve the objective too. A run
// that must stop already does without it, and so ends at its starting point.
func (r *Run) sumSquares(o *objective.Objective) []float64 {
	if !r.method.BeginsExactly || !exact.IsLeastSquares(o.Loss) || exact.NewPlan(&o.Problem, exact.ShapeOf(o)).Form != exact.ByColumns {
		return nil
	}
	o.Poll(r.options.Poll)
	mustStop := []float64{0}
	if o.StopRequested() {
		mustStop[0] = 1
	}
	o.Allreduce(mustStop, collective.Max)
	if mustStop[0] > 0 {
		return nil
	}
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Method))
	r.exact = exact.NewSolver(o)
	return r.exact.SumSquares()
}

// solveExactly takes exact Newton steps. It reports whether the run goes on, because
// they have stalled or are slow. Resume is then the best point so far.
func (r *Run) solveExactly(plan exact.Plan) (goesOn bool) {
	s := &r.stop
	s.pauseAfter, s.paused = math.Inf(1), false
	if r.exact == nil {
		r.exact = exact.NewSolver(r.Objective)
	}
	r.exact.Solve(plan.Form, r.Resume.W, exactJudge{r})
	if r.Kept == nil {
		r.exact.Release()
	}
	return r.revive() && !r.endIfRidgeIsLost(tuning.LostRidge)
}

// endIfRidgeIsLost is for a run that Newton's steps have not finished. It ends the run, and reports so, if a
// wide problem's squares are more than a limit times its ridge. The limit is for the default tolerance.
func (r *Run) endIfRidgeIsLost(limit float64) bool {
	if r.L2 == 0 || r.HoldsWeights() || int64(r.AllColumns()) <= r.Rows || r.stop.rescue.due != nil {
		return false
	}
	excess := exact.SquaresOverRidge(r.Objective) / (r.Tolerance() / DefaultTolerance)
	if !(excess > limit) {
		return false
	}
	enough := math.Pow(10, math.Ceil(math.Log10(r.L2*excess/tuning.SafeRidge)))
	r.stop.end(Stalled, "the penalty is so weak beside the features' squares that rounding errors hide the gap, "+
		"as they do where rows depend on each other; give an l2 of at least %.0e", enough)
	return true
}

// revive is for a method that has returned. It reports whether that was short of the optimum.
// If so, it readies the run for another method, even if that will only find the budget spent.
func (r *Run) revive() bool {
	s := &r.stop
	if s.endIfCut() || r.Err() != nil || s.latest == nil {
		return false
	}
	s.giveUp("no step lowers the objective any further")
	if s.status != Stalled || r.Err() != nil {
		return false
	}
	s.status, s.reason = "", ""
	s.idle, s.flat, s.nextSharpen = 0, 0, 0
	s.smallestBound = math.Inf(1)
	if !math.IsInf(s.value, 1) {
		copy(r.Resume.W, s.best.W)
	}
	r.Resume.BatchRows = r.Rows
	return true
}

func (r *Run) solveByMethod(ctx context.Context) {
	if r.needsStages() {
		r.solveInStages(ctx)
	} else {
		r.solveDirectly()
	}
}

// An exactJudge shows a run's stopper to package exact.
type exactJudge struct{ *Run }

func (j exactJudge) Bound(lower float64) {
	if lower <= j.stop.value*(1+objective.Rounding) {
		j.stop.raiseLower(lower)
	}
}

func (j exactJudge) Estimate(p *objective.Point, gap float64) bool {
	j.stop.tryEstimate(p, func(*objective.Objective, *objective.Point, float64) float64 { return max(gap, 0) })
	return j.stop.status == ""
}
