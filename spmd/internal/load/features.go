package load

import (
	"context"
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
)

// A dictionary numbers the features that any rank has seen.
type dictionary struct {
	indices []uint64 // rising
	counts  []int64  // of rows, for each of those
	columns []uint32 // for each of those
	// One of these finds an index's column.
	near []uint32
	far  map[uint64]uint32
}

// census is a count over all ranks.
type census struct {
	entries, nonzeros int64
	largest           uint64
	valued            bool // some value is not 1
}

func (t *Table) census(ctx context.Context, comm *collective.Comm) (c census, err error) {
	sums, largest := make([]int64, 3), []int64{0}
	for _, b := range t.blocks {
		if sums[0], sums[1] = sums[0]+int64(len(b.low)), sums[1]+int64(b.nonzeros); b.valued() {
			sums[2]++
		}
		largest[0] = max(largest[0], int64(min(b.largest, math.MaxInt64)))
	}
	if err = collective.Allreduce(ctx, comm, sums, collective.Sum); err == nil {
		err = collective.Allreduce(ctx, comm, largest, collective.Max)
	}
	return census{sums[0], sums[1], uint64(largest[0]), sums[2] > 0}, err
}

// newDictionary uses a table as long as the largest index only where that is
// small beside a rank's share of the data.
func (t *Table) newDictionary(ctx context.Context, comm *collective.Comm, c census) (*dictionary, error) {
	if c.largest < min(1<<16+uint64(c.entries)/uint64(2*comm.Size()), math.MaxUint32) {
		return t.countNear(ctx, comm, int(c.largest)+1)
	}
	return t.countFar(ctx, comm)
}

func (t *Table) countNear(ctx context.Context, comm *collective.Comm, length int) (*dictionary, error) {
	partial := make([][]uint32, t.threads)
	t.each(func(thread, _ int, b *block) {
		if partial[thread] == nil {
			partial[thread] = pages.Make[uint32](length)
		}
		counts, indices, times := partial[thread], b.low, uint32(1)
		if b.alike {
			indices, times = indices[:len(indices)/b.rows()], uint32(b.rows())
		}
		for _, index := range indices {
			counts[index] += times
		}
	})
	totals := pages.Make[int64](length)
	for _, counts := range partial {
		for index, n := range counts {
			totals[index] += int64(n)
		}
		pages.Release(counts)
	}
	if err := collective.Allreduce(ctx, comm, totals, collective.Sum); err != nil {
		return nil, err
	}
	d := &dictionary{near: pages.Make[uint32](length), indices: pages.Make[uint64](length)[:0], counts: totals[:0]}
	for index, n := range totals {
		if n > 0 {
			d.indices, d.counts = append(d.indices, uint64(index)), append(d.counts, n)
		}
	}
	return d, nil
}

func (t *Table) countFar(ctx context.Context, comm *collective.Comm) (*dictionary, error) {
	partial := make([]map[uint64]int64, t.threads)
	t.each(func(thread, _ int, b *block) {
		if partial[thread] == nil {
			partial[thread] = map[uint64]int64{}
		}
		for at := range b.low {
			partial[thread][b.index(at)]++
		}
	})
	var mine []int64
	for _, counts := range partial {
		for index, n := range counts {
			mine = append(mine, int64(index), n)
		}
	}
	pairs, _, err := collective.AllgatherAppend(ctx, comm, nil, mine)
	if err != nil {
		return nil, err
	}
	totals := map[uint64]int64{}
	for pair := range slices.Chunk(pairs, 2) {
		totals[uint64(pair[0])] += pair[1]
	}
	d := &dictionary{indices: slices.Sorted(maps.Keys(totals)), far: make(map[uint64]uint32, len(totals))}
	for _, index := range d.indices {
		d.counts = append(d.counts, totals[index])
	}
	return d, nil
}

// assign gives each feature its column. With frequentFirst they are sorted by
// the magnitude of their counts, so that the weights which a sparse pass uses
// most share cache lines.
func (d *dictionary) assign(frequentFirst bool) {
	class := func(k int) int {
		if frequentFirst {
			return bits.LeadingZeros64(uint64(d.counts[k]))
		}
		return 0
	}
	var next [66]uint32
	for k := range d.indices {
		next[class(k)+1]++
	}
	for c := 1; c < len(next); c++ {
		next[c] += next[c-1]
	}
	d.columns = pages.Make[uint32](len(d.indices))
	for k, index := range d.indices {
		d.columns[k] = next[class(k)]
		if next[class(k)]++; d.far == nil {
			d.near[index] = d.columns[k]
		} else {
			d.far[index] = d.columns[k]
		}
	}
}

// translate writes the columns of a block's entries from at on.
func (d *dictionary) translate(columns []uint32, b *block, at int) {
	if d.far != nil {
		for k := range columns {
			columns[k] = d.far[b.index(at+k)]
		}
		return
	}
	near := d.near
	for k, index := range b.low[at:][:len(columns)] {
		columns[k] = near[index]
	}
}
