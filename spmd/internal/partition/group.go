package partition

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// maxListedGroups is the most groups that the ranks list for each other. Beyond it, chance alone evens the folds.
const maxListedGroups = 1 << 16

// A census counts the rows of each class in each group. It is empty if there are TooMany groups.
type census struct {
	Groups  map[uint64]map[uint16]int64
	TooMany bool
}

func (c *census) add(key uint64, class uint16, rows int64) {
	if c.TooMany {
		return
	}
	if c.Groups[key] == nil {
		c.Groups[key] = map[uint16]int64{}
	}
	c.Groups[key][class] += rows
	if len(c.Groups) > maxListedGroups {
		*c = census{TooMany: true}
	}
}

// ByGroup puts all the rows that share a key into the same part. It makes fewer parts than there are
// folds only if there are fewer groups. All ranks call it.
func ByGroup(ctx context.Context, comm *collective.Comm, rows Rows, folds int, seed uint64) ([]uint16, Split, error) {
	all, err := takeCensus(ctx, comm, rows)
	if err != nil {
		return nil, Split{}, err
	}
	partOf := func(key uint64) uint16 { return uint16(load.Lot(seed, key) % uint64(folds)) }
	if !all.TooMany {
		if len(all.Groups) < 2 {
			return nil, Split{}, Unfit("has the same value in every row, so there is no other group to score on; name another column")
		}
		folds = min(folds, len(all.Groups))
		placed := placeGroups(all.Groups, folds, rows.ClassCount, seed)
		partOf = func(key uint64) uint16 { return placed[key] }
	}
	parts := make([]uint16, len(rows.Keys))
	for i, key := range rows.Keys {
		parts[i] = partOf(key)
	}
	return parts, Split{Parts: folds}, nil
}

func takeCensus(ctx context.Context, comm *collective.Comm, rows Rows) (census, error) {
	mine := census{Groups: map[uint64]map[uint16]int64{}}
	for i, key := range rows.Keys {
		mine.add(key, rows.Classes[i], 1)
	}
	byRank, err := load.Share(ctx, comm, mine)
	all := census{Groups: map[uint64]map[uint16]int64{}}
	for _, theirs := range byRank {
		if theirs.TooMany {
			return theirs, nil
		}
		for key, classes := range theirs.Groups {
			for class, count := range classes {
				all.add(key, class, count)
			}
		}
	}
	return all, err
}

// placeGroups takes the groups from the largest down, and puts each into the part that has the least
// of its classes so far. That evens both the parts' sizes and their shares of each class.
func placeGroups(groups map[uint64]map[uint16]int64, parts, classes int, seed uint64) map[uint64]uint16 {
	sizes, totals := map[uint64]int64{}, make([]float64, classes)
	for key, counts := range groups {
		for class, count := range counts {
			sizes[key] += count
			totals[class] += float64(count)
		}
	}
	largestFirst := func(a, b uint64) int {
		return cmp.Or(cmp.Compare(sizes[b], sizes[a]), cmp.Compare(load.Lot(seed, a), load.Lot(seed, b)))
	}

	placed := make(map[uint64]uint16, len(groups))
	shares := make([]float64, parts*classes) // of each class's rows, in each part
	partSizes := make([]int64, parts)
	for _, key := range slices.SortedFunc(maps.Keys(groups), largestFirst) {
		overlaps := make([]float64, parts)
		present := slices.Sorted(maps.Keys(groups[key]))
		for _, class := range present {
			share := float64(groups[key][class]) / totals[class]
			for part := range overlaps {
				overlaps[part] += share * shares[part*classes+int(class)]
			}
		}
		best := 0
		for part := range parts {
			if cmp.Or(cmp.Compare(overlaps[part], overlaps[best]), cmp.Compare(partSizes[part], partSizes[best])) < 0 {
				best = part
			}
		}
		placed[key] = uint16(best)
		partSizes[best] += sizes[key]
		for _, class := range present {
			shares[best*classes+int(class)] += float64(groups[key][class]) / totals[class]
		}
	}
	return placed
}
