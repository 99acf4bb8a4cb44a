package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
)

// proveUnpenalised is [Task.proveAt] for a problem with unpenalised columns, whose gradient the
// slopes must make zero. They nearly do. What is left is removed by a Newton step in which each row's
// slope moves in proportion to its ramps' curvature, which is tiny where the slope has little room.
func (p *interior) proveUnpenalised() bool {
	defer p.Comm.SetPurpose(p.Comm.SetPurpose(collective.Certificate))

	// In this view, a row's label is its slope and its margin is its curvature.
	slopes := pages.Clone(p.Slopes)
	curvatures := pages.Make[float64](len(slopes))
	p.sumEachRow(curvatures, 0, (*ramp).curvature)
	view := p.withSlopes(slopes)
	at := view.NewPoint()
	copy(at.W, p.At.W)
	view.Evaluate(at)
	at.Margins = curvatures
	step, gradient, ok := certificate.Settle(view, at)
	if !ok {
		return false
	}

	moves := pages.Make[float64](len(slopes))
	p.margins(moves, step)
	overshoot := []float64{0}
	for i, move := range moves {
		moved := slopes[i] - curvatures[i]*move
		slopes[i] = p.clip(i, moved)
		overshoot[0] = max(overshoot[0], math.Abs(moved-slopes[i]))
	}
	p.Allreduce(overshoot, collective.Max)
	return overshoot[0] <= slopeRounding*p.slopeSize() && p.prove(slopes, gradient)
}

// slopeRounding is the rounding error of a slope, as a share of the slopes' size.
const slopeRounding = 0x1p-50
