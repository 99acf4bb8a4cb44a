package input

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// mostNumberedClasses is the most distinct whole numbers that may be classes, unless the user says so.
const mostNumberedClasses = 100

// LabelOptions are the tasks that a job's labels allow.
type LabelOptions struct {
	// Task is the one that the options or the labels settle. If IsOpen, it is least squares, and others may be better.
	Task   *task.Task
	IsOpen bool
	// These describe the labels of an open task, in all rows. Classes is nil unless they are a few whole numbers.
	Classes                                        []dataset.Label
	HasNegative, HasZero, HasFraction, HasAboveOne bool
	// HasExposure tells that the margin must be a logarithm.
	HasExposure bool
}

func (l LabelOptions) mostOutputs() int {
	return max(l.Task.Outputs(), min(len(l.Classes), dataset.MaxLabels))
}

// labelOptions finds out what the labels allow. All ranks call it.
func (s *Source) labelOptions(ctx context.Context, comm *collective.Comm, table *load.Table, areAmounts bool) (
	l LabelOptions, err error) {
	labels := task.Labels(table)
	l.IsOpen = s.job.Loss == "" && s.job.Positive == "" && (areAmounts || len(labels) > 2 && !slices.ContainsFunc(labels, task.IsWord))
	if !l.IsOpen {
		l.Task, err = s.chooseTask(ctx, comm, table)
		return l, err
	}
	if settings.HasClassWeights(s.job.ClassWeights) && !areAmounts {
		l.Task, err = task.New(loss.Multinomial(), nil).WithAllClasses(ctx, comm, table)
		return LabelOptions{Task: l.Task}, err
	}
	l.Task = task.New(loss.Squared(), nil)
	if err := l.Task.CheckHasClasses(s.job.ClassWeights); err != nil {
		return l, err
	}
	bad, err := table.Find(ctx, comm, func(label dataset.Label) bool { return !l.Task.TakesAmount(label.Number) })
	if bad != nil {
		return l, dataset.LineError(bad.File, bad.Line, l.Task.Objection(bad.Label))
	}
	for _, trait := range []struct {
		into *bool
		is   func(y float64) bool
	}{
		{&l.HasNegative, func(y float64) bool { return y < 0 }},
		{&l.HasZero, func(y float64) bool { return y == 0 }},
		{&l.HasFraction, func(y float64) bool { return y != math.Trunc(y) }},
		{&l.HasAboveOne, func(y float64) bool { return y > 1 }},
	} {
		if err != nil {
			return l, err
		}
		var row *load.Row
		row, err = table.Find(ctx, comm, func(label dataset.Label) bool { return trait.is(label.Number) })
		*trait.into = row != nil
	}
	schema := s.Training.Input.Schema
	l.HasExposure = schema != nil && schema.Exposure != ""
	if err != nil || l.HasFraction || s.HasOffsets() || areAmounts {
		return l, err
	}
	l.Classes, err = table.Classes(ctx, comm, mostNumberedClasses)
	if len(l.Classes) > mostNumberedClasses {
		l.Classes = nil
	}
	slices.SortFunc(l.Classes, func(a, b dataset.Label) int { return cmp.Compare(a.Number, b.Number) })
	return l, err
}
