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

// A handOver decides when a method that declares HandsOver leaves its stages for the two solvers of package kink.
// That happens at most once in a fit. Dual ascent goes first where it applies, and stages where it does not. If that one is slow,
// the interior point method takes over. Should it fail too, stages go on from the best point.
type handOver struct {
	*Run
	*multipliers
	possible       bool // it applies, and has not happened yet
	interior       tuning.InteriorShape
	passesInStages float64
}

func (r *Run) newHandOver(m *multipliers) *handOver {
	h := &handOver{Run: r, multipliers: m, possible: r.mayHandOver(), interior: kink.InteriorShape(r.Objective)}
	// Stages take several times the interior point method's passes to finish a linear program.
	isLinear := !r.IsPenalised() && h.interior.IsDirect()
	m.stagesAreSlow = m.stagesAreSlow || isLinear || kink.CanAscend(r.Objective) || h.interior.StagePasses() == 0
	return h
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
	task.Continue = func() bool {
		r.stop.raiseLower(task.Lower)
		return r.Continue(at)
	}
	return task
}

// stagePasses returns the passes that the next stage may take. The first gets few, so that little is lost if stages are slow.
// No stage goes on for long after exact steps are due.
func (h *handOver) stagePasses() float64 {
	if h.possible && h.passesInStages == 0 {
		return min(h.interior.StagePasses()/3, tuning.StagePasses)
	}
	untilRescue := h.stop.rescueAfter - h.Passes()
	return min(max(untilRescue, tuning.EasyStagePasses), tuning.StagePasses)
}

// record takes note of a stage's cost.
func (h *handOver) record(stage Result) {
	firstFellShort := h.passesInStages == 0 && stage.Status != Converged && h.interior.IsDirect()
	h.passesInStages += stage.Passes
	if firstFellShort || h.passesInStages > h.interior.StagePasses() {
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
	task := h.kinkTask(at, h.slopes)
	converged := false
	if kink.CanAscend(h.Objective) && !h.interior.IsQuick() {
		converged = task.Ascend(h.interior.AscentPasses())
		if !converged {
			h.returnToBest(at)
		}
	}
	if !converged && h.method.interiorMayRun(&h.Problem, h.interior) && h.stop.status == "" && h.affordsHandOver() {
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

// interiorMayRun is false for a ridge on many rows and many columns. Every column then has a weight, so no block would have enough.
// A method without exact steps has no room for a large matrix either.
func (m Method) interiorMayRun(p *objective.Problem, shape tuning.InteriorShape) bool {
	if m.neverExact && shape.Order() > tuning.MaxBlock {
		return false
	}
	return shape.IsDirect() || p.HoldsWeights() || !p.IsPenalised()
}

// KinkBytes returns the memory that the method may need for a loss with a kink, beside what it [Keeps]. It takes one rank's
// part of a problem, and the rows of all ranks.
func (m Method) KinkBytes(p *objective.Problem, allRows int64, threads int) int64 {
	if !m.HandsOver || !p.Loss.HasKink() || p.GroupL1 > 0 {
		return 0
	}
	var ascent, interior int64
	if p.L2 > 0 && !p.HoldsWeights() {
		ascent = kink.AscentBytes(p.X)
	}
	shape := tuning.InteriorShape{Rows: allRows, Columns: p.AllColumns()}
	if m.interiorMayRun(p, shape) {
		interior = kink.InteriorBytes(p.X.Rows(), shape, threads)
	}
	return max(ascent, interior)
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
	if r.mayHandOver() && r.method.interiorMayRun(&r.Problem, interior) {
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
