package load

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A heldFrame is a frame that waits for the encoder.
type heldFrame struct {
	*dataset.PackedFrame
	// slab holds the frame's cells.
	slab *cellSlab
	// plain is set if every cell but the label is an ordinary number. The frame then holds
	// only the labels, and its block holds the other cells as its values.
	plain bool
}

// A cellSlab goes back to the system when the last of its frames is done with it.
type cellSlab struct {
	cells, free []float64
	frames      atomic.Int64
}

const maxSlabCells = 1 << 20

func (f *heldFrame) release() { f.slab.leave() }

// leave tells that a frame is done with the slab, unless that is nil.
func (s *cellSlab) leave() {
	if s != nil && s.frames.Add(-1) == 0 {
		pages.Release(s.cells)
	}
}

// A frameStore is where one thread keeps its frames. Plain ones are encoded and released apart from the others.
type frameStore struct{ plain, others frameArena }

// A frameArena is the memory for some frames, and for their blocks.
type frameArena struct {
	arena
	cells *cellSupply
}

// A cellSupply has the slab of cells that each group is filling.
type cellSupply struct {
	// isLarge tells that the frames will fill a large slab of each group.
	isLarge bool

	mu     sync.Mutex
	latest [groups]*cellSlab
	cells  int // in all frames so far
}

// ungroupedCells is how many cells are kept before each group gets slabs of its own. Those
// are free sooner, but the unused end of each takes part of a huge page.
const ungroupedCells = 1 << 19

// A rank that reads largeInputBytes keeps its frames on huge pages from the start, in slabs of at least largeSlabBytes.
// A byte on a small page takes ten times as long to get and to give back.
const largeInputBytes, largeSlabBytes = 16 << 20, 4 << 20

// newFrameStores returns a function that makes a store for each thread. The stores share the slabs
// of the frames that are not plain, so that the slabs' unused ends do not grow with the threads.
func (p *Plan) newFrameStores() func() *frameStore {
	isLarge := p.spill == nil && p.inputBytes() >= largeInputBytes
	slabs, cells := &slabSupply{}, &cellSupply{isLarge: isLarge}
	if isLarge {
		slabs.leastBytes = largeSlabBytes
	}
	return func() *frameStore {
		return &frameStore{
			plain:  frameArena{arena{spill: p.spill}, &cellSupply{}},
			others: frameArena{arena{spill: p.spill, slabs: slabs}, cells},
		}
	}
}

// hold keeps the frame that a surveyor has just added, with the rows that it returned.
func (s *frameStore) hold(at address, rows *dataset.Block, f *dataset.Frame, surveyor *dataset.Surveyor) *block {
	numbers, labels := surveyor.Plain()
	plain := labels != nil
	a := &s.others
	if plain {
		a, f = &s.plain, labels
	}
	b := a.keep(at, rows)
	if plain {
		a.keepValues(b, numbers)
	}
	b.frame = &heldFrame{plain: plain}
	b.frame.PackedFrame = surveyor.Pack(f, func(words int) []float64 { return a.cells.take(a.spill, b, words) })
	return b
}

// take returns room for n cells of a block's frame, and gives the frame its slab.
func (s *cellSupply) take(spill *pages.Spill, b *block, n int) []float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cells += n
	latest, size := &s.latest[0], min(2*s.cells, maxSlabCells)
	if s.isLarge || s.cells > ungroupedCells {
		latest, size = &s.latest[b.group()], maxSlabCells
	}
	if *latest == nil || n > len((*latest).free) {
		cells := pages.MakeIn[float64](spill, max(n, size))
		*latest = &cellSlab{cells: cells, free: cells}
	}
	slab := *latest
	room := slab.free[:n:n]
	slab.free = slab.free[n:]
	slab.frames.Add(1)
	b.frame.slab = slab
	return room
}

// A frameRestorer puts held frames together again, in memory that it reuses.
type frameRestorer struct {
	numbers  []float64
	unpacker dataset.Unpacker
}

// restore returns a block's whole frame, which is valid until the next call.
func (r *frameRestorer) restore(in *dataset.Input, b *block) *dataset.Frame {
	if !b.frame.plain {
		return r.unpacker.Unpack(b.frame.PackedFrame)
	}
	n := b.rows() * (len(b.frame.Names()) - 1)
	r.numbers = slices.Grow(r.numbers[:0], n)[:n]
	b.copyValues(r.numbers, 0)
	return r.unpacker.Restore(r.numbers, b.frame.PackedFrame, in.Schema.Label)
}

