package load

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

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
	// Weights and Offsets are nil unless the table has such columns.
	Weights, Offsets []float64
	// Folds is nil unless the rows were dealt into some.
	Folds []uint16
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

	var n int
	var entries int64
	for _, b := range t.blocks {
		n, entries = n+b.rows(), entries+int64(len(b.low))
	}
	s := &Shard{Labels: pages.Make[float64](n), Indices: features.indices, Columns: features.columns, Nonzeros: c.nonzeros}
	if s.makeAmounts(t.plan.Input); t.dealt {
		s.Folds = make([]uint16, n)
	}
	t.plan.given.makeAmounts(s)
	to := newLayout(t, features, n, entries, dense, c.valued)
	t.shuffle(entries >= groupedFrom, to, func(b *block, places []int) {
		t.placeLabels(s.Labels, b, places, target)
		s.placeAmounts(b, places)
		for i, fold := range b.folds {
			s.Folds[places[i]] = fold
		}
	})
	pages.Release(features.counts)
	pages.Release(features.near)
	s.X, err = to.matrix()
	return s, err
}

// placeLabels picks between two classes without a branch, which would be
// mispredicted for half the rows.
func (t *Table) placeLabels(labels []float64, b *block, places []int, target func(dataset.Label) float64) {
	if len(t.Labels) != 2 || !t.Labels[0].IsNumber() || !t.Labels[1].IsNumber() {
		for i, place := range places {
			labels[place] = target(b.label(i))
		}
		return
	}
	targets, second := [2]float64{target(t.Labels[0].Label), target(t.Labels[1].Label)}, t.Labels[1].Number
	for i, place := range places {
		class := 0
		if b.numbers[i] == second {
			class = 1
		}
		labels[place] = targets[class]
	}
}

// groupedFrom entries are enough for each group to have many blocks.
const groupedFrom = 1 << 21

// shuffle moves the rows to random places in a layout, and calls visit on each
// block with those. If grouped, it takes the groups one after another.
func (t *Table) shuffle(grouped bool, to layout, visit func(b *block, places []int)) {
	parts := make([]Table, groups)
	for _, b := range t.blocks {
		part := &parts[0]
		if grouped {
			part = &parts[b.group()]
		}
		part.threads, part.blocks, part.Rows = t.threads, append(part.blocks, b), part.Rows+int64(b.rows())
	}
	t.blocks = nil
	random := rand.NewPCG(hash(t.plan.seed, uint64(t.plan.rank), 1), 0)
	room, first := pages.Make[int](int(slices.MaxFunc(parts, func(a, b Table) int { return cmp.Compare(a.Rows, b.Rows) }).Rows)), 0
	defer pages.Release(room)
	for _, part := range parts {
		order, places := room[:part.Rows], make([][]int, len(part.blocks))
		for i := range order {
			j, _ := bits.Mul64(random.Uint64(), uint64(i+1))
			order[i] = order[j]
			order[j] = first + i
		}
		for k, b := range part.blocks {
			places[k], order = order[:b.rows()], order[b.rows():]
		}
		to.reserve(part.blocks, places, first, int(part.Rows))
		part.each(func(thread, k int, b *block) {
			visit(b, places[k])
			to.put(thread, b, places[k])
		})
		for _, b := range part.blocks {
			b.release()
		}
		first += int(part.Rows)
	}
}
