package method

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/kink"
	"github.com/ringopt/ringopt/solvers/internal/replica"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A handOver decides when a method that declares HandsOver leaves its stages for the two
// solvers of package kink. That happens at most once in a fit: at the start if the columns
// are too many for the interior point method, and otherwise once stages prove slow.
type handOver struct {
	*Run
	*multipliers
	possible       bool    // it applies, and has not happened yet
	interiorPasses float64 // the interior point method's cost; +Inf if it cannot run
	stages         int
	passesInStages float64
}

func (r *Run) newHandOver(m *multipliers) *handOver {
	h := &handOver{Run: r, multipliers: m, interiorPasses: kink.InteriorPasses(r.Objective)}
	h.possible = r.mayHandOver() && (h.interiorCanRun() || kink.CanAscend(r.Objective))
	// Stages take several times the interior point method's passes to finish a linear program.
	m.stagesAreSlow = m.stagesAreSlow || !r.IsPenalised()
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
	return &kink.Task{Objective: r.Objective, At: at, Slopes: slopes, Tolerance: r.Tolerance(), Affords: r.affords}
}

func (h *handOver) interiorCanRun() bool { return !math.IsInf(h.interiorPasses, 1) }

// stagePasses returns the passes that the next stage may take.
func (h *handOver) stagePasses() float64 {
	if h.possible && h.stages == 0 {
		return tuning.FirstStagePasses(h.interiorPasses)
	}
	return tuning.StagePasses
}

// record takes note of a stage's cost.
func (h *handOver) record(stage Result) {
	h.stages++
	h.passesInStages += stage.Passes
	firstFellShort := h.stages == 1 && stage.Status != Converged
	if firstFellShort || tuning.StagesAreSlow(stage.Passes, h.passesInStages, h.interiorPasses) {
		h.stagesAreSlow = true
	}
}

// try hands over if it is time to. It reports whether it did, and so replaced an evaluated
// point and the slopes.
func (h *handOver) try(at *objective.Point) bool {
	due := h.stagesAreSlow || !h.interiorCanRun()
	if !h.possible || !due {
		return false
	}
	h.possible = false
	if !h.affordsHandOver() {
		return false
	}
	task := h.kinkTask(at, h.slopes)
	cores := []float64{float64(h.Threads)}
	h.Allreduce(cores, collective.Sum)
	if replica.StepsAtOnce(h.Objective) {
		cores[0] /= float64(h.Comm.Size()) // those for each one that the ascent uses
	}
	converged := false
	if kink.CanAscend(h.Objective) {
		converged = task.Ascend(h.Rand, tuning.AscentPasses(h.interiorPasses, cores[0]))
	}
	if !converged && h.interiorCanRun() && h.affordsHandOver() {
		converged = task.Interior()
	}
	if converged && !certificate.Exists(h.Objective) {
		h.stop.acceptEstimate(at, task.Estimate)
	}
	h.stop.raiseLower(task.Lower)
	h.measureSlopes()
	return true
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
	if r.mayHandOver() {
		r.stop.pauseAfter = r.Passes() + tuning.SlowSquaredLossPasses(kink.InteriorPasses(r.Objective))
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
