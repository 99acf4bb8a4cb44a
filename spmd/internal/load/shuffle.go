package load

import (
	"math/bits"
	"slices"
	"sync"
	"unsafe"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
)

// A move takes a row of a block to its place in the shard.
type move struct{ row, place int }

// A part is some blocks whose rows are shuffled together.
type part struct {
	blocks []*block
	// finished are the blocks whose memory is free once this part is copied.
	finished []*block
}

// A shuffledPart is some blocks that fill a range of a layout's rows.
type shuffledPart struct {
	number               int // among the parts
	blocks               []*block
	first, rows, entries int
	// places has the place of each row of each block, counted from first.
	places [][]uint32
	// gatherTo is the layout if the part is gathered, and otherwise nil.
	gatherTo *sparseLayout
	// picks is then memory for the row of each place.
	picks []kernel.Pick
}

// A shuffler moves rows to random places in a layout. The parts fill the layout one after another.
type shuffler struct {
	parts []part
	x     layout
	// visit is called with the moves, some of a block's at a time.
	visit func(b *block, moves []move)
	// copied has a channel for each part, which is closed once the part is copied. It is nil if parts are copied side by side.
	copied []chan struct{}

	// drawing guards the rest. One generator draws the places of all parts, in their order.
	drawing sync.Mutex
	random  pcg
	// So many parts have their places, and so many rows.
	drawnParts, drawnRows int
}

// shuffle has two lanes take the parts in turn, so that the places of one are drawn while the rows of another are copied.
// Each group is released once it is copied.
func (t *Table) shuffle(parts []part, x layout, visit func(b *block, moves []move)) {
	var mostRows, rows, entries int
	for _, p := range parts {
		mostRows = max(mostRows, countRows(p.blocks))
		rows += countRows(p.blocks)
		entries += countEntries(p.blocks)
	}
	s := &shuffler{parts: parts, x: x, visit: visit, random: pcg{high: hash(t.plan.seed, uint64(t.plan.rank), 1)}}
	lanes := min(len(parts), 2)
	threads := [2]int{t.threads, t.threads}
	// The lanes usually copy one at a time, so that the fewest rows are held twice. Short rows are copied
	// sooner if each lane has half of the threads. Under a limit on memory, only one part may be resident.
	if lanes == 2 && t.threads >= 2 && entries < shortRow*rows && t.plan.spill == nil {
		threads = [2]int{t.threads / 2, t.threads - t.threads/2}
	} else {
		for range parts {
			s.copied = append(s.copied, make(chan struct{}))
		}
	}
	// A row takes a word for its place, and two for its pick.
	wordsPerRow := 1
	if slices.ContainsFunc(parts, func(p part) bool { return areCoded(p.blocks) }) {
		wordsPerRow = 3
	}
	doGuarded(lanes, func(lane int) {
		// One array is more often on huge pages than two.
		memory := pages.Make[uint32](mostRows * wordsPerRow)
		defer pages.Release(memory)
		buffer := memory[:mostRows]
		picks := unsafe.Slice((*kernel.Pick)(unsafe.Pointer(unsafe.SliceData(memory[mostRows:]))), (len(memory)-mostRows)/2)
		copiers := make([]copier, max(t.threads, 1))
		for p := s.drawNext(buffer); p != nil; p = s.drawNext(buffer) {
			p.picks = picks
			if p.number == len(parts)-1 {
				threads[lane] = t.threads // the other lane has nothing more to do
			}
			s.copyPart(p, copiers[:max(threads[lane], 1)])
		}
	})
}

// drawNext gives places to the next part, in the memory of buffer. It returns nil after the last.
func (s *shuffler) drawNext(buffer []uint32) *shuffledPart {
	s.drawing.Lock()
	defer s.drawing.Unlock()
	if s.drawnParts == len(s.parts) {
		return nil
	}
	blocks := s.parts[s.drawnParts].blocks
	for _, b := range blocks {
		b.prefetch()
	}
	p := drawPlaces(blocks, s.drawnRows, buffer, &s.random)
	p.number = s.drawnParts
	sparse, isSparse := s.x.(*sparseLayout)
	if isSparse && areCoded(blocks) {
		p.gatherTo = sparse
		sparse.starts[p.first+p.rows] = sparse.starts[p.first] + int64(p.entries)
	} else {
		s.x.reserve(p.blocks, p.places, p.first, p.rows)
	}
	s.drawnParts++
	s.drawnRows += p.rows
	return p
}

