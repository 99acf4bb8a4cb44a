package input

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/partition"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

const foldsField option.Field = "Search.Folds"

// dealFolds gives each training row a part. keys has the rows' keys, if the search names a column.
// Without one, every part has its share of every class.
func (s *Source) dealFolds(ctx context.Context, comm *collective.Comm, table *load.Table, t *task.Task, keys []uint64) (
	split partition.Split, notes []string, err error) {
	search := s.job.Search
	class := func(l dataset.Label) int { return t.Group(t.Target(l)) }
	switch {
	case search.OnValidation:
		return split, nil, nil
	case s.job.KeyColumn().Spec != "":
		rows := partition.Rows{Keys: keys, Classes: table.Strata(class), ClassCount: t.Groups()}
		parts, split, err := PartitionByKey(ctx, comm, s.job, rows)
		if err != nil {
			return split, nil, err
		}
		table.SetFolds(parts)
		return split, KeyNotes(s.job, split), nil
	case table.Rows < int64(search.Folds):
		return split, nil, fmt.Errorf("%d rows cannot fill %d folds; lower %v, or bring more rows", table.Rows, search.Folds, foldsField)
	}
	return partition.Split{Parts: search.Folds}, nil, table.Deal(ctx, comm, search.Folds, t.Groups(), class)
}

// PartitionByKey gives each row a part, by the column that the job's search names. All ranks call it.
func PartitionByKey(ctx context.Context, comm *collective.Comm, job *settings.Job, rows partition.Rows) (
	parts []uint16, split partition.Split, err error) {
	search := job.Search
	switch {
	case search.Group != "":
		parts, split, err = partition.ByGroup(ctx, comm, rows, search.Folds, job.Seed)
	case search.Time != "":
		parts, split, err = partition.ByTime(ctx, comm, rows, search.Folds)
	default:
		parts, split, err = partition.ByName(ctx, comm, rows)
	}
	if errors.As(err, new(partition.Unfit)) {
		key := job.KeyColumn()
		err = fmt.Errorf("the column %q of %v %w", key.Spec, key.Field, err)
	}
	return parts, split, err
}

// KeyNotes says where folds by a column differ from what the user may expect.
func KeyNotes(job *settings.Job, split partition.Split) (notes []string) {
	search, folds := job.Search, words.Count(int64(split.Runs()), "fold")
	switch {
	case split.Runs() == search.Folds:
	case search.Group != "":
		notes = append(notes, fmt.Sprintf("the groups in %q fill only %s", search.Group, folds))
	case search.Time != "":
		notes = append(notes, fmt.Sprintf("the times in %q fill only %s, since rows of one time stay together and every fit must see every class",
			search.Time, folds))
	}
	if job.Holdout > 0 && search.Fold == "" {
		notes = append(notes, fmt.Sprintf("warning: %v takes rows at random, whatever %v says, so their figures may flatter the model; "+
			"put such rows in a file of their own, and give it as %v",
			option.Field("Options.Holdout"), job.KeyColumn().Field, option.Field("Options.Validate")))
	}
	return notes
}

// askForKeys has an open plan read the column that the job's search names, if it names one.
func (s *Source) askForKeys(mayGiveFeatures bool) (err error) {
	key, in := s.job.KeyColumn(), s.Training.Input
	if key.Spec == "" {
		return nil
	}
	if in.Schema == nil {
		return fmt.Errorf("%v is %s, which has no columns for %v; leave that out", in.First().File, in.First().Describe(), key.Field)
	}
	s.keyName, err = in.Schema.ReadKey(key.Field.String(), key.Spec, s.job.Search.Time != "", mayGiveFeatures)
	return err
}

// readKeys returns the key of each of this rank's training rows, or nil if the job needs none. The keys
// of times are in the order of those. All ranks call it.
func (s *Source) readKeys(ctx context.Context, comm *collective.Comm, table *load.Table, heldOut int64) (keys []uint64, _ error) {
	if s.keyName == "" {
		return nil, nil
	}
	keyOf := func(key dataset.Key) (uint64, error) { return key.Hash(), nil }
	if s.job.Search.Time != "" {
		clock, err := learnClock(ctx, comm, table, heldOut)
		if err != nil {
			return nil, err
		}
		keyOf = clock.order
		s.Training.Notes = append(s.Training.Notes, clock.notes(s.keyName)...)
	}
	field := s.job.KeyColumn().Field
	err := table.EachKey(ctx, comm, heldOut, func(key dataset.Key) error {
		if key.IsMissing() {
			return fmt.Errorf("the column %q is empty, and %v needs a value in every row; give the row one, or remove it", s.keyName, field)
		}
		value, err := keyOf(key)
		if err != nil {
			return fmt.Errorf("the column %q of %v %w", s.keyName, field, err)
		}
		keys = append(keys, value)
		return nil
	})
	return keys, err
}
