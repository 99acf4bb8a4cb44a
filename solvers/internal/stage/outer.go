package stage

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// The papers' methods are for one machine. On several, every rank runs a stage
// on its own rows from the same point, with the gradient of all rows, and the
// ranks average their steps. The optimum is a fixed point of that, but alone it
// needs rounds in proportion to the rank count. So an outer loop speeds it up.

// The outer loops.
const (
	Plain    = "plain"
	momentum = "momentum"
	catalyst = "catalyst"
	lbfgs    = "lbfgs"
	// On one rank the method runs as printed, for as many stages as a problem
	// needs if it is well conditioned. After that it gets momentum.
	patient, patientStages = "patient", 12
)

var (
	outer = method.Setting{Key: "outer", Choices: []string{"auto", Plain, momentum, catalyst, lbfgs}, Help: "what combines the stages"}
	gamma = method.Setting{Key: "gamma", Help: "Catalyst's proximal weight, as a share of the smoothness"}
)

// Settings returns a method's own settings, with those of [Solve].
func Settings(own ...method.Setting) []method.Setting {
	return slices.Concat([]method.Setting{descent.Precondition, outer, gamma, descent.Memory}, own)
}

// A Local runs one rank's stage from the site's anchor, and writes the step
// that it made to dst.
type Local func(site *Site, dst []float64)

// Solve runs stages under the outer loop that the settings ask for: by default,
// on several ranks, momentum with an L1 penalty and otherwise L-BFGS.
func Solve(run *method.Run, local Local) {
	loop := run.Choice(outer.Key)
	switch {
	case loop == "auto" && run.Comm.Size() == 1:
		loop = patient
	case (loop == "auto" || loop == lbfgs) && run.L1 > 0:
		loop = momentum
	case loop == "auto":
		loop = lbfgs
	}
	SolveWith(run, loop, local)
}

// SolveWith is Solve with a given outer loop.
func SolveWith(run *method.Run, loop string, local Local) {
	site, at, more := Start(run)
	if more && loop == lbfgs {
		site.quasiNewton(at, local)
	} else if more {
		site.extrapolate(at, local, loop)
	}
}

// Mean replaces each rank's step with their mean over all rows, in one round.
func (s *Site) Mean(step []float64) {
	kernel.Scale(step, float64(len(s.Rows))/float64(s.Run.Rows), step)
	s.Run.Allreduce(step, collective.Sum)
}

// extrapolate takes the mean step plus Nesterov's momentum, which starts again
// whenever F rises. An iteration is two rounds, and a restart one more.
func (s *Site) extrapolate(at *objective.Point, local Local, loop string) {
	run := s.Run
	trial, step, whole := run.NewPoint(), run.Vector(), run.Vector()
	behind := run.Vector() // from the point back to where the last mean step ended
	for iteration, streak := 1, 0.0; ; iteration++ {
		beta := streak / (streak + 3)
		switch {
		case loop == Plain || loop == patient && iteration <= patientStages:
			beta, streak = 0, 0
		case loop == catalyst:
			rows := float64(run.Rows) / float64(run.Comm.Size())
			s.Damping = s.Smoothness * cmp.Or(run.Number(gamma.Key), min(float64(len(step))/math.Pow(rows, 1.5), 1/rows))
			q := math.Sqrt(s.Curvature / (s.Curvature + s.Damping))
			beta = min(beta, (1-q)/(1+q))
		}
		s.Anchor(at, at.Gradient)
		local(s, step)
		s.Mean(step)

		kernel.Axpy(whole, -1, behind, step)
		kernel.Axpy(whole, beta, whole, step)
		run.Step(trial, at, whole)
		if streak++; beta > 0 && !Descended(trial, at) {
			streak = 0
			copy(whole, step)
			run.Step(trial, at, whole)
		}
		well := Descended(trial, at)
		if s.Effort = Adapt(s.Effort, well); well {
			s.Curvature = s.CurvatureAlong(trial, at, whole)
			kernel.Axpy(behind, -1, whole, step)
			at, trial = trial, at
		} else {
			streak = 0
			clear(behind)
		}
		if !run.Continue(at) {
			return
		}
		s.Refresh(at, iteration)
	}
}

// quasiNewton is L-BFGS whose initial matrix is the mean step, which the stages
// take with the gradient that its first loop leaves. An iteration is two
// rounds, unless the line search refuses the unit step.
func (s *Site) quasiNewton(at *objective.Point, local Local) {
	run := s.Run
	trial, direction, history := run.NewPoint(), run.Vector(), descent.HistoryFor(run)
	for iteration := 1; ; iteration++ {
		history.Direction(direction, at.Gradient, 1, func(v []float64) {
			kernel.Scale(v, -1, v)
			s.Anchor(at, v)
			local(s, v)
			s.Mean(v)
		})
		t := run.Search(trial, at, direction)
		if s.Effort = Adapt(s.Effort, t > 0.3); t > 0 {
			history.Add(trial, at, t, direction)
			kernel.Scale(direction, t, direction)
			s.Curvature = s.CurvatureAlong(trial, at, direction)
			at, trial = trial, at
		} else {
			history.Clear()
		}
		if !run.Continue(at) {
			return
		}
		s.Refresh(at, iteration)
	}
}
