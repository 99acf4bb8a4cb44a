package matrix

import (
	"fmt"
	"sync"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// Coded returns a dense matrix of at most 256 distinct values, at a byte an
// entry: each is table[code]. Its products have the same bits as those of
// [Dense]. The caller must not change codes later.
func Coded(rows, columns int, codes []byte, table [256]float64) (*Matrix, error) {
	if rows < 0 || columns < 0 || len(codes) != rows*columns {
		return nil, fmt.Errorf("%d codes do not make %d rows of %d columns", len(codes), rows, columns)
	}
	return &Matrix{rows: rows, columns: columns, coded: &coded{codes: codes, book: kernel.NewCodebook(&table)}}, nil
}

// Expanded returns m, or a plain dense copy of it if it is coded.
func (m *Matrix) Expanded() *Matrix {
	if m.coded == nil {
		return m
	}
	values := pages.Make[float64](len(m.coded.codes))
	for first, codes := range pages.Pieces(m.coded.codes) {
		m.coded.book.Decode(values[first:][:len(codes)], codes)
	}
	return &Matrix{rows: m.rows, columns: m.columns, values: values}
}

// coded is the storage of a matrix that [Coded] made. Its rows are decoded a few
// at a time, into a window, just before a kernel reads them.
type coded struct {
	codes []byte
	book  *kernel.Codebook
	// A thread tends to get back the window that it used last. Several products
	// of the same rows then decode them only once.
	windows sync.Pool
}

// A window holds the decoded entries from first on.
type window struct {
	first  int
	values []float64
}

// windowEntries stay in the L2 cache.
const windowEntries = 32 << 10

// denseRows calls visit on the values of count rows from first on. It may do so in
// several parts, for which lo:hi counts from first.
func (m *Matrix) denseRows(first, count int, visit func(lo, hi int, values []float64)) {
	c := m.coded
	if c == nil {
		for lo, hi := 0, 0; lo < count; lo = hi {
			hi = lo + m.touchSome(first+lo, count-lo)
			visit(lo, hi, m.values[(first+lo)*m.columns:(first+hi)*m.columns])
		}
		return
	}
	w, _ := c.windows.Get().(*window)
	if w == nil {
		w = &window{}
	}
	// The kernels take rows in fours. A window that cut such a group would change the bits.
	windowRows := max(windowEntries/max(m.columns, 1)&^3, 8)
	for lo := 0; lo < count; lo += windowRows {
		hi := min(lo+windowRows, count)
		at, n := (first+lo)*m.columns, (hi-lo)*m.columns
		if w.first != at || len(w.values) != n {
			if cap(w.values) < n {
				w.values = make([]float64, windowRows*m.columns)
			}
			w.first, w.values = at, w.values[:n]
			m.touch(first+lo, hi-lo)
			c.book.Decode(w.values, c.codes[at:][:n])
		}
		visit(lo, hi, w.values)
	}
	c.windows.Put(w)
}
