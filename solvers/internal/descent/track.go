// Package descent holds the line-search methods for smooth objectives: L-BFGS and conjugate
// gradients. Each can change its batch and be copied, as batch expansion needs.
package descent

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Precondition is the setting with which a method lets the user pick its preconditioner.
var Precondition = method.Setting{
	Key: precondition.Key, Choices: []string{precondition.Auto, precondition.Diagonal, precondition.None},
	Help: "how the solver makes up for scaled and correlated columns",
}

// A Rule is a method's way to take one step, with what it remembers of earlier steps.
type Rule interface {
	// step evaluates to at the next iterate, and reports whether it found one.
	step(to, from *objective.Point) bool
	// forget drops the memory, and reports whether there was any.
	forget() bool
	// problemChanged tells the rule that the batch or the preconditioner is a new one.
	problemChanged()
	// copyFrom replaces the memory with that of another rule of the same kind.
	copyFrom(other Rule)
}

// A NewRule makes a rule with no memory.
type NewRule func(*method.Run, *precondition.Preconditioner) Rule

// A Track is one sequence of iterates.
type Track struct {
	At *objective.Point

	run            *method.Run
	preconditioner *precondition.Preconditioner
	rule           Rule
	trial          *objective.Point
}

// NewTrack starts a track at a point.
func NewTrack(run *method.Run, preconditioner *precondition.Preconditioner, rule NewRule, at *objective.Point) *Track {
	return &Track{At: at, run: run, preconditioner: preconditioner, rule: rule(run, preconditioner), trial: run.NewPoint()}
}

// onAllRows returns the Solve function that runs a rule on all rows from the start.
func onAllRows(rule NewRule) func(*method.Run) {
	return func(run *method.Run) {
		preconditioner := precondition.New(run.Objective, run.Choice(precondition.Key))
		NewTrack(run, preconditioner, rule, run.Start(run.All())).Finish()
	}
}

// Step takes one step, and reports whether it could. If the rule finds none, it tries once more
// without its memory.
func (t *Track) Step() bool {
	moved := t.rule.step(t.trial, t.At)
	if !moved && t.rule.forget() {
		moved = t.rule.step(t.trial, t.At)
	}
	if moved {
		t.At, t.trial = t.trial, t.At
	}
	return moved
}

// Grow moves the track to a larger batch, in one round. If small is not nil, it carries on where
// this track was, and also finds its values on the larger batch.
func (t *Track) Grow(batch objective.Batch, small *Track) {
	t.run.Grow(t.trial, t.At, batch)
	t.At, t.trial = t.trial, t.At
	if small != nil {
		small.At, t.trial = t.trial, small.At
		small.At.Watch, small.At.WatchValue = batch, t.At.Value
		small.rule.copyFrom(t.rule)
	}
	t.rule.problemChanged()
}

// Refresh rebuilds the preconditioner, if that is due at this iteration on the batch.
func (t *Track) Refresh(iteration int) {
	if t.preconditioner.Refresh(t.At, iteration) {
		t.rule.problemChanged()
	}
}

// Finish steps until the run ends, or until no step helps.
func (t *Track) Finish() { t.FinishWith(nil) }

// A Finisher is a method that may take over a slow track.
type Finisher interface {
	// IsDue takes the point of each iteration.
	IsDue(at *objective.Point) bool
	// Finish goes on from that point for as long as it can, with another as workspace. It returns the one at which it ended, and the other.
	Finish(at, trial *objective.Point) (last, spare *objective.Point)
}

// FinishWith is Finish, but gives a finisher its turn when that is due. The finisher may be nil.
func (t *Track) FinishWith(finisher Finisher) {
	var lastNorm float64
	escapes := 0
	for iteration := 0; t.run.Continue(t.At); iteration++ {
		if finisher != nil && finisher.IsDue(t.At) {
			t.At, t.trial = finisher.Finish(t.At, t.trial)
			finisher = nil
			if !t.run.Continue(t.At) {
				return
			}
			t.preconditioner.Update(t.At)
			t.rule.forget()
		}
		norm := t.run.Dot(t.At.Gradient, t.At.Gradient)
		fallingFast := norm < tuning.FastGradientFall*lastNorm
		lastNorm = norm
		if !fallingFast {
			t.Refresh(iteration)
		}

		before := t.At.Value
		moved := t.Step()
		onPlateau := (iteration+1)%tuning.PlateauPeriod == 0 && t.At.Value > before*(1-objective.Rounding)
		if moved && !onPlateau {
			continue
		}

		escapes++
		escaped := false
		if escapes <= tuning.MaxPlateauEscapes && t.preconditioner.Active() {
			escaped = t.escape()
		}
		if !moved && !escaped {
			return
		}
	}
}

// escape minimises along the columns of steepest slope, and rebuilds the preconditioner. It reports
// whether it moved.
//
// One huge value in a column can hold a descent on a plateau. Its row's curvature keeps the steps
// short, long after the row's loss has been lost in rounding.
func (t *Track) escape() bool {
	var steepest float64
	for _, slope := range t.At.Gradient {
		steepest = max(steepest, math.Abs(slope))
	}
	steepest = t.run.TotalOverColumns(steepest, collective.Max)
	direction := t.run.Vector()
	for j, slope := range t.At.Gradient {
		if math.Abs(slope) == steepest {
			direction[j] = -slope
		}
	}
	if t.run.Minimise(t.trial, t.At, direction, 0) == 0 {
		return false
	}
	t.At, t.trial = t.trial, t.At
	t.preconditioner.Update(t.At)
	t.rule.forget()
	return true
}
