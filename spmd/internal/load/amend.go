package load

import (
	"context"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// An Amender checks a block of rows, and returns it or a changed copy.
type Amender = func(*dataset.Block) (*dataset.Block, error)

// ReadAmended is [Plan.Read] for LIBSVM rows that are checked or changed on their
// way in. Each thread calls newAmender once, and the result on each of its blocks.
func (p *Plan) ReadAmended(ctx context.Context, comm *collective.Comm, threads int, newAmender func() Amender) (*Table, error) {
	return p.readOnce(ctx, comm, threads, false, func() parser {
		reader := p.Input.NewReader()
		memory := &arena{spill: p.spill}
		amend := newAmender()
		return func(at address, text []byte) (*block, error) {
			rows, err := reader.Rows(at.File, text)
			if err != nil {
				return nil, err
			}
			rows, err = amend(rows)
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
	// To follow a row through the shuffle, its label is replaced by its number on this rank.
	var labels []float64
	var placesBeforeShuffle []int64
	for _, b := range t.blocks {
		for i, label := range b.numbers {
			b.numbers[i] = float64(len(labels))
			labels = append(labels, label)
			placesBeforeShuffle = append(placesBeforeShuffle, b.firstRow+int64(i))
		}
	}
	t.Labels, t.LabelFiles = nil, nil
	s, err := t.Encode(ctx, comm, func(l dataset.Label) float64 { return l.Number })
	if err != nil {
		return nil, nil, err
	}
	places := make([]int64, len(labels))
	for i, number := range s.Labels {
		s.Labels[i] = labels[int(number)]
		places[i] = placesBeforeShuffle[int(number)]
	}
	return s, places, nil
}
