// Package cholesky factors small dense symmetric matrices, and solves with the factors.
//
// It differs from a textbook factorisation in one way. A pivot that is too small is
// raised instead of being an error, because columns that depend on each other are
// ordinary in real data.
package cholesky

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A Matrix is the upper triangle of a symmetric matrix, or after [Matrix.Factor] the upper
// triangular R for which R'R is that matrix.
type Matrix struct {
	Order int
	// Entry (i, j) is Data[i*Stride+j]. The stride is rounded up for the kernels.
	Stride int
	Data   []float64
	// Threads, if over 1, share the work of a factor. Its bits do not depend on them.
	Threads int
}

// New returns a matrix of zeros.
func New(order int) *Matrix {
	stride := strideFor(order)
	return &Matrix{Order: order, Stride: stride, Data: pages.Make[float64](stride * stride)}
}

func strideFor(order int) int {
	const unit = 2 * kernel.Strip // a whole number of cache lines
	return (order + unit - 1) / unit * unit
}

// Row returns row i, from its diagonal entry on.
func (m *Matrix) Row(i int) []float64 { return m.Data[i*m.Stride+i : i*m.Stride+m.Order] }

// panelRows is how many rows are factored before they are subtracted from all later rows.
const panelRows = 8 * kernel.Strip

// Factor overwrites the matrix, whose diagonal must be positive, with its factor.
//
// It compares each pivot with the diagonal entry that it came from, and raises it if
// their ratio is below minPivot. It returns the smallest ratio, or 0 if it raised any.
func (m *Matrix) Factor(minPivot float64) (smallest float64) {
	floors := make([]float64, m.Order)
	for i := range floors {
		floors[i] = minPivot * m.Row(i)[0]
	}
	lowest, raised := m.factor(floors)
	if len(raised) > 0 {
		return 0
	}
	return min(1, lowest*minPivot)
}

// factor raises each pivot to at least its floor, and clears the rest of a raised pivot's row.
// It returns the lowest ratio of a pivot to its floor, and the rows that it raised.
func (m *Matrix) factor(floors []float64) (lowest float64, raised []int) {
	return m.factorRows(0, m.Order, floors)
}

// factorRows is factor for the rows first:last, which it then subtracts from all later rows. Both
// must be whole numbers of strips, unless last is the order.
func (m *Matrix) factorRows(first, last int, floors []float64) (lowest float64, raised []int) {
	const width = kernel.Strip
	lowest = math.Inf(1)
	done := factoredRows{m: m, depth: min(panelRows, last-first), end: wholeStrips(m.Order)}
	done.entries = make([]float64, done.depth*max(done.end-first-width, 0))
	for top := first; top < last; top += width {
		bottom := min(top+width, last)
		if done.rows == 0 {
			done.first = top + width
		}
		done.subtractFrom(top)
		for i := top; i < bottom; i++ {
			row := m.Row(i)
			for k := top; k < i; k++ {
				above := m.Row(k)[i-k:]
				kernel.Axpy(row, -above[0], above, row)
			}
			if !(row[0] >= floors[i]) {
				clear(row)
				row[0] = floors[i]
				raised = append(raised, i)
			}
			lowest = min(lowest, row[0]/floors[i])
			kernel.Scale(row, 1/math.Sqrt(row[0]), row)
			done.add(i, top+width)
		}
		if done.rows == done.depth || bottom == last {
			done.subtractFromAll(top + width)
		}
	}
	return lowest, raised
}

func wholeStrips(n int) int { return (n + kernel.Strip - 1) / kernel.Strip * kernel.Strip }

// factoredRows are those that the later rows have yet to lose, in a panel for the kernels.
type factoredRows struct {
	m           *Matrix
	entries     []float64
	depth, rows int
	first, end  int // the panel's columns
}

// add takes row i, from a column on.
func (f *factoredRows) add(i, column int) {
	kernel.Pack(f.entries[(column-f.first)*f.depth:], f.depth, f.rows, f.m.Data[i*f.m.Stride:][column:f.end])
	f.rows++
}

func (f *factoredRows) strip(column int) []float64 {
	return f.entries[(column-f.first)*f.depth:][:f.rows*kernel.Strip]
}

// subtractFrom subtracts their outer products from the strip of rows that begins at top.
func (f *factoredRows) subtractFrom(top int) {
	for column := top; column < f.end && f.rows > 0; column += kernel.Strip {
		kernel.StripProduct(f.m.Data[top*f.m.Stride+column:], f.m.Stride, -1, f.strip(top), f.strip(column))
	}
}

// subtractFromAll does that for all rows from top on, and empties the panel.
func (f *factoredRows) subtractFromAll(top int) {
	const perGrain = 16 // the kernel's multiply-adds in the time of an ordinary one
	later := f.end - top
	threads := parallel.Threads(f.m.Threads, int64(later*later/2*f.rows/perGrain))
	parallel.Each(later/kernel.Strip, threads, func(_, k int) { f.subtractFrom(top + k*kernel.Strip) })
	f.rows = 0
}

// Forward replaces x with inverse(R') x.
func (m *Matrix) Forward(x []float64) {
	for i := range x {
		row := m.Row(i)
		x[i] /= row[0]
		kernel.Axpy(x[i+1:], -x[i], row[1:], x[i+1:])
	}
}

// Backward replaces x with inverse(R) x.
func (m *Matrix) Backward(x []float64) {
	for i := len(x) - 1; i >= 0; i-- {
		row := m.Row(i)
		x[i] = (x[i] - kernel.Dot(row[1:], x[i+1:])) / row[0]
	}
}

// Solve replaces x with inverse(R'R) x.
func (m *Matrix) Solve(x []float64) {
	m.Forward(x)
	m.Backward(x)
}

// SolveDense replaces x with the inverse of a symmetric matrix times x. The matrix is given
// a row after another. SolveDense reports whether it was definite enough for that.
func SolveDense(entries, x []float64) bool {
	n := len(x)
	m := New(n)
	for i := range n {
		copy(m.Row(i), entries[i*n+i:])
		if !(m.Row(i)[0] > 0) {
			return false
		}
	}
	definite := m.Factor(tuning.MinPivot) > 0
	m.Solve(x)
	return definite
}
