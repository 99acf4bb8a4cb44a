// Package matrix holds one rank's rows, in dense or sparse form. It multiplies
// consecutive rows by vectors, on the tuned kernels. A Matrix never changes, so
// any number of goroutines may use it.
package matrix

import (
	"errors"
	"fmt"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// A Matrix is a list of rows.
type Matrix struct {
	rows, columns int
	starts        []int64 // nil if dense
	indices       []uint32
	values        []float64 // nil if sparse and all ones, or coded
	coded         *coded
}

// Dense returns a matrix over values, which holds one row after another.
func Dense(rows, columns int, values []float64) (*Matrix, error) {
	if rows < 0 || columns < 0 || len(values) != rows*columns {
		return nil, fmt.Errorf("%d values do not make %d rows of %d columns", len(values), rows, columns)
	}
	return &Matrix{rows: rows, columns: columns, values: values}, nil
}

// Sparse returns a matrix whose row i is positions starts[i] to starts[i+1] of
// indices and values. A row's indices may come in any order but must not
// repeat. Nil values are all 1. The caller must not change the slices later.
func Sparse(columns int, starts []int64, indices []uint32, values []float64) (*Matrix, error) {
	if len(starts) == 0 || starts[0] != 0 || starts[len(starts)-1] != int64(len(indices)) {
		return nil, errors.New("a sparse matrix's starts must run from 0 to the number of indices")
	}
	if values != nil && len(values) != len(indices) {
		return nil, fmt.Errorf("a sparse matrix has %d values for %d indices", len(values), len(indices))
	}
	for first, ends := range pages.Pieces(starts[1:]) {
		start := starts[first]
		for i, end := range ends {
			if end < start {
				return nil, fmt.Errorf("row %d of a sparse matrix ends before it starts", first+i)
			}
			start = end
		}
	}
	var largest uint32
	for _, piece := range pages.Pieces(indices) {
		largest = max(largest, kernel.Largest(piece))
	}
	if len(indices) > 0 && int(largest) >= columns {
		return nil, fmt.Errorf("a sparse matrix of %d columns has an entry in column %d", columns, largest)
	}
	return &Matrix{rows: len(starts) - 1, columns: columns, starts: starts, indices: indices, values: values}, nil
}

// Rows returns the number of rows.
func (m *Matrix) Rows() int { return m.rows }

// Columns returns the number of columns.
func (m *Matrix) Columns() int { return m.columns }

// IsDense reports whether every entry is stored.
func (m *Matrix) IsDense() bool { return m.starts == nil }

// Stored returns the number of entries that a pass over all rows reads.
func (m *Matrix) Stored() int64 {
	if m.IsDense() {
		return int64(m.rows) * int64(m.columns)
	}
	return int64(len(m.indices))
}

// Row returns row i's storage. A dense row has no indices, and a sparse row of
// ones has no values. A coded row's values are a new copy.
func (m *Matrix) Row(i int) (indices []uint32, values []float64) {
	m.touch(i, 1)
	if m.coded != nil {
		values = make([]float64, m.columns)
		m.coded.book.Decode(values, m.coded.codes[i*m.columns:][:m.columns])
		return nil, values
	}
	if m.IsDense() {
		return nil, m.values[i*m.columns:][:m.columns]
	}
	lo, hi := m.starts[i], m.starts[i+1]
	if m.values != nil {
		values = m.values[lo:hi]
	}
	return m.indices[lo:hi], values
}

// Margins sets out[k] to the dot product of row first+k with w[:Columns()].
func (m *Matrix) Margins(out []float64, first int, w []float64) {
	m.margins(kernel.Plain, out, first, w)
}

// SquaredMargins is Margins with every entry of the matrix squared.
func (m *Matrix) SquaredMargins(out []float64, first int, w []float64) {
	m.margins(kernel.Squares, out, first, w)
}

// Accumulate adds a[k] times row first+k to sum[:Columns()], for every k.
func (m *Matrix) Accumulate(sum []float64, first int, a []float64) {
	m.accumulate(kernel.Plain, sum, first, a)
}

// AccumulateSquares is Accumulate with every entry of the matrix squared.
func (m *Matrix) AccumulateSquares(sum []float64, first int, a []float64) {
	m.accumulate(kernel.Squares, sum, first, a)
}

func (m *Matrix) margins(e kernel.Entries, out []float64, first int, w []float64) {
	if m.IsDense() {
		m.denseRows(first, len(out), func(lo, hi int, x []float64) { kernel.DenseMargins(e, out[lo:hi], x, w[:m.columns]) })
		return
	}
	for lo, hi := 0, 0; lo < len(out); lo = hi {
		hi = lo + m.touchSome(first+lo, len(out)-lo)
		kernel.SparseMargins(m.entries(e), out[lo:hi], m.starts[first+lo:first+hi+1], m.indices, m.values, w[:m.columns])
	}
}

func (m *Matrix) accumulate(e kernel.Entries, sum []float64, first int, a []float64) {
	if m.IsDense() {
		m.denseRows(first, len(a), func(lo, hi int, x []float64) { kernel.DenseAccumulate(e, sum[:m.columns], x, a[lo:hi]) })
		return
	}
	for lo, hi := 0, 0; lo < len(a); lo = hi {
		hi = lo + m.touchSome(first+lo, len(a)-lo)
		kernel.SparseAccumulate(m.entries(e), sum[:m.columns], m.starts[first+lo:first+hi+1], m.indices, m.values, a[lo:hi])
	}
}

// entries tells the sparse kernels when the matrix stores no values.
func (m *Matrix) entries(e kernel.Entries) kernel.Entries {
	if m.values == nil {
		return kernel.Ones
	}
	return e
}
