package load

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// Split moves exactly n of all ranks' rows to a new table. Which rows go
// depends on the seed and their places in the input, and on nothing else. If a cache changes
// meanwhile, both tables end up empty, and Encode and Each return the error.
func (t *Table) Split(n int64) (held *Table) {
	held = new(*t)
	var err error
	defer func() {
		if err != nil {
			t.blocks, held.blocks = nil, nil
		}
	}()
	defer t.plan.mapped.guard(&err)()
	held.Rows = n
	held.blocks = make([]*block, len(t.blocks))
	unsplit := slices.Clone(t.blocks)

	type workspace struct {
		keptRows, heldRows     dataset.Block
		keptMemory, heldMemory arena
	}
	workspaces := make([]workspace, t.threads)
	eachBlock(unsplit, t.threads, func(thread, k int, b *block) {
		w := &workspaces[thread]
		w.keptMemory.spill, w.heldMemory.spill = t.plan.spill, t.plan.spill
		if t.plan.spill.Err() != nil {
			return
		}
		resetRows(&w.keptRows)
		resetRows(&w.heldRows)
		for i := range b.rows() {
			side := &w.keptRows
			if t.isHeldOut(b, i, n) {
				side = &w.heldRows
			}
			b.appendRow(side, i)
		}
		t.blocks[k] = w.keptMemory.keep(b.address, &w.keptRows)
		held.blocks[k] = w.heldMemory.keep(b.address, &w.heldRows)
	})
	err = t.plan.spill.Err()
	for _, b := range unsplit {
		b.release()
	}
	t.Rows -= n
	return held
}

// isHeldOut reports whether Split(n) moves a row of a block.
func (t *Table) isHeldOut(b *block, row int, n int64) bool {
	return permute(t.plan.seed, uint64(b.firstRow)+uint64(row), uint64(t.Rows)) < uint64(n)
}

// Fold returns the fold of the row at a place in the input. The rows fall evenly and
// at random into the folds, whatever their labels.
func (t *Table) Fold(place int64, folds int) int {
	return int(permute(t.plan.seed, uint64(place), uint64(t.Rows)) % uint64(folds))
}

// MaxFolds is the most folds that Deal makes.
const MaxFolds = 1000

// A strataCount is the number of rows that a block has in each stratum.
type strataCount struct {
	At     address
	Counts []int64
}

// Deal gives each row a fold, which Encode passes on. Each stratum's rows go round
// the folds in an order that depends on the seed and on their places in the input,
// and on nothing else.
func (t *Table) Deal(ctx context.Context, comm *collective.Comm, folds, strata int, stratum func(dataset.Label) int) (err error) {
	defer t.plan.mapped.guard(&err)()
	// Until the last step, b.folds holds each row's stratum.
	t.SetFolds(pages.MakeIn[uint16](t.plan.spill, countRows(t.blocks)))
	mine := make([]strataCount, len(t.blocks))
	eachBlock(t.blocks, t.threads, func(_, k int, b *block) {
		mine[k] = strataCount{b.address, make([]int64, strata)}
		for i := range b.folds {
			b.folds[i] = uint16(stratum(b.label(i)))
			mine[k].Counts[b.folds[i]]++
		}
	})
	all, err := Share(ctx, comm, mine)
	if err != nil {
		return err
	}
	rowsBefore, totals := accumulateStrata(slices.Concat(all...), strata)

	// A stratum starts at the fold after the one where the last ended, which evens the folds' sizes.
	starts := make([]int64, strata)
	for s := 1; s < strata; s++ {
		starts[s] = starts[s-1] + totals[s-1]
	}
	eachBlock(t.blocks, t.threads, func(_, _ int, b *block) {
		next := rowsBefore[b.address]
		for i, s := range b.folds {
			place := permute(hash(t.plan.seed, uint64(s), 2), uint64(next[s]), uint64(totals[s]))
			b.folds[i] = uint16((uint64(starts[s]) + place) % uint64(folds))
			next[s]++
		}
	})
	return nil
}

// accumulateStrata returns how many rows of each stratum come before each block, and
// how many there are in all. It overwrites the counts.
func accumulateStrata(blocks []strataCount, strata int) (rowsBefore map[address][]int64, totals []int64) {
	slices.SortFunc(blocks, func(a, b strataCount) int { return a.At.compare(b.At) })
	rowsBefore = map[address][]int64{}
	totals = make([]int64, strata)
	for _, b := range blocks {
		for s, count := range b.Counts {
			b.Counts[s] = totals[s]
			totals[s] += count
		}
		rowsBefore[b.At] = b.Counts
	}
	return rowsBefore, totals
}
