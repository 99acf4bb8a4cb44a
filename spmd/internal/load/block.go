package load

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A block is parsed rows, stored compactly until the features are known.
type block struct {
	address
	lines    int
	labels   dataset.LabelSet
	firstRow int64 // in the whole input

	numbers []float64
	words   []string
	// These two are nil, or have an entry for each row.
	weights, offsets []float64
	folds            []uint16 // of each row, once they are dealt
	frame            *frame   // stands for the entries until there is an encoder
	ends             []uint32 // of each row's entries
	low, high        []uint32 // the halves of each index; high is nil if all are 0
	// alike tells that low repeats one run of indices, once for each row. Other
	// blocks then share its memory, so it must not be changed.
	alike    bool
	largest  uint64 // no index is above it
	nonzeros int
	// The values are in one of these forms, or in neither if all are 1.
	values []float64
	codes  []byte
	book   *codebook

	slabs [][]byte // those of its group that it began
}

func (b *block) valued() bool { return b.values != nil || b.codes != nil }

// copyValues writes the values of the entries from at on.
func (b *block) copyValues(to []float64, at int) {
	switch {
	case b.values != nil:
		copy(to, b.values[at:])
	case b.codes != nil:
		kernel.Decode(to, b.codes[at:][:len(to)], &b.book.values)
	default:
		for k := range to {
			to[k] = 1
		}
	}
}

func (b *block) rows() int { return len(b.numbers) }

func (b *block) span(i int) (lo, hi int) {
	if i > 0 {
		lo = int(b.ends[i-1])
	}
	return lo, int(b.ends[i])
}

func (b *block) index(at int) uint64 {
	if b.high == nil {
		return uint64(b.low[at])
	}
	return uint64(b.high[at])<<32 | uint64(b.low[at])
}

func (b *block) label(i int) dataset.Label {
	if len(b.words) == 0 {
		return dataset.Label{Number: b.numbers[i]}
	}
	return dataset.Label{Text: b.words[i], Number: b.numbers[i]}
}

// appendRow adds row i to a block in the parser's form.
func (b *block) appendRow(to *dataset.Block, i int) {
	lo, hi := b.span(i)
	for at := lo; at < hi; at++ {
		to.Indices, to.Values = append(to.Indices, b.index(at)), append(to.Values, 0)
	}
	b.copyValues(to.Values[len(to.Values)-(hi-lo):], lo)
	to.Starts, to.Numbers = append(to.Starts, len(to.Indices)), append(to.Numbers, b.numbers[i])
	if b.weights != nil {
		to.Weights = append(to.Weights, b.weights[i])
	}
	if b.offsets != nil {
		to.Offsets = append(to.Offsets, b.offsets[i])
	}
	if len(b.words) > 0 || len(to.Words) > 0 {
		to.Words = append(append(to.Words, make([]string, to.Len()-1-len(to.Words))...), b.label(i).Text)
	}
}

// release empties the block. All of its group must go with it.
func (b *block) release() {
	for _, slab := range b.slabs {
		pages.Release(slab)
	}
	*b = block{}
}
