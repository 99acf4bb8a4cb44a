package method

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/kink"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A handOver decides when a method that declares HandsOver leaves its stages for the solvers of package kink. That happens at
// most once in a fit. Dual ascent or the primal-dual method goes first where one applies, and otherwise stages do. If that is slow,
// the interior point method takes over. Should it fail too, stages go on from the best point.
type handOver struct {
	*Run
	*multipliers
	task           *kink.Task
	possible       bool // it applies, and has not happened yet
	first          firstMethod
	interior       tuning.InteriorShape
	soughtFactor   bool // see interiorIsDirect
	passesInStages float64
}

// A firstMethod has its turn before the interior point method.
type firstMethod int

const (
	noFirstMethod firstMethod = iota
	ascent
	primalDual
)

func (r *Run) newHandOver(m *multipliers, at *objective.Point) *handOver {
	h := &handOver{Run: r, multipliers: m, task: r.kinkTask(at, m.slopes)}
	h.possible, h.interior = r.mayHandOver(), kink.InteriorShape(r.Objective)
	if !h.possible || !r.affordsHandOver() {
		return h
	}
	switch {
	case !r.Loss.HasKink() && !certificate.Exists(r.Objective) && r.Rows <= int64(r.AllColumns())+1:
		return h // Newton's steps are quick where Huber's loss can fit every row
	case h.interior.IsQuick():
	case r.GroupL1 > 0:
		if !h.interiorIsDirect() || !h.interior.TakesSeconds() {
			return h
		}
	case kink.CanAscend(r.Objective):
		h.first = ascent
	case h.interiorGoesFirst():
	case kink.SuitsPrimalDual(r.Objective) && !(r.Comm.Size() > 1 && r.Comm.SlowLinks() && h.interior.IsDirect()):
		h.first = primalDual
		if !r.Loss.HasKink() && !r.HoldsWeights() {
			return h // stages are as fast on Huber's loss with a ridge
		}
	case h.stageAllowance() > 0:
		return h
	}
	m.stagesAreSlow = true
	return h
}

// interiorGoesFirst holds for a linear program with little or no penalty, where the method is affordable. The others need several
// times its passes there, and their slopes hardly come within so narrow limits.
func (h *handOver) interiorGoesFirst() bool {
	if !h.IsPenalised() {
		return h.interiorIsDirect()
	}
	isWeak := h.task.HasWeakPenalty()
	return isWeak && !h.X.IsDense() && h.interiorIsDirect() && (h.interior.TakesSeconds() || h.interior.SparseCost > 0)
}

// stageAllowance returns the passes that stages may take before another method gets its turn.
func (h *handOver) stageAllowance() float64 {
	switch {
	case h.Loss.HasKink():
		return h.interior.StagePasses()
	case h.first == primalDual:
		return tuning.RoundedStagePasses
	}
	return max(h.interior.StagePasses(), tuning.RoundedStagePasses)
}

func (r *Run) mayHandOver() bool {
	return r.method.HandsOver && r.options.Steps == 0 && kink.Applies(r.Objective)
}

// affords tells all ranks alike whether the run may spend so many more passes and rounds.
func (r *Run) affords(passes float64, rounds int64) bool {
	interrupted, expired := r.Polled()
	return !interrupted && !expired && r.Err() == nil && r.PassesLeft() > passes && r.RoundsLeft() > rounds
}

func (r *Run) affordsHandOver() bool { return r.affords(tuning.HandOverPasses, tuning.HandOverRounds) }

func (r *Run) kinkTask(at *objective.Point, slopes []float64) *kink.Task {
	task := &kink.Task{Objective: r.Objective, At: at, Slopes: slopes, Tolerance: r.Tolerance(), Affords: r.affords}
	task.LacksMemory = r.method.neverExact
	task.Continue = func() bool {
		r.stop.raiseLower(task.Lower)
		return r.Continue(at)
	}
	return task
}

// stagePasses returns the passes that the next stage may take. The first gets few, so that little is lost if stages are slow.
// No stage goes on for long after exact steps are due.
func (h *handOver) stagePasses() float64 {
	if h.possible && h.passesInStages == 0 && h.Loss.HasKink() {
		return min(h.interior.StagePasses()/3, tuning.StagePasses)
	}
	untilRescue := h.stop.rescueAfter - h.Passes()
	return min(max(untilRescue, tuning.EasyStagePasses), tuning.StagePasses)
}

// record takes note of a stage's cost.
func (h *handOver) record(stage Result) {
	firstFellShort := h.passesInStages == 0 && stage.Status != Converged && h.interior.IsDirect() && h.Loss.HasKink()
	h.passesInStages += stage.Passes
	if firstFellShort || h.passesInStages > h.stageAllowance() {
		h.stagesAreSlow = true
	}
}

