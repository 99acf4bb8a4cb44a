package load

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A block is parsed rows, stored compactly until the features are known.
type block struct {
	address
	lines    int
	labels   dataset.LabelSet
	firstRow int64 // in the whole input

	numbers   []float64
	words     []string
	ends      []uint32  // of each row's entries
	low, high []uint32  // the halves of each index; high is nil if all are 0
	values    []float64 // nil if all are 1
	largest   uint64    // no index is above it
	nonzeros  int
}

func (b *block) rows() int { return len(b.numbers) }

func (b *block) span(i int) (lo, hi int) {
	if i > 0 {
		lo = int(b.ends[i-1])
	}
	return lo, int(b.ends[i])
}

func (b *block) index(at int) uint64 {
	if b.high == nil {
		return uint64(b.low[at])
	}
	return uint64(b.high[at])<<32 | uint64(b.low[at])
}

func (b *block) label(i int) dataset.Label {
	if len(b.words) == 0 {
		return dataset.Label{Number: b.numbers[i]}
	}
	return dataset.Label{Text: b.words[i], Number: b.numbers[i]}
}

// appendRow adds row i to a block in the parser's form.
func (b *block) appendRow(to *dataset.Block, i int) {
	for at, end := b.span(i); at < end; at++ {
		value := 1.0
		if b.values != nil {
			value = b.values[at]
		}
		to.Indices, to.Values = append(to.Indices, b.index(at)), append(to.Values, value)
	}
	to.Starts, to.Numbers = append(to.Starts, len(to.Indices)), append(to.Numbers, b.numbers[i])
	if len(b.words) > 0 || len(to.Words) > 0 {
		to.Words = append(append(to.Words, make([]string, to.Len()-1-len(to.Words))...), b.label(i).Text)
	}
}

// An arena hands out pieces of large slabs, which double in size.
type arena struct {
	floats slabs[float64]
	uints  slabs[uint32]
	// exact is for blocks that are freed one by one.
	exact bool
}

type slabs[T float64 | uint32] struct {
	free []T
	size int
}

func (s *slabs[T]) take(n int, exact bool) []T {
	if exact {
		return make([]T, n)
	}
	if n > len(s.free) {
		s.size = min(max(2*s.size, 1<<14), 1<<23)
		s.free = pages.Make[T](max(n, s.size))
	}
	piece := s.free[:n:n]
	s.free = s.free[n:]
	return piece
}

// keep copies rows out of the parser's memory.
func (a *arena) keep(at address, rows *dataset.Block) *block {
	b := &block{
		address: at, lines: rows.LineCount, labels: rows.Labels, words: slices.Clone(rows.Words),
		numbers: a.floats.take(rows.Len(), a.exact), ends: a.uints.take(rows.Len(), a.exact), low: a.uints.take(len(rows.Indices), a.exact),
	}
	copy(b.numbers, rows.Numbers)
	for i, end := range rows.Starts[1:] {
		if b.ends[i] = uint32(end); end > 0 {
			b.largest = max(b.largest, rows.Indices[end-1])
		}
	}
	var notOne, nonzeros uint64
	low, values := b.low, rows.Values[:len(b.low)]
	for k, index := range rows.Indices[:len(low)] {
		bits := math.Float64bits(values[k])
		low[k] = uint32(index)
		notOne |= bits ^ math.Float64bits(1)
		nonzeros += -(bits &^ (1 << 63)) >> 63
	}
	if b.nonzeros = int(nonzeros); notOne != 0 {
		b.values = a.floats.take(len(values), a.exact)
		copy(b.values, values)
	}
	if b.largest > math.MaxUint32 {
		b.high = a.uints.take(len(low), a.exact)
		for k, index := range rows.Indices {
			b.high[k] = uint32(index >> 32)
		}
	}
	return b
}
