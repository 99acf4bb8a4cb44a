package clustered

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A fit is the Newton steps under one penalty.
type fit struct {
	*Solver
	// The steps aim at this multiple of the L1 penalty, which falls to 1. Far from its minimum, a weak penalty
	// would give weights to many columns, and take them back slowly.
	boost   float64
	damping float64
	// These are the falls in F that the last two models promised, or +Inf.
	promise, lastPromise float64

	isFar  bool // the fit began far from its minimum
	isSlow bool // the last model's sweeps did not settle

	// The steps have stalled once so many in a row have lowered neither F nor the least gap.
	idleSteps           int
	leastGap, lastValue float64
}

type outcome int

const (
	solved outcome = iota
	paused
	stalled
)

// newFit starts at the penalty that would suit a point. It takes two rounds if the weights are spread.
func (s *Solver) newFit(at *objective.Point) *fit {
	var steepest float64
	var sums [2]float64
	for j, w := range at.W[:s.Columns()] {
		lasso := s.Lasso(j)
		if w != 0 {
			sums[0] -= at.Gradient[j] * w
			sums[1] += lasso * math.Abs(w)
		} else if math.Abs(at.Gradient[j]) > steepest*lasso {
			steepest = math.Abs(at.Gradient[j]) / lasso
		}
	}
	s.OverColumns(sums[:], collective.Sum)
	f := &fit{Solver: s, boost: s.TotalOverColumns(steepest, collective.Max), promise: math.Inf(1), leastGap: math.Inf(1)}
	f.damping = tuning.FirstClusterDamping
	if sums[1] > 0 {
		f.boost = sums[0] / sums[1]
	} else {
		f.boost *= tuning.BoostFall // the first few weights are easy
	}
	f.isFar = sums[1] == 0 || f.boost > tuning.FarBoost
	if s.isQuadratic() {
		f.damping = 0
	}
	return f
}

// descend takes steps until the gap on the stored columns is within some share of F, or the run should see the point.
func (f *fit) descend(wanted float64) outcome {
	began := f.Passes()
	if math.IsInf(f.PassesLeft(), 1) && f.RoundsLeft() == math.MaxInt64 {
		f.RelaxBudget() // every sweep asks whether the time is up, so no step need be lost
	}
	for steps := 0; ; steps++ {
		f.evaluate()
		f.ShareNews()
		gap := f.gap(wanted * f.value)
		switch {
		case f.Err() != nil:
			return stalled
		case gap <= wanted*f.value:
			return solved
		case steps > 0 && f.mustPause(began):
			return paused
		case f.hasStalled(gap) || !f.step(gap/(wanted*f.value)):
			return stalled
		}
	}
}

// gap returns about what the certificate would prove, were there no other columns.
func (f *fit) gap(wanted float64) float64 {
	strengths := f.store.unit
	strengths.L1, strengths.L2 = f.L1, f.L2
	sums := certificate.Sums{
		Loss: &f.Loss, Strengths: &strengths,
		Dual:      penalty.Dual{W: f.w, Value: f.value, Gradient: f.gradient, MeanSquares: f.store.meanSquares},
		Curvature: f.rows.curvature, MaxCurvature: f.Curvature, Pearson: f.rows.pearson,
	}
	gap := sums.Prove()
	if f.Kept == nil && gap < tuning.TightenedRange*wanted && sums.ProveByShrinking() <= wanted {
		return wanted
	}
	return gap
}

func (f *fit) mustPause(began float64) bool {
	isLong := f.Passes()-began > tuning.PassesBetweenProofs
	return mustStop(f.Objective) || isLong || f.affordableSweeps() < 1 || f.HandOverIsDue()
}

func mustStop(o *objective.Objective) bool {
	interrupted, expired := o.Polled()
	return interrupted || expired || o.Err() != nil
}

// affordableSweeps returns how many the budgets have room for, beside the rest of a step and a pass over all columns.
func (f *fit) affordableSweeps() float64 {
	sweepRounds := int64(len(f.model.batches) + tuning.SweepRounds)
	return min(f.PassesLeft()-tuning.ClusterStepPasses, float64((f.RoundsLeft()-tuning.ClusterStepRounds)/sweepRounds))
}

func (f *fit) hasStalled(gap float64) bool {
	f.idleSteps++
	if gap < f.leastGap/2 || f.boost > 1 || f.value < f.lastValue*(1-tuning.IdleFall) {
		f.idleSteps, f.leastGap, f.lastValue = 0, min(gap, f.leastGap), f.value
	}
	return f.idleSteps > tuning.MaxIdleClusterSteps
}

