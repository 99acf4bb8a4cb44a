package stream

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/advice"
	"github.com/ringopt/ringopt/spmd/internal/outcome"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// advise returns the notes that say why a fit is not what the user meant. It judges the final weights
// on the sample of rows that the run has kept. All ranks call it, once they share their late features.
func (r *run) advise(ctx context.Context, o *outcome.Outcome) ([]string, error) {
	if !summary.IsComplete(o.Status) {
		return nil, nil
	}
	onStart, err := r.initial.Notes(ctx, r.comm, r.job, o.Task, r.source.Encoder())
	if err != nil {
		return nil, err
	}
	notes := slices.Concat(onStart, advice.ClassWeightNotes(o.Task, r.classFactors(o.Task.Classes)))
	// The sample says nothing of an earlier run's rows, and the checks know two classes only by one output.
	if o.Status == method.Budget || r.earlier != nil || r.outputs() != o.Task.Outputs() {
		return notes, nil
	}

	features := r.rows.Shard()
	problem, err := r.sample.Problem(len(features.Indices))
	if err != nil {
		return nil, err
	}
	problem.Loss, problem.L2, problem.Intercept = r.task.Loss, o.L2, !r.job.NoIntercept
	// The sample's labels and the learner's weights agree on which class is positive, even if that is the wrong one.
	problem.L1 = o.L1
	if r.task.Loss.Multiclass {
		problem.Classes = r.outputs()
	}
	w := slices.Concat(r.vectors()...)
	onFit, err := advice.Notes(ctx, r.comm, &advice.Fit{
		Job:     r.job,
		Task:    r.task,
		Problem: problem,
		W:       w,
		Rows:    o.Rows,
		Indices: features.Indices,
		Columns: features.Columns,
		Encoder: r.source.Encoder(),
	})
	return append(notes, onFit...), err
}

// classFactors returns the class weight of each class, or nil if the job has none.
func (r *run) classFactors(classes []dataset.Label) (factors []float64) {
	if r.classWeight == nil {
		return nil
	}
	for _, class := range classes {
		factors = append(factors, r.classWeight(class))
	}
	return factors
}
