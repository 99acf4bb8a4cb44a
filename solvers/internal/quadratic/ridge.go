package quadratic

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
)

// A RidgePath minimises a model under any strength of one ridge, at the cost of about two products with its matrix.
//
// It divides each column by the root of its ridge, and then Householder reflections make the matrix tridiagonal.
// Adding a multiple of the identity keeps it so. The rounding errors are in proportion to the largest
// column, so the caller must check each answer.
type RidgePath struct {
	// Row k of reflections has T's diagonal entry k, and then the vector v of the reflection I - v v'.
	reflections *cholesky.Matrix
	beside      []float64 // the entries beside T's diagonal
	units       []float64
	pulls       []float64 // reflected
}

// NewRidgePath takes each column's ridge at a strength of 1, which must be positive.
func NewRidgePath(m *Model, ridges []float64) *RidgePath {
	n := m.H.Order
	p := &RidgePath{reflections: cholesky.New(n), beside: make([]float64, n), pulls: make([]float64, n)}
	for _, ridge := range ridges {
		p.units = append(p.units, 1/math.Sqrt(ridge))
	}
	for i := range n {
		row := p.reflections.Row(i)
		kernel.Multiply(row, m.H.Row(i), p.units[i:])
		kernel.Scale(row, p.units[i], row)
	}
	p.reduce()
	kernel.Multiply(p.pulls, m.Pulls, p.units)
	for k := range n {
		p.reflect(p.pulls, k)
	}
	return p
}

// Release gives the path's memory back to the system.
func (p *RidgePath) Release() { p.reflections.Release() }

// reduce makes the matrix A tridiagonal. Reflection k subtracts v u' + u v' from the rows after k, where u comes
// from A v. The sweep that does so also finds the next reflection's A v, so the matrix is read only once for each.
func (p *RidgePath) reduce() {
	a, n := p.reflections, p.reflections.Order
	v, u, product := make([]float64, n), make([]float64, n), make([]float64, n)
	for k := range n {
		first := a.Row(k)
		kernel.Axpy(first, -v[k], u[k:], first)
		kernel.Axpy(first, -u[k], v[k:], first)
		next := first[1:]
		p.beside[k] = makeReflection(next)
		clear(product)
		for i := k + 1; i < n; i++ {
			// A row of the upper triangle is also a column of the lower one. Its diagonal entry must count only once.
			row, rest, above := a.Row(i), next[i-k-1:], product[i]
			along := kernel.UpdateAndMultiply(row, -v[i], u[i:], -u[i], v[i:], rest, product[i:], rest[0])
			product[i] = above + along
		}
		copy(v[k+1:], next)
		kernel.Axpy(u[k+1:], -kernel.Dot(product[k+1:], next)/2, next, product[k+1:])
	}
}

// makeReflection replaces x with a v for which I - v v' zeroes all of x but its first entry. It returns that entry.
func makeReflection(x []float64) (first float64) {
	norm := math.Sqrt(kernel.Dot(x, x))
	if !(norm > 1e-150) {
		clear(x)
		return 0
	}
	first = -math.Copysign(norm, x[0])
	x[0] -= first
	kernel.Scale(x, 1/math.Sqrt(norm*math.Abs(x[0])), x)
	return first
}

func (p *RidgePath) reflect(x []float64, k int) {
	v, rest := p.reflections.Row(k)[1:], x[k+1:]
	kernel.Axpy(rest, -kernel.Dot(v, rest), v, rest)
}

// Solve sets w to the minimum at a strength.
func (p *RidgePath) Solve(w []float64, strength float64) {
	pivots := make([]float64, len(w))
	copy(w, p.pulls)
	for i := range w {
		pivots[i] = p.reflections.Row(i)[0] + strength
		if i > 0 {
			multiple := p.beside[i-1] / pivots[i-1]
			pivots[i] -= multiple * p.beside[i-1]
			w[i] -= multiple * w[i-1]
		}
	}
	for i := range slices.Backward(w) {
		if i+1 < len(w) {
			w[i] -= p.beside[i] * w[i+1]
		}
		w[i] /= pivots[i]
	}
	for k := range slices.Backward(w) {
		p.reflect(w, k)
	}
	kernel.Multiply(w, w, p.units)
}
