package load

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
)

// Coded rows are several times as large in a sparse matrix as in their blocks. So they are read at random, and the matrix
// is written in order, while the pages that the system has just cleared are still in the cache.

// areCoded reports whether some blocks have rows, and only coded ones.
func areCoded(blocks []*block) bool {
	return countRows(blocks) > 0 && !slices.ContainsFunc(blocks, func(b *block) bool { return b.coded == nil && b.rows() > 0 })
}

// gather fills a part's places in order. Each copier's thread takes a share of them.
func (s *shuffler) gather(p *shuffledPart, copiers []copier) {
	threads := len(copiers)
	// starts gets the position of each share's first entry.
	starts := make([]int, threads+1)
	doGuarded(threads, func(thread int) {
		lo, hi := parallel.Share(p.rows, thread, threads)
		starts[thread+1] = s.pickRows(p, &copiers[thread], lo, hi)
	})
	starts[0] = int(p.gatherTo.starts[p.first])
	for thread := range threads {
		starts[thread+1] += starts[thread]
	}

	blocks := make([]kernel.CodedBlock, len(p.blocks))
	for k, b := range p.blocks {
		if b.coded != nil {
			blocks[k] = b.coded.Block()
		}
	}
	doGuarded(threads, func(thread int) {
		lo, hi := parallel.Share(p.rows, thread, threads)
		p.writeRows(p.first+lo, starts[thread], starts[thread+1], blocks, p.picks[lo:hi])
	})
	for _, b := range p.blocks {
		b.done()
	}
}

// pickRows lists the rows that go to a part's places lo to hi-1, and visits them. It returns the number of their entries.
func (s *shuffler) pickRows(p *shuffledPart, c *copier, lo, hi int) (entries int) {
	picks, first := p.picks, p.first
	for k, b := range p.blocks {
		pages.Pace()
		c.moves = chooseMoves(c.moves, p.places[k], first, lo, hi)
		s.visit(b, c.moves)
		for _, m := range c.moves {
			picks[m.place-first] = kernel.Pick{Block: uint32(k), Row: uint32(m.row)}
		}
		entries += b.entriesOf(c.moves)
	}
	return entries
}

// entriesOf returns the number of entries in some distinct rows.
func (b *block) entriesOf(moves []move) (entries int) {
	if len(moves) == b.rows() {
		return b.entries()
	}
	for _, m := range moves {
		lo, hi := b.span(m.row)
		entries += hi - lo
	}
	return entries
}

// writeRows writes the picked rows to the places from first on, and their entries to the positions start to end-1.
func (p *shuffledPart) writeRows(first, start, end int, blocks []kernel.CodedBlock, picks []kernel.Pick) {
	// A kernel cannot be interrupted, and the pager must keep up with it.
	const entriesAtOnce = 1 << 15
	rowsAtOnce := max(entriesAtOnce/(p.entries/p.rows+1), 1)
	l := p.gatherTo
	columns, values := l.columns[:end], l.values
	if values != nil {
		values = values[:end]
	}
	// Where the part's last row ends is known already, and the next part may be reading it.
	ends := l.starts[first+1:][:len(picks)]
	if len(ends) > 0 && first+len(ends) == p.first+p.rows {
		ends = ends[:len(ends)-1]
	}
	for piece := range slices.Chunk(ends, rowsAtOnce) {
		pages.Pace()
		kernel.GatherCoded(piece, columns, values, start, blocks, picks)
		start, picks = int(piece[len(piece)-1]), picks[len(piece):]
	}
	kernel.GatherCoded(make([]int64, len(picks)), columns, values, start, blocks, picks)
}
