// Package descent holds the line-search methods for smooth objectives, in a
// form that can change its batch and be copied, as batch expansion needs.
package descent

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Precondition is the setting that the methods with a preconditioner share.
var Precondition = method.Setting{
	Key: precondition.Key, Choices: []string{precondition.Auto, precondition.Diagonal, precondition.None},
	Help: "how the solver makes up for scaled and correlated columns",
}

// A Rule is a method's memory, and its way to take one step with it.
type Rule interface {
	// step evaluates to at the next iterate, or reports that it found none.
	step(to, from *objective.Point) bool
	// forget drops the memory, and reports whether there was any.
	forget() bool
	// changed tells that the batch or the preconditioner is a new one.
	changed()
	// inherit replaces the memory with that of another rule of the same kind.
	inherit(from Rule)
}

// A NewRule makes a rule with no memory.
type NewRule func(*method.Run, *precondition.Preconditioner) Rule

// A Track is one sequence of iterates.
type Track struct {
	At *objective.Point

	run     *method.Run
	hessian *precondition.Preconditioner
	rule    Rule
	trial   *objective.Point
}

// NewTrack starts a track at a point.
func NewTrack(run *method.Run, hessian *precondition.Preconditioner, rule NewRule, at *objective.Point) *Track {
	return &Track{at, run, hessian, rule(run, hessian), run.NewPoint()}
}

// Step takes one step, and reports whether it could.
func (t *Track) Step() bool {
	moved := t.rule.step(t.trial, t.At) || t.rule.forget() && t.rule.step(t.trial, t.At)
	if moved {
		t.At, t.trial = t.trial, t.At
	}
	return moved
}

// Grow moves the track to a larger batch, in one round. If small is not nil it
// becomes what this track was, and watches the larger batch.
func (t *Track) Grow(batch objective.Batch, small *Track) {
	t.run.Grow(t.trial, t.At, batch)
	t.At, t.trial = t.trial, t.At
	if small != nil {
		small.At, t.trial = t.trial, small.At
		small.At.Watch, small.At.WatchValue = batch, t.At.Value
		small.rule.inherit(t.rule)
	}
	t.rule.changed()
}

// Refresh rebuilds the preconditioner, if that is due at this iteration on a batch.
func (t *Track) Refresh(iteration int) {
	if t.hessian.Refresh(t.At, iteration) {
		t.rule.changed()
	}
}

// Finish steps until the run ends.
func (t *Track) Finish() {
	const maxEscapes = 30
	var size float64
	for iteration, escapes := 0, 0; t.run.Continue(t.At); iteration++ {
		// A preconditioner that shrinks the gradient so fast is good enough.
		const brisk = 1e-2
		last := size
		if size = kernel.Dot(t.At.Gradient, t.At.Gradient); !(size < brisk*last) {
			t.Refresh(iteration)
		}
		before := t.At.Value
		moved := t.Step()
		if flat := iteration%8 == 7 && t.At.Value > before*(1-objective.Rounding); moved && !flat {
			continue
		}
		if escapes++; !(escapes <= maxEscapes && t.hessian.Active() && t.escape()) && !moved {
			return
		}
	}
}

// escape minimises along the column of steepest slope, and rebuilds the
// preconditioner. One huge value in a column can hold a descent on a plateau:
// its row's loss is long lost in rounding before its curvature stops dominating.
func (t *Track) escape() bool {
	g, direction, steepest := t.At.Gradient, t.run.Vector(), 0
	for j, slope := range g {
		if math.Abs(slope) > math.Abs(g[steepest]) {
			steepest = j
		}
	}
	direction[steepest] = -g[steepest]
	if t.run.Minimise(t.trial, t.At, direction, 0) == 0 {
		return false
	}
	t.At, t.trial = t.trial, t.At
	t.hessian.Update(t.At)
	t.rule.forget()
	return true
}

// Batch returns the Solve function that runs a rule on all rows from the start.
func Batch(rule NewRule) func(*method.Run) {
	return func(run *method.Run) {
		NewTrack(run, precondition.New(run.Objective, run.Choice(precondition.Key)), rule, run.Start(run.All())).Finish()
	}
}
