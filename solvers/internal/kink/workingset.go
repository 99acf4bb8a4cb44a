package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A workingSet is a copy of the undecided rows, on which the slopes and the weights take turns, as in Chambolle
// and Pock's "A First-Order Primal-Dual Algorithm for Convex Problems with Applications to Imaging":
//
//  1. Each thread takes a coordinate step on each of its rows, with its own copy of the weights.
//  2. The threads and ranks add up their changes to the gradient, and the weights take a step against it.
//
// The weights' step is Newton's for a loss whose curvature is the same in every row. It has that Hessian whole on the
// most frequent columns, the head, and only its diagonal on the rest, the tail. A thread's copy foresees the tail's step,
// as if the other threads would move each column in proportion. It leaves the head's step out, which can do no more than add
// 1/curvature to each row's own response. So the threads never overshoot together, and one exchange in a sweep is enough.
//
// A column that only one of the rows has is a single. Its weight follows the slope exactly, and it is folded into its row.
// The other columns have slots. The weights are counted from those at which the set was built, so single precision
// is enough for the entries. The unit of F is such that the mean row has a weight and a curvature of 1.
type workingSet struct {
	*Task
	rows    []int32
	parts   []*part
	allRows float64 // on all ranks
	// The curvature lies between lowest and highest. balance is how far the last run moved the slopes, for each unit of margin.
	curvature, lowest, highest, balance float64

	// columns has each slot's column of X, or -1. The slots are the head, which ends in the intercept if there is
	// one, then the tail's columns that this rank owns, and then those that it borrows.
	columns     []int
	head, owned int                  // the ends of those
	exchange    *collective.Exchange // for the tail, if the problem is spread
	factor      *cholesky.Matrix     // of the head's Hessian
	// These have a number for each slot up to owned.
	origin, ridges []float64
	steps          []float64 // 1 over the tail's diagonal
	sizes          []float64 // what a weight's move counts for in a residual

	// A state is the weights, their gradient, and then the slopes. latest is the last sweep's, and next where the coming one begins.
	latest, next []float64
	history      anderson
	ahead        []float64 // the weights after the step that they would take if no slope moved
	moves        []float64 // the head's step

	firstGap  float64 // when it was built
	violation float64 // as in a survey, but of the last sweep
	drift     float64 // the root mean square of the margins' moves since the sweep before
	optimism  float64 // the gap that a sweep meets, as a share of the true one
	builder
}

// sweepRounds is the most rounds that a sweep takes.
const sweepRounds = 8

func (s *workingSet) split(state []float64) (weights, gradient, slopes []float64) {
	return state[:s.owned], state[s.owned:][:s.owned], state[2*s.owned:]
}

// run sweeps until the gap has fallen far from what a survey found, or until a smaller set would do. wanted is the gap
// that would end the fit. It returns the gap that the last sweep met.
func (s *workingSet) run(now survey, wanted float64) (met float64) {
	const newsEvery = 4
	fewest, most := tuning.AscentSweeps(s.allStored / float64(s.Stored))
	goal := now.gap / tuning.AscentGain
	for sweeps := 1; ; sweeps++ {
		found := s.sweep()
		met = found[sumGap] / float64(s.Rows)
		s.violation = math.Sqrt(found[sumSquares] / max(found[sumViolated], 1))
		s.drift = math.Sqrt(found[sumDrifts] / s.allRows)
		gap := met / s.optimism
		gained := goal > 2*wanted && gap < goal
		shrinks := found[sumUndecided] < tuning.AscentShrinkTo*s.allRows
		if sweeps == most || math.IsNaN(gap) || sweeps >= fewest && (gained || shrinks) {
			return met
		}
		if sweeps > 1 && gap < wanted && gap+s.weightsGap() < wanted {
			return met
		}
		if sweeps%newsEvery == 0 {
			s.ShareNews()
			if !s.Affords(ascentCheckPasses+newsEvery, ascentCheckRounds+newsEvery*sweepRounds) {
				return met
			}
		}
	}
}

