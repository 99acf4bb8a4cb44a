package partition

import (
	"context"
	"math"
	"slices"
	"sort"

	"github.com/ringopt/ringopt/collective"
)

// ByTime cuts the rows, in the order of their keys, into one more part than there are folds. The parts are
// as equal as they can be without dividing the rows of one time. There are fewer if times are too few, or
// if a class comes late, since the first part must have every class. All ranks call it.
func ByTime(ctx context.Context, comm *collective.Comm, rows Rows, folds int) ([]uint16, Split, error) {
	ends, last, err := quantiles(ctx, comm, slices.Sorted(slices.Values(rows.Keys)), folds+1)
	if err != nil {
		return nil, Split{}, err
	}
	complete, err := whenAllClassesAreSeen(ctx, comm, rows)
	if err != nil {
		return nil, Split{}, err
	}
	for k := range ends {
		ends[k] = max(ends[k], complete)
	}
	ends = slices.DeleteFunc(slices.Compact(ends), func(end uint64) bool { return end >= last })
	if len(ends) == 0 && complete < last {
		ends = []uint64{last - 1} // nearly all rows have the last time
	}
	switch {
	case len(ends) == 0 && rows.ClassCount > 1:
		return nil, Split{}, Unfit("leaves no rows after the time by which every class has appeared; " +
			"check that it holds the rows' times, or remove the class that comes last")
	case len(ends) == 0:
		return nil, Split{}, Unfit("has the same time in every row, so no rows come after others; name another column")
	}
	parts := make([]uint16, len(rows.Keys))
	for i, key := range rows.Keys {
		part, _ := slices.BinarySearch(ends, key)
		parts[i] = uint16(part)
	}
	return parts, Split{Parts: len(ends) + 1, Forward: true}, nil
}

// quantiles returns the last key of each of some equal parts of all ranks' keys, with that of the last
// part apart. It settles one bit of them all in each round.
func quantiles(ctx context.Context, comm *collective.Comm, sorted []uint64, parts int) (ends []uint64, last uint64, _ error) {
	total := []int64{int64(len(sorted))}
	if err := collective.Allreduce(ctx, comm, total, collective.Sum); err != nil {
		return nil, 0, err
	}
	ends = make([]uint64, parts)
	below := make([]int64, parts)
	for bit := uint64(1) << 63; bit > 0; bit >>= 1 {
		for k, end := range ends {
			below[k] = int64(sort.Search(len(sorted), func(i int) bool { return sorted[i] >= end|bit }))
		}
		if err := collective.Allreduce(ctx, comm, below, collective.Sum); err != nil {
			return nil, 0, err
		}
		for k := range ends {
			if below[k] < max(total[0]*int64(k+1)/int64(parts), 1) {
				ends[k] |= bit
			}
		}
	}
	return ends[:parts-1], ends[parts-1], nil
}

// whenAllClassesAreSeen returns the latest of the classes' first keys.
func whenAllClassesAreSeen(ctx context.Context, comm *collective.Comm, rows Rows) (latest uint64, _ error) {
	// Flipping the top bit gives signed numbers in the same order, which a reduction can compare.
	const topBit = 1 << 63
	firsts := slices.Repeat([]int64{math.MaxInt64}, rows.ClassCount)
	for i, key := range rows.Keys {
		firsts[rows.Classes[i]] = min(firsts[rows.Classes[i]], int64(key^topBit))
	}
	err := collective.Allreduce(ctx, comm, firsts, collective.Min)
	for _, first := range firsts {
		if first != math.MaxInt64 {
			latest = max(latest, uint64(first)^topBit)
		}
	}
	return latest, err
}
