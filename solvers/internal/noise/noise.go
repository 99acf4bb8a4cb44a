// Package noise compares a batch's gradient with its sampling error, for the methods that grow
// their batch when the error dominates.
package noise

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Meter measures gradients and their errors. The loss must have one margin for each row.
type Meter struct {
	o       *objective.Objective
	weights []float64 // in a squared norm, of each column of X and then of the intercept
}

// NewMeter has the objective's later evaluations find what [Meter.Measure] needs. Unless the
// kind of preconditioner is None, norms are taken in columns scaled to a mean square of 1.
func NewMeter(o *objective.Objective, kind string) *Meter {
	d := o.X.Columns()
	weights := pages.Make[float64](d + 1)
	for j, square := range o.MeanSquares {
		weights[j] = 1
		if kind != precondition.None {
			weights[j] = 1 / precondition.Positive(square+o.Ridge(j))
		}
	}
	o.FillBorrowed(weights[:d], 1)
	if o.Intercept {
		weights[d] = 1
	}

	norms := pages.Make[float64](o.X.Rows())
	o.Sweep(o.All(), func(_, lo, hi int) {
		o.X.SquaredMargins(norms[lo:hi], lo, weights)
		for i := lo; i < hi; i++ {
			norms[i] += weights[d]
		}
	})
	o.SetNorms(norms)
	return &Meter{o, weights}
}

// Measure returns the squared norm of a point's gradient, and the expected squared norm of its
// sampling error. That is the variance of the rows' gradients, over their number. It takes a
// round if the weights are spread.
func (m *Meter) Measure(p *objective.Point) (signal, noise float64) {
	d := m.o.Columns()
	sums := make([]float64, 2) // the signal, with and without the penalty's part
	for j, g := range p.Gradient[:d] {
		sums[0] += m.weights[j] * g * g
		g -= m.o.Ridge(j) * p.W[j]
		sums[1] += m.weights[j] * g * g
	}
	m.o.OverColumns(sums, collective.Sum)
	intercept := m.weights[len(m.weights)-1] * p.Gradient[d] * p.Gradient[d]
	signal, lossSignal := sums[0]+intercept, sums[1]+intercept
	variance := max(p.Spread-lossSignal, 0)
	return signal, variance / float64(max(p.Batch.Rows()-1, 1))
}
