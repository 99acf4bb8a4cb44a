package load

import (
	"context"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// ReadAmended is [Plan.Read] for LIBSVM rows that are checked or changed on their
// way in. Each thread calls newAmender once, and the result on each of its blocks.
func (p *Plan) ReadAmended(ctx context.Context, comm *collective.Comm, threads int, newAmender func() func(*dataset.Block) (*dataset.Block, error)) (*Table, error) {
	return p.read(ctx, comm, threads, false, func() parser {
		reader, memory, amend := p.Input.NewReader(), &arena{}, newAmender()
		return func(at address, text []byte) (*block, error) {
			rows, err := reader.Rows(at.File, text)
			if err == nil {
				rows, err = amend(rows)
			}
			if err != nil {
				return nil, err
			}
			return memory.keep(at, rows), nil
		}
	})
}

// EncodePlaced is [Table.Encode] for labels that are numbers and stay as they are.
// It also returns the place in the whole input of each of the shard's rows.
func (t *Table) EncodePlaced(ctx context.Context, comm *collective.Comm) (*Shard, []int64, error) {
	var labels []float64
	var inOrder []int64
	// For the shuffle, each row's label is its number on this rank.
	for _, b := range t.blocks {
		for i, label := range b.numbers {
			b.numbers[i] = float64(len(labels))
			labels, inOrder = append(labels, label), append(inOrder, b.firstRow+int64(i))
		}
	}
	t.Labels, t.LabelFiles = nil, nil
	s, err := t.Encode(ctx, comm, func(l dataset.Label) float64 { return l.Number })
	if err != nil {
		return nil, nil, err
	}
	places := make([]int64, len(labels))
	for i, row := range s.Labels {
		s.Labels[i], places[i] = labels[int(row)], inOrder[int(row)]
	}
	return s, places, nil
}

// Fold deals the rows of the input evenly and at random into folds, by their places.
func (t *Table) Fold(place int64, folds int) int {
	return int(permute(t.plan.seed, uint64(place), uint64(t.Rows)) % uint64(folds))
}
