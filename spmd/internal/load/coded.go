package load

import (
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
)

// A block of categories keeps its frame's codes in place of entries: see [dataset.CodedRows]. Most such rows
// go from there straight to the matrix. This file has the other uses.

// keepCoded gives a block the rows of its frame, whose ends it has.
func (b *block) keepCoded(rows *dataset.CodedRows) {
	b.coded, b.codedSlab = rows, b.frame.slab
	b.largestIndex, b.nonzeros = rows.LargestIndex, int(b.ends[len(b.ends)-1])
	b.frame = nil
}

// readCoded returns the entries of a coded block's row i, in the memory of a buffer.
func (b *block) readCoded(i int, buffer *rowBuffer) (indices []uint32, values []float64) {
	lo, hi := b.span(i)
	indices, values = buffer.take(hi - lo)
	b.putCoded(i, indices, values)
	return indices, values
}

// putCoded writes the entries of a coded block's row i. values may be nil.
func (b *block) putCoded(i int, indices []uint32, values []float64) {
	rows := b.coded.Block()
	rows.Put(i, indices, values)
}

// appendCoded adds the entries of a coded block's row i to rows in the parser's form.
func (b *block) appendCoded(dst *dataset.Block, i int) {
	var short [64]uint32
	lo, hi := b.span(i)
	indices := slices.Grow(short[:0], hi-lo)[:hi-lo]
	first := len(dst.Values)
	dst.Values = slices.Grow(dst.Values, hi-lo)[:first+hi-lo]
	b.putCoded(i, indices, dst.Values[first:])
	for _, index := range indices {
		dst.Indices = append(dst.Indices, uint64(index))
	}
}

// expand writes out the entries of those of some blocks that are coded.
func (t *Table) expand(blocks []*block) {
	type workspace struct {
		rows   dataset.Block
		memory arena
	}
	workspaces := make([]workspace, t.threads)
	for _, group := range byGroup(blocks) {
		eachBlock(group, t.threads, func(thread, _ int, b *block) {
			if b.coded == nil || t.plan.spill.Err() != nil {
				return
			}
			w := &workspaces[thread]
			w.memory.spill = t.plan.spill
			resetRows(&w.rows)
			for i := range b.rows() {
				b.appendCoded(&w.rows, i)
				w.rows.Starts = append(w.rows.Starts, len(w.rows.Indices))
			}
			w.memory.keepEntries(b, &w.rows)
			b.codedSlab.leave()
			b.coded, b.codedSlab = nil, nil
		})
	}
}

// expandFewValues expands all blocks, unless the first ones show that the values are too many for a codebook.
func (t *Table) expandFewValues() {
	const sampleEntries = 1 << 14
	sample := t.blocks
	entries := 0
	for k, b := range t.blocks {
		entries += b.entries()
		if entries >= sampleEntries {
			sample = t.blocks[:k+1]
			break
		}
	}
	t.expand(sample)
	if !slices.ContainsFunc(sample, (*block).hasManyValues) {
		t.expand(t.blocks)
	}
}

var ones = slices.Repeat([]float64{1}, 256)

func fillOnes(values []float64) {
	for len(values) > 0 {
		values = values[copy(values, ones):]
	}
}
