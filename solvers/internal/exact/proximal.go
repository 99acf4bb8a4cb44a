package exact

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file has the fits by rows whose ridge is too weak for K. They raise it, and centre what they add on the last weights.

const (
	// resolvedRidge is the weakest ridge, as a share of a row's curvature, under which dependent rows keep
	// five digits of their margins.
	resolvedRidge = 1e-11
	// maxProximalSteps limits the fits under that ridge.
	maxProximalSteps = 12
	// hopelessSteps takes its place where a proof would be luck. They still find the weights.
	hopelessSteps = 4
	// ridgeFall is the factor by which it falls, in a problem with no penalty, after each of those that halves F.
	ridgeFall = 100
	// gapOverGain is how many times a proximal step's gain is taken to be left, in such a problem.
	gapOverGain = 4
)

// solveUnpenalised takes proximal steps under the weakest ridge that dependent rows allow. Where F falls toward 0,
// no such rows pull against each other, and the ridge can follow it down.
func (s *rowSolver) solveUnpenalised(at *objective.Point, judge Judge) {
	defer s.release()
	if s.Err() != nil {
		return
	}
	s.l2 = resolvedRidge * s.Curvature * s.fit.largestSize / float64(s.Rows)
	if !(s.l2 > 0) || !s.iterate(at, judge) {
		return
	}
	for range maxProximalSteps {
		before := at.Value
		s.recentre()
		if !s.iterate(at, judge) {
			return
		}
		gain := before - at.Value
		// With fewer columns than rows, the judge's own estimate has a smaller matrix, and sees more.
		canEstimate := s.outcome == Solved && s.Rows < int64(s.AllColumns())
		if canEstimate && !judge.Estimate(at, gapOverGain*math.Abs(gain)) || !(gain > 0) {
			return
		}
		if gain > at.Value {
			s.l2 /= ridgeFall
		}
	}
}

// solveDependent is for rows that depend on each other, as rows of a few categories do. Their coefficients grow
// as the ridge weakens, and cancel, until the margins are all rounding error. So it raises the ridge on the largest
// columns. What it adds is centred on the last fit's weights, which makes each fit a proximal step.
func (s *rowSolver) solveDependent(at *objective.Point, judge Judge) {
	largest := s.L2 * float64(s.Rows) / (resolvedRidge * s.Curvature * float64(s.AllColumns()))
	isResolved := s.fit.largestSize <= largest
	s.release()
	if isResolved {
		return
	}
	defer s.release()
	s.begin(newRowSpace(s.Objective, largest))
	steps := maxProximalSteps
	if SquaresOverRidge(s.Objective) > tuning.LostRidge {
		steps = hopelessSteps
	}
	for step := range steps {
		if !s.iterate(at, judge) {
			return
		}
		if step > 0 && !s.leavesRowsOut && s.leaveOutSeparated(judge.Tolerance()*at.Value/4) {
			judge, at = fixedPoint{judge, at}, s.NewPoint()
		}
		s.recentre()
	}
}

// leaveOutSeparated takes away the shares of the rows that are being separated, if their losses add up to less than a limit. It reports
// whether there were any. Proximal steps would push those on for ever, and so never prove a bound. Without them F* can only be lower.
func (s *rowSolver) leaveOutSeparated(limit float64) bool {
	f := s.fit
	at := f.derive(f.Margins)
	f.Shares = slices.Clone(f.Shares)
	for i, value := range at.values {
		// Far out, a loss is about the size of its slope. Near a label it is far smaller.
		if value > 0 && value < limit/float64(s.Rows) && math.Abs(at.slopes[i]) < 2*value {
			f.Shares[i], s.leavesRowsOut = 0, true
		}
	}
	return s.leavesRowsOut
}

// A fixedPoint is a Judge for steps that serve only to find a bound. It judges an earlier point in the place of theirs.
type fixedPoint struct {
	Judge
	at *objective.Point
}

func (j fixedPoint) Continue(*objective.Point) bool { return j.Judge.Continue(j.at) }

// recentre starts a new fit, in which the part of the ridge that is not the problem's own is centred on the last weights.
func (s *rowSolver) recentre() {
	space, rows := s.fit.RowSpace, s.fit.AllRows
	kernel.Multiply(s.w[:s.Columns()], s.w[:s.Columns()], space.addedShares)
	centre := s.NewPoint()
	copy(centre.W, s.w)
	s.Evaluate(centre)
	rows.Offsets = space.Gather(centre.Margins, 0)
	s.fit.Release()
	s.fit = NewRowFit(space, rows)
}
