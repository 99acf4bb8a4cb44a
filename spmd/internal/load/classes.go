package load

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// A Key is equal for labels that are the same.
type Key struct {
	Number float64
	Word   string
}

// KeyOf returns a label's key.
func KeyOf(l dataset.Label) Key {
	switch {
	case l.IsNumber():
		return Key{Number: l.Number}
	case strings.EqualFold(l.Text, "true") || strings.EqualFold(l.Text, "false"):
		return Key{1, strings.ToLower(l.Text)}
	}
	return Key{math.Inf(1), l.Text}
}

// Classes lists all ranks' distinct labels, where Labels may list only the first
// few. If there are more than limit, it returns more than limit of them.
func (t *Table) Classes(ctx context.Context, comm *collective.Comm, limit int) (classes []dataset.Label, _ error) {
	seen := map[Key]bool{}
	add := func(l dataset.Label) {
		if key := KeyOf(l); !seen[key] && len(seen) <= limit {
			l.Text = l.String()
			seen[key], classes = true, append(classes, l)
		}
	}
	for _, s := range t.Labels {
		add(s.Label)
	}
	if len(classes) <= dataset.MaxLabels {
		return classes, nil
	}
	for _, b := range t.blocks {
		for i := 0; i < b.rows() && len(seen) <= limit; i++ {
			add(b.label(i))
		}
	}
	all, err := Share(ctx, comm, classes)
	classes, seen = nil, map[Key]bool{}
	for _, l := range slices.Concat(all...) {
		add(l)
	}
	return classes, err
}

// A Row is one of a table's, with its number in its file, from 1.
type Row struct {
	File   dataset.File
	Number int64
	Label  dataset.Label
}

// Find returns the first row of all ranks whose label is wanted, or nil.
func (t *Table) Find(ctx context.Context, comm *collective.Comm, wanted func(dataset.Label) bool) (*Row, error) {
	type find struct {
		At    address
		Row   int
		Label dataset.Label
	}
	var mine []find
	for _, b := range t.blocks {
		for i := 0; i < b.rows() && mine == nil; i++ {
			if wanted(b.label(i)) {
				mine = []find{{b.address, i, b.label(i)}}
			}
		}
	}
	all, err := Share(ctx, comm, mine)
	finds := slices.Concat(all...)
	if err != nil || len(finds) == 0 {
		return nil, err
	}
	first := slices.MinFunc(finds, func(a, b find) int { return a.At.compare(b.At) })
	row := &Row{t.plan.sources[first.At.File].File, int64(first.Row) + 1, first.Label}
	for _, b := range t.reports {
		if b.At.File == first.At.File && b.At.Block < first.At.Block {
			row.Number += int64(b.Rows)
		}
	}
	return row, nil
}

// MaxFolds is the most folds that Deal makes.
const MaxFolds = 1000

// Deal gives each row a fold, which Encode passes on. Each stratum's rows go round
// the folds in an order that depends on the seed and on their places in the input,
// and on nothing else.
func (t *Table) Deal(ctx context.Context, comm *collective.Comm, folds, strata int, stratum func(dataset.Label) int) error {
	type tally struct {
		At     address
		Counts []int64
	}
	mine := make([]tally, len(t.blocks))
	t.each(func(_, k int, b *block) {
		mine[k], b.folds = tally{b.address, make([]int64, strata)}, make([]uint16, b.rows())
		for i := range b.folds {
			b.folds[i] = uint16(stratum(b.label(i)))
			mine[k].Counts[b.folds[i]]++
		}
	})
	shared, err := Share(ctx, comm, mine)
	if err != nil {
		return err
	}
	all := slices.SortedFunc(slices.Values(slices.Concat(shared...)), func(a, b tally) int { return a.At.compare(b.At) })
	totals, before := make([]int64, strata), map[address][]int64{}
	for _, b := range all {
		before[b.At] = b.Counts
		for s, count := range b.Counts {
			b.Counts[s], totals[s] = totals[s], totals[s]+count
		}
	}
	// A stratum starts at the fold after the last one's end, which evens their sizes.
	starts := make([]int64, strata)
	for s := 1; s < strata; s++ {
		starts[s] = starts[s-1] + totals[s-1]
	}
	t.each(func(_, _ int, b *block) {
		next := before[b.address]
		for i, s := range b.folds {
			place := permute(hash(t.plan.seed, uint64(s), 2), uint64(next[s]), uint64(totals[s]))
			b.folds[i] = uint16((uint64(starts[s]) + place) % uint64(folds))
			next[s]++
		}
	})
	t.dealt = true
	return nil
}
