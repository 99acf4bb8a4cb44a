package pages

import (
	"math"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/internal/room"
)

// A pager divides a process's limit three ways: the program's own code, the heap, and a window for the mapped pages of
// files. It decides which arrays get files, and drops their pages when the window is full.
// A dropped page loses nothing: it stays in the system's cache or on the disk, and comes back at its next use.
type pager struct {
	// latest is the Spill that was opened last, and is nil while there is no limit. So is chunks.
	latest atomic.Pointer[Spill]
	chunks atomic.Pointer[chunkSet]

	mu     sync.Mutex // guards the rest
	spills []*Spill
	limit  int64
	meter  *meter
	stop   chan struct{} // ends the watch
	usage  Usage

	mappings []mapping // in order of address
	// onDisk is the size of all mappings, and inHeap that of the parts of the heap that were taken for some.
	onDisk, inHeap int64
	// touched lists the pages that Touch has announced since the last drop.
	touched []mapping
	// program is the resident pages of files that are not the pager's.
	program int64
	// window is how much of the files may be resident, as of the last look.
	window int64
	// turnover is the bytes that were allocated or released since the pager last ran the collector.
	turnover int64
	// trimmed is the size of the heap after it was last made to give back all it could.
	trimmed int64
}

var process pager

const (
	// leastWindow is what a sweep needs. Each of its threads reads several arrays, and a fault maps up to 2 MB of one.
	leastWindow = 8 << 20
	// smallArray is the size below which an array is not worth a file.
	smallArray = 64 << 10
	// watchEvery is how often the pager looks at the memory in case nothing calls Touch. A thread maps about 3 MB in that time.
	watchEvery = 200 * time.Microsecond
)

// Usage tells how much a process has used the disk, since it had no limit.
type Usage struct {
	// PeakBytes is the most that its files have held at once.
	PeakBytes int64
	// ReadBytes counts what Touch has announced that was in a file and not resident.
	ReadBytes int64
}

// Used returns the usage so far, which is that of all Spills that are open together.
func (s *Spill) Used() Usage {
	if s == nil {
		return Usage{}
	}
	process.mu.Lock()
	defer process.mu.Unlock()
	return process.usage
}

// CountReadsFromNow forgets what has been read so far.
func (s *Spill) CountReadsFromNow() {
	if s != nil {
		process.mu.Lock()
		defer process.mu.Unlock()
		process.usage.ReadBytes = 0
	}
}

// Limit returns the limit of the latest open [Spill], or 0 if none is open.
func Limit() int64 { return process.latest.Load().Limit() }

// Folder returns the folder of the latest open [Spill], or "" if none is open.
func Folder() string {
	s := process.latest.Load()
	if s == nil {
		return ""
	}
	return s.folder
}

// join adds a Spill's limit to the process's.
func (p *pager) join(s *Spill) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.spills) == 0 {
		m, err := openMeter()
		if err != nil {
			return err
		}
		p.meter, p.usage, p.trimmed, p.stop = m, Usage{}, 0, make(chan struct{})
		_, p.program = m.read()
		p.chunks.Store(newChunkSet(s.limit))
		room.AddProcessors(1) // for the watch, which must run while all threads are busy
		go p.watch(p.stop)
	}
	p.spills = append(p.spills, s)
	p.latest.Store(s)
	p.limit += s.limit
	p.guideCollector()
	return nil
}

