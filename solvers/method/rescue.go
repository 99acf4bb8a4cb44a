package method

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A rescue has the Newton steps to which a slow fit may still turn. It tries each kind once. A plan has NoForm if it
// does not apply or has had its turn.
type rescue struct {
	// byPasses goes first, unless byMatrix falls due before it does.
	byPasses, byMatrix exact.Plan
	// due is the plan for which the method has been asked to return.
	due   *exact.Plan
	trend trend
}

// A trend follows how fast a fit's gap falls. It looks each time that the passes of the present steps have doubled.
type trend struct {
	began float64 // the run's passes when those steps began
	// These are their passes, F and the relative gap at the last look.
	passes, value, gap float64
}

// solveOrRescue runs the method. One that hands over, and is slow or stalls, gives way to Newton steps. The
// later fits of a path then begin with those.
func (r *Run) solveOrRescue(ctx context.Context) {
	s := &r.stop
	s.planRescue()
	if !r.beginExactly() {
		return
	}
	r.solveByMethod(ctx)
	for s.rescue.next() != nil && r.affordsHandOver() && r.revive() {
		if !r.tryRescue() {
			return
		}
		r.solveByMethod(ctx)
	}
	if r.exact != nil && r.revive() && !r.endIfRidgeIsLost(tuning.SafeRidge) {
		s.end(Stalled, "no step lowers the objective any further")
	}
}

// beginExactly takes the Newton steps with which a fit begins, if any. It reports whether the run goes on.
func (r *Run) beginExactly() (goesOn bool) {
	s := &r.stop
	switch {
	case r.rescued && r.exact.LastForm() == s.rescue.byPasses.Form:
		s.rescue.due = &s.rescue.byPasses
		return r.tryRescue()
	case r.rescued && r.exact.LastForm() == s.rescue.byMatrix.Form:
		s.rescue.due = &s.rescue.byMatrix
		return r.tryRescue()
	case r.method.BeginsExactly && !r.isStage:
		plan := exact.NewPlan(&r.Problem, exact.ShapeOf(r.Objective))
		if plan.Form != exact.NoForm {
			s.dropPlan(&s.rescue.byMatrix)
			return r.solveExactly(plan)
		}
	}
	return true
}

// tryRescue takes the next plan's steps. If those give way to another plan, it takes that one's too. It reports whether the run goes on.
func (r *Run) tryRescue() (goesOn bool) {
	s := &r.stop
	for {
		next, wasDue := s.rescue.next(), s.rescue.due != nil
		plan := *next
		s.dropPlan(next)
		if wasDue || r.hasRoomFor(plan) {
			r.restartIfUnpenalised()
			r.rescued = !r.solveExactly(plan)
			if r.rescued {
				return false
			}
		} else if s.rescue.next() == nil {
			s.end(Stalled, "no step lowers the objective any further, and there is no memory for exact steps")
			return false
		}
		if s.rescue.due == nil && (wasDue || s.rescue.next() == nil) {
			return true // the method was only slow, and may yet be quicker than what is left
		}
	}
}

// restartIfUnpenalised is for weights that nothing has held. They may have run so far that their margins have lost digits.
func (r *Run) restartIfUnpenalised() {
	if !r.IsPenalised() {
		clear(r.Resume.W)
		r.Fail(r.startIntercept())
	}
}

// next returns the plan that has the next turn, or nil.
func (c *rescue) next() *exact.Plan {
	switch {
	case c.due != nil:
		return c.due
	case c.byPasses.Form != exact.NoForm:
		return &c.byPasses
	case c.byMatrix.Form != exact.NoForm:
		return &c.byMatrix
	}
	return nil
}

