package method

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Above this multiple of its value at zero, F has diverged.
const diverged = 1e30

// A stopper decides when a run ends, and keeps its best point. It sees only
// reduced values, so it decides the same on every rank.
type stopper struct {
	*Run
	status Status
	reason string
	// Once pauseAfter passes are done, the method is asked to return, though the run goes on.
	pauseAfter float64
	paused     bool
	// Once rescueAfter passes are done, or sooner if the trend is poor, the method gives way to exact steps.
	rescueAfter float64
	rescue      rescue

	latest     *objective.Point
	batchPoint []float64 // the latest weights, if they were not evaluated on all rows
	iterations int

	best       State
	value      float64 // F at best.W, or +Inf before any point on all rows
	valueFresh bool    // value was computed from best.W itself, not from sums of steps
	blurred    []int   // the entries of best.W that should be zero and are not
	lower      float64 // the highest lower bound on F*

	// What decides whether the run has stalled.
	smallestBound            float64 // of the quick ones so far
	idle                     int     // iterations in a row that improved neither F nor that bound
	windowBound, windowValue float64 // at the start of the current window of iterations

	// What decides when to pay for a better certificate.
	boundAtProof float64 // the quick bound when it was last proved
	nextProof    float64 // the passes before which a costly proof is not tried again
	flat         int     // iterations in which F stood still
	flatSince    float64 // the passes at the first of them
	nextSharpen  int     // the count of them at which to sharpen the bound again
	refreshes    int

	// The costs up to the last iteration.
	passes float64
	rounds int64
}

func newStopper(r *Run) stopper {
	inf := math.Inf(1)
	return stopper{
		Run:  r,
		best: State{W: make([]float64, len(r.Resume.W)), Iteration: r.Resume.Iteration - 1},

		value: inf, smallestBound: inf, boundAtProof: inf, pauseAfter: inf, rescueAfter: inf,
	}
}

// end keeps the first status that it is given.
func (s *stopper) end(status Status, format string, args ...any) {
	if s.status == "" {
		s.status, s.reason = status, fmt.Sprintf(format, args...)
	}
}

func (s *stopper) onAllRows(p *objective.Point) bool { return p.Batch.Rows() == s.Rows }

// judge takes the point at which an iteration ended.
func (s *stopper) judge(p *objective.Point) {
	s.latest = p
	s.best.Iteration++
	s.best.BatchRows = p.Batch.Rows()
	s.iterations++
	windowEnds := s.iterations%tuning.StallWindow == 0
	switch {
	case !(p.Value <= diverged*s.AtZero):
		s.end(Stalled, "the iterates diverged, and the best before that is kept")
	case s.options.Steps > 0:
		copy(s.best.W, p.W)
		s.value, s.valueFresh = p.Value, true
		if s.iterations > s.options.Steps {
			s.end(Budget, "the steps are taken")
		}
		return
	case s.onAllRows(p):
		s.certify(p)
	default:
		s.batchPoint = append(s.batchPoint[:0], p.W...)
		if windowEnds {
			s.keepIfBest(s.batchPoint, collective.Certificate)
		}
	}
	if windowEnds {
		s.checkWindow()
	}
}

// keepIfBest evaluates F at w over all rows, and makes w the best point if it is that.
func (s *stopper) keepIfBest(w []float64, purpose collective.Purpose) {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(purpose))
	value := s.Value(w)
	if value <= s.value {
		copy(s.best.W, w)
		s.value, s.valueFresh = value, false
		s.blurred = nil
	}
}

// checkWindow gives up if a whole window of iterations made almost no progress.
func (s *stopper) checkWindow() {
	comparable := s.iterations > tuning.StallWindow && !math.IsInf(s.windowValue, 1)
	progressed := s.smallestBound < tuning.WindowBoundShare*s.windowBound || s.value < tuning.WindowValueShare*s.windowValue
	if comparable && !progressed {
		s.giveUp("%d iterations made almost no progress", tuning.StallWindow)
	}
	s.windowBound, s.windowValue = s.smallestBound, s.value
}

// giveUp ends the run as stalled, unless a sharpened bound shows that it has converged.
func (s *stopper) giveUp(format string, args ...any) {
	if s.status == "" && s.onAllRows(s.latest) && s.nearBest(s.latest) {
		s.sharpen(s.latest)
		if s.status == "" && !certificate.Exists(s.Objective) {
			s.tryEstimate(s.latest, certificate.EstimateByCorrection)
		}
	}
	s.end(Stalled, format, args...)
}

// finish returns the best point, once the method has returned.
func (s *stopper) finish() Result {
	s.endIfCut()
	if s.Err() != nil {
		return Result{}
	}
	s.giveUp("no step lowers the objective any further")
	if len(s.batchPoint) > 0 {
		s.Monitor(func() { s.keepIfBest(s.batchPoint, collective.Monitoring) })
	}
	latestUnproved := s.status != Converged && !certificate.QuickIsProof(s.Objective)
	switch {
	case !s.valueFresh:
		s.Monitor(s.evaluateBest)
	case latestUnproved && s.onAllRows(s.latest) && s.nearBest(s.latest):
		s.Monitor(func() { s.raiseLower(s.latest.Value - s.proveLast(s.latest)) })
	}
	if !(math.Abs(s.value) < math.MaxFloat64) {
		s.Fail(errors.New("the objective overflows; divide the labels or the features by a constant"))
	}
	gap := s.relativeGap(s.value)
	if s.status == Stalled && gap <= s.options.Tolerance {
		s.status = "" // the last proof tries harder than those on the way
		s.end(Converged, withinTolerance, gap, s.options.Tolerance)
	}
	s.restoreZeros()
	s.best.W = s.unshifted(s.best.W)
	return Result{
		State: s.best, Status: s.status, Reason: s.reason,
		Value: s.value, Gap: s.relativeGap(s.value),
		Passes: s.Passes(), Ledger: s.ledger(),
	}
}

// evaluateBest finds F and a bound at the very weights that will be returned.
func (s *stopper) evaluateBest() {
	p := s.NewPoint()
	copy(p.W, s.roundIntercept(s.best.W))
	s.Evaluate(p)
	if !math.IsInf(s.value, 1) {
		s.lower -= math.Abs(p.Value - s.value) // the earlier bounds may have drifted as far
	}
	s.value = p.Value
	s.raiseLower(p.Value - s.proveLast(p))
}

// proveLast returns a bound at the point where a run has ended. Even a rough one is worth reporting.
func (s *stopper) proveLast(p *objective.Point) float64 {
	if certificate.ProofIsCostly(s.Objective) && s.status == Interrupted {
		return math.Inf(1)
	}
	return certificate.Prove(s.Objective, p, p.Value/100)
}

// restoreZeros restores the exact zeros that averages and momentum blur, if that does not raise F.
func (s *stopper) restoreZeros() {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	if s.L1 == 0 || s.TotalOverColumns(float64(len(s.blurred)), collective.Sum) == 0 {
		return
	}
	w := slices.Clone(s.best.W)
	for _, e := range s.blurred {
		w[e] = 0
	}
	value := s.Value(w)
	keepsStatus := s.status != Converged || s.relativeGap(value) <= s.options.Tolerance
	if value <= s.value*(1+objective.Rounding) && keepsStatus {
		s.best.W, s.value = w, value
	}
}
