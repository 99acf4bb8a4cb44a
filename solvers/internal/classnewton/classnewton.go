// Package classnewton finishes the multinomial fits that L-BFGS is slow at, by damped Newton steps.
//
// With little or no penalty, some classes can often nearly be separated. Their weights then grow a thousandfold, and a few rows at a
// time have all the curvature. That changes too fast for L-BFGS to follow, while Newton's method takes some tens of steps.
//
// A step factors the Hessian in all classes, in a pass. If that is a thin sample's, or an earlier step's, conjugate gradients make
// up for it, at a pass and a round each. The line search takes two passes and a few rounds of scalars.
package classnewton

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Solver watches a fit of another method, and may take it over. The problem must have no L1 penalty and no bounds.
type Solver struct {
	run    *method.Run
	factor *precondition.ClassFactor
	values []float64 // of F, at each of the other method's iterations

	at, trial *objective.Point
	damping   Damping
	isKept    bool    // the factor is good enough for the next step
	promise   float64 // of the last step
	direction []float64
}

// New returns a solver that shares the memory of the other method's preconditioner.
func New(run *method.Run, preconditioner *precondition.Preconditioner) *Solver {
	return &Solver{run: run, factor: preconditioner.ClassFactor()}
}

// IsDue takes the point of each of the other method's iterations on all rows. It tells all ranks alike whether to call Finish.
func (s *Solver) IsDue(at *objective.Point) bool {
	s.values = append(s.values, at.Value)
	passes := tuning.ClassFactorAllowance(s.values, s.run.Tolerance())
	return passes > 0 && s.run.Affords(tuning.ClassNewtonPasses, tuning.ClassNewtonRounds) && s.factor.Find(at, passes)
}

// Finish steps from the last point that IsDue saw, until the run ends or no step helps. It overwrites that point and trial. It returns the
// one at which it ended, and the other.
func (s *Solver) Finish(at, trial *objective.Point) (last, spare *objective.Point) {
	s.at, s.trial, s.direction = at, trial, s.run.Vector()
	s.damping = FirstDamping(s.values[len(s.values)-2] - at.Value)
	defer s.factor.Lend()()
	for s.step() && s.run.Continue(s.at) {
	}
	return s.at, s.trial
}

// step reports whether it could move. If not, it tries once more with a new factor and more damping.
func (s *Solver) step() bool {
	for range 2 {
		damped := s.damping.apply(s.run.Objective, s.at, s.trial.Margins)
		mustBuild := !s.isKept || s.factor.WasBorrowed()
		if mustBuild && !s.factor.Build(damped) {
			return false
		}
		promise := s.solve(damped, !mustBuild || s.factor.IsRough())
		length := s.run.Minimise(s.trial, s.at, s.direction, tuning.ClassNewtonSlope)
		s.damping.Adapt(length)
		s.isKept = length > 0.5 && promise < tuning.FastPromiseShare*s.promise
		s.promise = promise
		if length > 0 && s.run.Err() == nil {
			s.at, s.trial = s.trial, s.at
			return true
		}
	}
	return false
}

// solve sets the direction to about Newton's step for the Hessian at a point. It returns the fall in F that the step promises.
// Unless the factor is rough, that is its own step.
func (s *Solver) solve(damped *objective.Point, isRough bool) (promise float64) {
	o := s.run.Objective
	residual, solved, search, curved := o.Vector(), o.Vector(), o.Vector(), o.Vector()
	o.Axpy(residual, -1, s.at.Gradient, residual)
	clear(s.direction)
	lastSize := math.Inf(1)
	for iteration := range tuning.ClassNewtonIterations {
		s.factor.Solve(solved, residual)
		size := o.Dot(solved, residual)
		if !(size > tuning.ClassNewtonResidual*promise) {
			break
		}
		if !isRough {
			copy(s.direction, solved)
			return size / 2
		}
		o.Axpy(search, size/lastSize, search, solved)
		o.Curve(curved, damped, search, math.Inf(1))
		length := size / o.Dot(search, curved)
		if !(length > 0 && length < math.MaxFloat64) {
			if iteration == 0 {
				copy(s.direction, solved) // the line search will find its length
			}
			break
		}
		o.Axpy(s.direction, length, search, s.direction)
		o.Axpy(residual, -length, curved, residual)
		promise += length * size / 2
		lastSize = size
	}
	return promise
}
