package load

import (
	"context"
	"errors"
	"math/bits"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// A Table is one rank's rows as the files gave them. Its exported fields
// describe the rows of all ranks.
type Table struct {
	Rows int64
	// Labels lists the labels as a dataset.LabelSet does, with true lines, and
	// LabelFiles the file of each.
	Labels     dataset.LabelSet
	LabelFiles []dataset.File

	plan    *Plan
	threads int
	dealt   bool // into folds
	blocks  []*block
	reports []blockReport   // of all ranks' blocks, in order
	survey  *dataset.Survey // until the rows are encoded
}

// A report is what one rank saw.
type report struct {
	Blocks []blockReport
	Faults []fault
}

type blockReport struct {
	At          address
	Lines, Rows int
	Labels      dataset.LabelSet // those that are new to this rank
}

func (t *Table) merge(ctx context.Context, comm *collective.Comm, faults []fault) error {
	mine := report{Faults: faults}
	var seen dataset.LabelSet
	for _, b := range t.blocks {
		r := blockReport{At: b.address, Lines: b.lines, Rows: b.rows()}
		for _, s := range b.labels {
			if seen.Admits(s.Label) {
				seen, r.Labels = append(seen, s), append(r.Labels, s)
			}
		}
		mine.Blocks = append(mine.Blocks, r)
	}
	reports, err := Share(ctx, comm, mine)
	if err != nil {
		return err
	}
	var all report
	for _, r := range reports {
		all.Blocks, all.Faults = append(all.Blocks, r.Blocks...), append(all.Faults, r.Faults...)
	}
	slices.SortFunc(all.Blocks, func(a, b blockReport) int { return a.At.compare(b.At) })
	if t.reports = all.Blocks; len(all.Faults) > 0 {
		return t.explain(slices.MinFunc(all.Faults, func(a, b fault) int { return a.At.compare(b.At) }))
	}
	own, lines := t.blocks, make([]int64, len(t.plan.sources))
	for _, b := range all.Blocks {
		if len(own) > 0 && own[0].address == b.At {
			own[0].firstRow, own = t.Rows, own[1:]
		}
		for _, s := range b.Labels {
			if s.Line += lines[b.At.File] + 1; t.Labels.Admits(s.Label) {
				t.Labels, t.LabelFiles = append(t.Labels, s), append(t.LabelFiles, t.plan.sources[b.At.File].File)
			}
		}
		t.Rows, lines[b.At.File] = t.Rows+int64(b.Rows), lines[b.At.File]+int64(b.Lines)
	}
	return context.Cause(ctx)
}

func (t *Table) explain(f fault) error {
	if f.Line < 0 {
		return errors.New(f.Cause)
	} else if t.plan.mend(f) {
		return errMiscut
	}
	return dataset.LineError(t.plan.sources[f.At.File].File, t.line(f.At, f.Line), f.Cause)
}

// line returns the file's line, from 1, for a block's, from 0.
func (t *Table) line(at address, within int) int64 {
	line := int64(within) + 1
	for _, b := range t.reports {
		if b.At.File == at.File && b.At.Block < at.Block {
			line += int64(b.Lines)
		}
	}
	return line
}

// each calls visit on every block, on all threads.
func (t *Table) each(visit func(thread, k int, b *block)) {
	threads := min(t.threads, len(t.blocks))
	parallel.Do(threads, func(thread int) {
		for k := thread; k < len(t.blocks); k += max(threads, 1) {
			visit(thread, k, t.blocks[k])
		}
	})
}

// Each calls visit on this rank's rows, a block at a time, in input order.
func (t *Table) Each(visit func(*dataset.Block) error) error {
	var rows dataset.Block
	for _, b := range t.blocks {
		reset(&rows)
		for i := range b.rows() {
			b.appendRow(&rows, i)
		}
		if err := visit(&rows); err != nil {
			return err
		}
	}
	return nil
}

func reset(b *dataset.Block) {
	*b = dataset.Block{Numbers: b.Numbers[:0], Words: b.Words[:0], Starts: append(b.Starts[:0], 0), Indices: b.Indices[:0], Values: b.Values[:0], Weights: b.Weights[:0], Offsets: b.Offsets[:0]}
}

// Split moves exactly n of all ranks' rows to a new table. Which rows go
// depends on the seed and their places in the input, and on nothing else.
func (t *Table) Split(n int64) *Table {
	held, whole := *t, slices.Clone(t.blocks)
	held.Rows, held.blocks = n, make([]*block, len(t.blocks))
	type workspace struct {
		sides  [2]dataset.Block
		memory [2]arena
	}
	workspaces := make([]workspace, t.threads)
	t.each(func(thread, k int, b *block) {
		w := &workspaces[thread]
		reset(&w.sides[0])
		reset(&w.sides[1])
		for i := range b.rows() {
			side := 0
			if permute(t.plan.seed, uint64(b.firstRow)+uint64(i), uint64(t.Rows)) < uint64(n) {
				side = 1
			}
			b.appendRow(&w.sides[side], i)
		}
		t.blocks[k], held.blocks[k] = w.memory[0].keep(b.address, &w.sides[0]), w.memory[1].keep(b.address, &w.sides[1])
	})
	for _, b := range whole {
		b.release()
	}
	t.Rows -= n
	return &held
}

// permute is a seeded permutation of 0 to n-1: a Feistel network over the next
// power of four, repeated until it lands below n.
func permute(seed, x, n uint64) uint64 {
	half := (bits.Len64(n) + 1) / 2
	mask, key := uint64(1)<<half-1, hash(seed, n, 0)
	for {
		left, right := x>>half, x&mask
		for round := range uint64(6) {
			left, right = right, left^scramble(key+round<<32+right)&mask
		}
		if x = left<<half | right; x < n {
			return x
		}
	}
}
