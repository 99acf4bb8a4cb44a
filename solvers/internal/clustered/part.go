package clustered

import (
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A part is a tile's rows of a model's A.
type part struct {
	columns
	// While a batch's products are summed, the entries of each row form a chain.
	heads []head      // by row
	chain []chainLink // by entry of the batch
	walks []walk
}

// A head is where a row's chain begins. Entries are named by their places in the part, plus 1.
type head struct {
	root   float64
	latest uint32
	crowd  uint32 // the number of the row's clusters in the batch
}

type chainLink struct {
	value    float64
	previous uint32
	member   uint32 // within its block
}

// A walk is an entry on its way down its chain.
type walk struct {
	factor float64
	next   uint32
}

// reset makes room for some of a tile's columns. roots is for its rows.
func (p *part) reset(t *tile, slots []int, roots []float64) {
	p.starts = resize(p.starts, len(slots)+1)
	for k, slot := range slots {
		p.starts[k+1] = p.starts[k] + t.starts[slot+1] - t.starts[slot]
	}
	if p.rows == nil {
		p.rows, p.values, p.heads = pages.Make[uint32](len(t.rows)), pages.Make[float64](len(t.rows)), pages.Make[head](len(roots))
		p.walks = pages.Make[walk](len(roots))
	}
	for i, root := range roots {
		p.heads[i] = head{root: root}
	}
}

// copyBatch fills a batch's columns of A, and sets their means. It chains their entries, and counts the crowds.
func (p *part) copyBatch(t *tile, slots []int, b batch, means []float64) {
	base := p.starts[b.first]
	p.chain = resize(p.chain, int(p.starts[b.end]-base))
	for _, block := range b.blocks {
		for k := block.first; k < block.end; k++ {
			from, first, end := t.starts[slots[k]], p.starts[k], p.starts[k+1]
			rows, values := p.rows[first:end], p.values[first:end]
			copy(rows, t.rows[from:])
			if t.values != nil {
				copy(values, t.values[from:])
			} else {
				for at := range values {
					values[at] = 1
				}
			}
			place := columnPlace{uint32(base), uint32(p.starts[block.first]), uint32(first), uint32(k - block.first)}
			means[k-b.first] = chainColumn(p.heads, rows, values, p.chain[first-base:], &place)
		}
	}
}

// A columnPlace has the first entries of a column's batch, of its block and of itself, and its number in the block.
type columnPlace struct{ batch, block, column, member uint32 }

// chainColumn multiplies a column's values by the roots, and returns its mean.
func chainColumn(heads []head, rows []uint32, values []float64, chain []chainLink, place *columnPlace) (mean float64) {
	values, chain = values[:len(rows)], chain[:len(rows)]
	for at, row := range rows {
		h := &heads[row]
		value, previous := values[at]*h.root, h.latest
		mean += value * h.root
		values[at], chain[at] = value, chainLink{value, previous, place.member}
		h.latest = place.column + uint32(at) + 1
		h.crowd = h.crowd*isAbove(previous, place.batch) + 1 - isAbove(previous, place.block)
	}
	return mean
}

// isAbove returns 1 or 0, without a branch.
func isAbove(a, b uint32) uint32 { return uint32((uint64(b) - uint64(a)) >> 63) }

// multiplyPairs sets the lower triangles of a batch's blocks, which lie one after another.
func (p *part) multiplyPairs(b batch, sums []float64) {
	clear(sums)
	base := p.starts[b.first]
	for _, block := range b.blocks {
		blockBase, chain := uint32(p.starts[block.first]), p.chain[p.starts[block.first]-base:]
		for k := block.first; k < block.end; k++ {
			products := sums[:block.order()]
			square, count := beginWalks(p.walks, p.heads, p.rows[p.starts[k]:p.starts[k+1]], p.chain[p.starts[k]-base:], blockBase)
			for count > 0 {
				count = advanceWalks(p.walks[:count], chain, products, blockBase)
			}
			products[k-block.first] = square
			sums = sums[block.order():]
		}
	}
}

// beginWalks lists a column's entries that have an earlier one in their row and block. It returns the column's square too.
//
// All walks take a step at a time, because a loop over one chain would end unpredictably. For the same reason, every
// walk is written to the list, where the next overwrites it unless it goes on.
func beginWalks(walks []walk, heads []head, rows []uint32, links []chainLink, blockBase uint32) (square float64, count int) {
	links = links[:len(rows)]
	for at, row := range rows {
		link := &links[at]
		crowd := float64(max(heads[row].crowd*tuning.CrowdParts, tuning.SafeCrowd))
		factor := link.value * crowd * (1.0 / tuning.SafeCrowd)
		square += factor * link.value
		walks[count] = walk{factor, link.previous}
		count += int(isAbove(link.previous, blockBase))
	}
	return square, count
}

// advanceWalks adds each walk's next product, and returns how many go on. The chain begins at the block.
func advanceWalks(walks []walk, chain []chainLink, products []float64, blockBase uint32) (count int) {
	for _, w := range walks {
		link := &chain[w.next-1-blockBase]
		products[link.member] += w.factor * link.value
		walks[count] = walk{w.factor, link.previous}
		count += int(isAbove(link.previous, blockBase))
	}
	return count
}

// addMoves is [columns.addTo]. It passes over the long columns that have not moved.
func (p *part) addMoves(x []float64, first int, moves []float64) {
	from := 0
	for k, move := range moves {
		if move == 0 && p.starts[first+k+1]-p.starts[first+k] > tuning.SkippedLength {
			p.addTo(x, first+from, moves[from:k])
			from = k + 1
		}
	}
	p.addTo(x, first+from, moves[from:])
}

func (p *part) release() {
	p.columns.release()
	pages.Release(p.heads)
	pages.Release(p.chain)
	pages.Release(p.walks)
}
