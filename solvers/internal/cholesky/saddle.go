package cholesky

import (
	"cmp"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A Saddle inverts [A B; B' -C], where A is positive definite and C is diagonal and not negative.
// It factors one such matrix after another in the same memory.
type Saddle struct {
	matrix Matrix
	// A has the order head. Rows of the identity follow it, up to tail, where C begins on a whole strip.
	head, tail int
	scratch    []float64
}

// Factor takes the order of A and the diagonal of C. fill writes row i of A, from its diagonal entry
// on, and row i of B. Factor raises pivots as [Matrix.Factor] does, and reports whether none needed that.
func (s *Saddle) Factor(order int, c []float64, minPivot float64, fill func(i int, a, b []float64)) (definite bool) {
	s.head, s.tail = order, (order+kernel.Strip-1)/kernel.Strip*kernel.Strip
	m, total := &s.matrix, s.tail+len(c)
	if len(m.Data) < strideFor(total)*strideFor(total) {
		m.Release()
		*m = *New(total)
	}
	m.reshape(total)
	floors := make([]float64, total)
	for i := range s.tail {
		row := m.Row(i)
		row[0] = 1
		if i < order {
			fill(i, row[:order-i], row[s.tail-i:])
		}
		floors[i] = minPivot * row[0]
	}
	_, raised := m.factorRows(0, s.tail, floors)

	// What is left is minus B' inverse(A) B.
	for k, entry := range c {
		row := m.Row(s.tail + k)
		kernel.Scale(row, -1, row)
		row[0] += entry
		floors[s.tail+k] = cmp.Or(minPivot*max(row[0], 0), 1)
	}
	_, raisedInTail := m.factorRows(s.tail, total, floors)
	return len(raised)+len(raisedInTail) == 0
}

// Solve multiplies a vector by the inverse. x is its part beside A, and y its part beside C.
func (s *Saddle) Solve(x, y []float64) {
	s.scratch = append(append(s.scratch[:0], x...), make([]float64, s.tail-s.head)...)
	s.scratch = append(s.scratch, y...)
	tail := s.scratch[s.tail:]
	s.matrix.Forward(s.scratch)
	kernel.Scale(tail, -1, tail)
	s.matrix.Backward(s.scratch)
	copy(x, s.scratch)
	copy(y, tail)
}

// Release gives the factor's memory back to the system.
func (s *Saddle) Release() { s.matrix.Release() }
