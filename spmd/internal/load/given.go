package load

import (
	"context"
	"fmt"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// Given are rows that a rank holds in memory already.
type Given struct {
	Name string
	Rows int
	// Width is about the number of entries in a row.
	Width            int
	Weighted, Offset bool
	// Append adds row i to a block. Several threads call it at once.
	Append func(to *dataset.Block, i int) error
}

// NewGivenPlan is [NewPlan] for the rows that each rank brings. They are read as if
// each rank had a LIBSVM file of its own, with a line for each.
func NewGivenPlan(ctx context.Context, comm *collective.Comm, given Given, seed uint64) (*Plan, error) {
	p, err := NewPlan(ctx, comm, nil, seed)
	if err != nil {
		return nil, err
	}
	type shape struct{ Any, Weighted, Offset bool }
	mine := shape{given.Rows > 0, given.Weighted, given.Offset}
	all, err := Share(ctx, comm, mine)
	if err != nil {
		return nil, err
	}
	var sources []dataset.Source
	for rank, theirs := range all {
		if mine.Any && theirs.Any && theirs != mine {
			return nil, fmt.Errorf("of ranks %d and %d, only one has weights or offsets for its rows; give them on all ranks or on none", p.rank, rank)
		}
		given.Weighted, given.Offset = given.Weighted || theirs.Any && theirs.Weighted, given.Offset || theirs.Any && theirs.Offset
		s := dataset.Source{File: dataset.File{Name: given.Name}, Layout: dataset.Layout{Format: dataset.LIBSVM}}
		if p.ranks > 1 {
			s.Name += fmt.Sprint(" of rank ", rank)
		}
		sources, p.sources = append(sources, s), append(p.sources, source{Source: s, Finder: rank, Private: true})
	}
	p.given = &given
	p.Input, err = dataset.NewInput(sources, dataset.Options{})
	return p, err
}

func (p *Plan) readGiven(ctx context.Context, comm *collective.Comm, threads int) (*Table, error) {
	const blockEntries, mostRows = 1 << 15, 1 << 10
	g := p.given
	size := min(max(blockEntries/max(g.Width, 1), 1), mostRows)
	t := &Table{plan: p, threads: max(threads, 1), blocks: make([]*block, (g.Rows+size-1)/size)}
	faults := make([]*fault, len(t.blocks))
	parallel.Do(t.threads, func(thread int) {
		var rows dataset.Block
		var memory arena
		for k := thread; k < len(t.blocks); k += t.threads {
			at := address{p.rank, k}
			for reset(&rows); rows.Len() < min(size, g.Rows-k*size) && faults[k] == nil; {
				if err := g.Append(&rows, k*size+rows.Len()); err != nil {
					faults[k] = &fault{At: at, Line: -1, Cause: fmt.Sprintf("%v: %v", p.sources[p.rank].File, err)}
					reset(&rows)
				}
			}
			rows.LineCount = rows.Len()
			t.blocks[k] = memory.keep(at, &rows)
		}
	})
	for _, f := range faults {
		if f != nil {
			return t, t.merge(ctx, comm, []fault{*f})
		}
	}
	return t, t.merge(ctx, comm, nil)
}

// makeAmounts is [Shard.makeAmounts] for given rows, if there are any.
func (g *Given) makeAmounts(s *Shard) {
	if g != nil && g.Weighted {
		s.Weights = pages.Make[float64](len(s.Labels))
	}
	if g != nil && g.Offset {
		s.Offsets = pages.Make[float64](len(s.Labels))
	}
}
