package weights

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
)

// Carry returns a vector of this layout with the weights of w, whose layout has the same outputs. Features are matched by
// index, and those that w lacks get 0. All ranks call it. It takes rounds only if w is spread.
func (l Layout) Carry(ctx context.Context, comm *collective.Comm, from Layout, w []float64) ([]float64, error) {
	if from.Spread {
		var err error
		from, w, err = from.fetch(ctx, comm, w, l.Indices)
		if err != nil {
			return nil, err
		}
	}
	carried := pages.Make[float64](l.Len())
	ours, theirs := len(l.Indices)+1, len(from.Indices)+1
	for output := range l.Outputs {
		to, source := carried[output*ours:][:ours], w[output*theirs:][:theirs]
		to[ours-1] = source[theirs-1]
		at := 0
		for k, index := range l.Indices {
			for at < len(from.Indices) && from.Indices[at] < index {
				at++
			}
			if at < len(from.Indices) && from.Indices[at] == index {
				to[l.Columns[k]] = source[from.Columns[at]]
			}
		}
	}
	return carried, nil
}

// fetch returns a vector that has the weights of some features too, whichever ranks own them, and its layout.
func (l Layout) fetch(ctx context.Context, comm *collective.Comm, w []float64, wanted []uint64) (Layout, []float64, error) {
	indices := slices.Concat(l.Indices, wanted)
	slices.Sort(indices)
	indices = slices.Compact(indices)
	exchange, slots, err := collective.NewExchange(ctx, comm, indices)
	if err != nil {
		return Layout{}, nil, err
	}
	wider := Layout{Indices: indices, Columns: slots, Outputs: l.Outputs}
	l.Spread = false
	fetched, err := wider.Carry(ctx, comm, l, w)
	if err != nil {
		return Layout{}, nil, err
	}
	// Only a weight's old owner has it, so the sum over its holders is that weight.
	for part := range slices.Chunk(fetched, len(indices)+1) {
		if err := collective.ReduceToOwners(ctx, comm, exchange, part[:len(indices)], 1, collective.Sum); err != nil {
			return Layout{}, nil, err
		}
		if err := collective.GatherFromOwners(ctx, comm, exchange, part[:len(indices)], 1); err != nil {
			return Layout{}, nil, err
		}
	}
	return wider, fetched, nil
}
