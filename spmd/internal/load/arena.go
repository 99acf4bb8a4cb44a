package load

import (
	"bytes"
	"math"
	"slices"
	"unsafe"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// The blocks of a large table fall into groups, each an even sample of the input.
// A group has slabs of memory to itself, which go back to the system as soon as
// it is copied into the matrix: so loading needs little more than the matrix.
const groups = 8

// group strides by the golden ratio.
func (a address) group() int { return int(uint64(a.File+a.Block) * 0x9e3779b97f4a7c15 >> 61) }

// An arena is where one thread keeps its blocks.
type arena struct {
	// exact is for blocks that are freed one by one.
	exact bool

	slabs [groups]struct{ whole, free []byte }
	taken int
	// pattern repeats the indices of one row, for the blocks whose rows all have those.
	pattern []uint32
	width   int
	book    *codebook
}

// take returns room for n items of a block.
func take[T byte | uint32 | float64](a *arena, b *block, n int) []T {
	if a.exact || n == 0 {
		return make([]T, n)
	}
	s, size := &a.slabs[b.group()], (n*int(unsafe.Sizeof(T(0)))+7)&^7
	if a.taken += size; size > len(s.free) {
		s.whole = pages.Make[byte](max(size, min(a.taken/2, 32<<20)))
		s.free, b.slabs = s.whole, append(b.slabs, s.whole)
	}
	piece := unsafe.Slice((*T)(unsafe.Pointer(&s.free[0])), n)
	s.free = s.free[size:]
	return piece
}

// keep copies rows out of the parser's memory.
func (a *arena) keep(at address, rows *dataset.Block) *block {
	b := &block{address: at, lines: rows.LineCount, labels: rows.Labels, words: slices.Clone(rows.Words)}
	b.numbers, b.ends = take[float64](a, b, rows.Len()), take[uint32](a, b, rows.Len())
	copy(b.numbers, rows.Numbers)
	b.weights, b.offsets = append(b.weights, rows.Weights...), append(b.offsets, rows.Offsets...)
	for i, end := range rows.Starts[1:] {
		if b.ends[i] = uint32(end); end > 0 {
			b.largest = max(b.largest, rows.Indices[end-1])
		}
	}
	a.keepIndices(b, rows.Indices)
	values := rows.Values[:len(b.low)]
	if b.nonzeros = len(values); len(values) == 0 || values[0] == 1 && kernel.Count(values, 1) == len(values) {
		return b
	}
	if b.nonzeros -= kernel.Count(values, 0); !a.exact && a.keepCodes(b, values) {
		return b
	}
	b.values = take[float64](a, b, len(values))
	copy(b.values, values)
	return b
}

func (a *arena) keepIndices(b *block, indices []uint64) {
	if b.largest > math.MaxUint32 {
		b.high = take[uint32](a, b, len(indices))
		for k, index := range indices {
			b.high[k] = uint32(index >> 32)
		}
	} else if width := repeats(indices, b.rows()); width > 0 && !a.exact {
		same := width == a.width && slices.EqualFunc(a.pattern[:width], indices[:width], func(x uint32, y uint64) bool { return uint64(x) == y })
		if !same || len(a.pattern) < len(indices) {
			a.pattern, a.width = make([]uint32, len(indices)), width
			kernel.Narrow(a.pattern, indices)
		}
		b.low, b.alike = a.pattern[:len(indices)], true
		return
	}
	b.low = take[uint32](a, b, len(indices))
	kernel.Narrow(b.low, indices)
}

// repeats returns the length of a run that indices repeats so many times, or 0.
func repeats(indices []uint64, times int) int {
	if len(indices) == 0 || len(indices)%times != 0 {
		return 0
	}
	width, memory := len(indices)/times, memoryOf(indices)
	if !bytes.Equal(memory[8*width:], memory[:len(memory)-8*width]) {
		return 0
	}
	return width
}

func (a *arena) keepCodes(b *block, values []float64) bool {
	if a.book == nil {
		a.book = &codebook{}
	}
	if a.book.full {
		return false
	}
	codes := take[byte](a, b, len(values))
	if a.book.encode(codes, values) {
		b.codes, b.book = codes, a.book
	}
	return b.book != nil
}
