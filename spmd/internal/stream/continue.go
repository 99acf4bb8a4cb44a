package stream

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

const continueField, keepField option.Field = "Options.Continue", "Options.KeepCurvature"

// An Earlier is the model that a run continues. All ranks have it.
type Earlier struct {
	model *model.Model
	task  *task.Task
}

// Continue has rank 0 read the model that a job continues. It returns the job with that model's
// options, or an error if the job's own contradict them. All ranks call it.
func Continue(ctx context.Context, comm *collective.Comm, job *settings.Job) (*settings.Job, *Earlier, error) {
	type message struct {
		Model   *model.Model
		Failure string
	}
	var mine message
	if comm.Rank() == 0 {
		m, err := model.Load(job.Continue)
		if err != nil {
			mine.Failure = err.Error()
		} else {
			m.Features, m.Weights, m.StdErrors = nil, nil, nil // the curvature has the weights too
			mine.Model = m
		}
	}
	all, err := load.Share(ctx, comm, mine)
	if err != nil {
		return nil, nil, err
	}
	m := all[0].Model
	if m == nil {
		return nil, nil, fmt.Errorf("%s", all[0].Failure)
	}
	if m.Curvature == nil {
		return nil, nil, fmt.Errorf("%s has no curvature to continue from; train it again with %v, or give it to %v, which forgets its rows",
			job.Continue, keepField, option.Field("Options.Init"))
	}
	t, err := task.OfModel(m)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", job.Continue, err)
	}
	e := &Earlier{model: m, task: t}
	if err := e.checkOptions(job); err != nil {
		return nil, nil, err
	}
	adopted := e.adopt(*job)
	if m.Curvature.Classes != nil {
		var classes []dataset.Label
		for _, name := range m.Curvature.Classes {
			classes = append(classes, t.Classes[slices.Index(m.Classes, name)])
		}
		e.task = task.Growing(classes)
	}
	return adopted, e, nil
}

// checkOptions refuses the options that would change what the earlier rows meant. The table's encoder checks those about columns.
func (e *Earlier) checkOptions(job *settings.Job) error {
	c, t, named := e.model.Curvature, e.task, job.NamedLoss()
	differs := func(field option.Field, what string, values ...any) error {
		return fmt.Errorf("%v differs from %s, which %s; leave it out, or train on all the rows without %v",
			field, job.Continue, fmt.Sprintf(what, values...), continueField)
	}
	if named != nil && named.OnProportions != nil && named.OnProportions.Name == t.Loss.Name {
		named = named.OnProportions
	}
	switch {
	case named != nil && named.Name != t.Loss.Name:
		return differs(lossField, "has the %s loss", t.Loss.Name)
	case named != nil && job.GivesParameter() && named.Width != t.Loss.Width:
		return differs(option.Field("Options."+named.Parameter.Option), "has the %s %v", named.Parameter.Name, t.Loss.Width)
	case job.Positive != "" && (len(t.Classes) != 2 || task.FindClass(t.Classes, job.Positive) != 1):
		return differs("Options.Positive", "does not have %q for its positive class", job.Positive)
	case job.NoIntercept && c.Intercept:
		return differs("Options.NoIntercept", "has an intercept")
	case job.Standardize && c.Scales == nil:
		return differs("Options.Standardize", "was not standardised")
	case job.ClassWeights.Balanced && !c.Balanced:
		return differs("Options.ClassWeights", "did not balance its classes")
	}
	for _, label := range slices.Sorted(maps.Keys(job.ClassWeights.ByLabel)) {
		k := task.FindClass(t.Classes, label)
		if k < 0 || job.ClassWeights.Balanced {
			continue
		}
		was, ok := c.ClassWeights[e.model.Classes[k]]
		if !ok {
			was = 1
		}
		if was != job.ClassWeights.ByLabel[label] {
			return differs("Options.ClassWeights", "gives %q the weight %v", label, was)
		}
	}
	return nil
}

