package pages

import (
	"iter"
	"math/bits"
	"os"
	"sync/atomic"
	"unsafe"
)

const (
	// The pager follows a sweep in chunks of addresses. One takes about 15 µs to read, and a look at the memory takes 1 µs.
	chunkBits  = 18
	chunkBytes = 1 << chunkBits
	// aheadBytes is how far in front of a sweep the disk is asked to read.
	aheadBytes = 8 << 20
)

// Limited reports whether a [Spill] is open.
func Limited() bool { return process.chunks.Load() != nil }

// Touch tells that x, which should be well under a megabyte, is about to be read. Under a limit it makes room, and has
// the disk read ahead. It takes a few nanoseconds for pages that were touched lately. Any goroutine may call it.
func Touch[T any](x []T) {
	chunks := process.chunks.Load()
	if chunks != nil && len(x) > 0 {
		chunks.touch(uintptr(unsafe.Pointer(&x[0])), uintptr(len(x))*unsafe.Sizeof(x[0]))
	}
}

// Pace makes room under a limit, in about a microsecond. It is for a loop that reads or writes many arrays at once.
func Pace() {
	if Limited() {
		process.mu.Lock()
		defer process.mu.Unlock()
		process.makeRoom()
	}
}

// Prefetch has the disk start to read x, which will soon be used.
func Prefetch[T any](x []T) {
	if Limited() && len(x) > 0 {
		start := uintptr(unsafe.Pointer(&x[0]))
		readAhead(mapping{start: start &^ uintptr(os.Getpagesize()-1), end: start + uintptr(len(x))*unsafe.Sizeof(x[0])})
	}
}

// Done tells that x will not be read again soon. If it has a file, its pages are dropped, with those that were mapped beside them.
func Done[T any](x []T) {
	if !Limited() || len(x) == 0 {
		return
	}
	start := uintptr(unsafe.Pointer(&x[0]))
	end := start + uintptr(len(x))*unsafe.Sizeof(x[0])
	var pages mapping
	process.mu.Lock()
	at, found := process.find(start)
	if found {
		array := process.mappings[at]
		pages.start = max(array.start, start&^(chunkBytes-1)-2*chunkBytes)
		pages.end = min(array.end, end&^(chunkBytes-1)+3*chunkBytes)
	}
	process.mu.Unlock()
	drop(pages)
}

// Pieces cuts x up, and yields each piece with its position. It keeps pace with the limit as it goes.
func Pieces[T any](x []T) iter.Seq2[int, []T] {
	return func(yield func(int, []T) bool) {
		length := max(chunkBytes/int(unsafe.Sizeof(x[0])), 1)
		for first := 0; first < len(x); first += length {
			piece := x[first:min(first+length, len(x))]
			Pace()
			if !yield(first, piece) {
				return
			}
		}
	}
}

// All is slices.All for an array with an item for each row. It keeps pace with the limit as it goes.
func All[T any](x []T) iter.Seq2[int, T] {
	return func(yield func(int, T) bool) {
		const itemsPerLook = chunkBytes / 8
		for i, item := range x {
			if i%itemsPerLook == itemsPerLook-1 {
				Pace()
			}
			if !yield(i, item) {
				return
			}
		}
	}
}

// Clone is slices.Clone into memory from [Make].
func Clone[T any](x []T) []T {
	if x == nil {
		return nil
	}
	clone := Make[T](len(x))
	for first, piece := range Pieces(x) {
		copy(clone[first:], piece)
	}
	return clone
}

// A chunkSet holds the chunks that were touched since the last drop. Each has one slot that it can be in.
// A chunk that another has put out is only announced again.
type chunkSet struct{ slots []atomic.Uintptr }

func newChunkSet(limit int64) *chunkSet {
	const mostSlots = 1 << 20
	return &chunkSet{slots: make([]atomic.Uintptr, min(1024<<bits.Len64(uint64(limit>>(chunkBits+10))), mostSlots))}
}

func (c *chunkSet) slot(chunk uintptr) *atomic.Uintptr {
	return &c.slots[chunk&uintptr(len(c.slots)-1)]
}

func (c *chunkSet) has(chunk uintptr) bool { return c.slot(chunk).Load() == chunk }

func (c *chunkSet) clear() {
	for k := range c.slots {
		if c.slots[k].Load() != 0 {
			c.slots[k].Store(0)
		}
	}
}

func (c *chunkSet) touch(start, size uintptr) {
	for chunk := start >> chunkBits; chunk <= (start+size-1)>>chunkBits; chunk++ {
		if !c.has(chunk) {
			behind, ahead := process.admit(c, max(chunk<<chunkBits, start))
			drop(behind)
			readAhead(ahead)
		}
	}
}

// admit makes room for the chunk that holds an address. It returns the pages to drop behind a sweep and those to read
// ahead, if any. The sweep's own thread sees to those, so that the others need not wait.
func (p *pager) admit(chunks *chunkSet, address uintptr) (behind, ahead mapping) {
	p.mu.Lock()
	defer p.mu.Unlock()
	chunk := address >> chunkBits
	inOrder := chunks.has(chunk - 1)
	p.makeRoom()
	chunks.slot(chunk).Store(chunk)
	at, found := p.find(address)
	if !found {
		return mapping{}, mapping{}
	}
	array := p.mappings[at]
	pages := array.within(chunk << chunkBits)
	p.usage.ReadBytes += pages.size()
	last := len(p.touched) - 1
	// Each thread's sweep extends a run of its own.
	for k := last; k >= max(last-8, 0); k-- {
		if p.touched[k].end == pages.start && pages.start != array.start {
			p.touched[k].end = pages.end
			return p.leaveBehind(chunks, &p.touched[k], array), array.within(chunk<<chunkBits + aheadBytes)
		}
	}
	if len(p.touched) < len(chunks.slots) { // the others wait for a drop of all pages
		p.touched = append(p.touched, pages)
	}
	if inOrder {
		return mapping{}, array.within(chunk<<chunkBits + aheadBytes)
	}
	return mapping{}, mapping{}
}

// leaveBehind shortens a long run to its last chunk, and returns the rest. An array that may stay resident keeps its pages.
func (p *pager) leaveBehind(chunks *chunkSet, run *mapping, array mapping) mapping {
	if run.size() < max(min(p.window/4, aheadBytes), 2*chunkBytes) || array.size() < p.window {
		return mapping{}
	}
	behind := mapping{start: run.start, end: (run.end - 1) &^ (chunkBytes - 1)}
	run.start = behind.end
	for chunk := behind.start >> chunkBits; chunk < behind.end>>chunkBits; chunk++ {
		chunks.slot(chunk).CompareAndSwap(chunk, 0)
	}
	return behind
}

// within returns the part of a mapping that lies in the chunk from start on. It may be empty.
func (m mapping) within(start uintptr) mapping {
	end := min(m.end, start+chunkBytes)
	return mapping{start: min(max(m.start, start), end), end: end}
}
