package precondition

import "github.com/ringopt/ringopt/solvers/matrix"

// Absorb adds weighted rows to a precision matrix, given as a square root T of
// its inverse. x is dense and holds the rows times T. reduce combines a vector
// over the ranks. Working on T keeps the precision of raw columns, which
// forming the matrix itself would square away.
func Absorb(t, x *matrix.Matrix, weights []float64, reduce func([]float64)) {
	n := t.Columns()
	l := &layout{block: make([]int, n), size: n, shifts: make([]float64, n)}
	for j := range l.block {
		l.block[j] = j
	}
	g, packed := l.newGram(nil), make([]float64, (n+1)*(n+2)/2)
	for i, weight := range weights {
		g.add(x, i, weight)
	}
	g.flush()
	g.addTo(packed)
	reduce(packed)

	sum := newSymmetric(n)
	for i := range n {
		packed = packed[copy(sum.row(i), packed)+1:]
		sum.row(i)[0]++
	}
	sum.factor()
	for i := range t.Rows() {
		_, row := t.Row(i)
		sum.forward(row)
	}
}
