package classnewton

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Damping keeps Newton's steps on the multinomial loss from being too long.
//
// A class that is far behind a row's likeliest has no curvature, so a step may bring it to the front, and is then cut short for all rows.
// In the model, its probability is therefore raised by the damping over the square of how far behind it is, as a barrier would have it.
type Damping float64

// FirstDamping returns the damping for a point that a step has reached, given how far F fell in it.
func FirstDamping(fall float64) Damping { return Damping(tuning.FirstClassDamping(fall)) }

// Adapt takes the multiple of the model's step at which F was least.
func (d *Damping) Adapt(length float64) { *d = Damping(tuning.NextClassDamping(float64(*d), length)) }

// Probabilities is [objective.Objective.Probabilities] with the damping.
func (d Damping) Probabilities(o *objective.Objective, at *objective.Point, thread, lo, hi int) []float64 {
	probabilities := o.Probabilities(at, thread, lo, hi)
	for i := lo; i < hi && d > 0; i++ {
		z, row := o.RowMargins(at, i, i+1)[:o.Classes], probabilities[(i-lo)*o.Stride():][:o.Classes]
		_, top := kernel.Extremes(z)
		for k, margin := range z {
			behind := 1 + top - margin
			row[k] += float64(d) / (behind * behind)
		}
		kernel.Scale(row, 1/kernel.Sum(row), row)
	}
	return probabilities
}

// apply returns a point at which the true Hessian is the damped one of another. It is of no other use, and
// keeps its margins in the given slice. It reads no entries, and takes no round.
func (d Damping) apply(o *objective.Objective, at *objective.Point, margins []float64) *objective.Point {
	damped := *at
	damped.Margins = margins
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		kernel.Log(o.RowMargins(&damped, lo, hi), d.Probabilities(o, at, thread, lo, hi))
	})
	return &damped
}
