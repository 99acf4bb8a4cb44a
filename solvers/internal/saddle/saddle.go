// Package saddle fits a ridge by Newton's method on the weights w and the rows' dual variables a together:
//
//	ridge w + X'a = 0
//	a = the slopes of the rows' losses at the margins X w
//
// It is for a weak ridge on about as many columns as rows, or more. The Hessian in the weights is then ill-conditioned however
// its columns are scaled, and so is the one in the dual variables if the columns' scales differ. The system in both is not, once its
// rows and columns are balanced against each other.
//
// A step has four parts, each with a file:
//
//   - linearise.go replaces each row's loss with a quadratic;
//   - scale.go balances the rows and the columns;
//   - columnblock.go and rowblock.go factor the few that depend on each other most;
//   - system.go and krylov.go solve for the step, at a pass and four to six rounds for each iteration.
//
// The loss must have one margin for each row, and no kink.
package saddle

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Judge decides when a fit ends.
type Judge interface {
	// Continue takes an evaluated point, and reports whether to go on.
	Continue(p *objective.Point) bool
	// Bound takes a proven lower bound on F*, which the next call of Continue uses.
	Bound(lower float64)
	// Estimate takes F - F* at the last point, as Newton's step has it, in a problem that has no certificate.
	// It reports whether to go on.
	Estimate(p *objective.Point, gap float64) bool
	Tolerance() float64
}

// Bytes returns about the most memory that a fit holds on a rank, beside its rows.
func Bytes(p *objective.Problem, shape tuning.ExactShape, threads int) int64 {
	const columnVectors, rowVectors = 18, 26
	vectors := int64(columnVectors+2*threads)*int64(p.X.Columns()) + rowVectors*int64(p.X.Rows())
	rows, columns := int64(shape.SaddleRows()), int64(shape.SaddleColumns())
	copied := 5 * rows * (1 + shape.Stored/shape.Rows) // the row block's entries, and their transpose
	return 8 * (vectors + 2*rows*rows + copied + int64(threads+2)*columns*columns)
}

// A Solver fits one objective, at one strength of its ridge after another.
type Solver struct {
	*objective.Objective
	ridges []float64 // for each of this rank's Columns
	shares []float64 // of each of this rank's rows in the weight of all
	state
	model   model
	scales  scales
	columns columnBlock
	rows    rowBlock
	sums    [][]float64 // for each thread, over the columns of X
	buffers [][]float64 // for each thread, over a block of rows
	weights []float64   // for each column of X
}

// A state is an iterate. The dual variables include the rows' shares.
type state struct{ w, duals, margins []float64 }

func newState(o *objective.Objective) state {
	return state{o.Vector(), pages.Make[float64](o.X.Rows()), pages.Make[float64](o.X.Rows())}
}

// moveToward moves a share of the way to another state.
func (s state) moveToward(other state, share float64) {
	mix(s.w, share, other.w)
	mix(s.duals, share, other.duals)
	mix(s.margins, share, other.margins)
}

// New returns a solver that has done no work yet.
func New(o *objective.Objective) *Solver {
	n := o.X.Rows()
	s := &Solver{
		Objective: o, ridges: pages.Make[float64](o.Columns()), shares: slices.Repeat([]float64{1 / o.Weight}, n),
		state: newState(o), model: newModel(n), scales: newScales(o),
		sums: make([][]float64, o.Threads), weights: pages.Make[float64](o.X.Columns()),
	}
	if o.Weights != nil {
		kernel.Multiply(s.shares, s.shares, o.Weights)
	}
	for range o.Threads {
		s.buffers = append(s.buffers, make([]float64, objective.MaxBlockRows))
	}
	return s
}

// Solve steps from some weights until the judge ends the fit, or until the steps no longer help. All ranks call it.
// The dual variables are those of the last fit.
func (s *Solver) Solve(start []float64, judge Judge) {
	at := s.NewPoint()
	copy(at.W, start)
	s.Evaluate(at)
	if !judge.Continue(at) {
		return
	}
	for j := range s.ridges {
		s.ridges[j] = s.Ridge(j)
	}
	copy(s.w, at.W)
	copy(s.margins, at.Margins)
	s.scales.isStale = true

	f := fit{Solver: s, judge: judge, start: start, at: at, next: newState(s.Objective), fall: tuning.SaddleFall}
	f.progress = newProgress(s.Passes())
	if !s.IsPenalised() {
		f.setOwnRidge(firstStrength)
	}
	for f.step() {
	}
}

// A fit is one call of Solve.
type fit struct {
	*Solver
	judge    Judge
	start    []float64
	at       *objective.Point
	next     state
	krylov   krylov
	fall     float64 // of the residual, from one look at the true loss to the next
	progress progress
	strength float64 // of its own ridge, if the problem has no penalty
}

