// Package stage holds what the variance-reduced methods share: a stage of steps
// on one rank's rows, and the outer loops that combine the ranks' stages.
package stage

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/frame"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Site is one rank's frame and stepper.
type Site struct {
	*frame.Stepper
	Run *method.Run
	// Effort is 1, or less after stages that went wrong. A stage should shorten
	// both its step and its length by the square root.
	Effort float64
	// Curvature is the objective's along the last step, in the frame's units; 0
	// before the first.
	Curvature float64
	// Damping is what the outer loop asks a stage to add to its own.
	Damping float64
}

// Start evaluates the starting point in one round, and builds the site there.
// It reports whether the run goes on.
func Start(run *method.Run) (*Site, *objective.Point, bool) {
	at := run.Start(run.All())
	if !run.Continue(at) {
		return nil, nil, false
	}
	f := frame.New(run.Objective, run.Choice(precondition.Key))
	f.Refresh(at, 0)
	return &Site{Stepper: f.NewStepper(), Run: run, Effort: 1}, at, run.Err() == nil
}

// Adapt returns the effort for the stage after one that went well or not.
func Adapt(effort float64, well bool) float64 {
	if well {
		return min(1, 1.2*effort)
	}
	return max(effort/2, 1e-20)
}

// Descended reports whether F has not risen by more than its rounding error.
func Descended(to, from *objective.Point) bool { return to.Value <= from.Value*(1+objective.Rounding) }

// Steps describes a stage of single-row steps, each with the row's gradient
// less its recorded one, plus the mean of the recorded ones.
type Steps struct {
	Step     float64 // in units of 1/Smoothness
	Length   float64 // in passes over the deck
	Damping  float64
	Record   bool // a step records its row's gradient, as in SAGA and unlike SVRG
	Shuffled bool // rows come in a fresh permutation, not independently
	Average  bool // the result is the mean of the iterates, not the last
}

// pollEvery is how many steps may pass before a stage looks for a signal.
const pollEvery = 1 << 14

// Afford cuts a stage's steps to what the budget of passes leaves, beside the
// full pass that must follow.
func (s *Site) Afford(steps float64) int {
	return int(min(math.Ceil(steps), max(s.Run.PassesLeft()-1, 0.25)*float64(len(s.Rows))+1, frame.MaxSteps))
}

// Take runs a stage from the anchor, and writes the step that it made to dst.
func (s *Site) Take(dst []float64, stage Steps) {
	deck, random, slope := s.Deck, s.Run.Rand, s.Run.Loss.Slope
	if len(deck) == 0 {
		clear(dst)
		return
	}
	root := math.Sqrt(s.Effort)
	count := s.Afford(stage.Length * root * float64(len(deck)))
	s.Configure(frame.Plan{Step: stage.Step * root / s.Smoothness, Damping: stage.Damping + s.Damping, Average: stage.Average, Steps: count})
	s.Begin(s.Origin, s.Pull)

	dealt := 0
	draw := func() int {
		if !stage.Shuffled {
			return s.Draw(random)
		}
		top := dealt % len(deck)
		other := top + random.IntN(len(deck)-top)
		deck[top], deck[other], dealt = deck[other], deck[top], dealt+1
		return int(deck[top])
	}
	next := frame.Next{draw(), draw(), draw()}
	for taken := range count {
		if taken%pollEvery == pollEvery-1 && s.Run.Hurried() {
			count = taken
			break
		}
		i := next.Pop(draw())
		s.Prefetch(next)
		row := &s.Rows[i]
		now := slope(s.Margin(i), row.Label)
		change, learn := (now-row.Slope)*row.Weight, 0.0
		if stage.Record {
			row.Slope, learn = now, change*row.Copies/float64(len(deck))
		}
		s.Move(i, change, learn)
	}
	s.Run.Visit(count)
	s.End(dst)
	s.Leave(dst)
}
