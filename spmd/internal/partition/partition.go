// Package partition divides rows into parts for a cross-validation, by a key that each row has:
// its group, its time, or the name of its fold. A row's part depends on the keys and on the seed,
// and not on which rank has the row.
package partition

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A Split says which parts of the rows each run of a cross-validation trains on, and which part scores it.
type Split struct {
	Parts int
	// Forward makes run r train on the parts up to r, and be scored on the next. Otherwise
	// it is scored on part r, and trains on all the others.
	Forward bool
}

// Runs returns the number of runs, which is what the user knows as the number of folds.
func (s Split) Runs() int {
	if s.Forward {
		return s.Parts - 1
	}
	return s.Parts
}

// Scored returns the part that scores a run.
func (s Split) Scored(run int) int {
	if s.Forward {
		return run + 1
	}
	return run
}

// Scores reports whether a part scores a run.
func (s Split) Scores(run, part int) bool { return part == s.Scored(run) }

// Trains reports whether a run trains on a part.
func (s Split) Trains(run, part int) bool {
	if s.Forward {
		return part <= run
	}
	return part != run
}

// Rows are one rank's rows.
type Rows struct {
	Keys []uint64
	// Classes has each row's class, from 0 to ClassCount-1. All rows of a regression have the class 0.
	Classes    []uint16
	ClassCount int
}

// ByName makes a part of each distinct key. All ranks call it. An error continues a sentence about the column.
func ByName(ctx context.Context, comm *collective.Comm, rows Rows) ([]uint16, Split, error) {
	mine := map[uint64]bool{}
	for _, key := range rows.Keys {
		if len(mine) <= load.MaxFolds {
			mine[key] = true
		}
	}
	all, err := load.Share(ctx, comm, slices.Sorted(maps.Keys(mine)))
	if err != nil {
		return nil, Split{}, err
	}
	names := slices.Compact(slices.Sorted(slices.Values(slices.Concat(all...))))
	switch {
	case len(names) < 2:
		return nil, Split{}, Unfit("has the same value in every row; give each fold a value of its own")
	case len(names) > load.MaxFolds:
		return nil, Split{}, Unfit(fmt.Sprintf("has more than %d values; give it one for each fold", load.MaxFolds))
	}
	parts := make([]uint16, len(rows.Keys))
	for i, key := range rows.Keys {
		part, _ := slices.BinarySearch(names, key)
		parts[i] = uint16(part)
	}
	return parts, Split{Parts: len(names)}, nil
}

// Unfit is the error for keys that cannot make folds. It continues a sentence about their column.
type Unfit string

func (u Unfit) Error() string { return string(u) }
