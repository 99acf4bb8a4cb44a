package objective

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// Rounding is the relative error that every comparison of two values of F must
// allow. On raw data the certificate keeps improving long after F has stopped.
const Rounding = 1e-14

const (
	armijo = 1e-4
	// A unit step is kept if it leaves at most this share of the slope.
	wolfe = 0.9
	// A step that the slopes say is good may seem to raise F by this much, as
	// in the approximate Wolfe test of Hager and Zhang.
	noise     = 1e-10
	maxTrials = 40
)

// acceptable tests a step t against the value and slope at its two ends.
func acceptable(t, value0, slope0, value, slope, share float64) bool {
	return math.Abs(slope) <= -share*slope0 &&
		(value <= value0+armijo*t*slope0+Rounding*value0 || value <= value0*(1+noise) && -t*slope0 <= 100*noise*value0)
}

// Search evaluates to at a good step from from, along a direction whose length
// is about right, and returns that step. A unit step that passes the strong
// Wolfe test takes one round; otherwise Search goes on as [Objective.Minimise].
// It returns 0, with to undefined, if no step goes down. The problem must have
// no L1 penalty.
func (o *Objective) Search(to, from *Point, direction []float64) float64 {
	slope := kernel.Dot(from.Gradient, direction)
	if !(slope < 0) {
		return 0
	}
	o.aim(to, from, direction, 1)
	if o.tame(to.W, from.Value) {
		o.Evaluate(to)
	} else {
		o.Step(to, from, direction)
	}
	if acceptable(1, from.Value, slope, to.Value, kernel.Dot(to.Gradient, direction), wolfe) {
		return 1
	}
	if along := o.roomAlong(); to.fresh {
		o.Sweep(from.reach(), func(_, lo, hi int) {
			kernel.Axpy(o.runs(along, lo, hi), -1, o.runs(from.Margins, lo, hi), o.runs(to.Margins, lo, hi))
		})
	}
	return o.settle(to, from, direction, 0.1)
}

// Minimise is Search for a direction of any length. It reads the rows once for
// the direction's margins, finds the step that leaves at most share of the
// slope by Newton's method on those margins, at one round of scalars per
// trial, and then takes one round for the gradient.
func (o *Objective) Minimise(to, from *Point, direction []float64, share float64) float64 {
	along, rows, spread := o.roomAlong(), from.reach(), o.spread(direction)
	o.VisitBatch(rows)
	o.Sweep(rows, func(_, lo, hi int) { o.multiply(o.runs(along, lo, hi), lo, spread) })
	return o.settle(to, from, direction, share)
}

// reach is the rows for which p has margins.
func (p *Point) reach() Batch {
	if p.Watch.rows > p.Batch.rows {
		return p.Watch
	}
	return p.Batch
}

// settle finishes a search once o.along holds the direction's margins.
func (o *Objective) settle(to, from *Point, direction []float64, share float64) float64 {
	ww, wd, dd := o.ridgeDot(from.W, from.W), o.ridgeDot(from.W, direction), o.ridgeDot(direction, direction)
	t := lineMinimum(share, func(t float64) (value, slope, curvature float64) {
		value, slope, curvature = o.lossAlong(from, t)
		return value + ww/2 + t*(wd+t*dd/2), slope + wd + t*dd, curvature + dd
	})
	if t > 0 {
		o.aim(to, from, direction, t)
		o.evaluate(to, func(lo, hi int) {
			kernel.Axpy(o.runs(to.Margins, lo, hi), t, o.runs(o.along, lo, hi), o.runs(from.Margins, lo, hi))
		})
	}
	return t
}

// lossAlong returns the mean loss at step t and its derivatives, in one round.
func (o *Objective) lossAlong(from *Point, t float64) (value, slope, curvature float64) {
	o.gather(from.Batch.span, false, func(w *worker, lo, hi int) {
		z, q := o.runs(w.margins, 0, hi-lo), o.runs(o.along, lo, hi)
		kernel.Axpy(z, t, q, o.runs(from.Margins, lo, hi))
		value, slope, curvature := o.losses(w, z, lo)
		if o.Classes > 0 {
			curvature = z
			o.bend(w, curvature, q, lo, math.Inf(1))
		} else {
			kernel.Multiply(curvature, curvature, q)
		}
		w.add(sumLoss, kernel.Sum(value))
		w.add(sumSlope, kernel.Dot(slope, q))
		w.add(sumCurvature, kernel.Dot(curvature, q))
	})
	total, scale := o.reduce(false), reciprocal(from.weight)
	return total[sumLoss] * scale, total[sumSlope] * scale, total[sumCurvature] * scale
}

// lineMinimum runs Newton's method on the slope of a convex function of t > 0,
// inside a bracket that it bisects when Newton's step leaves it.
func lineMinimum(share float64, at func(t float64) (value, slope, curvature float64)) float64 {
	value0, slope0, curvature := at(0)
	if !(slope0 < 0) {
		return 0
	}
	t, slope, lo, hi := 0.0, slope0, 0.0, math.Inf(1)
	for trial, leap := 0, 4.0; trial < maxTrials; trial++ {
		switch t -= slope / curvature; {
		case lo < t && t < hi && (trial < 6 || trial%2 == 0):
		case math.IsInf(hi, 1):
			t, leap = max(lo, 1/leap)*leap, min(leap*leap, 1e16)
		case lo == 0:
			t, leap = hi/leap, min(leap*leap, 1e16)
		default:
			t = math.Sqrt(lo) * math.Sqrt(hi)
		}
		var value float64
		value, slope, curvature = at(t)
		switch {
		case acceptable(t, value0, slope0, value, slope, share):
			return t
		case slope < 0:
			lo = t
		default:
			hi = t
		}
	}
	return lo
}