// leave undoes join.
func (p *pager) leave(s *Spill) {
	for _, memory := range s.reserved {
		p.unmap(addressOf(memory), len(memory))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, memory := range s.reserved {
		unreserve(memory)
	}
	p.spills = slices.DeleteFunc(p.spills, func(other *Spill) bool { return other == s })
	p.limit -= s.limit
	p.guideCollector()
	if len(p.spills) > 0 {
		p.latest.Store(p.spills[len(p.spills)-1])
		return
	}
	p.latest.Store(nil)
	p.forgetTouched()
	p.chunks.Store(nil)
	close(p.stop)
	p.meter.close()
	room.AddProcessors(-1)
}

// heapRoom returns the most that the heap should hold in memory, garbage included. It leaves twice the window.
func (p *pager) heapRoom() int64 {
	free := p.limit - p.program
	return max(free-max(2*leastWindow, free/4), leastWindow)
}

func (p *pager) guideCollector() {
	if p.limit == 0 {
		room.LimitHeap(0)
		return
	}
	// The collector counts the arrays that have files, and aims 3% below its limit.
	room.LimitHeap(p.heapRoom() + p.inHeap + p.inHeap*3/97)
}

func (p *pager) countInHeap(change int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inHeap += change
	p.guideCollector()
}

// keepsInMemory reports whether a new array should do without a file. Rows are read in order, which suits a disk,
// and weights are read at random. So the loader's arrays get little of the heap, and once anything is on disk,
// neither does an array that is large beside the limit.
func (p *pager) keepsInMemory(size int, isLoaders bool) bool {
	if size < smallArray {
		return true
	}
	p.mu.Lock()
	share := p.heapRoom() * 3 / 4
	if isLoaders {
		share /= 3
	}
	tooLarge := p.onDisk > 0 && int64(size) > share/8
	p.turnover += int64(size)
	mayCollect := p.turnover > p.heapRoom()/4
	p.mu.Unlock()

	fits := func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return !tooLarge && room.HeapObjects()-p.inHeap+int64(size) <= share
	}
	if fits() {
		return true
	}
	if !mayCollect || isLoaders {
		return false
	}
	// Garbage may be what fills the heap. A collection also frees the files of arrays that are no longer used.
	runtime.GC()
	p.mu.Lock()
	p.turnover = 0
	p.mu.Unlock()
	return fits()
}

// release is the pager's part in [Release]. It reports whether the memory was a whole array with a file.
func (p *pager) release(memory []byte) bool {
	p.mu.Lock()
	p.turnover += int64(len(memory))
	p.mu.Unlock()
	return p.unmap(addressOf(memory), len(memory))
}

// watch catches the loops that do not call Touch.
func (p *pager) watch(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		default:
		}
		p.mu.Lock()
		p.makeRoom()
		p.trimHeap()
		canPassLimit := p.onDisk > leastWindow/2
		p.mu.Unlock()
		if canPassLimit {
			nap(watchEvery)
		} else {
			time.Sleep(10 * watchEvery)
		}
	}
}

// trimHeap has the heap give back its free pages, if it has outgrown its room. The caller holds the lock.
func (p *pager) trimHeap() {
	if p.limit == 0 {
		return
	}
	heap, _ := p.meter.read()
	if heap <= max(p.heapRoom(), p.trimmed+p.trimmed/8) {
		return
	}
	p.trimmed = math.MaxInt64 / 2 // until this one ends
	go func() {
		debug.FreeOSMemory()
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.limit > 0 {
			p.trimmed, _ = p.meter.read()
		}
	}()
}

// makeRoom drops pages if the window is full. The window is two fifths of what the heap and the program leave. The
// rest is for what is mapped before the next look. The caller holds the lock.
func (p *pager) makeRoom() {
	if p.limit == 0 {
		return
	}
	heap, files := p.meter.read()
	p.window = max((p.limit-p.program-heap)*2/5, leastWindow/2)
	if files-p.program <= p.window {
		return
	}
	// What a sweep has left behind goes first, so that vectors which it uses throughout can stay.
	for _, pages := range p.touched {
		drop(pages)
	}
	p.forgetTouched()
	_, files = p.meter.read()
	if files-p.program <= p.window*3/4 {
		return
	}
	for _, m := range p.mappings {
		drop(m)
	}
	// The program grows as more of its code runs, and as ranks share memory. Other threads may
	// have mapped pages meanwhile, so one reading moves the figure only a little.
	_, files = p.meter.read()
	p.program = min(files, p.program+leastWindow/16)
}

func (p *pager) forgetTouched() {
	p.touched = p.touched[:0]
	p.chunks.Load().clear()
}
