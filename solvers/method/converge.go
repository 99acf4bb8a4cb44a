package method

import (
	"errors"
	"fmt"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file is the part of a stopper that decides whether a run has converged. Every point
// that is evaluated on all rows gives a lower bound on F*. The run has converged when the
// highest of those is within the tolerance of F at the best point.

// Below this share of its value at zero, F is rounding error.
const exactFit = 1e-28

// exactDeviance takes the place of exactFit for a deviance with no penalty.
const exactDeviance = 1e-14

// withinTolerance is the reason of a run that has proved its gap.
const withinTolerance = "the gap is at most %.2g, within the tolerance %g"

// ErrSeparable is wrapped by the error of a run whose unpenalised columns drive the loss to zero, so that no single model is best.
var ErrSeparable = errors.New("the classes are separable")

// roundingValue returns the F below which a fit is exact. Where the curvature has no bound, F at
// zero may dwarf every sensible F.
func (s *stopper) roundingValue() float64 {
	if s.Loss.Link != loss.Identity && !s.Loss.Classifies && !s.IsPenalised() {
		// A count of 0 has some loss at any weights, and a deviance is a difference of terms near 1.
		return exactDeviance * min(s.AtZero, s.Curvature, 1)
	}
	if s.Loss.TypicalCurvature != nil {
		return exactFit * min(s.AtZero, 1e4*s.Curvature)
	}
	if s.Loss.Quantile > 0 {
		return math.Sqrt(exactFit) * s.AtZero // the rows' errors are not squared
	}
	return exactFit * s.AtZero
}

// isSeparable reports whether the weights that nothing restrains have driven a classifier's loss
// to zero. If others have helped, it takes a round to tell. The hinges reach zero at finite weights, which are a minimum.
func (s *stopper) isSeparable() bool {
	negligible := 1e-6 / float64(s.Rows)
	if !s.Loss.Classifies || s.Loss.Room != nil || !s.HasUnpenalised() || !(s.value < negligible) {
		return false
	}
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	return !certificate.Exists(s.Objective) || s.Value(s.growingWeights(s.best.W)) < 2*negligible
}

func (s *stopper) separableError() error {
	if s.IsPenalised() {
		return fmt.Errorf("%w by the unpenalised columns alone, so the weights grow for ever; give those a positive penalty factor",
			ErrSeparable)
	}
	return fmt.Errorf("%w, so without a penalty the weights grow for ever; give a positive l2", ErrSeparable)
}

// relativeGap returns the proven bound on (value - F*)/F*, or NaN if there is none yet.
func (s *stopper) relativeGap(value float64) float64 {
	if !(s.lower > 0) {
		return math.NaN()
	}
	return max(value-s.lower, 0)/s.lower + objective.Rounding
}

func (s *stopper) gapAt(p *objective.Point) float64 {
	if p.Batch.Rows() < s.Rows {
		return math.NaN()
	}
	return s.relativeGap(p.Value)
}

// raiseLower takes a proven lower bound on F*.
func (s *stopper) raiseLower(lower float64) { s.lower = max(s.lower, lower) }

// nearBest reports whether p is good enough for its rounding errors to be harmless.
func (s *stopper) nearBest(p *objective.Point) bool { return p.Value <= 2*s.value }

// certify judges a point that was evaluated on all rows.
func (s *stopper) certify(p *objective.Point) {
	bound := certificate.Quick(s.Objective, p)
	fall := 1 - p.Value/s.value
	s.batchPoint = s.batchPoint[:0]

	s.idle++
	if fall > objective.Rounding || bound < tuning.ImprovedBoundShare*s.smallestBound {
		s.idle = 0
		s.smallestBound = min(s.smallestBound, bound)
	}
	if fall >= -objective.Rounding || p.Value == 0 {
		s.keep(p)
	}
	s.acceptBound(p, s.proveIfUseful(p, bound, fall))
	s.sharpenIfFlat(p, fall)
	if s.idle >= tuning.MaxIdleIterations(s.iterations) {
		s.giveUp("%d iterations improved neither the objective nor its certificate", s.idle)
	}
}

// keep makes p the best point.
func (s *stopper) keep(p *objective.Point) {
	s.Copy(s.best.W, p.W)
	s.value = p.Value
	s.valueFresh = p.Fresh() && s.shift == 0
	s.blurred = s.blurred[:0]
	if s.L1 == 0 {
		return
	}
	d := s.Columns()
	for e, w := range p.W {
		if w != 0 && e%(d+1) != d && certificate.BelongsAtZero(s.Objective, p, e) {
			s.blurred = append(s.blurred, e)
		}
	}
}

// proveIfUseful turns the quick bound at p into a proven one. Where that takes a round, it
// returns +Inf instead, unless the bound may end the run or has fallen far.
func (s *stopper) proveIfUseful(p *objective.Point, quick, fall float64) float64 {
	if certificate.QuickIsProof(s.Objective) && s.Kept == nil {
		// A path's tolerance is loose already, because the quick bound lags behind the true gap.
		return certificate.Tighten(s.Objective, p, quick, s.options.Tolerance*p.Value)
	}
	if certificate.QuickIsProof(s.Objective) {
		return quick
	}
	if certificate.ProofIsCostly(s.Objective) {
		return s.proveAtACost(p, quick, fall)
	}
	fellFar := quick < min(s.boundAtProof/tuning.ReproveAfterFall, p.Value)
	if quick > s.options.Tolerance*p.Value && !fellFar {
		return math.Inf(1)
	}
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	s.boundAtProof = quick
	return certificate.Prove(s.Objective, p, s.options.Tolerance*p.Value)
}

// proveAtACost is proveIfUseful where a proof takes several passes. It tries one only if that may
// end the run. Once the quick bound has proved too hopeful, F's last relative fall must be small
// too, and the steps must have had half as many passes as the last try took.
func (s *stopper) proveAtACost(p *objective.Point, quick, fall float64) float64 {
	wanted := s.options.Tolerance * p.Value
	isFirst := math.IsInf(s.boundAtProof, 1)
	retryIsDue := quick < s.boundAtProof/tuning.RetryAfterFall && fall <= s.options.Tolerance/4 && s.Passes() >= s.nextProof
	if !(quick <= wanted && (isFirst || retryIsDue)) {
		return math.Inf(1)
	}
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	s.boundAtProof = quick
	s.EnforceBudget()
	before := s.Passes()
	bound := certificate.Prove(s.Objective, p, wanted)
	s.nextProof = s.Passes() + (s.Passes()-before)/2
	if s.endIfCut() {
		return math.Inf(1)
	}
	return bound
}

// acceptBound takes a bound on F - F* at p, and ends the run if that settles it.
func (s *stopper) acceptBound(p *objective.Point, bound float64) {
	lower := p.Value - bound
	if s.nearBest(p) && lower <= s.value*(1+objective.Rounding) {
		s.raiseLower(lower)
	}
	tolerance := s.options.Tolerance
	switch {
	case s.isSeparable():
		s.Fail(s.separableError())
	case s.value <= s.roundingValue() && s.HasUnpenalised() || s.value == 0:
		s.refreshValue()
		if s.value <= 100*s.roundingValue() {
			s.lower = 0
			s.end(Converged, "the fit is exact to rounding error")
		}
	case s.relativeGap(s.value) <= tolerance:
		s.refreshValue()
		gap := s.relativeGap(s.value)
		if gap <= tolerance {
			s.end(Converged, withinTolerance, gap, tolerance)
		}
	}
}

// acceptEstimate takes an estimate of a lower bound on F*, for a problem with no penalty.
func (s *stopper) acceptEstimate(p *objective.Point, lower float64) {
	gap := (p.Value - lower) / lower
	if lower > 0 && gap <= s.options.Tolerance {
		s.judge(p)
		s.observe(p)
		s.end(Converged, "the dual puts the gap near %.2g; without a penalty that is an estimate, not a bound", max(gap, 0))
	}
}

// acceptRounding ends a run at a point that only the rounding errors of its margins keep from the tolerance.
func (s *stopper) acceptRounding(p *objective.Point, rounding float64) {
	s.judge(p)
	s.observe(p)
	if s.value <= p.Value {
		s.end(Converged, "the fit is exact to rounding error, which moves the objective by up to %.2g", rounding)
	}
}

// refreshValue replaces value with F at the very weights that will be returned. Margins that
// are sums of steps drift from those by rounding, which the lower bound must allow for.
// Where they have drifted far, the method goes on from fresh ones.
func (s *stopper) refreshValue() {
	if s.valueFresh {
		return
	}
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	fresh := s.Value(s.roundIntercept(s.best.W))
	drift := math.Abs(fresh - s.value)
	s.value, s.valueFresh = fresh, true
	s.lower -= drift
	if drift > s.options.Tolerance*fresh/4 && s.refreshes < tuning.MaxRefreshes && s.onAllRows(s.latest) {
		s.Evaluate(s.latest)
		s.refreshes++
		// The bounds so far came from the drifted margins.
		s.lower, s.smallestBound = 0, math.Inf(1)
		s.flat, s.nextSharpen = 0, 0
	}
}

// sharpenIfFlat pays for a sharpened bound once F has stood still for as long as that would take.
// fall is the relative fall in F in the last iteration.
func (s *stopper) sharpenIfFlat(p *objective.Point, fall float64) {
	if fall > tuning.PlateauFall*s.options.Tolerance {
		s.flat, s.nextSharpen = 0, 0 // F stood still on a plateau, and not at its minimum
	}
	if math.Abs(fall) <= tuning.FlatFall(s.options.Tolerance, s.L2, s.L1, s.GroupL1) {
		s.flat++
		if s.flat == 1 {
			s.flatSince = s.Passes()
		}
	}
	if s.status != "" || s.flat < max(s.nextSharpen, tuning.MinFlatIterations) {
		return
	}
	if !certificate.Exists(s.Objective) || s.Passes()-s.flatSince >= precondition.ExactBlockPasses(s.Objective) {
		s.nextSharpen = tuning.FlatBackoff * s.flat
		s.sharpen(p)
	}
}

// sharpen tries to end the run with the costly certificate, or without a penalty with the Newton decrement.
func (s *stopper) sharpen(p *objective.Point) {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	s.EnforceBudget()
	if certificate.Exists(s.Objective) {
		bound := certificate.Sharpen(s.Objective, p, s.options.Tolerance*p.Value)
		if !s.endIfCut() {
			s.acceptBound(p, bound)
		}
		return
	}
	s.tryEstimate(p, certificate.Estimate)
}

// tryEstimate ends a run that has no penalty, if an estimate of its gap is small enough.
func (s *stopper) tryEstimate(p *objective.Point, estimateGap func(*objective.Objective, *objective.Point, float64) float64) {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Certificate))
	s.EnforceBudget()
	limit := s.options.Tolerance * p.Value / 2
	estimate := estimateGap(s.Objective, p, limit)
	if s.endIfCut() || !(estimate <= limit) {
		return
	}
	value := p.Value // refreshValue may evaluate p again
	s.refreshValue()
	if math.Abs(s.value-value) <= limit {
		s.end(Converged, "the Newton decrement puts the gap near %.2g; without a penalty that is an estimate, not a bound", estimate/value)
	}
}
