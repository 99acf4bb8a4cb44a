package proxnewton

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A stepper takes quasi-Newton steps on one set of columns, after Scheinberg and Tang's "Practical Inexact
// Proximal Quasi-Newton Method with Global Complexity Analysis". Each takes one pass and one round. Its model is in centred
// columns, where the intercept is independent of the weights.
type stepper struct {
	*objective.Objective
	at, trial *objective.Point
	hessian   *precondition.Hessian
	hessianL2 float64 // the L2 penalty with which it was built
	model     *model
	balancer  *balancer // nil, except for the multinomial loss

	steps    int
	cutSteps int     // those that the line search cut short
	length   float64 // the share of its model's step that the last one took
}

func newStepper(o *objective.Objective, hessian *precondition.Hessian, pairs int) *stepper {
	s := &stepper{Objective: o, hessian: hessian, model: newModel(o, pairs), length: 1}
	if o.Loss.Multiclass {
		s.balancer = &balancer{Objective: o}
	}
	return s
}

// step returns the fall in F that its model promised, or 0 if it could not move.
func (s *stepper) step() float64 {
	rebuilt := s.useAllRowsIfDue() || s.dampIfDue() || s.hessian.Refresh(s.at, s.steps)
	s.steps++
	if s.Err() != nil {
		return 0
	}
	if rebuilt {
		s.model.reset(s.hessian.Explicit())
		s.hessianL2 = s.L2
	}
	promise := s.lineSearch()
	if promise != 0 {
		return promise
	}

	// Try once more with a better Hessian.
	if s.length < 1 && s.dampIfDue() && s.Err() == nil {
		s.model.reset(s.hessian.Explicit())
		return s.lineSearch()
	}
	if rebuilt {
		return 0
	}
	s.rebuild()
	if s.Err() != nil {
		return 0
	}
	return s.lineSearch()
}

func (s *stepper) rebuild() {
	s.hessian.Update(s.at)
	if s.Err() == nil {
		s.model.reset(s.hessian.Explicit())
		s.hessianL2 = s.L2
	}
}

// takePenalties follows a change in the objective's penalties, at which the point has been evaluated.
func (s *stepper) takePenalties(at *objective.Point, e *Extension) {
	s.with(e).model.setPenalty(s.Objective)
	s.at, s.steps = at, min(s.steps, 1)
	if s.steps > 0 && s.L2 < tuning.StaleRidgeShare*s.hessianL2 {
		s.model.pairs = nil
		s.rebuild()
	}
}

// useAllRowsIfDue replaces a sampled Hessian that has proved poor with one of all rows,
// where that can be had. It reports whether it did.
func (s *stepper) useAllRowsIfDue() bool {
	if s.length < 1 {
		s.cutSteps++
	}
	poor := s.steps >= tuning.SampledHessianSteps || s.cutSteps >= tuning.SampledHessianCuts
	if !poor || s.hessian.UsesAllRows() || !precondition.CanUseAllRows(s.Objective) {
		return false
	}
	damping := s.hessian.Damping
	s.hessian = precondition.NewHessian(s.Objective, precondition.HessianOptions{AllRows: true})
	s.hessian.Damping = damping
	if !s.dampIfDue() {
		s.hessian.Update(s.at)
	}
	return true
}

// dampIfDue rebuilds the Hessian with more damping after a step that was far too long,
// and reports whether it did. A column whose rows are all far from the boundary between
// the classes has almost no curvature, and its step alone would cut every other's short.
func (s *stepper) dampIfDue() bool {
	h := s.hessian
	if s.length == 1 {
		h.Damping /= 2
	}
	quadratic := math.IsInf(s.Loss.Reach, 1)
	if s.length > tuning.DampBelowLength || quadratic || h.Damping >= s.at.Curvature {
		return false
	}
	h.Damping = max(tuning.DampingGrowth*h.Damping, tuning.FirstDamping*s.at.Curvature)
	h.Update(s.at)
	return true
}

// lineSearch minimises the model, and shortens that step until F falls enough. It returns
// the fall that the model promised, or 0 if it found no step.
func (s *stepper) lineSearch() (promise float64) {
	const armijo, noise, maxTrials = 1e-4, 1e-10, 30
	gradient := s.model.centredGradient(s.at.Gradient)
	step := s.model.minimise(s.at.W, gradient)
	direction := s.Vector() // the step, in the columns as they are
	s.length = 1
	for range maxTrials {
		slope := s.model.total(kernel.Dot(gradient, step) + s.model.penaltyChange(s.at.W, step))
		if !(slope < 0) || s.Err() != nil {
			return 0
		}
		promise = max(promise, -slope)
		copy(direction, step)
		s.model.moveIntercepts(direction, -1, s.model.Centre)
		s.model.shareIntercepts(direction)
		s.balancer.balance(s.at.W, direction)
		s.Step(s.trial, s.at, direction)
		s.model.land(s.trial.W, s.at.W, direction)

		gradientChange := s.model.centredGradient(s.trial.Gradient)
		kernel.Axpy(gradientChange, -1, gradient, gradientChange)
		s.balancer.removeFrom(gradientChange, step, direction)
		change := s.trial.Value - s.at.Value
		if math.Abs(change) < noise*s.at.Value && -slope < noise*s.at.Value {
			// Rounding hides the change in F, but the gradients at both ends still show it.
			change = slope + s.model.dot(gradientChange, step)/2
		}
		if change <= armijo*slope {
			s.model.addPair(step, gradientChange)
			s.at, s.trial = s.trial, s.at
			return promise
		}

		// Go to the minimum of the parabola through what is known, but at least a tenth of the way.
		shorter := -slope / (2 * (change - slope))
		if !(shorter > 0.1) {
			shorter = 0.1
		}
		kernel.Scale(step, shorter, step)
		s.length *= shorter
	}
	return 0
}
