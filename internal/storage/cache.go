package storage

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"slices"
	"sort"
	"sync"

	"github.com/ringopt/ringopt/internal/pages"
)

// What a process fetches goes to a cache, from which it is then read. So bytes can be fetched before they
// are needed, and are fetched once however the reads overlap. The cache is a queue of temporary files
// without names, which cost the process no memory and vanish with it. It only saves time: whatever
// it has lost or could not store is fetched when it is read.

const (
	// requestBytes is the most that one request fetches.
	requestBytes = 2 << 20
	segmentBytes = 32 << 20
	// leastCacheBytes is what the cache may hold unless MakeRoom asks for more.
	leastCacheBytes = 256 << 20
)

// A segment is one of the cache's files.
type segment struct {
	file    *os.File
	used    int64
	objects map[Object]bool // that have extents in it
}

// An extent is the bytes lo to hi-1 of an object, which lie at an offset of a segment.
type extent struct {
	lo, hi  int64
	segment *segment
	offset  int64
	// done is closed when the bytes are there, or err says why they are not.
	done chan struct{}
	err  error
}

var cache struct {
	sync.Mutex
	// extents are in order, and do not overlap.
	extents  map[Object][]*extent
	segments []*segment
	room     int64
	// broken is set once a temporary file has failed.
	broken bool
}

var errNotCached = errors.New("the bytes are not in the cache")

// MakeRoom lets the cache hold at least so many bytes.
func MakeRoom(size int64) {
	cache.Lock()
	defer cache.Unlock()
	cache.room = max(cache.room, size)
}

// claim returns extents that cover the bytes lo to hi-1, or nil if the cache is broken. It makes
// those that are missing, which it also returns as fresh. The caller must finish them.
func (o Object) claim(lo, hi int64) (all, fresh []*extent) {
	cache.Lock()
	defer cache.Unlock()
	for lo < hi {
		known := cache.extents[o]
		k := sort.Search(len(known), func(k int) bool { return known[k].hi > lo })
		if k < len(known) && known[k].lo <= lo {
			all = append(all, known[k])
			lo = known[k].hi
			continue
		}
		e := &extent{lo: lo, hi: min(hi, lo+requestBytes), done: make(chan struct{})}
		if k < len(known) {
			e.hi = min(e.hi, known[k].lo)
		}
		if !o.place(e) {
			return nil, fresh
		}
		all, fresh = append(all, e), append(fresh, e)
		lo = e.hi
	}
	return all, fresh
}

// place adds an extent to the newest segment, and reports whether it could. The cache must be locked.
func (o Object) place(e *extent) bool {
	isFull := len(cache.segments) == 0 || cache.segments[len(cache.segments)-1].used+e.hi-e.lo > segmentBytes
	if isFull && !cache.broken {
		cache.broken = addSegment() != nil
	}
	if cache.broken {
		return false
	}
	s := cache.segments[len(cache.segments)-1]
	e.segment, e.offset = s, s.used
	s.used += e.hi - e.lo
	s.objects[o] = true
	if cache.extents == nil {
		cache.extents = map[Object][]*extent{}
	}
	k, _ := slices.BinarySearchFunc(cache.extents[o], e, func(a, b *extent) int { return cmp.Compare(a.lo, b.lo) })
	cache.extents[o] = slices.Insert(cache.extents[o], k, e)
	return true
}

// addSegment also drops the oldest if the cache is full. The cache must be locked.
func addSegment() error {
	if int64(len(cache.segments))*segmentBytes >= max(cache.room, leastCacheBytes) {
		dropOldestSegment()
	}
	file, err := os.CreateTemp(pages.Folder(), "ringopt") // the usual folder may be in memory, which a limit must not use
	if err != nil {
		return err
	}
	cache.segments = append(cache.segments, &segment{file: file, objects: map[Object]bool{}})
	return os.Remove(file.Name())
}

func dropOldestSegment() {
	oldest := cache.segments[0]
	cache.segments = slices.Delete(cache.segments, 0, 1)
	oldest.file.Close()
	for o := range oldest.objects {
		o.forget(func(e *extent) bool { return e.segment == oldest })
	}
}

// forget removes some of an object's extents. The cache must be locked.
func (o Object) forget(unwanted func(*extent) bool) {
	cache.extents[o] = slices.DeleteFunc(cache.extents[o], unwanted)
	if len(cache.extents[o]) == 0 {
		delete(cache.extents, o)
	}
}

var copyBuffers = sync.Pool{New: func() any { return new([64 << 10]byte) }}

// fill stores a fresh extent's bytes, and wakes those who wait for them.
func (o Object) fill(e *extent, from io.Reader) {
	defer close(e.done)
	buffer := copyBuffers.Get().(*[64 << 10]byte)
	defer copyBuffers.Put(buffer)
	_, err := io.CopyBuffer(io.NewOffsetWriter(e.segment.file, e.offset), from, buffer[:])
	if err == nil {
		return
	}
	cache.Lock()
	defer cache.Unlock()
	o.forget(func(other *extent) bool { return other == e })
	e.err = err
	if errors.As(err, new(*Error)) {
		return
	}
	e.err = errNotCached
	if !errors.Is(err, os.ErrClosed) {
		// The disk may be full, and others need it more.
		cache.broken = true
		for len(cache.segments) > 0 {
			dropOldestSegment()
		}
	}
}

// start fetches what the cache lacks of the bytes lo to hi-1, and returns at once as claim does.
func (o Object) start(lo, hi int64) []*extent {
	all, fresh := o.claim(max(lo, 0), min(hi, o.Size))
	for _, e := range fresh {
		turn := reads.enter()
		go func() {
			<-turn
			defer reads.leave()
			d := &download{object: o, at: e.lo, end: e.hi}
			defer d.Close()
			o.fill(e, d)
		}()
	}
	return all
}

// Prefetch starts to fetch the bytes lo to hi-1, and returns at once. A failure shows when they are read.
func (o Object) Prefetch(lo, hi int64) { o.start(lo, hi) }

// Supply gives the cache bytes of the object that another process has fetched.
func (o Object) Supply(data []byte, offset int64) {
	_, fresh := o.claim(offset, offset+int64(len(data)))
	for _, e := range fresh {
		o.fill(e, bytes.NewReader(data[e.lo-offset:e.hi-offset]))
	}
}

// Cached returns how many of the object's bytes are in the cache, or on their way.
func (o Object) Cached() (size int64) {
	cache.Lock()
	defer cache.Unlock()
	for _, e := range cache.extents[o] {
		size += e.hi - e.lo
	}
	return size
}

// ReadAt is that of [io.ReaderAt]. It fetches just the bytes that are asked for.
func (o Object) ReadAt(p []byte, offset int64) (int, error) {
	n := int(min(int64(len(p)), max(o.Size-offset, 0)))
	err := o.readCached(p[:n], offset)
	if err == errNotCached {
		d := &download{object: o, at: offset, end: offset + int64(n)}
		defer d.Close()
		_, err = io.ReadFull(d, p[:n])
	}
	if err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (o Object) readCached(p []byte, offset int64) error {
	end := offset + int64(len(p))
	extents := o.start(offset, end)
	if extents == nil && len(p) > 0 {
		return errNotCached
	}
	for _, e := range extents {
		<-e.done
		if e.err != nil {
			return e.err
		}
		lo, hi := max(e.lo, offset), min(e.hi, end)
		if _, err := e.segment.file.ReadAt(p[lo-offset:hi-offset], e.offset+lo-e.lo); err != nil {
			return errNotCached
		}
	}
	return nil
}
