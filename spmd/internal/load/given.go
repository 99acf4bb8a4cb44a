package load

import (
	"context"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// Given are rows that a rank holds in memory already.
type Given struct {
	// Name stands in for a file's name in messages.
	Name string
	Rows int
	// Width is about the number of entries in a row.
	Width int
	// Weighted, Offset and Clustered are set if the rows have weights, offsets, or clusters.
	// All ranks must have the same Clustered.
	Weighted, Offset, Clustered bool
	// Append adds row i to a block. Several threads call it at once.
	Append func(to *dataset.Block, i int) error
}

// NewGivenPlan is [NewPlan] for the rows that each rank brings. They are read as if
// each rank had a LIBSVM file of its own, with a line for each row.
func NewGivenPlan(ctx context.Context, comm *collective.Comm, given Given, seed uint64) (*Plan, error) {
	p, err := NewPlan(ctx, comm, nil, seed)
	if err != nil {
		return nil, err
	}
	type contents struct{ HasRows, Weighted, Offset bool }
	mine := contents{given.Rows > 0, given.Weighted, given.Offset}
	all, err := Share(ctx, comm, mine)
	if err != nil {
		return nil, err
	}
	for rank, theirs := range all {
		if !theirs.HasRows {
			continue
		}
		if mine.HasRows && theirs != mine {
			return nil, fmt.Errorf("of ranks %d and %d, only one has weights or offsets for its rows; give them on all ranks or on none",
				p.rank, rank)
		}
		// A rank without rows follows the others.
		given.Weighted = given.Weighted || theirs.Weighted
		given.Offset = given.Offset || theirs.Offset
	}
	p.given = &given

	var sources []dataset.Source
	for rank := range p.ranks {
		s := dataset.Source{File: dataset.File{Name: given.Name}, Layout: dataset.Layout{Format: dataset.LIBSVM}}
		if p.ranks > 1 {
			s.Name += fmt.Sprint(" of rank ", rank)
		}
		sources = append(sources, s)
		p.sources = append(p.sources, source{Source: s, Finder: rank, Private: true})
	}
	p.Input, err = dataset.NewInput(sources, dataset.Options{})
	return p, err
}

// readGiven is [Plan.Read] for given rows.
func (p *Plan) readGiven(ctx context.Context, comm *collective.Comm, threads int) (*Table, error) {
	const blockEntries, maxBlockRows = 1 << 15, 1 << 10
	g := p.given
	blockRows := min(max(blockEntries/max(g.Width, 1), 1), maxBlockRows)
	t := &Table{plan: p, threads: max(threads, 1), blocks: make([]*block, (g.Rows+blockRows-1)/blockRows)}
	errs := make([]error, len(t.blocks))
	parallel.Do(t.threads, func(thread int) {
		var rows dataset.Block
		memory := arena{spill: p.spill}
		for k := thread; k < len(t.blocks); k += t.threads {
			pages.Pace()
			errs[k] = g.copyRows(&rows, k*blockRows, min((k+1)*blockRows, g.Rows))
			t.blocks[k] = memory.keep(address{p.rank, k}, &rows)
		}
	})
	var faults []fault
	failed := slices.IndexFunc(errs, func(err error) bool { return err != nil })
	if failed >= 0 {
		cause := fmt.Sprintf("%v: %v", p.sources[p.rank].File, errs[failed])
		faults = []fault{{At: address{p.rank, failed}, Line: noLine, Cause: cause}}
	}
	return t, t.merge(ctx, comm, faults)
}

// copyRows replaces dst with rows lo to hi-1. After an error, dst is empty.
func (g *Given) copyRows(dst *dataset.Block, lo, hi int) error {
	resetRows(dst)
	for i := lo; i < hi; i++ {
		if err := g.Append(dst, i); err != nil {
			resetRows(dst)
			return err
		}
	}
	dst.LineCount = dst.Len()
	return nil
}
