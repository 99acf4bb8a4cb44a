package load

import (
	"slices"
	"unsafe"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A layout is a matrix that is being filled.
type layout interface {
	// reserve makes room for the blocks that will fill count rows from first on.
	// places has the place of each of their rows, counted from there.
	reserve(blocks []*block, places [][]uint32, first, count int)
	// prepare brings in the memory of the reserved rows lo to hi-1.
	prepare(lo, hi int)
	// put copies some rows of a block to their places. Several threads call it at once, while later rows are reserved.
	put(c *copier, b *block, moves []move)
	matrix() (*matrix.Matrix, error)
}

// codedFrom is the number of entries from which dense rows are stored as one-byte
// codes. Fewer stay in the cache as they are, where decoding would only slow a pass down.
const codedFrom = 1 << 22

// prefetchRows is how many rows before it is written a row's place is prefetched.
const prefetchRows = 8

type denseLayout struct {
	features    *featureList
	rows, width int

	// The matrix is in values if book is nil, and otherwise in codes.
	values       []float64
	codes        []byte
	book         *codebook
	translations map[*codebook]*translation
}

// A rowBuffer has room for one row's entries.
type rowBuffer struct {
	columns []uint32
	values  []float64
}

func (b *rowBuffer) take(entries int) (columns []uint32, values []float64) {
	if entries > len(b.columns) {
		*b = rowBuffer{make([]uint32, 2*entries), make([]float64, 2*entries)}
	}
	return b.columns[:entries], b.values[:entries]
}

// touchPages has the system supply the memory of x, which must be all zeros.
func touchPages[T byte | uint32 | float64](x []T) {
	const pageBytes = 4096
	if pages.Limited() {
		return
	}
	for k := 0; k < len(x); k += pageBytes / int(unsafe.Sizeof(T(0))) {
		x[k] = 0
	}
}

func newDenseLayout(spill *pages.Spill, features *featureList, blocks []*block, rows int) *denseLayout {
	width := len(features.indices)
	l := &denseLayout{features: features, rows: rows, width: width}
	if rows*width >= codedFrom {
		l.book, l.translations = mergeBooks(blocks)
	}
	if l.book != nil {
		l.codes = pages.MakeIn[byte](spill, rows*width)
	} else {
		l.values = pages.MakeIn[float64](spill, rows*width)
	}
	return l
}

// reserve has nothing to do, since every row has the same length.
func (l *denseLayout) reserve([]*block, [][]uint32, int, int) {}

func (l *denseLayout) prepare(lo, hi int) {
	if l.book == nil {
		touchPages(l.values[lo*l.width : hi*l.width])
	} else {
		touchPages(l.codes[lo*l.width : hi*l.width])
	}
}

func (l *denseLayout) put(c *copier, b *block, moves []move) {
	switch {
	case b.coded != nil:
		l.putCoded(b, moves, &c.rowBuffer)
	case l.book == nil:
		l.putValues(b, moves, &c.rowBuffer)
	default:
		l.putCodes(b, moves, &c.rowBuffer)
	}
}

func (l *denseLayout) putCoded(b *block, moves []move, buffer *rowBuffer) {
	for _, m := range moves {
		row := l.values[m.place*l.width:][:l.width]
		columns, values := b.readCoded(m.row, buffer)
		for k, column := range columns {
			row[column] = values[k]
		}
	}
}

func (l *denseLayout) putValues(b *block, moves []move, buffer *rowBuffer) {
	width := l.width
	for i, m := range moves {
		lo, hi := b.span(m.row)
		row := l.values[m.place*width:][:width]
		if hi-lo == width {
			// The row has every feature, and dense columns are in order of index.
			if i+prefetchRows < len(moves) {
				kernel.Prefetch(l.values[moves[i+prefetchRows].place*width:][:min(width, 64)])
			}
			b.copyValues(row, lo)
			continue
		}
		columns, values := buffer.take(hi - lo)
		l.features.lookUp(columns, b, lo)
		b.copyValues(values, lo)
		for k, column := range columns {
			row[column] = values[k]
		}
	}
}

func (l *denseLayout) putCodes(b *block, moves []move, buffer *rowBuffer) {
	translate := l.translations[b.book]
	for _, m := range moves {
		lo, hi := b.span(m.row)
		row := l.codes[m.place*l.width:][:l.width]
		columns, _ := buffer.take(hi - lo)
		l.features.lookUp(columns, b, lo)
		if b.codes == nil {
			// Every value is 1.
			for _, column := range columns {
				row[column] = translate[0]
			}
			continue
		}
		codes := b.codes[lo:][:len(columns)]
		for k, column := range columns {
			row[column] = translate[codes[k]]
		}
	}
}

func (l *denseLayout) matrix() (*matrix.Matrix, error) {
	if l.book != nil {
		return matrix.Coded(l.rows, l.width, l.codes, l.book.values)
	}
	return matrix.Dense(l.rows, l.width, l.values)
}

type sparseLayout struct {
	features *featureList
	starts   []int64
	columns  []uint32
	values   []float64 // nil if all are 1
}

func newSparseLayout(spill *pages.Spill, features *featureList, rows, entries int, hasValues bool) *sparseLayout {
	l := &sparseLayout{
		features: features,
		starts:   pages.MakeIn[int64](spill, rows+1),
		columns:  pages.MakeIn[uint32](spill, entries),
	}
	if hasValues {
		l.values = pages.MakeIn[float64](spill, entries)
	}
	return l
}

// reserve writes each row's length at its place, and then adds the lengths up.
func (l *sparseLayout) reserve(blocks []*block, places [][]uint32, first, count int) {
	ends := l.starts[first+1:][:count]
	for k, b := range blocks {
		pages.Pace()
		var start uint32
		for i, place := range places[k] {
			end := b.ends[i]
			ends[place] = int64(end - start)
			start = end
		}
	}
	end := l.starts[first]
	for i, length := range ends {
		end += length
		ends[i] = end
	}
}

func (l *sparseLayout) prepare(lo, hi int) {
	start, end := l.starts[lo], l.starts[hi]
	if l.values != nil {
		touchPages(l.values[start:end])
	}
	touchPages(l.columns[start:end])
}

func (l *sparseLayout) put(c *copier, b *block, moves []move) {
	// Looking all the places up first lets their cache misses overlap.
	starts := slices.Grow(c.starts[:0], len(moves))[:len(moves)]
	c.starts = starts
	for i, m := range moves {
		starts[i] = int(l.starts[m.place])
	}
	for i, start := range starts {
		lo, hi := b.span(moves[i].row)
		if i+prefetchRows < len(starts) {
			next := starts[i+prefetchRows]
			end := next + min(len(l.columns)-next, hi-lo, 128)
			kernel.Prefetch(l.columns[next:end])
			if l.values != nil {
				kernel.Prefetch(l.values[next:end])
			}
		}
		columns := l.columns[start:][:hi-lo]
		var values []float64
		if l.values != nil {
			values = l.values[start:][:hi-lo]
		}
		if b.coded != nil {
			b.putCoded(moves[i].row, columns, values)
			continue
		}
		l.features.lookUp(columns, b, lo)
		if values != nil {
			b.copyValues(values, lo)
		}
	}
}

func (l *sparseLayout) matrix() (*matrix.Matrix, error) {
	return matrix.Sparse(len(l.features.indices), l.starts, l.columns, l.values)
}
