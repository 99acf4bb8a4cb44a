package elimination

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
)

// A Factor is L D L' for some rows, where L has a unit diagonal, followed by dense factors of the rest.
type Factor struct {
	// Cost is about the nanoseconds that it took.
	Cost float64

	pivots []pivot
	blocks []block
}

// A pivot is a row as it was when it was eliminated.
type pivot struct {
	Row
	index   uint32
	inverse float64 // of its diagonal entry
}

// A block is the dense factor of some rows.
type block struct {
	rows   []uint32
	factor *cholesky.Matrix
	part   []float64 // a vector on the rows
}

// forward replaces x with inverse(L) x, and leaves each dense factor's forward solution in its part.
func (f *Factor) forward(x []float64) {
	for i := range f.pivots {
		p := &f.pivots[i]
		multiple, values := x[p.index]*p.inverse, p.Values[:len(p.Columns)]
		for k, column := range p.Columns {
			x[column] -= multiple * values[k]
		}
	}
	for _, b := range f.blocks {
		for slot, j := range b.rows {
			b.part[slot] = x[j]
		}
		b.factor.Forward(b.part)
	}
}

// Solve multiplies x by the inverse of the matrix.
func (f *Factor) Solve(x []float64) {
	f.forward(x)
	for _, b := range f.blocks {
		b.factor.Backward(b.part)
		for slot, j := range b.rows {
			x[j] = b.part[slot]
		}
	}
	for i := len(f.pivots) - 1; i >= 0; i-- {
		p := &f.pivots[i]
		sum, values := x[p.index], p.Values[:len(p.Columns)]
		for k, column := range p.Columns {
			sum -= values[k] * x[column]
		}
		x[p.index] = sum * p.inverse
	}
}

// SquaredNorm returns x times the inverse of the matrix times x, and overwrites x.
func (f *Factor) SquaredNorm(x []float64) (sum float64) {
	f.forward(x)
	for i := range f.pivots {
		p := &f.pivots[i]
		sum += x[p.index] * x[p.index] * p.inverse
	}
	for _, b := range f.blocks {
		sum += kernel.Dot(b.part, b.part)
	}
	return sum
}
