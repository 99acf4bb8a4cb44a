// Package quadratic minimises a quadratic function of the weights, whose matrix is held whole, plus a penalty and
// within bounds. It reads no rows and takes no rounds. All ranks get the same bits, whatever their threads.
package quadratic

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
)

// A Model is half the mean squared error of some rows, as a function of the columns' weights w. Any
// intercept is at its best for those weights. Its gradient is H w - Pulls.
type Model struct {
	H     *cholesky.Matrix // both triangles
	Pulls []float64
	// Means has those of the columns, and then of the target. They are 0 without an intercept.
	Means []float64

	atZero float64
	// The sizes are the root mean squares that the matrix was computed from, with the target's last.
	// The rounding error of an entry is in proportion to the product of two of them.
	sizes []float64
	// isConstant marks the columns that only repeat the intercept.
	isConstant []bool
}

// NewModel divides some moments by a total weight. If they are what is left of larger moments, those are
// whole. Otherwise whole is the moments themselves.
func NewModel(moments, whole gram.Moments, weight float64, intercept bool) *Model {
	d := moments.Columns()
	m := &Model{H: cholesky.New(d), Pulls: make([]float64, d), Means: make([]float64, d+1), sizes: make([]float64, d+1)}
	means := make([]float64, d+1) // after the shifts
	for j := range means {
		if intercept && moments.Weight() > 0 {
			means[j] = moments.Row(j)[d+1-j] / moments.Weight()
		}
		m.Means[j] = moments.Shifts[j] + means[j]
		m.sizes[j] = math.Sqrt(whole.Row(j)[0] / weight)
	}
	row := make([]float64, d+1)
	for j := range means {
		centred := row[j:]
		kernel.Axpy(centred, -moments.Weight()*means[j], means[j:], moments.Row(j)[:d+1-j])
		kernel.Scale(centred, 1/weight, centred)
		if j < d {
			copy(m.H.Row(j), centred)
			m.Pulls[j] = row[d]
		}
	}
	m.atZero = row[d] / 2
	m.H.Mirror()
	m.markConstants(moments.Shifts)
	return m
}

// markConstants finds the columns of which the shift has left only its own rounding error. A slope that comes from the rows has
// errors in proportion to such a column's value, so that counts as its size.
func (m *Model) markConstants(shifts []float64) {
	const negligible = 1e-13
	m.isConstant = make([]bool, m.H.Order)
	for j := range m.isConstant {
		size := m.sizes[j]
		if size < negligible*math.Abs(shifts[j]) && m.H.Row(j)[0] <= negligible*size*size {
			m.isConstant[j], m.sizes[j] = true, math.Abs(shifts[j])
		}
	}
}

// Gradient sets g to the gradient at w, and returns the model's value there.
func (m *Model) Gradient(g, w []float64) (value float64) {
	kernel.Scale(g, -1, m.Pulls)
	m.addProduct(g, w)
	return m.atZero + (kernel.Dot(g, w)-kernel.Dot(m.Pulls, w))/2
}

// addProduct adds H x to dst. Zeros in x cost nothing.
func (m *Model) addProduct(dst, x []float64) {
	for j, entry := range x {
		if entry != 0 {
			kernel.Axpy(dst, entry, m.H.FullRow(j), dst)
		}
	}
}

// Intercept returns the best one for w.
func (m *Model) Intercept(w []float64) float64 {
	return m.Means[len(w)] - kernel.Dot(m.Means[:len(w)], w)
}

// Rounding returns about the largest rounding error of the model's value at w.
func (m *Model) Rounding(w []float64) float64 {
	const relativeError = 1e-15
	size := m.termsSize(w)
	return relativeError * size * size
}

// termsSize returns the size of the terms that cancel in a row's error.
func (m *Model) termsSize(w []float64) float64 {
	size := m.sizes[len(w)]
	for j, weight := range w {
		size += math.Abs(weight) * m.sizes[j]
	}
	return size
}
