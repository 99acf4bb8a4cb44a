package stream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A labelFactor multiplies the weight of the rows that have a label.
type labelFactor struct {
	label  dataset.Label
	factor float64
}

// classWeight returns the function that gives a row's class weight by its label, or nil if the job has none.
func classWeight(ctx context.Context, comm *collective.Comm, job *settings.Job, plan *load.Plan) (func(dataset.Label) float64, error) {
	if !settings.HasClassWeights(job.ClassWeights) {
		return nil, nil
	}
	var factors []labelFactor
	if job.ClassWeights.Balanced {
		var err error
		factors, err = balance(ctx, comm, job, plan)
		if err != nil {
			return nil, err
		}
	}
	byLabel := job.ClassWeights.ByLabel
	for _, label := range slices.Sorted(maps.Keys(byLabel)) {
		// As in task.FindClass, the name may be the label itself, or the text that a table has for it.
		exact, inTable := dataset.ParseLabel(label), dataset.ParseTableLabel(label)
		factors = append(factors, labelFactor{exact, byLabel[label]})
		if !inTable.Is(exact) {
			factors = append(factors, labelFactor{inTable, byLabel[label]})
		}
	}
	return func(l dataset.Label) float64 {
		product := 1.0
		for _, f := range factors {
			if f.label.Is(l) {
				product *= f.factor
			}
		}
		return product
	}, nil
}

// balance reads the files once, for the factors that give all classes the same total weight.
// Unless there are two or more classes, each with weight, it returns none, and training then says what is wrong.
func balance(ctx context.Context, comm *collective.Comm, job *settings.Job, plan *load.Plan) ([]labelFactor, error) {
	for _, source := range plan.Input.Sources {
		if !source.Rereadable() {
			return nil, fmt.Errorf("%v can be read only once, and %s must count the classes first; "+
				"save it to a file, or give weights such as spam=5",
				source.File, option.Either("ClassWeights.Balanced", "--class-weight balanced"))
		}
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// This stream is cut like the one to train on, so that it holds out the same rows.
	options := readOptions(job)
	options.Passes = 1
	rows, err := plan.Stream(ctx, comm, options)
	if err != nil {
		return nil, err
	}
	classes := task.Growing(nil)
	var totals []float64
	for {
		batch, err := rows.Next(ctx)
		if err == io.EOF {
			break
		}
		switch {
		case err != nil:
			return nil, err
		case batch.Interrupted || batch.Expired:
			return nil, load.ErrStopped
		case slices.ContainsFunc(rows.Labels, func(s dataset.Sighting) bool { return s.IsAbsent() }):
			return nil, nil
		}
		classes, err = classes.WithClassesOf(ctx, comm, rows, batch)
		if errors.As(err, new(task.TooManyClasses)) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		totals = append(totals, make([]float64, len(classes.Classes)-len(totals))...)
		batch.Encode(classes.Target)
		for i, class := range batch.Labels {
			weight := 1.0
			if batch.Weights != nil {
				weight = batch.Weights[i]
			}
			totals[int(class)] += weight
		}
	}
	if err := collective.Allreduce(ctx, comm, totals, collective.Sum); err != nil {
		return nil, err
	}
	if len(totals) < 2 || slices.Contains(totals, 0) {
		return nil, nil
	}
	var factors []labelFactor
	for k, factor := range task.BalancingFactors(totals) {
		factors = append(factors, labelFactor{classes.Classes[k], factor})
	}
	return factors, nil
}
