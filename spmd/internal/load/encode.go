package load

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// denseFrom is the share of entries present from which dense rows are faster:
// an entry of theirs costs a third of a sparse one, and two thirds the memory.
const denseFrom = 1. / 3

// A Shard is one rank's rows as a solver takes them, shuffled.
type Shard struct {
	X      *matrix.Matrix
	Labels []float64
	// Indices lists every rank's features in rising order, and Columns gives
	// the column of each.
	Indices  []uint64
	Columns  []uint32
	Nonzeros int64 // over all ranks
}

// Encode turns the table into a shard, and leaves the table empty. target
// gives the number that stands for a label.
func (t *Table) Encode(ctx context.Context, comm *collective.Comm, target func(dataset.Label) float64) (*Shard, error) {
	c, err := t.census(ctx, comm)
	if err != nil {
		return nil, err
	}
	features, err := t.newDictionary(ctx, comm, c)
	if err != nil {
		return nil, err
	}
	if len(features.indices) >= math.MaxUint32 {
		return nil, fmt.Errorf("the data has %d features, and the limit is 2^32-2; hash them into fewer", len(features.indices))
	}
	dense := float64(c.entries) >= denseFrom*float64(t.Rows)*float64(len(features.indices))
	features.assign(!dense)

	places, n := t.shuffle()
	s := &Shard{Labels: pages.Make[float64](n), Indices: features.indices, Columns: features.columns, Nonzeros: c.nonzeros}
	t.each(func(_, k int, b *block) {
		for i, place := range places[k] {
			s.Labels[place] = target(b.label(i))
		}
	})
	if dense {
		s.X, err = t.dense(features, places, n)
	} else {
		s.X, err = t.sparse(features, places, n, c.valued)
	}
	t.blocks = nil
	return s, err
}

// shuffle returns a random place among this rank's n rows for each row of each block.
func (t *Table) shuffle() (places [][]int64, n int) {
	for _, b := range t.blocks {
		n += b.rows()
	}
	order := pages.Make[int64](n)
	random := rand.New(rand.NewPCG(hash(t.plan.seed, uint64(t.plan.rank), 1), 0))
	for i := range order {
		j := random.IntN(i + 1)
		order[i] = order[j]
		order[j] = int64(i)
	}
	for _, b := range t.blocks {
		places, order = append(places, order[:b.rows()]), order[b.rows():]
	}
	return places, n
}

func (t *Table) dense(features *dictionary, places [][]int64, n int) (*matrix.Matrix, error) {
	d := len(features.indices)
	values := pages.Make[float64](n * d)
	t.each(func(_, k int, b *block) {
		var columns []uint32
		for i, place := range places[k] {
			row := values[int(place)*d:][:d]
			lo, hi := b.span(i)
			if hi-lo == d && b.values != nil {
				copy(row, b.values[lo:hi])
				continue
			}
			columns = append(columns[:0], make([]uint32, hi-lo)...)
			if features.translate(columns, b, lo); b.values == nil {
				for _, j := range columns {
					row[j] = 1
				}
				continue
			}
			for at, value := range b.values[lo:hi] {
				row[columns[at]] = value
			}
		}
	})
	return matrix.Dense(n, d, values)
}

func (t *Table) sparse(features *dictionary, places [][]int64, n int, valued bool) (*matrix.Matrix, error) {
	starts := pages.Make[int64](n + 1)
	t.each(func(_, k int, b *block) {
		for i, place := range places[k] {
			lo, hi := b.span(i)
			starts[place+1] = int64(hi - lo)
		}
	})
	for i := range n {
		starts[i+1] += starts[i]
	}
	columns := pages.Make[uint32](int(starts[n]))
	var values []float64
	if valued {
		values = pages.Make[float64](len(columns))
	}
	t.each(func(_, k int, b *block) {
		for i, place := range places[k] {
			lo, hi := b.span(i)
			at := int(starts[place])
			if features.translate(columns[at:][:hi-lo], b, lo); b.values != nil {
				copy(values[at:], b.values[lo:hi])
			} else if valued {
				for j := range hi - lo {
					values[at+j] = 1
				}
			}
		}
	})
	return matrix.Sparse(len(features.indices), starts, columns, values)
}