// weightsGap returns the columns' part of the gap in the latest state. It takes a round if the problem is spread.
func (s *workingSet) weightsGap() float64 {
	_, gradient, _ := s.split(s.latest)
	var sum float64
	for slot, g := range gradient {
		isOwn := slot >= s.head || !s.IsSpread() || s.Comm.Rank() == 0
		if isOwn && s.ridges[slot] > 0 {
			sum += g * g / (2 * s.ridges[slot])
		}
	}
	return s.TotalOverColumns(sum, collective.Sum) * s.curvature / float64(s.Rows)
}

// sweep takes both steps, and returns the sums of all parts on all ranks.
func (s *workingSet) sweep() (found sweepSums) {
	weights, gradient, slopes := s.split(s.next)
	s.solveHead(gradient)
	kernel.Axpy(s.ahead[:s.head], -1, s.moves, weights[:s.head])
	for j := s.head; j < s.owned; j++ {
		s.ahead[j] = weights[j] - s.steps[j]*gradient[j]
	}
	s.fillBorrowed(s.ahead[s.head:])

	band := tuning.AscentBand(s.violation, s.drift)
	var residual []float64
	s.latest, residual = s.history.vacancy()
	_, _, newSlopes := s.split(s.latest)
	parallel.Do(len(s.parts), func(thread int) {
		p := s.parts[thread]
		p.sweep(s.ahead, slopes[p.lo:p.hi], newSlopes[p.lo:p.hi], residual[s.owned:][p.lo:p.hi], band)
	})
	s.visitEntries(1)

	change, found := s.addUp()
	s.stepWeights(change, residual)
	s.history.record(s.Objective)
	if !s.history.isSteady() || !s.leap(residual[s.owned:]) {
		s.history.mix(s.Objective, s.next)
	}
	return found
}

// leap is for rows that are nearly equal, or otherwise depend on each other. Those pass their slopes to each other, at the same
// small pace in every sweep, until one comes to an end. If such rows make most of the residual, leap repeats the last
// sweep's move as far as that end, and reports true. It takes two rounds.
func (s *workingSet) leap(residual []float64) bool {
	squared := s.history.squaredResidual()
	_, _, from := s.split(s.next)
	_, _, to := s.split(s.latest)
	moving, length := []float64{0}, []float64{tuning.AscentLongestLeap}
	for _, p := range s.parts {
		for k := p.lo; k < p.hi; k++ {
			if residual[k]*residual[k] > tuning.AscentLeapingShare*squared {
				moving[0] += residual[k] * residual[k]
				move := to[k] - from[k]
				length[0] = min(length[0], (p.rows[k-p.lo].stop(to[k], move)-to[k])/move)
			}
		}
	}
	s.Allreduce(moving, collective.Sum)
	s.Allreduce(length, collective.Min)
	if !(moving[0] > squared/2 && length[0] > tuning.AscentMemory) {
		return false
	}
	kernel.Axpy(s.next, -1, s.latest, s.next)
	kernel.Axpy(s.next, -length[0], s.next, s.latest)
	s.history.forget(len(s.history.pairs))
	return true
}

// addUp returns the change in the gradient that all steps have made, and all parts' sums. It takes a round, or two if the
// problem is spread.
func (s *workingSet) addUp() (change []float64, found sweepSums) {
	total := s.parts[0].result
	for _, p := range s.parts[1:] {
		kernel.AddFloat64(total, total, p.result)
	}
	everywhere := len(total)
	if s.exchange != nil {
		everywhere = len(found) + s.head
		s.ReduceAmong(s.exchange, total[everywhere:])
	}
	s.Allreduce(total[:everywhere], collective.Sum)
	copy(found[:], total)
	return total[len(found):][:s.owned], found
}

