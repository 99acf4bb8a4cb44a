package certificate

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Estimate returns about F - F* for a problem with no penalty, or else some
// number above limit. It proves nothing.
//
// A row that the weights are separating from the rest spoils the Newton
// decrement: its curvature is about to vanish, yet may hide what the other rows
// want. Such rows have almost no loss, and leaving them out can only lower F*,
// so they get a second look without them.
func Estimate(o *objective.Objective, p *objective.Point, limit float64) float64 {
	estimate, sound := decrement(o, p, limit)
	if sound || estimate > limit {
		return estimate
	}
	without := o.NewPoint()
	if o.Classes > 0 {
		separateClasses(o, without, p, limit/4/float64(o.Classes))
	} else {
		separate(o, without, p, limit)
	}
	o.Step(without, without, o.Vector())
	if estimate, sound = decrement(o, without, limit); !sound {
		return math.Inf(1)
	}
	return estimate + max(p.Value-without.Value, 0)
}

// separate sets without's margins to p's, but takes away the loss of rows with almost none.
func separate(o *objective.Objective, without, p *objective.Point, limit float64) {
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		slopes, _ := o.Derivatives(p, thread, lo, hi)
		for k, slope := range slopes {
			// So far out, a logistic loss, or that of a count of 0, equals the size of its slope.
			without.Margins[lo+k] = p.Margins[lo+k]
			if label := o.Labels[lo+k]; math.Abs(slope) < limit/4*o.Weight/float64(o.Rows) && (o.Loss.Classifies || label == 0) {
				without.Margins[lo+k] = math.Copysign(1e3, label-0.5)
			}
		}
	})
}

// decrement returns half the squared Newton decrement, and whether the Newton
// step is short enough for that to mean something. Conjugate gradients approach
// it from below, at a round each, and give up once they pass limit.
func decrement(o *objective.Objective, p *objective.Point, limit float64) (estimate float64, sound bool) {
	const maxIterations, calmIterations = 300, 10
	newton := precondition.Exact(o, p, nil)
	residual, solved, direction, curved, whole := o.Vector(), o.Vector(), o.Vector(), o.Vector(), o.Vector()
	copy(residual, p.Gradient)
	for iteration, calm, last := 0, 0, math.Inf(1); calm < calmIterations; iteration++ {
		if iteration == maxIterations || estimate > limit {
			return math.Inf(1), false
		}
		newton.Solve(solved, residual)
		size := kernel.Dot(solved, residual)
		if o.Classes > 0 && !(size > -limit) {
			return math.Inf(1), false
		} else if !(size > 0) || iteration > 0 && size < 1e-8*limit {
			break
		}
		kernel.Axpy(direction, size/last, direction, solved)
		o.Curve(curved, p, direction, 0)
		step := size / kernel.Dot(direction, curved)
		if !(step > 0 && step < math.MaxFloat64) {
			if (o.Loss.Room != nil || o.Classes > 0) && size >= 1e-8*limit {
				return math.Inf(1), false // F falls along a straight piece
			}
			break
		}
		kernel.Axpy(whole, step, direction, whole)
		kernel.Axpy(residual, -step, curved, residual)
		if calm++; step*size > 0.002*limit {
			calm = 0
		}
		estimate, last = estimate+step*size/2, size
	}
	return estimate, o.Loss.Room != nil || !o.Curve(curved, p, whole, o.Loss.Reach/4)
}
