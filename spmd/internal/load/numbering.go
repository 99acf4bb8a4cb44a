package load

import (
	"context"
	"fmt"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/keytable"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
)

// A numbering gives small numbers to features whose indices are large. The blocks hold
// those numbers in place of the indices, so each entry is looked up by its hash only once.
// The numbers depend on the thread count, and so nothing else may depend on them.
type numbering struct {
	indices []uint64 // rising
	numbers []uint32 // for each index
	counts  []uint32 // by number, of the rows that have the feature; some numbers are unused
	threads int
}

var errTooManyFeatures = fmt.Errorf("a rank has more features than the limit of %d; hash them into fewer", keytable.MaxKeys)

// A stretch is some entries of a block, which one thread takes at a time.
type stretch struct {
	low, high []uint32
	numbers   []uint32 // is to get the number of each entry; it may be low itself
	times     uint32   // how many rows each entry stands for
}

// stretchEntries keeps a thread's buffers in its L2 cache.
const stretchEntries = 1 << 15

// A drawer numbers the features that a hash deals to one thread. Those of all the drawers are
// interleaved: feature k of drawer d has the number k*drawers + d.
type drawer struct {
	table  *keytable.Table
	counts []uint32
}

// A pile is the entries of one stretch that belong in one drawer.
type pile struct {
	indices          []uint64
	entries, numbers []uint32
	times            uint32
}

// numberFeatures replaces the index of every entry with its feature's number.
func (t *Table) numberFeatures() (*numbering, error) {
	stretches, numbers := t.cutStretches()
	threads := max(1, min(t.threads, len(stretches)/4))
	drawers, piles := make([]drawer, threads), make([][]pile, threads)
	for thread := range threads {
		drawers[thread].table = keytable.New(0)
		piles[thread] = make([]pile, threads)
	}
	for turn := range slices.Chunk(stretches, threads) {
		pages.Pace()
		for _, d := range drawers {
			if (d.table.Len()+threads*stretchEntries)*threads > keytable.MaxKeys {
				return nil, errTooManyFeatures
			}
		}
		doGuarded(len(turn), func(thread int) { turn[thread].deal(piles[thread]) })
		parallel.Do(threads, func(d int) {
			for thread := range turn {
				drawers[d].file(&piles[thread][d])
			}
		})
		parallel.Do(len(turn), func(thread int) { turn[thread].collect(piles[thread]) })
	}
	t.adoptNumbers(numbers)
	return mergeDrawers(drawers, t.threads), nil
}

// cutStretches cuts up the blocks' entries. It also returns the memory for each block's numbers,
// which are those of a single row if the block is repeating.
func (t *Table) cutStretches() (stretches []stretch, numbers [][]uint32) {
	for _, b := range t.blocks {
		into, times := b.low, 1
		if b.repeating {
			into, times = make([]uint32, len(b.low)/b.rows()), b.rows()
		} else if b.mapped || t.borrowed {
			into = make([]uint32, len(b.low))
			b.slabs = append(b.slabs, unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(into))), 4*len(into)))
		}
		numbers = append(numbers, into)
		for lo := 0; lo < len(into); lo += stretchEntries {
			hi := min(lo+stretchEntries, len(into))
			s := stretch{low: b.low[lo:hi], numbers: into[lo:hi], times: uint32(times)}
			if b.high != nil {
				s.high = b.high[lo:hi]
			}
			stretches = append(stretches, s)
		}
	}
	return stretches, numbers
}

// deal sorts the entries into a pile for each drawer.
func (s *stretch) deal(piles []pile) {
	for d := range piles {
		p := &piles[d]
		p.indices, p.entries, p.times = p.indices[:0], p.entries[:0], s.times
	}
	for entry, low := range s.low {
		index := uint64(low)
		if s.high != nil {
			index |= uint64(s.high[entry]) << 32
		}
		d, _ := bits.Mul64((index^index>>29)*golden, uint64(len(piles)))
		p := &piles[d]
		p.indices = append(p.indices, index)
		p.entries = append(p.entries, uint32(entry))
	}
}

// file finds the drawer's number for each entry of a pile, and counts its rows.
func (d *drawer) file(p *pile) {
	p.numbers = slices.Grow(p.numbers[:0], len(p.indices))[:len(p.indices)]
	d.table.Add(p.numbers, p.indices)
	if d.table.Len() > len(d.counts) {
		old := d.counts
		d.counts = pages.Make[uint32](2 * d.table.Len())
		copy(d.counts, old)
		pages.Release(old)
	}
	counts, times := d.counts, p.times
	for _, number := range p.numbers {
		counts[number] += times
	}
}

