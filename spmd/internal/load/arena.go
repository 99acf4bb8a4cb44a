package load

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"unsafe"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// The blocks of a large table fall into groups, each an even sample of the input.
// A group has slabs of memory to itself, which go back to the system as soon as
// it is copied into the matrix. So loading needs little more memory than the matrix.
const (
	groupBits = 3
	groups    = 1 << groupBits
)

// lot orders the blocks so that any range of them is an even sample. Stepping by the golden ratio spreads neighbours evenly.
func (a address) lot() uint64 { return uint64(a.File+a.Block) * golden }

func (a address) group() int { return int(a.lot() >> (64 - groupBits)) }

const maxSlabBytes = 32 << 20

// A slabSupply has the slab that each group is filling.
type slabSupply struct {
	// leastBytes is the size of the first slabs.
	leastBytes int

	mu        sync.Mutex
	free      [groups][]byte // the rest of each group's latest slab
	allocated int            // bytes in all
}

// An arena is the memory in which one thread keeps its blocks.
type arena struct {
	// separate gives each block memory of its own, for blocks that are freed one by one.
	separate bool
	spill    *pages.Spill

	// slabs is made when it is first needed, unless it is shared with other threads.
	slabs *slabSupply
	// pattern is a run of runLength indices, repeated. Blocks whose rows all have those share it.
	pattern   []uint32
	runLength int
	book      *codebook
}

// allocate returns room for n items of a block.
func allocate[T byte | uint16 | uint32 | uint64 | float64](a *arena, b *block, n int) []T {
	if a.separate || n == 0 {
		return make([]T, n)
	}
	if a.slabs == nil {
		a.slabs = &slabSupply{}
	}
	room := a.slabs.take(a.spill, b, (n*int(unsafe.Sizeof(T(0)))+7)&^7)
	return unsafe.Slice((*T)(unsafe.Pointer(&room[0])), n)
}

// take returns so many bytes for a block.
func (s *slabSupply) take(spill *pages.Spill, b *block, size int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	free := &s.free[b.group()]
	s.allocated += size
	if size > len(*free) {
		*free = pages.MakeIn[byte](spill, max(size, s.slabBytes(spill)))
		b.slabs = append(b.slabs, *free)
	}
	room := (*free)[:size]
	*free = (*free)[size:]
	return room
}

// slabBytes returns the size of the next slab. Its unused end takes no memory, but a file's takes the disk's space.
func (s *slabSupply) slabBytes(spill *pages.Spill) int {
	size := min(s.allocated/2, maxSlabBytes)
	if spill != nil {
		size = min(size, max(s.allocated/(4*groups), 2<<20))
	}
	return max(size, s.leastBytes)
}

// keep copies rows out of the parser's memory.
func (a *arena) keep(at address, rows *dataset.Block) *block {
	b := &block{address: at, lines: rows.LineCount, labels: rows.Labels}
	a.keepWords(b, rows.Words)
	b.rowLines = newRowLines(rows.Lines)
	b.numbers = a.keepCopy(b, rows.Numbers)
	if len(rows.Weights) > 0 {
		b.weights = a.keepCopy(b, rows.Weights)
	}
	if len(rows.Offsets) > 0 {
		b.offsets = a.keepCopy(b, rows.Offsets)
	}
	if len(rows.Clusters) > 0 {
		b.clusters = allocate[uint64](a, b, len(rows.Clusters))
		copy(b.clusters, rows.Clusters)
	}
	b.ends = allocate[uint32](a, b, rows.Len())
	a.keepEntries(b, rows)
	return b
}

func (a *arena) keepCopy(b *block, numbers []float64) []float64 {
	kept := allocate[float64](a, b, len(numbers))
	copy(kept, numbers)
	return kept
}

// keepEntries gives a block the entries of its rows.
func (a *arena) keepEntries(b *block, rows *dataset.Block) {
	if len(rows.Indices) == 0 {
		clear(b.ends)
		a.keepIndices(b, nil)
		b.nonzeros = 0
		return
	}
	for i, end := range rows.Starts[1:] {
		b.ends[i] = uint32(end)
		if end > 0 {
			b.largestIndex = max(b.largestIndex, rows.Indices[end-1])
		}
	}
	a.keepIndices(b, rows.Indices)

	values := rows.Values[:len(b.low)]
	allOnes := len(values) == 0 || values[0] == 1 && kernel.Count(values, 1) == len(values)
	if allOnes {
		b.nonzeros = len(values)
	} else {
		a.keepValues(b, values)
	}
}

