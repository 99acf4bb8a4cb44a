package load

import (
	"slices"
	"sync/atomic"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A frame waits for the encoder. Its cells are part of a slab. If it is plain,
// those are only its labels, and its block has the rest as its values.
type frame struct {
	*dataset.Frame
	slab  *slab
	plain bool
}

// A slab goes back to the system when its last frame is encoded.
type slab struct {
	cells, free []float64
	frames      atomic.Int64
}

// A shelf is where one thread keeps its frames, with a slab for each group.
type shelf struct {
	arena
	latest [groups]*slab
	cells  int
}

// hold keeps the frame that a surveyor has just made these rows of.
func (s *shelf) hold(at address, rows *dataset.Block, f *dataset.Frame, surveyor *dataset.Surveyor) *block {
	b := s.keep(at, rows)
	numbers, rest := surveyor.Plain()
	if rest != nil {
		if b.nonzeros, f = len(numbers)-kernel.Count(numbers, 0), rest; !s.keepCodes(b, numbers) {
			b.values = take[float64](&s.arena, b, len(numbers))
			copy(b.values, numbers)
		}
	}
	n, into := len(f.Cells), s.latest[at.group()]
	if s.cells += n; into == nil || n > len(into.free) {
		cells := pages.Make[float64](max(n, min(s.cells/8, 1<<20)))
		into = &slab{cells: cells, free: cells}
		s.latest[at.group()] = into
	}
	b.frame, into.free = &frame{f.Clone(into.free[:n:n]), into, rest != nil}, into.free[n:]
	into.frames.Add(1)
	return b
}

func (f *frame) release() {
	if f.slab.frames.Add(-1) == 0 {
		pages.Release(f.slab.cells)
	}
}

// A workbench is one thread's means of going over a table's frames.
type workbench struct {
	numbers []float64
	whole   dataset.Frame
	// pattern repeats the indices of the plain frames that have these names.
	names            []string
	indices, pattern []uint32

	reader   *dataset.Reader
	surveyor *dataset.Surveyor
	memory   arena
	err      error
}

// frame returns a block's whole frame.
func (w *workbench) frame(in *dataset.Input, b *block) *dataset.Frame {
	if !b.frame.plain {
		return b.frame.Frame
	}
	n := b.rows() * (len(b.frame.Names) - 1)
	w.numbers = slices.Grow(w.numbers[:0], n)[:n]
	b.copyValues(w.numbers, 0)
	w.whole.Restore(w.numbers, b.frame.Frame, in.Schema.Label)
	return &w.whole
}

// adopt makes a plain frame's numbers its block's entries, and reports whether they
// can be. Rows that are mostly zeros are better off without them.
func (w *workbench) adopt(in *dataset.Input, b *block) bool {
	if !b.frame.plain {
		return false
	}
	if !slices.Equal(w.names, b.frame.Names) {
		w.names, w.indices, w.pattern = b.frame.Names, in.Encoder().PlainIndices(b.frame.Frame), nil
	}
	width := len(w.indices)
	if width == 0 || float64(b.nonzeros) < denseFrom*float64(b.rows()*width) {
		return false
	}
	if len(w.pattern) < b.rows()*width {
		w.pattern = slices.Repeat(w.indices, b.rows()+b.rows()/2)
	}
	for i := range b.ends {
		b.ends[i] = uint32((i + 1) * width)
	}
	b.low, b.alike, b.largest = w.pattern[:b.rows()*width], true, uint64(w.indices[width-1])
	return true
}

// encodeFrames replaces the frames with rows, a group at a time, so that the memory
// of each is free for the next.
func (t *Table) encodeFrames() error {
	in, benches := t.plan.Input, make([]workbench, t.threads)
	for group := range groups {
		part := Table{threads: t.threads}
		for _, b := range t.blocks {
			if b.group() == group {
				part.blocks = append(part.blocks, b)
			}
		}
		encoded := make([]*block, len(part.blocks))
		part.each(func(thread, k int, b *block) {
			w := &benches[thread]
			if w.reader == nil {
				w.reader = in.NewReader()
			}
			if !w.adopt(in, b) {
				rows, err := w.reader.Encode(b.File, w.frame(in, b))
				if err != nil {
					w.err = err
					return
				}
				encoded[k] = w.memory.keep(b.address, rows)
			}
			b.frame.release()
			b.frame = nil
		})
		// The old slabs last as long as any block that was adopted.
		adopted := slices.Contains(encoded, nil)
		for k, b := range part.blocks {
			if fresh := encoded[k]; fresh != nil {
				if fresh.firstRow = b.firstRow; adopted {
					fresh.slabs = append(fresh.slabs, b.slabs...)
				} else {
					b.release()
				}
				*b = *fresh
			}
		}
	}
	for _, w := range benches {
		if w.err != nil {
			return w.err
		}
	}
	return nil
}

// adoptPacked makes a block of rows that lie in a mapped cache, without a copy.
func (a *arena) adoptPacked(at address, p *dataset.Packed) *block {
	b := &block{
		address: at, lines: len(p.Numbers), labels: p.Labels, numbers: p.Numbers, words: p.Words, ends: p.Ends,
		low: p.Low, high: p.High, alike: p.Alike, largest: uint64(kernel.Largest(p.Low)), nonzeros: p.Nonzeros, values: p.Values,
		slabs: [][]byte{p.Mapped},
	}
	if b.high != nil {
		b.largest |= uint64(kernel.Largest(b.high)) << 32
	}
	if n := p.Entries(); b.alike {
		if a.width != len(p.Low) || len(a.pattern) < n || !slices.Equal(a.pattern[:a.width], p.Low) {
			a.pattern, a.width = slices.Repeat(p.Low, b.rows()+b.rows()/2), len(p.Low)
		}
		b.low = a.pattern[:n]
	}
	if b.values == nil && p.Codes != nil {
		b.codes, b.book = p.Codes, &codebook{}
		copy(b.book.values[:], p.Book)
	}
	return b
}
