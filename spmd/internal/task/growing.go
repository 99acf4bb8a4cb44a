package task

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// Growing returns the multinomial task of a stream, which may yet meet more classes. So they stay in
// the order in which they came, and a target is a position even while there are fewer than three.
func Growing(classes []dataset.Label) *Task {
	t := &Task{Loss: loss.Multinomial(), Classes: append([]dataset.Label{}, classes...), RidgeFactor: 1, positions: map[load.Key]int{}}
	for k, class := range classes {
		t.positions[load.KeyOf(class)] = k
	}
	return t
}

// WithClassesOf returns a [Growing] task that has the classes of a minibatch too. It takes one round.
// Too many of them are a load.BadInput.
func (t *Task) WithClassesOf(ctx context.Context, comm *collective.Comm, rows *load.Stream, batch *load.Batch) (*Task, error) {
	var mine []dataset.Label
	listed := map[load.Key]bool{}
	_, err := rows.Find(batch, func(l dataset.Label) bool {
		key := load.KeyOf(l)
		_, known := t.positions[key]
		if !known && !listed[key] && !l.IsAbsent() && len(mine) <= maxClasses {
			listed[key] = true
			l.Text = l.String()
			mine = append(mine, l)
		}
		return false
	})
	if err != nil {
		return nil, err
	}
	all, err := load.Share(ctx, comm, mine)
	added := slices.Concat(all...)
	if err != nil || len(added) == 0 {
		return t, err
	}
	grown := Growing(t.Classes)
	for _, l := range added {
		if _, ok := grown.positions[load.KeyOf(l)]; !ok {
			grown.positions[load.KeyOf(l)] = len(grown.Classes)
			grown.Classes = append(grown.Classes, l)
		}
	}
	if len(grown.Classes) > maxClasses {
		return nil, load.BadInput{Err: TooManyClasses{grown.Classes}}
	}
	return grown, nil
}

// Sorted returns the usual task for the classes of a [Growing] one, which must be two or more.
func (t *Task) Sorted(positive string) (*Task, error) {
	if len(t.Classes) == 2 {
		return OfTwoClasses(t.Loss, t.Classes[0], t.Classes[1], positive)
	}
	classes := slices.Clone(t.Classes)
	sortClasses(classes)
	return New(t.Loss, classes), nil
}
