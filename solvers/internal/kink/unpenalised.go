package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/objective"
)

// proveUnpenalised is [Task.proveAt] for a problem with unpenalised columns, whose gradient the
// slopes must make zero. They nearly do. What is left is removed by a Newton step in which each row's
// slope moves in proportion to its curvature, which must be tiny where the slope has little room.
func (t *Task) proveUnpenalised(curvatures []float64) bool {
	return t.proveCorrected(curvatures, certificate.Settle)
}

// A corrector is [certificate.Settle] or its like.
type corrector func(*objective.Objective, *objective.Point) (step, gradient []float64, ok bool)

// proveCorrected is [Task.proveAt] with slopes that such a step has moved.
func (t *Task) proveCorrected(curvatures []float64, correct corrector) bool {
	defer t.Comm.SetPurpose(t.Comm.SetPurpose(collective.Certificate))

	// In this view, a row's label is its slope and its margin is its curvature.
	slopes := pages.Clone(t.Slopes)
	view := t.withSlopes(slopes)
	at := view.NewPoint()
	copy(at.W, t.At.W)
	view.Evaluate(at)
	at.Margins = curvatures
	step, gradient, ok := correct(view, at)
	if !ok {
		return false
	}

	moves := pages.Make[float64](len(slopes))
	t.margins(moves, step)
	overshoot := []float64{0}
	for i, move := range moves {
		moved := slopes[i] - curvatures[i]*move
		slopes[i] = t.clip(i, moved)
		overshoot[0] = max(overshoot[0], math.Abs(moved-slopes[i]))
	}
	t.Allreduce(overshoot, collective.Max)
	return overshoot[0] <= slopeRounding*t.slopeSize() && t.prove(slopes, gradient)
}

// slopeRounding is the rounding error of a slope, as a share of the slopes' size.
const slopeRounding = 0x1p-50
