package proxnewton

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/coordinate"
	"github.com/ringopt/ringopt/solvers/internal/gram"
)

// This file and pairsum.go have three ways to sum a matrixModel's blocks over the rows. Each takes a round, and leaves a product
// on one side of the diagonal or the other. The storage must be all zeros before.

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
	gram.Sum(b, o, o.All(), gram.Weights(curvatures))
	for i := range order {
		copy(m.storage[i*order+i:(i+1)*order], b.Row(i))
	}
}

// sumDenseClasses is for one block of the multinomial loss. The entries between two classes and those within
// one come from two products, because their difference would lose the digits of a class that is nearly certain.
func (m *matrixModel) sumDenseClasses(rows coordinate.Curvatures) {
	const depth = 64
	o, d, order := m.o, m.o.Columns(), len(m.entries)
	stride := (order + kernel.Strip - 1) / kernel.Strip * kernel.Strip
	between, within := make([]float64, stride*stride), make([]float64, stride*stride)
	betweenPanel, withinPanel := make([]float64, depth*stride), make([]float64, depth*stride)
	x, betweenRow, withinRow := make([]float64, d+1), make([]float64, stride), make([]float64, stride)
	for lo := 0; lo < o.X.Rows(); lo += depth {
		count := min(depth, o.X.Rows()-lo)
		for i := lo; i < lo+count; i++ {
			kernel.Scale(x, -1, m.shifts)
			o.X.Accumulate(x, i, []float64{1})
			x[d] = 1
			class, root := -1, 0.0
			for slot, e := range m.entries {
				if e >= (class+1)*(d+1) {
					class = e / (d + 1)
					root = math.Sqrt(rows.Diagonal[class][i])
				}
				value := x[e-class*(d+1)]
				betweenRow[slot], withinRow[slot] = rows.Coupling[class][i]*value, root*value
			}
			kernel.Pack(betweenPanel, depth, i-lo, betweenRow)
			kernel.Pack(withinPanel, depth, i-lo, withinRow)
		}
		kernel.Gram(between, stride, -1, betweenPanel, depth, count)
		kernel.Gram(within, stride, 1, withinPanel, depth, count)
	}
	for i, e := range m.entries {
		classEnd, _ := slices.BinarySearch(m.entries, (e/(d+1)+1)*(d+1))
		copy(m.storage[i*order+i:], within[i*stride:][i:classEnd])
		copy(m.storage[i*order+classEnd:], between[i*stride:][classEnd:order])
	}
	o.Allreduce(m.storage, collective.Sum)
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