// A frameEncoder turns frames into rows, on one thread.
type frameEncoder struct {
	frameRestorer
	reader *dataset.Reader
	memory arena
	err    error

	// Plain frames with these names have these indices in each row. pattern repeats them.
	names            []string
	indices, pattern []uint32
}

// encode turns a block's frame into entries. It returns a new block that has them,
// or nil if it could give them to the block itself.
func (e *frameEncoder) encode(in *dataset.Input, b *block) (*block, error) {
	if e.reader == nil {
		e.reader = in.NewReader()
	}
	var encoded *block
	switch {
	case b.frame.Len() == 0, e.encodeInPlace(in, b):
	case !b.frame.plain && b.rows() == b.frame.Len():
		// The block has the labels, weights and offsets from the survey.
		coded, rows, err := e.reader.EncodePacked(b.File, b.frame.PackedFrame, &e.unpacker, b.ends)
		if err != nil {
			return nil, err
		}
		if coded != nil {
			b.keepCoded(coded)
			return nil, nil
		}
		e.memory.keepEntries(b, rows)
	default:
		rows, err := e.reader.Encode(b.File, e.restore(in, b))
		if err != nil {
			return nil, err
		}
		encoded = e.memory.keep(b.address, rows)
		encoded.firstRow = b.firstRow
		if b.clusters != nil { // only the survey reads them
			encoded.clusters = allocate[uint64](&e.memory, encoded, len(b.clusters))
			copy(encoded.clusters, b.clusters)
		}
	}
	b.frame.release()
	b.frame = nil
	return encoded, nil
}

// encodeInPlace makes a plain frame's numbers its block's entries, and reports whether
// it did. It does not if the encoder would change them, or if they are mostly zeros,
// which rows are better off without.
func (e *frameEncoder) encodeInPlace(in *dataset.Input, b *block) bool {
	if !b.frame.plain {
		return false
	}
	if !b.frame.HasNames(e.names) {
		e.names = b.frame.Names()
		e.indices = in.Encoder().PlainIndices(e.names)
		e.pattern = nil
	}
	width := len(e.indices)
	entries := b.rows() * width
	if width == 0 || float64(b.nonzeros) < denseFrom*float64(entries) {
		return false
	}
	if len(e.pattern) < entries {
		e.pattern = repeatWithSpare(e.indices, b.rows())
	}
	for i := range b.ends {
		b.ends[i] = uint32((i + 1) * width)
	}
	b.low = e.pattern[:entries]
	b.repeating = true
	b.largestIndex = uint64(e.indices[width-1])
	return true
}

// encodeFrames replaces the frames with rows. It takes them group by group,
// so that each slab is free for the next rows. A plain frame's memory is that of its block's group.
func (t *Table) encodeFrames() error {
	encoders := make([]frameEncoder, t.threads)
	encode := func(thread int, b *block) *block {
		e := &encoders[thread]
		e.memory.spill = t.plan.spill
		if err := t.plan.spill.Err(); err != nil {
			e.err = err
			return nil
		}
		encoded, err := e.encode(t.plan.Input, b)
		if err != nil {
			e.err = err
		}
		return encoded
	}
	eachBlock(slices.Concat(byGroup(t.blocks)...), t.threads, func(thread, _ int, b *block) {
		if b.frame.plain {
			return
		}
		encoded := encode(thread, b)
		if encoded != nil {
			encoded.slabs = append(encoded.slabs, b.slabs...)
			*b = *encoded
		}
	})
	plain := slices.DeleteFunc(slices.Clone(t.blocks), func(b *block) bool { return b.frame == nil })
	for _, blocks := range byGroup(plain) {
		encoded := make([]*block, len(blocks))
		eachBlock(blocks, t.threads, func(thread, k int, b *block) { encoded[k] = encode(thread, b) })
		replaceBlocks(blocks, encoded)
	}
	for _, e := range encoders {
		if e.err != nil {
			return e.err
		}
	}
	return nil
}

// byGroup returns the blocks of each group, in their order.
func byGroup(blocks []*block) [][]*block {
	grouped := make([][]*block, groups)
	for _, b := range blocks {
		grouped[b.group()] = append(grouped[b.group()], b)
	}
	return grouped
}

// replaceBlocks overwrites each block of a group with its replacement, unless that is nil.
func replaceBlocks(blocks, replacements []*block) {
	// A block that stays may lie in any of the old slabs, so then all must be kept.
	keepSlabs := slices.Contains(replacements, nil)
	for k, replacement := range replacements {
		if replacement == nil {
			continue
		}
		if keepSlabs {
			replacement.slabs = append(replacement.slabs, blocks[k].slabs...)
		} else {
			blocks[k].release()
		}
		*blocks[k] = *replacement
	}
}