func (a *arena) keepIndices(b *block, indices []uint64) {
	if b.largestIndex > math.MaxUint32 {
		b.high = allocate[uint32](a, b, len(indices))
		for k, index := range indices {
			b.high[k] = uint32(index >> 32)
		}
	} else if !a.separate && repeats(indices, b.rows()) {
		b.low = a.sharedPattern(indices, len(indices)/b.rows())
		b.repeating = true
		return
	}
	b.low = allocate[uint32](a, b, len(indices))
	kernel.Narrow(b.low, indices)
}

// repeats reports whether indices are one run, repeated so many times.
func repeats(indices []uint64, times int) bool {
	if len(indices) == 0 || len(indices)%times != 0 {
		return false
	}
	runLength := len(indices) / times
	return bytes.Equal(bytesOf(indices[runLength:]), bytesOf(indices[:len(indices)-runLength]))
}

// sharedPattern returns indices that repeat one run, in the memory of an earlier block's if it can.
func (a *arena) sharedPattern(indices []uint64, runLength int) []uint32 {
	equal := func(kept uint32, index uint64) bool { return uint64(kept) == index }
	sameRun := runLength == a.runLength && slices.EqualFunc(a.pattern[:runLength], indices[:runLength], equal)
	if !sameRun || len(a.pattern) < len(indices) {
		run := make([]uint32, runLength)
		kernel.Narrow(run, indices[:runLength])
		a.pattern, a.runLength = repeatWithSpare(run, len(indices)/runLength), runLength
	}
	return a.pattern[:len(indices)]
}

// keepValues stores a block's values, as codes if the codebook has room for them.
func (a *arena) keepValues(b *block, values []float64) {
	b.nonzeros = len(values) - kernel.Count(values, 0)
	if a.book == nil && !a.separate {
		a.book = &codebook{}
	}
	if a.book != nil && !a.book.full {
		codes := allocate[byte](a, b, len(values))
		if a.book.encode(codes, values) {
			b.codes, b.book = codes, a.book
			return
		}
	}
	// The rows of a stream keep whole values, which its minibatches share. So do rows whose first values have no 1.
	const firstValues = 512
	if !a.separate && kernel.Count(values[:min(len(values), firstValues)], 1) > 0 {
		others := len(values) - kernel.Count(values, 1)
		if 2*others < len(values) {
			a.keepMostlyOnes(b, values, others)
			return
		}
	}
	b.values = a.keepCopy(b, values)
}

// viewPacked makes a block of rows that lie in a mapped cache, without a copy.
func (a *arena) viewPacked(at address, p *dataset.Packed) *block {
	b := &block{
		address:      at,
		mapped:       true,
		lines:        len(p.Numbers),
		labels:       p.Labels,
		numbers:      p.Numbers,
		words:        p.Words,
		ends:         p.Ends,
		low:          p.Low,
		high:         p.High,
		repeating:    p.Alike,
		largestIndex: uint64(kernel.Largest(p.Low)),
		nonzeros:     p.Nonzeros,
		values:       p.Values,
		slabs:        [][]byte{p.Mapped},
	}
	if b.high != nil {
		b.largestIndex |= uint64(kernel.Largest(b.high)) << 32
	}
	if b.repeating {
		// The cache stores the run only once.
		sameRun := a.runLength == len(p.Low) && slices.Equal(a.pattern[:a.runLength], p.Low)
		if !sameRun || len(a.pattern) < p.Entries() {
			a.pattern = repeatWithSpare(p.Low, b.rows())
			a.runLength = len(p.Low)
		}
		b.low = a.pattern[:p.Entries()]
	}
	if b.values == nil && p.Codes != nil {
		b.codes = p.Codes
		b.book = &codebook{}
		copy(b.book.values[:], p.Book)
	}
	return b
}

// repeatWithSpare repeats a row's indices for so many rows and half as many again,
// so that a later block which is a little longer can share them.
func repeatWithSpare(indices []uint32, rows int) []uint32 { return slices.Repeat(indices, rows+rows/2) }