// step reports whether it could move. excess is the gap over the one that is wanted.
func (f *fit) step(excess float64) bool {
	m := &f.model
	f.boost = max(f.boost*tuning.BoostFall, 1)
	l1 := f.boost * f.L1
	hasBarelyMoved := f.isQuadratic() || f.promise < tuning.SameModelPromise*f.value && f.promise < tuning.SameModelProgress*f.lastPromise
	isRough := f.boost > 1 || f.isFar && f.promise > tuning.RoughPromise*f.value
	keepsClusters := m.hasClusters && !f.isSlow && m.covers(f.Solver, l1)
	if !keepsClusters || !hasBarelyMoved {
		total := f.measureCurvatures(f.damping)
		if !keepsClusters {
			m.choose(f.Solver, f.members(l1), isRough, f.isSlow)
		}
		m.sumProducts(f.Solver, total)
	}
	if f.Err() != nil {
		return false
	}
	m.pose(f.Solver, l1)
	slack := tuning.ClusterSlack(isRough, f.promise/f.value, excess)
	f.isSlow = !m.minimise(int(min(max(f.affordableSweeps(), 1), tuning.MaxClusterSweeps)), slack) && !isRough
	length := f.lineSearch()
	if !f.isQuadratic() {
		f.damping = tuning.NextClusterDamping(f.damping, length, f.promise/f.value)
	}
	return length > 0 || f.boost > 1
}

// members returns the slots of the columns that have a weight, or are near to getting one.
func (f *fit) members(l1 float64) []int {
	slots := f.model.chosen[:0]
	near := tuning.NearlyMember * l1
	for slot, lasso := range f.store.lassos {
		if f.w[slot] != 0 || math.Abs(f.gradient[slot]) > near*lasso && !f.isNeedless(slot) {
			slots = append(slots, slot)
		}
	}
	f.model.chosen = slots
	return slots
}

func (s *Solver) isNeedless(slot int) bool { return s.L2 == 0 && s.store.twins.isCopycat(slot) }

// lineSearch takes the model's step if that lowers F enough, and otherwise goes to F's minimum along it.
// It returns the share that it took.
func (f *fit) lineSearch() (length float64) {
	const armijo, noise = 1e-4, 1e-10
	m := &f.model
	interceptStep := m.moveMargins(&f.rows)
	slope, penaltyChange := f.gradient[len(f.w)-1]*interceptStep, 0.0
	for k, step := range m.step {
		change := m.lassos[k].Change(m.w[k], step)
		slope += f.gradient[m.slots[k]]*step + change
		penaltyChange += m.ridges[k]*(m.w[k]+step/2)*step + change
	}
	if !(slope < 0 && slope > -math.MaxFloat64) {
		return 0
	}
	loss, _ := f.lossAlong(1)
	change := loss - f.rows.loss + penaltyChange
	length = 1
	isHiddenByRounding := -slope < noise*f.value && change < noise*f.value
	if !(change <= armijo*slope) && !isHiddenByRounding {
		length = f.lineMinimum()
	}
	f.lastPromise, f.promise = f.promise, -slope
	if !f.isQuadratic() {
		f.noteSurprises()
	}
	if length == 0 {
		return 0
	}
	for k, step := range m.step {
		f.w[m.slots[k]] += length * step
	}
	f.w[len(f.w)-1] += length * interceptStep
	kernel.Axpy(f.rows.margins, length, f.rows.moves, f.rows.margins)
	return length
}

// lineMinimum returns a share of the step at which F is near its minimum, and still falling, or 0. Each trial takes a round of scalars.
func (f *fit) lineMinimum() float64 {
	m := &f.model
	falling, rising := 0.0, 1.0
	for leap := 2.0; rising > tuning.LineSlack*falling && rising > objective.Rounding && f.Err() == nil; leap *= 2 {
		length := math.Sqrt(falling * rising)
		if falling == 0 {
			length = rising / leap
		}
		_, slope := f.lossAlong(length)
		for k, step := range m.step {
			w := m.w[k] + length*step
			slope += (m.ridges[k]*w + m.lassos[k].Slope(w)) * step
		}
		if slope < 0 {
			falling = length
		} else {
			rising = length
		}
	}
	return falling
}
