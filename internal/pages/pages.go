// Package pages allocates large arrays on huge pages, which take a small
// fraction of the faults to fill and of the TLB misses to read.
package pages

import "unsafe"

const hugeBytes = 2 << 20

// Make is make([]T, n).
func Make[T float64 | int64 | uint32 | int32](n int) []T {
	x := make([]T, n)
	var element T
	if size := n * int(unsafe.Sizeof(element)); size >= 2*hugeBytes {
		memory := unsafe.Slice((*byte)(unsafe.Pointer(&x[0])), size)
		memory = memory[-uintptr(unsafe.Pointer(&x[0]))%hugeBytes:]
		advise(memory[:len(memory)/hugeBytes*hugeBytes])
	}
	return x
}
