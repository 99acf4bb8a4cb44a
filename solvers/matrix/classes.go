package matrix

import "github.com/ringopt/ringopt/internal/kernel"

// Products is Margins for several vectors at once, and adds to out. Each column has
// a run of stride numbers in w, and each row one in out. stride is a multiple of 4.
func (m *Matrix) Products(out []float64, first int, w []float64, stride int) {
	rows := len(out) / stride
	if w = w[:m.columns*stride]; m.IsDense() {
		m.denseRows(first, rows, func(lo, hi int, x []float64) { kernel.DenseProducts(out[lo*stride:hi*stride], x, w, stride) })
		return
	}
	kernel.SparseProducts(out, m.starts[first:][:rows+1], m.indices, m.values, w, stride)
}

// AccumulateProducts is Accumulate for several vectors, laid out as in Products.
func (m *Matrix) AccumulateProducts(sum []float64, first int, a []float64, stride int) {
	rows := len(a) / stride
	if sum = sum[:m.columns*stride]; m.IsDense() {
		m.denseRows(first, rows, func(lo, hi int, x []float64) { kernel.DenseOuter(sum, x, a[lo*stride:hi*stride], stride) })
		return
	}
	kernel.SparseOuter(sum, m.starts[first:][:rows+1], m.indices, m.values, a, stride)
}
