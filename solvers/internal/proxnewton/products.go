package proxnewton

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/gram"
)

// This file, pairsum.go and classmatrix.go have three ways to sum a matrixModel's blocks over the rows. Each takes a round, and
// leaves a product on one side of the diagonal or the other. The storage must be all zeros before.

// sumDense is for one block and one output.
func (m *matrixModel) sumDense(curvatures []float64) {
	o, b, order := m.o, &m.product, len(m.entries)
	b.Columns, b.Shifts = m.entries, b.Shifts[:0]
	if o.Intercept {
		b.Columns = m.entries[:order-1]
	}
	for _, j := range b.Columns {
		b.Shifts = append(b.Shifts, m.shifts[j])
	}
	b.Scales = nil
	if m.isRough {
		b.Scales = m.roughScales(b.Columns, curvatures)
	}
	gram.Sum(b, o, o.All(), gram.Weights(curvatures))
	for i := range order {
		copy(m.storage[i*order+i:(i+1)*order], b.Row(i))
	}
}

// roughScales returns the factors that bring this rank's entries near 1, in some columns and then in that of ones.
func (m *matrixModel) roughScales(columns []int, curvatures []float64) (scales []float64) {
	typical := cmp.Or(kernel.Sum(curvatures)/float64(max(len(curvatures), 1)), 1)
	for _, j := range columns {
		scales = append(scales, 1/math.Sqrt(cmp.Or(typical*m.o.MeanSquares[j], 1)))
	}
	return append(scales, 1/math.Sqrt(typical))
}

// fold sets both sides of a square's diagonal to their sum. It goes down narrow strips, which stay in the cache.
func fold(h []float64, order int) {
	const width = 16
	for lo := 0; lo < order; lo += width {
		for i := lo + 1; i < order; i++ {
			for j := lo; j < min(lo+width, i); j++ {
				sum := h[i*order+j] + h[j*order+i]
				h[i*order+j], h[j*order+i] = sum, sum
			}
		}
	}
}
