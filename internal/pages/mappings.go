package pages

import (
	"cmp"
	"os"
	"runtime"
	"slices"
	"unsafe"
)

// A mapping is the addresses of an array that has a file. It holds no pointer, which would keep the array alive.
type mapping struct{ start, end uintptr }

func (m mapping) size() int64 { return int64(m.end - m.start) }

func addressOf(memory []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(memory))) }

func roundToPages(size int) int {
	page := os.Getpagesize()
	return (size + page - 1) / page * page
}

// mapInHeap lays a file over an untouched part of the heap. The collector then finds out when the
// array is no longer used, as it does for any other.
func (p *pager) mapInHeap(s *Spill, size int) ([]byte, error) {
	size = roundToPages(size)
	// The collector's limit must rise first, or this allocation would set it running.
	p.countInHeap(int64(size))
	object := uncleared(size + os.Getpagesize())
	memory := wholePages(object)[:size]
	m := mapping{start: addressOf(memory), end: addressOf(memory) + uintptr(size)}
	if err := mapFile(m, s.folder); err != nil {
		p.countInHeap(-int64(size))
		return nil, err
	}
	p.add(m)
	// A cleanup would run only after the heap had taken the memory back.
	runtime.SetFinalizer(&object[0], func(first *byte) {
		p.unmap(m.start, size)
		p.countInHeap(-int64(size))
		runtime.KeepAlive(first)
	})
	return memory, nil
}

// mapOutsideHeap maps a file at addresses that last until s closes. If only the file
// cannot be had, it returns plain memory with the error.
func (p *pager) mapOutsideHeap(s *Spill, size int) ([]byte, error) {
	memory, err := reserve(roundToPages(size))
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	s.reserved = append(s.reserved, memory)
	p.mu.Unlock()
	m := mapping{start: addressOf(memory), end: addressOf(memory) + uintptr(len(memory))}
	if err := mapFile(m, s.folder); err != nil {
		return memory, err
	}
	p.add(m)
	return memory, nil
}

func (p *pager) add(m mapping) {
	p.mu.Lock()
	defer p.mu.Unlock()
	at, _ := p.find(m.start)
	p.mappings = slices.Insert(p.mappings, at, m)
	p.onDisk += m.size()
	p.usage.PeakBytes = max(p.usage.PeakBytes, p.onDisk)
}

// find returns the position of the mapping that holds an address, or where one would go. The caller holds the lock.
func (p *pager) find(address uintptr) (at int, found bool) {
	at, _ = slices.BinarySearchFunc(p.mappings, address, func(m mapping, a uintptr) int { return cmp.Compare(m.end-1, a) })
	return at, at < len(p.mappings) && p.mappings[at].start <= address
}

// unmap deletes the file of the array that has this start and size, if it has one, and reports whether it had.
// The addresses stay valid, as plain memory.
func (p *pager) unmap(start uintptr, size int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	at, found := p.find(start)
	if !found || p.mappings[at].start != start || p.mappings[at].size() != int64(roundToPages(size)) {
		return false
	}
	// Dropping plain memory would erase it.
	p.touched = slices.DeleteFunc(p.touched, func(t mapping) bool { return t.start >= start && t.start < p.mappings[at].end })
	mapNothing(p.mappings[at])
	p.onDisk -= p.mappings[at].size()
	p.mappings = slices.Delete(p.mappings, at, at+1)
	return true
}
