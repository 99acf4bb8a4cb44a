package load

import (
	"math/bits"
	"math/rand/v2"
	"slices"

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
	blocks               []*block
	first, rows, entries int
	// places has the place of each row of each block.
	places [][]int
}

// shuffle moves rows to random places in a layout, and calls visit with the moves, some of a block's at
// a time. The parts fill the layout one after another, and each group is released before the next is copied.
func (t *Table) shuffle(parts []part, x layout, visit func(b *block, moves []move)) {
	var mostRows int
	for _, p := range parts {
		mostRows = max(mostRows, countRows(p.blocks))
	}
	// The places of the next part are drawn while the rows of this one are copied.
	buffers := pages.Make[int](min(len(parts), 2) * mostRows)
	defer pages.Release(buffers)
	random := rand.NewPCG(hash(t.plan.seed, uint64(t.plan.rank), 1), 0)
	draw := func(k, first int) *shuffledPart {
		for _, b := range parts[k].blocks {
			b.prefetch()
		}
		p := drawPlaces(parts[k].blocks, first, buffers[k%2*mostRows:], random)
		x.reserve(p.blocks, p.places, p.first, p.rows)
		return p
	}

	moves := make([][]move, t.threads)
	next := draw(0, 0)
	for k := range parts {
		p := next
		threads := max(min(t.threads, len(p.blocks)), 1)
		doGuarded(threads+1, func(thread int) {
			if thread < threads {
				p.copyShare(thread, threads, &moves[thread], x, visit)
			} else if k+1 < len(parts) {
				next = draw(k+1, p.first+p.rows)
			}
		})
		for _, b := range parts[k].finished {
			b.release()
		}
	}
}

// drawPlaces gives the rows of some blocks the places from first on, in the memory of buffer.
func drawPlaces(blocks []*block, first int, buffer []int, random *rand.PCG) *shuffledPart {
	p := &shuffledPart{blocks: blocks, first: first, rows: countRows(blocks), entries: countEntries(blocks)}
	order := buffer[:p.rows]
	fillShuffled(order, first, random)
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

// copyShare copies one thread's share of the rows.
func (p *shuffledPart) copyShare(thread, threads int, moves *[]move, x layout, visit func(*block, []move)) {
	lo, hi, firstBlock, step := 0, p.rows, thread, threads
	if p.entries < shortRow*p.rows {
		lo, hi = parallel.Share(p.rows, thread, threads)
		firstBlock, step = 0, 1
	}
	for k := firstBlock; k < len(p.blocks); k += step {
		pages.Pace()
		b := p.blocks[k]
		*moves = chooseMoves(*moves, p.places[k], p.first+lo, p.first+hi)
		visit(b, *moves)
		x.put(thread, b, *moves)
		b.done()
	}
}

// chooseMoves returns the moves to the places from lo to hi-1, in the memory of moves.
func chooseMoves(moves []move, places []int, lo, hi int) []move {
	moves = slices.Grow(moves[:0], len(places))[:len(places)]
	n := 0
	for row, place := range places {
		// Every move is written, and those that are not wanted are overwritten. That avoids a branch.
		moves[n] = move{row, place}
		n += int(uint64((place-hi)&^(place-lo)) >> 63)
	}
	return moves[:n]
}

// fillShuffled fills order with the numbers from first on, in random order. It is the
// inside-out form of the Fisher-Yates shuffle.
func fillShuffled(order []int, first int, random *rand.PCG) {
	for i := range order {
		j, _ := bits.Mul64(random.Uint64(), uint64(i+1))
		order[i] = order[j]
		order[j] = first + i
	}
}
