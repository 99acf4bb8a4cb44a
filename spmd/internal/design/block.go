package design

import (
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
)

// A block has some features' values in every row of the sample. It never changes.
type block struct {
	width int
	// Row i is positions starts[i] to starts[i+1] of features, which rise, and of values.
	starts   []int
	features []uint32
	values   []float64
}

func (b *block) row(i int32) ([]uint32, []float64) {
	lo, hi := b.starts[i], b.starts[i+1]
	return b.features[lo:hi], b.values[lo:hi]
}

// entriesPerRow is the mean number of values in a row.
func (b *block) entriesPerRow() float64 { return float64(len(b.features)) / float64(len(b.starts)-1) }

// newBlock numbers the indices within a span that some row has, from 0. It returns those indices too.
func newBlock(rows *dataset.Block, span dataset.Span) (_ *block, indices []uint64) {
	b := &block{starts: make([]int, 1, len(rows.Starts))}
	kept := make([]uint64, 0, len(rows.Indices))
	for i, end := range rows.Starts[1:] {
		for at := rows.Starts[i]; at < end; at++ {
			index := rows.Indices[at]
			if index >= span.First && index <= span.Last {
				kept = append(kept, index-span.First)
				b.values = append(b.values, rows.Values[at])
			}
		}
		b.starts = append(b.starts, len(kept))
	}
	b.features, indices = renumber(kept)
	for k := range indices {
		indices[k] += span.First
	}
	b.width = len(indices)
	return b, indices
}

// renumber returns the distinct indices in rising order, and each index's position among those.
func renumber(indices []uint64) (positions []uint32, distinct []uint64) {
	if len(indices) == 0 {
		return nil, nil
	}
	positions = make([]uint32, len(indices))
	largest := slices.Max(indices)
	if largest > uint64(8*len(indices)) {
		distinct = slices.Clone(slices.Compact(slices.Sorted(slices.Values(indices))))
		for k, index := range indices {
			at, _ := slices.BinarySearch(distinct, index)
			positions[k] = uint32(at)
		}
		return positions, distinct
	}
	table := make([]uint32, largest+1)
	for _, index := range indices {
		table[index] = 1
	}
	for index, isUsed := range table {
		table[index] = uint32(len(distinct))
		if isUsed == 1 {
			distinct = append(distinct, uint64(index))
		}
	}
	for k, index := range indices {
		positions[k] = table[index]
	}
	return positions, distinct
}

// part returns the features from lo up to hi as a block of their own.
func (b *block) part(lo, hi int) *block {
	if lo == 0 && hi == b.width {
		return b
	}
	part := &block{width: hi - lo, starts: make([]int, 1, len(b.starts))}
	for i := range int32(len(b.starts) - 1) {
		features, values := b.row(i)
		at, _ := slices.BinarySearch(features, uint32(lo))
		for ; at < len(features) && int(features[at]) < hi; at++ {
			part.features = append(part.features, features[at]-uint32(lo))
			part.values = append(part.values, values[at])
		}
		part.starts = append(part.starts, len(part.features))
	}
	return part
}

// dividedBy returns the block with each feature divided by a scale.
func (b *block) dividedBy(scales []float64) *block {
	scaled := *b
	scaled.values = make([]float64, len(b.values))
	for at, j := range b.features {
		scaled.values[at] = b.values[at] / scales[j]
	}
	return &scaled
}

// addMargins adds the products with some weights to the margins of the listed rows. A feature has a run of
// weights, and a row a run of margins, with one for each output.
func (b *block) addMargins(margins []float64, rows []int32, weights []float64, outputs int) {
	for k, i := range rows {
		features, values := b.row(i)
		if outputs == 1 {
			var sum float64
			for at, j := range features {
				sum += values[at] * weights[j]
			}
			margins[k] += sum
			continue
		}
		own := margins[k*outputs:][:outputs]
		for at, j := range features {
			addScaled(own, values[at], weights[int(j)*outputs:])
		}
	}
}

// addScaled adds a times the start of x to sum. It is for runs that are too short for a kernel.
func addScaled(sum []float64, a float64, x []float64) {
	x = x[:len(sum)]
	for k := range sum {
		sum[k] += a * x[k]
	}
}

// reach returns the largest distance between two features of one row.
func (b *block) reach() (reach int) {
	for i, end := range b.starts[1:] {
		if end > b.starts[i] {
			reach = max(reach, int(b.features[end-1]-b.features[b.starts[i]]))
		}
	}
	return reach
}
