package matrix

import "github.com/ringopt/ringopt/internal/kernel"

// Products is Margins for several vectors at once, except that it adds to out. The vectors
// are interleaved: w has stride numbers for each column in turn, and out has stride numbers
// for each row. stride must be a multiple of 4.
func (m *Matrix) Products(out []float64, first int, w []float64, stride int) {
	rows := len(out) / stride
	w = w[:m.columns*stride]
	if m.IsDense() {
		m.denseRows(first, rows, func(lo, hi int, x []float64) { kernel.DenseProducts(out[lo*stride:hi*stride], x, w, stride) })
		return
	}
	for lo, hi := 0, 0; lo < rows; lo = hi {
		hi = lo + m.touchSome(first+lo, rows-lo)
		kernel.SparseProducts(out[lo*stride:hi*stride], m.starts[first+lo:first+hi+1], m.indices, m.values, w, stride)
	}
}

// AccumulateProducts is Accumulate for several vectors, laid out as in Products.
func (m *Matrix) AccumulateProducts(sum []float64, first int, a []float64, stride int) {
	rows := len(a) / stride
	sum = sum[:m.columns*stride]
	if m.IsDense() {
		m.denseRows(first, rows, func(lo, hi int, x []float64) { kernel.DenseOuter(sum, x, a[lo*stride:hi*stride], stride) })
		return
	}
	for lo, hi := 0, 0; lo < rows; lo = hi {
		hi = lo + m.touchSome(first+lo, rows-lo)
		kernel.SparseOuter(sum, m.starts[first+lo:first+hi+1], m.indices, m.values, a[lo*stride:hi*stride], stride)
	}
}