// collect takes the entries' numbers from the piles.
func (s *stretch) collect(piles []pile) {
	drawers, numbers := uint32(len(piles)), s.numbers
	for d, p := range piles {
		for k, entry := range p.entries {
			numbers[entry] = p.numbers[k]*drawers + uint32(d)
		}
	}
}

// adoptNumbers makes the blocks hold their numbers, and gives up their indices.
func (t *Table) adoptNumbers(numbers [][]uint32) {
	var run, pattern []uint32
	for k, b := range t.blocks {
		if !b.repeating {
			if !t.borrowed {
				b.releaseIndices()
			}
			b.low, b.high = numbers[k], nil
			continue
		}
		if !slices.Equal(run, numbers[k]) || len(pattern) < len(b.low) {
			run, pattern = numbers[k], repeatWithSpare(numbers[k], b.rows())
		}
		b.low, b.high = pattern[:len(b.low)], nil
	}
}

// releaseIndices gives up the memory of the indices that a block's numbers do not overwrite.
func (b *block) releaseIndices() {
	pages.Release(slices.Clip(b.high))
	if b.mapped {
		pages.Release(slices.Clip(b.low))
	}
}

// mergeDrawers empties the drawers into one sorted list.
func mergeDrawers(drawers []drawer, threads int) *numbering {
	total, most := 0, 0
	filed := make([][]uint64, len(drawers))
	for d := range drawers {
		filed[d] = drawers[d].table.Finish()
		total += len(filed[d])
		most = max(most, len(filed[d]))
	}
	n := &numbering{indices: pages.Make[uint64](total)[:0], numbers: pages.Make[uint32](total)[:0], threads: threads}
	for _, indices := range filed {
		n.indices = append(n.indices, indices...)
		pages.Release(indices)
	}
	n.counts = pages.Make[uint32](most * len(drawers))
	for d := range drawers {
		for k, count := range drawers[d].counts[:len(filed[d])] {
			number := k*len(drawers) + d
			n.numbers = append(n.numbers, uint32(number))
			n.counts[number] = count
		}
		pages.Release(drawers[d].counts)
	}
	keytable.Sort(n.indices, n.numbers, threads)
	return n
}

// list returns this rank's features. It shares the numbering's memory.
func (n *numbering) list() *featureList {
	f := &featureList{indices: n.indices, numbers: n.numbers, magnitudes: pages.Make[uint8](len(n.indices)), tableLength: len(n.counts)}
	for k, number := range n.numbers {
		f.magnitudes[k] = magnitude(int64(n.counts[number]))
	}
	return f
}

// listAll returns the features of all ranks. Those that this rank lacks share a number that no entry has.
func (n *numbering) listAll(ctx context.Context, comm *collective.Comm) (*featureList, error) {
	myPairs := make([]int64, 0, 2*len(n.indices))
	for k, index := range n.indices {
		myPairs = append(myPairs, int64(index), int64(n.counts[n.numbers[k]]))
	}
	pairs, _, err := collective.AllgatherAppend(ctx, comm, nil, myPairs)
	if err != nil {
		return nil, err
	}
	pages.Release(myPairs)
	indices, totals, err := addUpPairs(n.indices, pairs)
	if err != nil {
		return nil, err
	}
	defer pages.Release(totals)
	pages.Release(pairs)

	places := pages.Make[uint32](len(indices))
	for k := range places {
		places[k] = uint32(k)
	}
	keytable.Sort(indices, places, n.threads)
	unused := len(n.counts)
	f := &featureList{indices: indices, numbers: places, magnitudes: pages.Make[uint8](len(indices)), tableLength: unused + 1}
	for k, place := range places {
		f.magnitudes[k] = magnitude(totals[place])
		f.numbers[k] = uint32(unused)
		if int(place) < len(n.numbers) {
			f.numbers[k] = n.numbers[place]
		}
	}
	pages.Release(n.indices)
	pages.Release(n.numbers)
	return f, nil
}

// addUpPairs returns the different indices among some pairs of an index and a count, with the total of each.
// They start with the known ones, in their order.
func addUpPairs(known []uint64, pairs []int64) (indices []uint64, totals []int64, _ error) {
	table := keytable.New(len(known))
	places := make([]uint32, stretchEntries)
	for some := range slices.Chunk(known, stretchEntries) {
		table.Add(places, some)
	}
	totals = pages.Make[int64](len(pairs) / 2) // only the part that is used takes memory
	for some := range slices.Chunk(pairs, 2*stretchEntries) {
		if table.Len()+stretchEntries > keytable.MaxKeys {
			return nil, nil, errTooManyFeatures
		}
		indices = indices[:0]
		for k := 0; k < len(some); k += 2 {
			indices = append(indices, uint64(some[k]))
		}
		table.Add(places, indices)
		for k := range indices {
			totals[places[k]] += some[2*k+1]
		}
	}
	return table.Finish(), totals, nil
}
