package stream

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/spmd/internal/baseline"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// sketchRows keeps what the baseline needs of an encoded minibatch. A run with checkpoints
// does so even if it scores no rows, because the run that resumes it may.
func (r *run) sketchRows(batch *load.Batch) {
	if r.job.Validates() || r.keeper.Enabled() {
		r.tally.sketch.Add(r.task.Loss, baseline.Rows{Targets: batch.Labels, Offsets: batch.Offsets, Weights: batch.Weights})
	}
}

// fitBaselines returns the best intercept for the rows that the run has learned from: by their
// weights, and with each counted once. All ranks call it.
func (r *run) fitBaselines(ctx context.Context, final *task.Task) (weighted, unweighted []float64, err error) {
	weightedRows, unweightedRows := r.tally.sketch.Rows(true), r.tally.sketch.Rows(false)
	for _, rows := range []*baseline.Rows{&weightedRows, &unweightedRows} {
		r.toFinalTargets(rows.Targets, final)
		if r.earlier == nil || r.comm.Rank() > 0 {
			continue
		}
		// The new rows may lack a class, which the baseline must not rule out.
		const trace = 1e-6
		for _, class := range final.Classes {
			rows.Targets = append(rows.Targets, final.Target(class))
			rows.Offsets = append(rows.Offsets, 0)
			rows.Weights = append(rows.Weights, trace)
		}
	}
	if r.classWeight != nil {
		// The metrics leave out the class weights, so the baseline does too.
		for i, target := range weightedRows.Targets {
			weightedRows.Weights[i] /= r.classWeight(final.Classes[final.Group(target)])
		}
	}
	weighted, err = baseline.Fit(ctx, r.comm, final, weightedRows)
	if err != nil {
		return nil, nil, err
	}
	unweighted, err = baseline.Fit(ctx, r.comm, final, unweightedRows)
	return weighted, unweighted, err
}

// shareSketches returns every rank's sketch, for a checkpoint. All ranks call it.
func (r *run) shareSketches(ctx context.Context) ([]baseline.Sketch, error) {
	return load.Share(ctx, r.comm, r.tally.sketch)
}

// restoreSketch is the inverse of shareSketches. Call it once the rest of the tally is restored.
func (r *run) restoreSketch(saved []baseline.Sketch) {
	rank := r.comm.Rank()
	if rank < len(saved) {
		r.tally.sketch = saved[rank]
		r.tally.sketch.Cells = slices.Clone(saved[rank].Cells)
		return
	}
	// An older checkpoint has no sketches. Its mean target can stand for its rows unless they have
	// weights or offsets. If they do, the baseline is fitted to the later rows alone.
	if rank == 0 && !r.source.HasWeights() && !r.source.HasOffsets() && r.tally.Rows > 0 {
		r.tally.sketch = baseline.SketchOfMean(r.task.Loss, r.tally.targets.rows, r.tally.targets.mean())
	}
}