// try hands over if it is time to. It reports whether it did, and so replaced an evaluated
// point and the slopes.
func (h *handOver) try(at *objective.Point) bool {
	if !h.possible || !h.stagesAreSlow {
		return false
	}
	h.possible = false
	if !h.affordsHandOver() {
		return false
	}
	task := h.task
	converged := false
	switch h.first {
	case ascent:
		converged = task.Ascend(h.interior.AscentPasses())
	case primalDual:
		converged = task.PrimalDual(h.primalDualIsTooSlow)
	}
	if !converged && h.first != noFirstMethod {
		h.returnToBest(at)
	}
	if !converged && h.mayGoOn() && (h.interiorIsDirect() || h.method.interiorMayRun(&h.Problem, h.interior)) {
		h.stop.forgetStall()
		converged = task.Interior()
	}
	h.stop.raiseLower(task.Lower)
	switch {
	case task.Rounding > 0:
		h.stop.acceptRounding(at, task.Rounding)
	case converged && !certificate.Exists(h.Objective):
		h.stop.acceptEstimate(at, task.Estimate)
	default:
		h.returnToBest(at)
	}
	h.measureSlopes()
	return true
}

// primalDualIsTooSlow reports whether the interior point method would be done sooner, given the passes and the gap so far.
func (h *handOver) primalDualIsTooSlow(passes, gap float64) bool {
	isOnPace := func(maxPasses float64) bool { return tuning.AscentIsOnPace(passes, maxPasses, gap, h.Tolerance()) }
	return !isOnPace(tuning.FewestPrimalDualPasses) && h.interiorIsDirect() && !isOnPace(h.interior.PrimalDualPasses())
}

// mayGoOn holds after a stall too, because that says nothing about the next method.
func (h *handOver) mayGoOn() bool {
	return (h.stop.status == "" || h.stop.status == Stalled) && h.affordsHandOver()
}

// forgetStall lets a run that has stalled go on, by another method.
func (s *stopper) forgetStall() {
	if s.status == Stalled {
		s.status, s.reason, s.idle = "", "", 0
		s.windowValue = math.Inf(1)
	}
}

// interiorIsDirect reports whether the interior point method may run with a factor of all rows or all columns. The first call
// looks for a sparse one.
func (h *handOver) interiorIsDirect() bool {
	if !h.soughtFactor && !h.method.neverExact {
		h.task.FindSparseFactor(h.interior.SparseAllowance())
		h.interior, h.soughtFactor = h.task.Shape(), true
	}
	return h.interior.IsDirect() && h.method.interiorMayRun(&h.Problem, h.interior)
}

// interiorMayRun is false for a ridge or a group lasso on many rows and many columns. Very many columns then have a weight,
// so no block would have enough. A method without exact steps has no room for a large matrix either.
func (m Method) interiorMayRun(p *objective.Problem, shape tuning.InteriorShape) bool {
	if m.neverExact && shape.Order() > tuning.MaxBlock {
		return false
	}
	return shape.IsDirect() || p.GroupL1 == 0 && (p.HoldsWeights() || !p.IsPenalised())
}

// KinkBytes returns the memory that the method may need for a kink or Huber's loss, beside what it [Keeps]. It takes one rank's
// part of a problem, and the rows of all ranks.
func (m Method) KinkBytes(p *objective.Problem, allRows int64, threads int) int64 {
	if !m.HandsOver || !p.Loss.HasKink() && !p.Loss.IsRoundedCorner() {
		return 0
	}
	var first, interior int64
	if p.Loss.HasKink() && p.L2 > 0 && !p.HoldsWeights() {
		first = kink.AscentBytes(p.X)
	}
	shape := tuning.InteriorShape{Rows: allRows, Columns: p.AllColumns()}
	if m.interiorMayRun(p, shape) {
		interior = kink.InteriorBytes(p.X.Rows(), shape, threads)
	}
	if !p.X.IsDense() && p.GroupL1 == 0 && (first == 0 || p.PenaltyFactors != nil) {
		interior += kink.PrimalDualBytes(p.X) // that method may call the other
	}
	return max(first, interior)
}

// returnToBest moves a point that is no better than the run's best to that one. Where F is flat, that keeps the start.
func (h *handOver) returnToBest(at *objective.Point) {
	if !(at.Value < h.stop.value*(1-objective.Rounding)) {
		copy(at.W, h.stop.best.W)
		h.Evaluate(at)
	}
}

// measureSlopes sets meanSquare, in a round, so that stages can go on from the new slopes.
func (h *handOver) measureSlopes() {
	squares := []float64{0}
	for i, slope := range h.slopes {
		if h.Weights != nil {
			slope *= math.Sqrt(h.Weights[i])
		}
		squares[0] += slope * slope
	}
	h.Allreduce(squares, collective.Sum)
	h.meanSquare = squares[0] / h.Weight
}

// solveDirectly runs the method on a loss that needs no stages. A squared hinge that nearly
// separates the classes is as sharp as a kink, so a slow run may pause for the interior
// point method. If that falls short, the method goes on from the best point.
func (r *Run) solveDirectly() {
	interior := kink.InteriorShape(r.Objective)
	if r.mayHandOver() && r.Loss.Smooth == nil && r.method.interiorMayRun(&r.Problem, interior) {
		r.stop.pauseAfter = r.Passes() + interior.SquaredLossPasses()
	}
	r.method.Solve(r)
	if !r.stop.paused {
		return
	}
	r.stop.pauseAfter, r.stop.paused = math.Inf(1), false
	r.Resume.BatchRows = r.Rows
	copy(r.Resume.W, r.stop.best.W)
	task := r.kinkTask(r.Start(r.All()), pages.Make[float64](r.X.Rows()))
	task.Interior()
	r.stop.raiseLower(task.Lower)
	if r.Continue(task.At) {
		copy(r.Resume.W, r.stop.best.W)
		r.method.Solve(r)
	}
}
