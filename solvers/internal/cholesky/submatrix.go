package cholesky

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A Factor inverts one submatrix after another, in the same memory. The zero Factor has no rows.
type Factor struct{ matrix Matrix }

// Set factors some rows and columns of a symmetric matrix, which is given a row after
// another. The indices must be in rising order.
func (f *Factor) Set(entries []float64, order int, indices []int) {
	n := len(indices)
	if len(f.matrix.Data) < strideFor(n)*strideFor(n) {
		f.matrix = *New(min(n*3/2, order))
	}
	f.matrix.reshape(n)
	for i, index := range indices {
		to, from := f.matrix.Row(i), entries[index*order:][:order]
		for k, other := range indices[i:] {
			to[k] = from[other]
		}
	}
	f.matrix.Factor(tuning.MinPivot)
}

// Solve multiplies x by the inverse.
func (f *Factor) Solve(x []float64) { f.matrix.Solve(x) }

// reshape makes m a matrix of zeros of another order, for which it must have the memory.
func (m *Matrix) reshape(order int) {
	m.Order, m.Stride = order, strideFor(order)
	clear(m.Data[:m.Stride*m.Stride])
}

// An Updatable inverts a matrix whose rows and columns come and go. Each change costs
// about as much as a solve.
type Updatable struct {
	matrix  Matrix
	scratch []float64
}

// Reserve makes room for a matrix of some order. It must be followed by Reset.
func (u *Updatable) Reserve(order int) {
	if len(u.matrix.Data) < strideFor(order)*strideFor(order) {
		u.matrix.Data = New(order).Data
	}
}

// SetThreads lets Reset use so many.
func (u *Updatable) SetThreads(threads int) { u.matrix.Threads = threads }

// Reset factors a matrix of the given order, which may later grow to maxOrder. fill writes row i, from its
// diagonal entry on. Reset raises pivots as [Matrix.Factor] does, and returns their rows.
func (u *Updatable) Reset(order, maxOrder int, minPivot float64, fill func(i int, row []float64)) (raised []int) {
	m := &u.matrix
	u.Reserve(maxOrder)
	m.Order, m.Stride = order, strideFor(maxOrder)
	floors := make([]float64, order)
	for i := range order {
		fill(i, m.Row(i))
		clear(m.Data[i*m.Stride:][order:wholeStrips(order)])
		floors[i] = minPivot * m.Row(i)[0]
	}
	_, raised = m.factor(floors)
	return raised
}

// Pivot returns the part of diagonal entry i that the earlier rows do not account for.
func (u *Updatable) Pivot(i int) float64 { return u.matrix.Row(i)[0] * u.matrix.Row(i)[0] }

// Forward and Backward are the two halves of Solve.
func (u *Updatable) Forward(x []float64)  { u.matrix.Forward(x) }
func (u *Updatable) Backward(x []float64) { u.matrix.Backward(x) }

// Solve multiplies x by the inverse.
func (u *Updatable) Solve(x []float64) { u.matrix.Solve(x) }

// Append adds a last column, which ends with its diagonal entry. It overwrites the column.
func (u *Updatable) Append(column []float64) {
	m, n := &u.matrix, u.matrix.Order
	m.Forward(column[:n])
	pivot := column[n] - kernel.Dot(column[:n], column[:n])
	column[n] = math.Sqrt(max(pivot, tuning.MinExactPivot*column[n]))
	for i, entry := range column {
		m.Data[i*m.Stride+n] = entry
	}
	m.Order++
}

// Remove takes out row and column p. half is nil, or what Forward made of some vector. All but its
// last entry then become what Forward would now make of that vector without its entry p.
func (u *Updatable) Remove(p int, half []float64) {
	m := &u.matrix
	for i := range p {
		row := m.Row(i)
		copy(row[p-i:], row[p-i+1:])
	}

	// Givens rotations fold row p into the later rows, each of which moves up by one.
	u.scratch = slices.Grow(u.scratch[:0], m.Order)[:m.Order-p-1]
	rest := u.scratch
	copy(rest, m.Row(p)[1:])
	for i := p + 1; i < m.Order; i++ {
		from, to := m.Row(i), m.Row(i - 1)[:len(rest)]
		length := math.Hypot(from[0], rest[0])
		cos, sin := from[0]/length, rest[0]/length
		kernel.Rotate(to, from, rest, cos, sin)
		if half != nil {
			half[i-1], half[i] = cos*half[i]+sin*half[i-1], cos*half[i-1]-sin*half[i]
		}
		rest = rest[1:]
	}
	m.Order--
}

// Release gives the factor's memory back to the system.
func (u *Updatable) Release() { u.matrix.Release() }