// A copier is the memory with which one thread copies rows.
type copier struct {
	moves  []move
	starts []int
	rowBuffer
}

// copyPart uses a thread for each copier.
func (s *shuffler) copyPart(p *shuffledPart, copiers []copier) {
	if s.copied != nil {
		defer close(s.copied[p.number])
	}
	if s.copied != nil && p.number > 0 {
		<-s.copied[p.number-1]
	}
	threads := max(min(len(copiers), len(p.blocks)), 1)
	if p.gatherTo != nil {
		s.gather(p, copiers[:threads])
	} else {
		s.scatter(p, copiers[:threads])
	}
	eachBlock(s.parts[p.number].finished, threads, func(_, _ int, b *block) { b.release() })
}

// scatter reads the blocks in order, and writes each row to its place.
func (s *shuffler) scatter(p *shuffledPart, copiers []copier) {
	threads := len(copiers)
	dividesPlaces := p.entries < shortRow*p.rows || p.entries >= longRow*p.rows
	// Threads that first touch the same huge page all wait for it, so each brings in a share beforehand.
	doGuarded(threads, func(thread int) {
		lo, hi := parallel.Share(p.rows, thread, threads)
		s.x.prepare(p.first+lo, p.first+hi)
		if dividesPlaces {
			s.copyRows(p, &copiers[thread], 0, 1, lo, hi)
		}
	})
	if !dividesPlaces {
		doGuarded(threads, func(thread int) { s.copyRows(p, &copiers[thread], thread, threads, 0, p.rows) })
	}
}

// drawPlaces gives the rows of some blocks the places from first on, in the memory of buffer.
func drawPlaces(blocks []*block, first int, buffer []uint32, random *pcg) *shuffledPart {
	p := &shuffledPart{blocks: blocks, first: first, rows: countRows(blocks), entries: countEntries(blocks)}
	order := buffer[:p.rows]
	fillShuffled(order, random)
	for _, b := range blocks {
		p.places = append(p.places, order[:b.rows()])
		order = order[b.rows():]
	}
	return p
}

// shortRow is the mean number of entries below which threads divide the places among them, and not the blocks.
// Short rows share lines of the cache, which the threads would keep taking from each other. But a thread that reads only
// some of a block's rows reads more slowly. Dividing the places took a fifth off the copying of rows of 11 entries, made
// no difference at 20, and added a third at 39.
const shortRow = 20

// From longRow entries on, skipping rows costs nothing. Threads then divide the places too, and need not wait for each other's pages.
const longRow = 256

// copyRows takes every step'th block from firstBlock on, and copies its rows that go to the part's places lo to hi-1.
func (s *shuffler) copyRows(p *shuffledPart, c *copier, firstBlock, step, lo, hi int) {
	for k := firstBlock; k < len(p.blocks); k += step {
		pages.Pace()
		b := p.blocks[k]
		c.moves = chooseMoves(c.moves, p.places[k], p.first, lo, hi)
		s.visit(b, c.moves)
		s.x.put(c, b, c.moves)
		b.done()
	}
}

// chooseMoves returns the moves to the places from lo to hi-1 of a part that starts at first, in the memory of moves.
func chooseMoves(moves []move, places []uint32, first, lo, hi int) []move {
	moves = slices.Grow(moves[:0], len(places))[:len(places)]
	n := 0
	for row := range places {
		place := int(places[row])
		// Every move is written, and those that are not wanted are overwritten. That avoids a branch.
		moves[n] = move{row, first + place}
		n += int(uint64((place-hi)&^(place-lo)) >> 63)
	}
	return moves[:n]
}

// fillShuffled fills order with the numbers from 0 on, in random order. It is the
// inside-out form of the Fisher-Yates shuffle.
func fillShuffled(order []uint32, random *pcg) {
	state := *random
	for i := range order {
		state = state.next()
		j, _ := bits.Mul64(state.number(), uint64(i+1))
		order[i] = order[j]
		order[j] = uint32(i)
	}
	*random = state
}
