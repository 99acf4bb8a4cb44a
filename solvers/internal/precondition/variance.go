package precondition

import (
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Variance compares a batch's gradient with its sampling error, as the
// methods that grow their batch do. Unless preconditioning is off, both are
// measured in columns scaled to a mean square of 1.
type Variance struct {
	o     *objective.Objective
	units []float64
}

// NewVariance makes later evaluations find what At needs.
func NewVariance(o *objective.Objective, kind string) *Variance {
	v := &Variance{o, o.Vector()}
	for j, square := range o.MeanSquares {
		if v.units[j] = 1; kind != None {
			v.units[j] = 1 / positive(square+o.Ridge(j))
		}
	}
	d := o.X.Columns()
	if o.Intercept {
		v.units[d] = 1
	}
	norms := make([]float64, o.X.Rows())
	o.Sweep(o.All(), func(_, lo, hi int) {
		o.X.SquaredMargins(norms[lo:hi], lo, v.units)
		for i := lo; i < hi; i++ {
			norms[i] += v.units[d]
		}
	})
	o.SetNorms(norms)
	return v
}

// At returns the squared norm of p's gradient, and the expected squared norm of
// its sampling error: the variance of the rows' gradients over their number.
func (v *Variance) At(p *objective.Point) (signal, noise float64) {
	var mean float64 // the squared norm of the loss's part
	for j, g := range p.Gradient {
		signal += v.units[j] * g * g
		if j < v.o.X.Columns() {
			g -= v.o.Ridge(j) * p.W[j]
		}
		mean += v.units[j] * g * g
	}
	return signal, max(p.Spread-mean, 0) / float64(max(p.Batch.Rows()-1, 1))
}
