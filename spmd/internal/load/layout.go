package load

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A layout is a matrix that is being filled.
type layout interface {
	// reserve announces the blocks that will fill count rows from first on.
	reserve(blocks []*block, places [][]int, first, count int)
	// put copies each row of a block to its place. Threads call it at once.
	put(thread int, b *block, places []int)
	matrix() (*matrix.Matrix, error)
}

// Dense rows are coded from so many entries on. Fewer stay in the cache as they
// are, where decoding would only slow a pass down.
const codedFrom = 1 << 22

func newLayout(t *Table, features *dictionary, rows int, entries int64, dense, valued bool) layout {
	d := len(features.indices)
	if !dense {
		s := &sparseLayout{features: features, scratch: make([][]int, t.threads), starts: pages.Make[int64](rows + 1), columns: pages.Make[uint32](int(entries))}
		if valued {
			s.values = pages.Make[float64](int(entries))
		}
		return s
	}
	l := &denseLayout{features: features, rows: rows, width: d, scratch: make([]scratch, t.threads)}
	if rows*d >= codedFrom {
		l.book, l.translations = mergeBooks(t.blocks)
	}
	if l.book != nil {
		l.codes = pages.Make[byte](rows * d)
	} else {
		l.values = pages.Make[float64](rows * d)
	}
	return l
}

type denseLayout struct {
	features    *dictionary
	rows, width int
	scratch     []scratch

	values       []float64
	codes        []byte
	book         *codebook
	translations map[*codebook]*translation
}

type scratch struct {
	columns []uint32
	values  []float64
}

func (l *denseLayout) reserve([]*block, [][]int, int, int) {}

func (l *denseLayout) put(thread int, b *block, places []int) {
	s, d := l.scratch[thread], l.width
	if s.columns == nil {
		s = scratch{make([]uint32, d), make([]float64, d)}
		l.scratch[thread] = s
	}
	recode := l.translations[b.book]
	for i, place := range places {
		lo, hi := b.span(i)
		if hi-lo == d && l.book == nil {
			if i+rowsAhead < len(places) {
				kernel.Prefetch(l.values[places[i+rowsAhead]*d:][:min(d, 64)])
			}
			b.copyValues(l.values[place*d:][:d], lo)
			continue
		}
		columns := s.columns[:hi-lo]
		switch l.features.translate(columns, b, lo); {
		case l.book == nil:
			row, values := l.values[place*d:][:d], s.values[:len(columns)]
			b.copyValues(values, lo)
			for k, j := range columns {
				row[j] = values[k]
			}
		case b.codes == nil:
			for _, j := range columns {
				l.codes[place*d+int(j)] = recode[0]
			}
		default:
			row, codes := l.codes[place*d:][:d], b.codes[lo:][:len(columns)]
			for k, j := range columns {
				row[j] = recode[codes[k]]
			}
		}
	}
}

func (l *denseLayout) matrix() (*matrix.Matrix, error) {
	if l.book != nil {
		return matrix.Coded(l.rows, l.width, l.codes, l.book.values)
	}
	return matrix.Dense(l.rows, l.width, l.values)
}

// A row's place is prefetched so many rows before it is written.
const rowsAhead = 8

type sparseLayout struct {
	features *dictionary
	starts   []int64
	columns  []uint32
	values   []float64
	scratch  [][]int
}

func (l *sparseLayout) reserve(blocks []*block, places [][]int, first, count int) {
	for k, b := range blocks {
		var lo uint32
		for i, place := range places[k] {
			l.starts[place+1], lo = int64(b.ends[i]-lo), b.ends[i]
		}
	}
	for i := first; i < first+count; i++ {
		l.starts[i+1] += l.starts[i]
	}
}

func (l *sparseLayout) put(thread int, b *block, places []int) {
	// Looking all the places up first lets their cache misses overlap.
	starts := append(l.scratch[thread][:0], places...)
	l.scratch[thread] = starts
	for i, place := range places {
		starts[i] = int(l.starts[place])
	}
	for i, at := range starts {
		lo, hi := b.span(i)
		if i+rowsAhead < len(starts) {
			next := l.columns[starts[i+rowsAhead]:]
			kernel.Prefetch(next[:min(len(next), hi-lo, 128)])
		}
		if l.features.translate(l.columns[at:][:hi-lo], b, lo); l.values != nil {
			b.copyValues(l.values[at:][:hi-lo], lo)
		}
	}
}

func (l *sparseLayout) matrix() (*matrix.Matrix, error) {
	return matrix.Sparse(len(l.features.indices), l.starts, l.columns, l.values)
}
