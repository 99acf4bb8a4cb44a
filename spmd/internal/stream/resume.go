package stream

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/checkpoint"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// open starts to read the rows: from the beginning, or from where the checkpoint was written.
func (r *run) open(ctx context.Context) (err error) {
	plan, keeper := r.source.Training, r.keeper
	if keeper.Enabled() {
		terms, err := inputTerms(ctx, r.comm, plan)
		if err != nil {
			return err
		}
		if err := keeper.Require(append(terms, r.earlier.term())...); err != nil {
			return err
		}
	}
	options := readOptions(r.job)
	options.Marks = keeper.Enabled()
	if r.job.MaxPasses < float64(options.Passes) {
		options.StopAt = r.job.MaxPasses
	}
	options.ClassWeight, err = classWeight(ctx, r.comm, r.job, plan)
	if err != nil {
		return err
	}
	r.classWeight = options.ClassWeight
	saved := keeper.Earlier().Stream
	if saved != nil {
		options.From = &saved.Mark
		if saved.Mark.Passes > options.Passes {
			return fmt.Errorf("%s: its run had begun pass %d; give %s or more, or remove the file to start afresh",
				keeper.Path(), saved.Mark.Passes, option.Field("Options.MaxPasses").Set(saved.Mark.Passes))
		}
	}

	r.rows, err = plan.Stream(ctx, r.comm, options)
	switch {
	case errors.Is(err, load.ErrOtherRows):
		// The rows also seem to have changed if the job ended while they were being skipped.
		return cmp.Or(context.Cause(ctx), keeper.Refuse(err))
	case err != nil:
		return err
	}
	if r.earlier != nil {
		r.task = r.earlier.task
		if err := r.admitEarlier(); err != nil {
			return err
		}
	}
	if saved == nil {
		return nil
	}
	return r.restore(ctx, saved)
}

// inputTerms describe the files' sizes and the table's encoding, so that a resume can refuse
// changed data. The stream itself compares the text that it skips.
func inputTerms(ctx context.Context, comm *collective.Comm, plan *load.Plan) ([]settings.Term, error) {
	var sizes []int64
	var total int64
	for _, file := range plan.Files() {
		if file.Seekable {
			sizes = append(sizes, file.Size)
			total += file.Size
		}
	}
	sizesDigest := uint16(xxh3.HashString(fmt.Sprint(sizes)))
	text := settings.Term{Key: "data", Value: fmt.Sprintf("of %d bytes in plain files, cut as %04x", total, sizesDigest)}

	binary := settings.Term{Key: "binary files"}
	digest, err := plan.DigestBinary(ctx, comm)
	if err != nil {
		return nil, err
	}
	if digest != 0 {
		binary.Value = fmt.Sprintf("of digest %x", digest)
	}

	columns := settings.Term{Key: "columns"}
	if plan.Input.IsTable() {
		columns.Value = fmt.Sprintf("of digest %x", encoderDigest(plan.Input.Encoder()))
	}
	return []settings.Term{text, binary, columns}, nil
}

// encoderDigest hashes how the columns become features. What it writes is part of the checkpoint format.
func encoderDigest(e *dataset.Encoder) uint64 {
	hash := xxh3.New()
	for _, c := range e.Columns {
		fmt.Fprintf(hash, "%q %s %t %q %d %g %t %t\n", c.Name, c.Type, c.Log, c.Levels, e.HashBits, c.Mean, c.Missing, c.Pooled)
		if len(c.Literal) > 0 {
			fmt.Fprintf(hash, "%q\n", c.Literal)
		}
	}
	return hash.Sum64()
}

// restore is the inverse of writeCheckpoint.
func (r *run) restore(ctx context.Context, saved *checkpoint.Stream) error {
	l, err := loss.Named(saved.Loss)
	if err != nil {
		return r.keeper.Refuse(err)
	}
	// A loss that the user named has its parameter from the options, which the checkpoint's terms have matched.
	r.task = task.New(*cmp.Or(r.job.NamedLoss(), &l), saved.Classes)
	if l.Multiclass {
		r.task = task.Growing(saved.Classes)
	}
	drift := saved.Drift
	r.tally = tally{
		StreamProgress: summary.StreamProgress{Batches: saved.Batches, Rows: saved.Rows, Passes: r.rows.Share, Loss: saved.Progressive},
		visits:         saved.Visits,
		targets:        targetSums{rows: drift[0], sum: drift[1], squares: drift[2], batches: drift[3], meanSquares: drift[4]},
		groupWeights:   append(saved.Sides[:], saved.MoreSides...),
	}
	r.restoreSketch(saved.Sketches)
	for _, novelties := range saved.Novelties {
		r.source.Encoder().Learn(novelties)
	}
	if err := r.startLearner(ctx, saved.Weights); err != nil {
		return err
	}
	if saved.State == nil {
		return nil
	}
	learner, ok := r.learner.(encoding.BinaryUnmarshaler)
	if !ok {
		return r.keeper.Refuse(errors.New("this solver cannot read the state in it"))
	}
	if err := learner.UnmarshalBinary(saved.State); err != nil {
		return r.keeper.Refuse(fmt.Errorf("it is damaged: %w", err))
	}
	return nil
}

// writeCheckpoint saves the state after a minibatch, with one of the keeper's methods. All ranks call it.
func (r *run) writeCheckpoint(ctx context.Context, write func(checkpoint.Checkpoint)) (err error) {
	tally, targets := &r.tally, &r.tally.targets
	saved := &checkpoint.Stream{
		Loss:        r.task.Loss.Name,
		Classes:     r.task.Classes,
		Batches:     tally.Batches,
		Rows:        tally.Rows,
		Progressive: tally.Loss,
		Visits:      tally.visits,
		Drift:       [5]float64{targets.rows, targets.sum, targets.squares, targets.batches, targets.meanSquares},
		Sides:       [2]float64(tally.groupWeights),
		MoreSides:   tally.groupWeights[2:],
	}
	saved.Mark, err = r.rows.Mark(ctx)
	if err != nil {
		return err
	}
	if r.source.Training.Input.IsTable() {
		saved.Novelties, err = load.Share(ctx, r.comm, r.source.Encoder().Novelties())
		if err != nil {
			return err
		}
	}
	saved.Sketches, err = r.shareSketches(ctx)
	if err != nil {
		return err
	}
	if !r.keeper.Writes() {
		return nil
	}
	if learner, ok := r.learner.(encoding.BinaryMarshaler); ok {
		saved.State, err = learner.MarshalBinary()
		if err != nil {
			return err
		}
	} else {
		saved.Weights = r.learner.Weights()
	}
	write(checkpoint.Checkpoint{Stream: saved, Rounds: tally.Rounds})
	return nil
}
