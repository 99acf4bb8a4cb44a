package stream

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// A learner numbers the classes in the order in which it met them. This file goes from that to the model's order.

// outputs returns how many margins the learner gives a row. With the multinomial loss it has room for a second class from the start.
func (r *run) outputs() int {
	if r.task.Loss.Multiclass {
		return max(len(r.task.Classes), 2)
	}
	return 1
}

// finalTask returns the task of the model.
func (r *run) finalTask() (*task.Task, error) {
	switch {
	case r.task.Loss.Multiclass:
		positive := r.job.Positive
		if r.earlier != nil && len(r.task.Classes) == 2 {
			positive = r.earlier.model.Classes[1]
		}
		return r.task.Sorted(positive)
	case r.task.Loss.Classifies && r.earlier == nil:
		// The learner took the first label that it met for the negative class, which may be wrong.
		return task.OfTwoClasses(r.task.Loss, r.rows.Labels[0].Label, r.rows.Labels[1].Label, r.job.Positive)
	}
	return r.task, nil
}

// signFor returns what turns the learner's targets and weights into those of the final task:
// -1 if that has the two classes the other way round, and otherwise 1.
func (r *run) signFor(final *task.Task) float64 {
	if final.Loss.Classifies && !final.Classes[1].Is(r.task.Classes[1]) {
		return -1
	}
	return 1
}

// toFinalTargets replaces the learner's targets with those of the final task.
func (r *run) toFinalTargets(targets []float64, final *task.Task) {
	if !r.task.Loss.Multiclass {
		kernel.Scale(targets, r.signFor(final), targets)
		return
	}
	for i, target := range targets {
		targets[i] = final.Target(r.task.Classes[int(target)])
	}
}

// vectors returns the learner's weights for each output: one for each of the stream's features, and then the intercept.
func (r *run) vectors() (all [][]float64) {
	// A learner has the intercept in slot 0, and may have no slots yet for the latest features.
	bySlot := r.learner.Weights()
	for slots := range slices.Chunk(bySlot, len(bySlot)/r.outputs()) {
		w := make([]float64, len(r.rows.Indices)+1)
		copy(w, slots[1:])
		w[len(w)-1] = slots[0]
		all = append(all, w)
	}
	return all
}

// weights returns those of the final task.
func (r *run) weights(final *task.Task) *weights.Indexed {
	vectors, features := r.vectors(), r.rows.Shard()
	w := vectors[0]
	if final.Outputs() > 1 {
		w = nil
		for _, class := range final.Classes {
			w = append(w, vectors[int(r.task.Target(class))]...)
		}
	} else {
		if len(vectors) == 2 {
			kernel.Axpy(w, -1, vectors[0], vectors[1])
		}
		kernel.Scale(w, r.signFor(final), w)
	}
	layout := weights.Layout{Indices: features.Indices, Columns: features.Columns, Outputs: final.Outputs()}
	if r.job.KeepCurvature {
		return layout.GatherAll(w, !r.job.NoIntercept) // so that the encoding lists every feature of the curvature
	}
	return layout.Gather(w, !r.job.NoIntercept)
}

// initialClassWeights returns the initial model's weights for a multinomial learner. Its features must have their slots.
func (r *run) initialClassWeights(ctx context.Context, initial weights.Initial) (start []float64, _ error) {
	features := r.rows.Shard()
	layout := weights.Layout{Indices: features.Indices, Columns: features.Columns, Outputs: r.task.Outputs()}
	w, err := initial.Vector(ctx, r.comm, r.task, r.source.Encoder(), layout)
	if err != nil {
		return nil, err
	}
	for part := range slices.Chunk(w, len(features.Indices)+1) {
		start = append(start, part[len(part)-1])
		start = append(start, part[:len(part)-1]...)
	}
	return start, nil
}
