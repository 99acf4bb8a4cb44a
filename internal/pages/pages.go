// Package pages allocates large arrays on huge pages, which take a small
// fraction of the faults to fill and of the TLB misses to read. Under a limit on
// memory, it keeps those that do not fit in files: see [Spill].
package pages

import (
	"os"
	"strings"
	"sync/atomic"
	"unsafe"
)

const hugeBytes = 2 << 20

var slack atomic.Int64

// Slack returns how much more Make has allocated than it was asked for, which the
// runtime's statistics count as used.
func Slack() int64 { return slack.Load() }

// Make is make([]T, n), for a T that holds no pointer.
func Make[T any](n int) []T {
	s := process.latest.Load()
	if s != nil {
		return makeWithin[T](s, n, false)
	}
	var element T
	size := n * int(unsafe.Sizeof(element))
	if size < hugeBytes/2 {
		return make([]T, n)
	}
	// A huge page is used only if the array fills three quarters of it.
	aligned := (size + hugeBytes/4) / hugeBytes * hugeBytes
	// The slack around the aligned pages is never touched, and so costs no memory.
	memory := uncleared(max(aligned, size) + hugeBytes)
	slack.Add(int64(len(memory) - size))
	discarded := discard(wholePages(memory))
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%hugeBytes:]
	// Discarded pages come back as zeros, but a last page that is only partly ours was kept.
	kept := len(wholePages(memory))
	if !discarded {
		kept = 0
	}
	clear(memory[min(kept, size):size])
	advise(memory[:aligned])
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), n)
}

// Release gives the memory of x, up to its capacity, back to the system now. What
// x held is lost. The pages that the next allocation gets are then often these,
// which on a virtual machine cost a fraction of what fresh ones do.
func Release[T any](x []T) {
	var element T
	memory := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(x))), cap(x)*int(unsafe.Sizeof(element)))
	if len(memory) < 8*os.Getpagesize() || Limited() && process.release(memory) {
		return
	}
	discard(wholePages(memory))
}

// wholePages returns the pages that lie entirely within some memory, which must be longer than one.
func wholePages(memory []byte) []byte {
	page := os.Getpagesize()
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%uintptr(page):]
	return memory[:len(memory)/page*page]
}

// uncleared returns n bytes of the heap that may hold anything. make would clear memory that the heap
// has used before, with a fault for each small page. Only a strings.Builder allocates without that.
func uncleared(n int) []byte {
	var b strings.Builder
	b.Grow(n)
	b.WriteByte(0)
	return unsafe.Slice(unsafe.StringData(b.String()), n)
}
