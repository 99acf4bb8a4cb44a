package frame

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// dense updates every coordinate in every step.
type dense struct {
	x                      *matrix.Matrix
	v, pull, sum           []float64
	step, threshold, decay []float64
	average                bool
}

func newDense(x *matrix.Matrix) *dense {
	vector := func() []float64 { return make([]float64, x.Columns()) }
	return &dense{x, vector(), vector(), vector(), vector(), vector(), vector(), false}
}

func (d *dense) configure(rules *rules, _ int) {
	for j := range d.v {
		u := &rules.distinct[rules.numbers[j]]
		d.step[j], d.threshold[j], d.decay[j] = u.step, u.threshold, u.decay
	}
}

func (d *dense) begin(v, pull []float64, average bool) {
	copy(d.v, v)
	copy(d.sum, v)
	copy(d.pull, pull)
	d.average = average
}

func (d *dense) prefetch(next Next) {
	// The processor itself follows a long row once it has begun.
	_, row := d.x.Row(next[1])
	kernel.Prefetch(row[:min(len(row), 128)])
}

func (d *dense) margin(i int, _ uint32) float64 {
	_, row := d.x.Row(i)
	return kernel.Dot(row, d.v)
}

func (d *dense) move(i int, a, learn float64, _ uint32) {
	_, row := d.x.Row(i)
	if kernel.Prox(d.v, a, row, d.pull, d.step, d.threshold, d.decay); learn != 0 {
		kernel.Axpy(d.pull, learn, row, d.pull)
	}
	if d.average {
		kernel.Axpy(d.sum, 1, d.v, d.sum)
	}
}

func (d *dense) end(dst []float64, _ uint32) {
	if copy(dst, d.v); d.average {
		copy(dst, d.sum)
	}
}
