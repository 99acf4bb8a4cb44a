package proxnewton

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// lineSearch takes a step if that lowers F enough, and otherwise goes to F's minimum along it. It returns
// the fall that the model promised, or 0 if it found no step.
func (s *newton) lineSearch(step []float64) (promise float64) {
	const armijo, noise = 1e-4, 1e-10
	if s.Loss.Multiclass {
		// The loss is flat where all classes move alike. Sweeps crawl that way, and so does a matrix whose diagonal is raised.
		(&balancer{Objective: s.Objective}).balance(s.at.W, step)
	}
	slope := kernel.Dot(s.at.Gradient, step)
	for e, delta := range step {
		if delta != 0 {
			slope += s.term(e).Abs.Change(s.at.W[e], delta)
		}
	}
	if !(slope < 0 && slope > -math.MaxFloat64) || s.Err() != nil {
		return 0
	}
	s.try(step)
	change := s.trial.Value - s.at.Value
	if math.Abs(change) < noise*s.at.Value && -slope < noise*s.at.Value {
		// Rounding hides the change in F, but the gradients at both ends still show it.
		change = slope + (kernel.Dot(s.trial.Gradient, step)-kernel.Dot(s.at.Gradient, step))/2
	}
	length := 1.0
	if !(change <= armijo*slope) {
		length = s.lineMinimum(step)
		kernel.Scale(step, length, step)
		s.try(step)
	}
	s.rows.adapt(length)
	if s.Loss.Multiclass {
		s.adaptClasses(length, -slope)
	}
	if length == 0 || !(s.trial.Value <= s.at.Value*(1+noise)) || s.Err() != nil {
		return 0
	}
	s.at, s.trial = s.trial, s.at
	return -slope * length
}

// try evaluates the trial point at the end of a step.
func (s *newton) try(step []float64) {
	// Adding to the margins keeps the last digits of a short step. Fresh ones can serve the whole problem too.
	isRough := s.run.Tolerance() >= tuning.RoughTolerance && s.run.Kept != nil
	if !isRough {
		s.Step(s.trial, s.at, step)
	}
	for e, delta := range step {
		s.trial.W[e] = s.term(e).Move(s.at.W[e], delta)
	}
	if isRough {
		s.Evaluate(s.trial)
	}
}

// lineMinimum returns a share of a step at which F is near its minimum, and still falling, or 0. The trial
// point must be at the step's end, and is overwritten. The search reads no entries, and takes a round of scalars for each trial.
func (s *newton) lineMinimum(step []float64) float64 {
	moves := slices.Clone(s.trial.Margins)
	kernel.Axpy(moves, -1, s.at.Margins, moves)
	falling, rising := 0.0, 1.0
	for leap := 2.0; rising > tuning.LineSlack*falling && rising > 1e-100 && s.Err() == nil; leap = min(leap*leap, 1e10) {
		length := math.Sqrt(falling * rising)
		if falling == 0 {
			length = rising / leap
		}
		if s.slopeAlong(step, moves, length) < 0 {
			falling = length
		} else {
			rising = length
		}
	}
	return falling
}

// slopeAlong returns F's slope at a share of a step, which moves the margins as given.
func (s *newton) slopeAlong(step, moves []float64, length float64) float64 {
	const stride = 16 // keeps the threads off each other's cache lines
	sums := make([]float64, stride*s.Threads)
	s.Sweep(s.All(), func(thread, lo, hi int) {
		moves := moves[lo*s.Stride() : hi*s.Stride()]
		kernel.Axpy(s.RowMargins(s.trial, lo, hi), length, moves, s.RowMargins(s.at, lo, hi))
		slopes, _ := s.Derivatives(s.trial, thread, lo, hi)
		sums[stride*thread] += kernel.Dot(slopes, moves)
	})
	total := []float64{kernel.Sum(sums)}
	s.Allreduce(total, collective.Sum)
	slope := total[0] / s.Weight
	for e, delta := range step {
		if delta != 0 {
			term, w := s.term(e), s.at.W[e]+length*delta
			slope += (term.Ridge*w + term.Abs.Slope(w)) * delta
		}
	}
	return slope
}