// planRescue sets the plans, and when the one by a matrix is due at the latest.
func (s *stopper) planRescue() {
	// An L1 penalty alone leaves no more weights than there are rows, and prox-newton has a matrix of its own for those.
	if !s.method.HandsOver || s.method.neverExact || s.isStage || s.options.Steps > 0 || s.HasBounds() || s.L1 > 0 && s.L2 == 0 {
		return
	}
	shape := exact.ShapeOf(s.Objective)
	s.rescue.byMatrix, s.rescue.byPasses = exact.NewRescuePlan(&s.Problem, shape), exact.NewPassesPlan(&s.Problem, shape, s.merged != nil)
	s.restartTrend()
	if s.rescue.byMatrix.Form == exact.NoForm {
		return
	}
	s.rescueAfter = s.Passes() + tuning.RescuePasses(s.rescue.byMatrix.Fit, shape.PassCost())
	// With no penalty a fit ends on an estimate, and only a matrix resolves the rows that nearly depend on each other.
	// With more rows than columns, the steps by passes are slow and the matrix is the smaller one.
	if s.rescue.byMatrix.Fit <= s.rescue.byPasses.Fit || !s.IsPenalised() || shape.Rows > int64(shape.Columns) && s.merged == nil {
		s.rescue.byPasses = exact.Plan{}
	}
}

func (s *stopper) restartTrend() {
	s.rescue.trend = trend{began: s.Passes(), value: math.Inf(1), gap: math.Inf(1)}
}

// dropPlan takes away a plan's turn.
func (s *stopper) dropPlan(plan *exact.Plan) {
	if plan == &s.rescue.byMatrix {
		s.rescueAfter = math.Inf(1)
	}
	*plan, s.rescue.due = exact.Plan{}, nil
	s.restartTrend()
}

// pauseIfSlow makes the present steps return once others are due, if there is room for those.
func (s *stopper) pauseIfSlow() {
	if s.status != "" || s.rescue.next() == nil {
		return
	}
	plan := s.duePlan()
	if plan == nil || !s.affordsHandOver() {
		return
	}
	if !s.hasRoomFor(*plan) {
		s.dropPlan(plan)
		return
	}
	s.rescue.due = plan
	s.end(Stalled, "the steps are slow")
}

// duePlan returns the plan that should take over now, or nil.
func (s *stopper) duePlan() *exact.Plan {
	c := &s.rescue
	if s.Passes() > s.rescueAfter {
		return &c.byMatrix
	}
	passes := s.Passes() - c.trend.began
	if passes < max(2*c.trend.passes, tuning.FirstTrendPasses) || s.L1 > 0 {
		return nil // under an L1 penalty the gap lags, and then falls all at once
	}
	left, passCost := s.lookAtTrend(passes), exact.ShapeOf(s.Objective).PassCost()
	switch {
	case c.byPasses.Form != exact.NoForm:
		if tuning.TurnsToSaddle(c.byPasses.Fit/passCost, passes, left, c.trend.gap) {
			return &c.byPasses
		}
	case tuning.RescuesEarly(c.byMatrix.Fit, passCost, passes, left):
		return &c.byMatrix
	}
	return nil
}

// lookAtTrend returns a guess at the passes that are left, given those so far.
func (s *stopper) lookAtTrend(passes float64) (left float64) {
	last := s.rescue.trend
	gap := s.smallestBound / s.value
	if s.lower > 0 {
		gap = min(gap, s.relativeGap(s.value))
	}
	if !certificate.Exists(s.Objective) {
		gap = last.value/s.value - 1 // which was about the gap at the last look
	}
	if math.IsInf(s.value, 1) {
		gap = math.Inf(1) // the steps are still on a batch
	}
	s.rescue.trend = trend{began: last.began, passes: passes, value: s.value, gap: gap}
	left = tuning.PassesLeft(passes-last.passes, last.gap/gap, gap/s.Tolerance())
	if !certificate.Exists(s.Objective) && last.value > 2*s.value {
		left = tuning.PassesLeft(passes-last.passes, last.value/s.value, s.value/s.roundingValue())
	}
	return left
}

// hasRoomFor tells all ranks alike whether they have the memory for a plan. The check of a job's
// memory has allowed for a small matrix; see [Keeps.ExactBytes]. Any other plan takes a round.
func (r *Run) hasRoomFor(plan exact.Plan) bool {
	if plan.Form != exact.ByPasses && int64(plan.Order) <= min(tuning.ReservedRescueOrder, r.Rows, int64(r.AllColumns())) {
		return true
	}
	defer r.Comm.SetPurpose(r.Comm.SetPurpose(collective.Setup))
	return r.HaveSpare(plan.MostBytes(r.Objective))
}
