// Package stream trains with a streaming solver, which learns from one minibatch at a time and
// keeps no rows. The labels, the features and the number of rows become known only as it reads.
// Package fit is the path for solvers that keep their rows in memory.
package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/checkpoint"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/outcome"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// Fit streams the source's rows through the job's solver. It starts from zero, from an initial
// model, from an earlier one that it continues, or from a checkpoint. All ranks call it.
//
// If bad input comes after some good minibatches and the job has an Output, Fit returns the
// weights so far, with the error in the outcome's BadInput.
func Fit(ctx context.Context, comm *collective.Comm, job *settings.Job, source *input.Source, initial weights.Initial,
	earlier *Earlier, keeper *checkpoint.Keeper) (*outcome.Outcome, error) {
	// Ending this context stops the goroutines that read ahead.
	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()

	notes, err := survey(reading, comm, job, source, initial.Model, earlier)
	if err != nil {
		return nil, err
	}
	validation, err := source.ReadValidation(ctx, comm)
	if err != nil {
		return nil, err
	}
	r := newRun(comm, job, source, initial, keeper, validation)
	r.earlier = earlier
	if err := r.open(reading); err != nil {
		return nil, err
	}
	end, err := r.learn(reading)
	if err != nil {
		bad, ok := errors.AsType[load.BadInput](err)
		worthSaving := ok && job.Output != "" && r.tally.Batches > 0 && len(r.task.Classes) != 1
		if !worthSaving {
			return nil, err
		}
		end = ending{status: summary.Failed, badInput: bad}
	} else if err := r.checkLearned(end); err != nil {
		return nil, err
	}
	o, err := r.outcome(end)
	if err != nil {
		return nil, err
	}

	lateNotes, err := shareLateFeatures(ctx, comm, source.Training.Input)
	if err != nil {
		return nil, errors.Join(end.badInput, err)
	}
	if job.KeepCurvature && comm.Rank() == 0 {
		o.Curvature, err = r.curvature(o.Task, o.Rows)
		if err != nil {
			return nil, err
		}
	}
	advice, err := r.advise(ctx, o)
	if err != nil {
		return nil, err
	}
	o.Notes = slices.Concat(notes, o.Notes, lateNotes, advice)
	// A resumed run has not seen the labels of the rows that it skipped.
	if end.badInput == nil && !keeper.Resumed() {
		warnings, err := source.CheckLabelMap(ctx, comm)
		if err != nil {
			return nil, err
		}
		o.Notes = append(o.Notes, warnings...)
	}
	if end.badInput == nil && job.Validates() {
		o.ConstantMargins, o.UnweightedMargins, err = r.fitBaselines(ctx, o.Task)
		if err != nil {
			return nil, err
		}
	}
	switch {
	case validation != nil:
		o.EachUnseen = validation.Each
	case job.Holdout > 0:
		o.EachUnseen = func(visit func(*dataset.Block) error) error {
			return eachHeldOut(ctx, comm, job, source.Training, visit)
		}
	}
	return o, nil
}

// checkLearned refuses, once the stream has ended, what a solver with all its rows would refuse at the start.
func (r *run) checkLearned(end ending) error {
	readAll := end.status == method.OnePass
	switch {
	case r.tally.Batches == 0 && readAll:
		return input.NoRows(r.job.DataName(), 0)
	case r.tally.Batches == 0:
		return load.ErrStopped
	case len(r.task.Classes) == 1:
		return task.OneClassError(r.task.Classes[0])
	case !readAll:
		return nil
	}
	if r.task.Loss.Multiclass {
		if _, err := r.task.NamedFactors(r.job.ClassWeights.ByLabel); err != nil {
			return err
		}
	}
	if r.earlier != nil {
		return nil // the earlier rows have what these may lack
	}
	if r.source.HasWeights() {
		if err := r.task.CheckWeights(r.tally.groupWeights[:r.task.Groups()], r.source.WeightsOrigin()); err != nil {
			return err
		}
	}
	if r.task.Loss.TypicalCurvature != nil && r.task.Loss.Start != nil && !r.job.NoIntercept {
		_, err := r.task.Loss.Start(r.tally.targets.mean(), 0, 1) // it fails if every count is 0
		return err
	}
	return nil
}

// outcome describes a run that has learned from at least one minibatch.
func (r *run) outcome(end ending) (*outcome.Outcome, error) {
	final, err := r.finalTask()
	if err != nil {
		return nil, cmp.Or(end.badInput, err)
	}
	earlierRows, earlierWeight := r.earlier.rows()
	tally := &r.tally
	rowsPerPass := min(r.rows.Rows, tally.Rows)
	passes := float64(tally.Rows) / float64(rowsPerPass)
	weightPerPass := tally.weight() / float64(tally.Rows) * float64(rowsPerPass)
	if end.status != method.OnePass && tally.Passes > 0 {
		// The run stopped early, but the input's length tells what share of it was read.
		passes = tally.Passes
		weightPerPass = tally.weight() / tally.Passes
	}
	o := &outcome.Outcome{
		Description:     r.describe(final, rowsPerPass, earlierWeight+weightPerPass, r.rows.Nonzeros),
		EarlierRows:     earlierRows,
		Status:          end.status,
		Reason:          end.reason,
		BadInput:        end.badInput,
		RowsLearned:     tally.Rows,
		ProgressiveLoss: summary.Finite(tally.Loss),
		Iterations:      tally.Batches,
		Passes:          passes,
		VisitsPerRow:    tally.visits / float64(tally.Rows),
		SolveTime:       time.Since(r.job.Began) - r.loadTime,
		Ledger:          r.comm.Ledger().Since(r.ledgerAtStart),
		LoadBytesSent:   r.ledgerAtStart.Total().BytesSent,
		Trace:           r.tracer.finish(rowsPerPass),
	}
	if outcome.NeedsWeights(r.comm, r.job) {
		o.Weights = r.weights(final)
	}
	if end.status == method.OnePass && r.job.MaxPasses > 0 && r.job.MaxPasses < passes {
		o.Notes = append(o.Notes, "a fraction of a pass needs plain files, whose length is known, so all the rows were read")
	}
	if end.status == method.Budget && r.job.KeepCurvature {
		const warning = "warning: the curvature has only the rows that were read; continuing it on the same data would count those twice"
		o.Notes = append(o.Notes, warning)
	}
	if tally.targets.seemSorted() {
		o.Notes = append(o.Notes, sortedWarnings(r.rows)...)
	}
	return o, nil
}

// sortedWarnings says why rows that are sorted by label could not be shuffled well.
func sortedWarnings(rows *load.Stream) []string {
	const warning = "warning: the rows seem sorted by label, and %s, so the model may be poor; shuffle them, %s"
	switch {
	case !rows.Shuffled:
		const cause = "a pipe, a compressed file or one with quoted line breaks cannot be shuffled"
		return []string{fmt.Sprintf(warning, cause, "or give a plain file")}
	case rows.Coarse:
		remedy := fmt.Sprintf("raise %v, or give plain text", option.Field("Options.BatchRows"))
		return []string{fmt.Sprintf(warning, "a binary file is shuffled only in large blocks", remedy)}
	}
	return nil
}
