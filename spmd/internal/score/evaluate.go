package score

import (
	"context"
	"fmt"
	"strings"

	"github.com/ringopt/ringopt/internal/labelflag"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

const weightField option.Field = "Columns.Weight"

// Evaluate scores a model on labelled files. If the options name a column of weights, the
// result has weighted figures too. It also returns notes for the user.
func Evaluate(ctx context.Context, m *model.Model, data []string, options dataset.Options) (_ *summary.Metrics, notes []string, _ error) {
	s, err := newScorer(m)
	if err != nil {
		return nil, nil, err
	}
	return s.evaluate(ctx, data, options)
}

// EvaluateWith is [Evaluate] for an open model.
func EvaluateWith(ctx context.Context, file *model.File, data []string, options dataset.Options) (*summary.Metrics, []string, error) {
	s, err := scorerOfFile(file)
	if err != nil {
		return nil, nil, err
	}
	return s.evaluate(ctx, data, options)
}

func (s *scorer) evaluate(ctx context.Context, data []string, options dataset.Options) (_ *summary.Metrics, notes []string, _ error) {
	rows, err := s.scan(ctx, data, options, nil)
	if err != nil {
		return nil, nil, err
	}
	return s.measureScanned(rows, options)
}

// scanned is what a reading of labelled files leaves in memory.
type scanned struct {
	scores
	in      *dataset.Input
	kept    []keptColumn
	moments moments
}

// scan scores labelled files. With an explainer, it also measures the terms' contributions.
func (s *scorer) scan(ctx context.Context, data []string, options dataset.Options, x *explainer) (*scanned, error) {
	in, err := s.open(ctx, data, options, x)
	if err != nil {
		return nil, err
	}
	if options.Columns.Weight != "" {
		if err := in.ReadWeights(options.Columns.Weight); err != nil {
			return nil, err
		}
	}
	type result struct {
		scores
		moments moments
		work    workspace
	}
	scoreBlock := func(b *dataset.Block, out *result) error {
		err := s.score(x.asModelReads(b, &out.work), &out.scores, true)
		if err == nil && x != nil {
			x.measureBlock(b, &out.moments, &out.work)
		}
		return err
	}
	all := &scanned{in: in, kept: make([]keptColumn, len(in.Kept))}
	collect := func(b *dataset.Block, out *result) error {
		all.append(&out.scores)
		all.moments.add(&out.moments)
		for k, text := range b.Kept {
			all.kept[k%len(all.kept)].add(text)
		}
		return nil
	}
	if err := dataset.ScanInput(ctx, in, scoreBlock, collect); err != nil {
		return nil, err
	}
	if len(all.margins) == 0 {
		return nil, input.NoRows(strings.Join(storage.ConcealAll(data), ", "), in.Remarks.Skipped)
	}
	return all, nil
}

// measureScanned returns the rows' metrics, and notes for the user.
func (s *scorer) measureScanned(all *scanned, options dataset.Options) (_ *summary.Metrics, notes []string, _ error) {
	in, weightColumn := all.in, options.Columns.Weight
	warnings, err := labelflag.CheckUse(options.LabelMap, in.MappedLabels())
	if err != nil {
		return nil, nil, err
	}
	notes = append(s.notes(all.counts, in), warnings...)

	figures := measure(s.task, all.margins, all.targets, nil)
	switch {
	case task.Sum(all.weights) > 0:
		figures.Weighted = measure(s.task, all.margins, all.targets, all.weights)
	case weightColumn != "":
		return nil, nil, fmt.Errorf("every row has the weight 0 in column %q; check %v", weightColumn, weightField)
	case in.TrainedWeights() != "":
		column := in.TrainedWeights()
		notes = append(notes, fmt.Sprintf("the model was trained with weights, and these figures count every row once; %s adds weighted ones",
			option.Either(weightField.Set(column), weightField.Set(option.Shell(column)))))
	}
	return figures, notes, nil
}