// stepWeights sets the weights and the gradient of the latest state, and their part of its residual.
func (s *workingSet) stepWeights(change, residual []float64) {
	oldWeights, oldGradient, _ := s.split(s.next)
	weights, gradient, _ := s.split(s.latest)
	kernel.AddFloat64(gradient, oldGradient, change)
	s.solveHead(gradient)
	moves := residual[:s.owned]
	copy(moves, s.moves)
	kernel.Multiply(moves[s.head:], s.steps[s.head:], gradient[s.head:])

	kernel.Axpy(weights, -1, moves, oldWeights)
	kernel.Multiply(change, s.ridges, moves)
	kernel.Axpy(gradient, -1, change, gradient)
	kernel.Multiply(moves, moves, s.sizes)
}

func (s *workingSet) solveHead(gradient []float64) {
	copy(s.moves, gradient[:s.head])
	s.factor.Solve(s.moves)
}

func (s *workingSet) fillBorrowed(tail []float64) {
	if s.exchange != nil {
		s.FillAmong(s.exchange, tail)
	}
}

// visitEntries records so many passes over the set's rows, by their share of the entries.
func (s *workingSet) visitEntries(passes float64) {
	s.Visit(int(passes * float64(s.stored) / float64(max(s.Stored, 1)) * float64(s.Rows)))
}

// store gives the task the latest slopes and weights, and sets gradient to theirs. A column without a slot gets
// the weight that the slopes imply.
func (s *workingSet) store(gradient []float64) {
	weights, _, slopes := s.split(s.latest)
	for k, i := range s.rows {
		s.Slopes[i] = slopes[k]
	}
	w, d := s.At.W, s.Columns()
	for slot, j := range s.columns[:s.owned] {
		if 0 <= j && j < d {
			w[j] = s.origin[slot] + weights[slot]
		}
	}
	if s.Intercept {
		w[d] = s.origin[s.head-1] + weights[s.head-1]
	}
	s.slopesGradient(gradient, w, s.Slopes)
	s.EachStrip(d, func(lo, hi int) {
		for j := lo; j < hi; j++ {
			move := gradient[j] * [2]float64{1, 0}[min(s.slots[j], 1)]
			w[j] -= move / s.Ridge(j)
			gradient[j] -= move
		}
	})
}

// review takes a survey after a run, and the gap that the last sweep met. It reports whether to build a new set.
// It takes a round.
func (s *workingSet) review(now survey, met float64) (rebuild bool) {
	const gap, slopeMoves, marginMoves, fields = 0, 1, 2, 3
	inside := make([]float64, fields)
	for _, p := range s.parts {
		for k := range p.rows {
			row, i := &p.rows[k], s.rows[p.lo+k]
			r, slope := s.At.Margins[i]-s.Labels[i], s.Slopes[i]
			inside[gap] += row.weight * row.gap(r, slope) / float64(s.Rows)
			slopeMove, marginMove := slope-row.firstSlope, r-(row.residual-row.singles*row.firstSlope)
			inside[slopeMoves] += row.weight * slopeMove * slopeMove
			inside[marginMoves] += row.weight * marginMove * marginMove
		}
	}
	s.Allreduce(inside, collective.Sum)
	s.balance = math.Sqrt(inside[slopeMoves] / inside[marginMoves])
	s.optimism = 1
	if met < inside[gap] {
		s.optimism = max(met/inside[gap], tuning.AscentMostOptimism)
	}

	missesRows := now.gap-inside[gap] > max(now.gap/tuning.AscentGain, s.Tolerance*s.At.Value/4)
	tooLarge := now.undecided < tuning.AscentRebuildBelow*s.allRows
	tooCoarse := now.gap < tuning.AscentPrecision*s.firstGap
	unbalanced := max(s.balanced()/s.curvature, s.curvature/s.balanced()) > tuning.AscentRebalance
	return missesRows || tooLarge || tooCoarse || unbalanced
}