// step takes one Newton step, and reports whether to take another. It goes on solving for the step for as long as
// the model holds at its end, and shows the judge each point at which it looks.
func (f *fit) step() bool {
	f.prepare()
	k := &f.krylov
	k.begin(f.Solver)
	for f.Err() == nil && k.first > 0 && k.first < math.MaxFloat64 {
		before := k.residual
		k.iterate(f.fall*before, tuning.SaddleLookIterations)
		k.addStep(f.next)
		copy(f.at.W, f.next.w)
		f.Evaluate(f.at)
		copy(f.next.margins, f.at.Margins)
		miss, surprise := f.compare(f.next)
		verdict := f.show()
		if verdict == stop || f.progress.hasStopped(max(k.residual, miss), f.Passes()) {
			return false
		}
		if verdict == startAgain {
			return true
		}
		holds := surprise <= tuning.SaddleSurprise*k.residual
		f.fall = tuning.SaddleFall
		if surprise <= tuning.SaddleFall*k.residual {
			f.fall *= tuning.SaddleFall
		}
		isSlow := k.residual > tuning.SaddleSlowFall*before
		wantsRows := isSlow && f.blameRows(k.smoothResidual.rows)
		if !holds || wantsRows || k.isSpent() {
			f.moveToward(f.next, f.stepLength(miss))
			return true
		}
	}
	return false
}

// prepare builds the system at the current state.
func (s *Solver) prepare() {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Preconditioner))
	if !s.scales.isStale {
		s.linearise(s.state)
		s.weighRows()
	}
	if s.scales.isStale || s.drift() > tuning.SaddleDrift {
		s.equilibrate()
		s.buildColumnBlock()
	}
	s.buildRowBlock()
}

// stepLength returns 1, unless the rows miss their equations by as much at the step's end as all equations did at its start.
// Whole steps may then go round in circles, as rows leave the curved piece of their loss and come back.
func (f *fit) stepLength(miss float64) float64 {
	k := &f.krylov
	best, least := 1.0, miss
	if miss < tuning.SaddleGoodStep*k.first {
		return best
	}
	trial := newState(f.Objective)
	for _, length := range []float64{0.5, 0.25} {
		trial.moveToward(f.state, 1)
		trial.moveToward(f.next, length)
		miss, _ := f.compare(trial)
		miss = math.Hypot(miss, (1-length)*k.firstInColumns)
		if !(miss >= least) {
			best, least = length, miss
		}
	}
	return best
}

// A verdict says what follows a look at a point.
type verdict int

const (
	goOn       verdict = iota
	startAgain         // the problem has changed
	stop
)

func verdictOf(goesOn bool) verdict {
	if goesOn {
		return goOn
	}
	return stop
}

// show gives the judge the point and its bound.
func (f *fit) show() verdict {
	if !(f.at.Value <= tuning.SaddleAstray*f.AtZero) {
		// The judge would take this for divergence, but the dual variables will pull the margins back.
		copy(f.at.W, f.start)
		f.Evaluate(f.at)
		return verdictOf(f.judge.Continue(f.at))
	}
	if !f.IsPenalised() {
		return f.showUnpenalised()
	}
	gap := f.gap(f.at, f.next.duals, f.judge.Tolerance()*f.at.Value/2)
	if gap < f.at.Value {
		f.judge.Bound(f.at.Value - gap)
	}
	f.progress.noteGap(gap, f.Passes())
	return verdictOf(f.judge.Continue(f.at))
}

// progress tells whether the steps still help. Neither F nor the residual falls in every step.
type progress struct {
	residual, gap float64 // when they last fell by half
	passes        float64 // at that time
	idle          int     // the looks since then
}

func newProgress(passes float64) progress {
	return progress{residual: math.Inf(1), gap: math.Inf(1), passes: passes}
}

func (p *progress) noteGap(gap, passes float64) {
	if gap < p.gap/2 {
		p.gap, p.passes, p.idle = gap, passes, 0
	}
}

func (p *progress) hasStopped(residual, passes float64) bool {
	p.idle++
	if residual < p.residual/2 {
		p.residual, p.passes, p.idle = residual, passes, 0
	}
	return p.idle >= tuning.SaddleIdleLooks && passes-p.passes > tuning.SaddleIdlePasses
}

// total adds up some numbers over the ranks, in a round.
func (s *Solver) total(sums ...float64) []float64 {
	s.Allreduce(sums, collective.Sum)
	return sums
}

// countsColumns reports whether this rank adds its Columns to a sum over the ranks.
func (s *Solver) countsColumns() bool { return s.IsSpread() || s.Comm.Rank() == 0 }