// adopt gives a job the model's options. The penalties and the label map are the job's own, if it has any.
func (e *Earlier) adopt(job settings.Job) *settings.Job {
	m, c := e.model, e.model.Curvature
	job.SetLoss(e.task.Loss)
	job.NoIntercept, job.Standardize = !c.Intercept, c.Scales != nil
	job.L2 = cmp.Or(job.L2, new(settings.Penalty(c.L2)))
	job.L1 = cmp.Or(job.L1, new(settings.Penalty(c.L1)))
	if len(job.LabelMap) == 0 {
		job.LabelMap = c.LabelMap
	}
	if len(m.Classes) == 2 && c.Classes == nil {
		job.Positive = m.Classes[1]
	}

	byLabel := map[string]float64{}
	maps.Copy(byLabel, c.ClassWeights)
	for label, factor := range job.ClassWeights.ByLabel {
		if task.FindClass(e.task.Classes, label) < 0 {
			byLabel[label] = factor
		}
	}
	job.ClassWeights = settings.ClassWeights{ByLabel: byLabel}

	if m.Encoding != nil {
		job.Columns = dataset.ColumnsToExtend(job.Columns, m.Encoding)
	}
	return &job
}

// rows returns the number and the weight of the earlier rows, which are 0 for a nil Earlier.
func (e *Earlier) rows() (count int64, weight float64) {
	if e == nil {
		return 0, 0
	}
	return e.model.Curvature.Rows, e.model.Curvature.Weight
}

// checkInput refuses a table for a model of LIBSVM rows, and the other way round.
func (e *Earlier) checkInput(job *settings.Job, in *dataset.Input) error {
	if e == nil || in.IsTable() == (e.model.Encoding != nil) {
		return nil
	}
	return fmt.Errorf("of %s and the data, one is of a table and one of LIBSVM rows; give rows like its training rows", job.Continue)
}

// term lets a checkpoint tell this model from another.
func (e *Earlier) term() settings.Term {
	term := settings.Term{Key: "the model to continue"}
	if e != nil {
		c := e.model.Curvature
		term.Value = fmt.Sprintf("of %d rows, with weights that add up to %v", c.Rows, kernel.Sum(c.At[0]))
	}
	return term
}

// admitEarlier gives the earlier model's features the first slots, in the order of its curvature.
func (r *run) admitEarlier() error {
	indices, err := weights.CurvatureIndices(r.earlier.model, r.source.Encoder())
	if err != nil {
		return fmt.Errorf("%s: %w", r.job.Continue, err)
	}
	for k, index := range indices {
		if int(r.rows.Admit(index)) != k+1 {
			return fmt.Errorf("%s: its curvature has a feature twice; train it again", r.job.Continue)
		}
	}
	return nil
}

// curvature returns what the model is to store. Call it on rank 0, once that knows the names of all features.
func (r *run) curvature(final *task.Task, rows int64) (*model.Curvature, error) {
	q := r.learner.(method.Keeper).Curvature()
	q.Grow(len(q.W), len(r.rows.Indices)+1)
	features, encoder := r.rows.Shard(), r.source.Encoder()
	slots, scales := []int{0}, []float64{1}
	var names []string
	if encoder == nil {
		names = weights.DecimalNames(features.Indices)
		for _, column := range features.Columns {
			slots = append(slots, int(column)+1)
		}
	} else {
		named, err := encoder.Settle(features.Indices, make([]float64, len(features.Indices)), false)
		if err != nil {
			return nil, err
		}
		names = named.Names
		for _, k := range named.Positions {
			slots = append(slots, int(features.Columns[k])+1)
			scales = append(scales, encoder.Scale(features.Indices[k]))
		}
	}
	q = q.Pick(slots)
	if r.job.Standardize && r.earlier == nil {
		q.Unscale(scales)
	}

	t := r.task
	if !t.Loss.Multiclass {
		t = final
		kernel.Scale(q.W[0], r.signFor(final), q.W[0])
		kernel.Scale(q.Slope[0], r.signFor(final), q.Slope[0])
	}
	earlierRows, _ := r.earlier.rows()
	taught := weights.Taught{Quadratic: q, Features: names, Task: t, ClassFactors: r.classFactors(t.Classes), Rows: earlierRows + rows}
	taught.L2, taught.L1 = r.job.Ridge(), r.job.Lasso()
	stored := taught.Stored(r.job)
	if r.earlier != nil {
		stored.Balanced = r.earlier.model.Curvature.Balanced
	}
	return stored, nil
}
