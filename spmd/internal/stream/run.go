package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/advice"
	"github.com/ringopt/ringopt/spmd/internal/checkpoint"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/outcome"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// A run is one rank's loop over the minibatches.
type run struct {
	// These are given.
	comm          *collective.Comm
	job           *settings.Job
	solver        method.Method
	source        *input.Source
	initial       weights.Initial
	earlier       *Earlier // nil unless the job continues a model
	keeper        *checkpoint.Keeper
	validation    *load.Table // nil if the job has no validation files
	ledgerAtStart collective.Ledger

	rows        *load.Stream
	classWeight func(dataset.Label) float64 // nil without class weights
	// These are set by the first minibatch, or by a checkpoint.
	task     *task.Task
	learner  method.Learner
	loadTime time.Duration

	// checkedBytes is what a rank needed when the memory was last checked.
	checkedBytes int64

	tally  tally
	tracer tracer
	sample advice.Sample // the first rows, for the notes at the end
}

func newRun(comm *collective.Comm, job *settings.Job, source *input.Source, initial weights.Initial, keeper *checkpoint.Keeper,
	validation *load.Table) *run {
	solver, _ := job.NamedSolver()
	return &run{
		comm:          comm,
		job:           job,
		solver:        solver,
		source:        source,
		initial:       initial,
		keeper:        keeper,
		validation:    validation,
		ledgerAtStart: comm.Ledger(),
		tracer:        tracer{solver: solver.Name, ranks: comm.Size(), start: time.Now()},
	}
}

// An ending says why a run stopped.
type ending struct {
	status   method.Status
	reason   string
	badInput error // set if the status is summary.Failed
}

// learn reads minibatches and learns from them, until the rows or a budget run out. If the
// job may want to go on from there, it writes a last checkpoint.
func (r *run) learn(ctx context.Context) (ending, error) {
	end, err := r.learnUntilEnd(ctx)
	if err != nil || !r.keeper.Enabled() || r.learner == nil {
		return end, err
	}
	switch {
	case end.status == method.Interrupted:
		err = r.writeCheckpoint(ctx, r.keeper.Write)
	case end.status == method.Budget || r.job.MaxPasses > 0:
		err = r.writeCheckpoint(ctx, r.keeper.WriteLast)
	}
	return end, err
}

func (r *run) learnUntilEnd(ctx context.Context) (ending, error) {
	var roundsPerBatch int64
	if r.tally.Batches > 0 {
		roundsPerBatch = r.keeper.Earlier().Rounds / int64(r.tally.Batches)
	}
	for {
		// A resumed run may have used up its budget already.
		reason := r.overBudget(roundsPerBatch)
		if reason != "" {
			return ending{status: method.Budget, reason: reason}, nil
		}
		batch, err := r.rows.Next(ctx)
		if err == io.EOF {
			return ending{status: method.OnePass, reason: "all the rows are read; a streaming solver proves no gap"}, nil
		}
		if err != nil {
			return ending{}, err
		}
		// The stream has given up these rows already, so a checkpoint must include them.
		stop, stopping := stopRequested(batch)
		if stopping && (!r.keeper.Enabled() || batch.Rows == 0) {
			return stop, nil
		}

		if err := r.updateTask(ctx, batch); err != nil {
			return ending{}, err
		}
		if err := r.checkMemory(ctx, batch); err != nil {
			return ending{}, err
		}
		roundsBefore := r.tally.Rounds
		checkpointDue, err := r.learnFrom(ctx, batch)
		if err != nil || stopping {
			return stop, err
		}
		roundsPerBatch = r.tally.Rounds - roundsBefore
		if checkpointDue {
			if err := r.writeCheckpoint(ctx, r.keeper.Write); err != nil {
				return ending{}, err
			}
		}
		// Collecting after a large minibatch keeps the heap to about one minibatch's garbage.
		const largeEntriesPerRank = 1 << 16
		if batch.Entries > int64(r.comm.Size())*largeEntriesPerRank {
			runtime.GC()
		}
	}
}

// stopRequested reports whether a signal or the clock ends the run at this minibatch.
func stopRequested(batch *load.Batch) (_ ending, stopping bool) {
	switch {
	case batch.Interrupted:
		return ending{status: method.Interrupted, reason: "a signal stopped the run"}, true
	case batch.Expired:
		return ending{status: method.Budget, reason: "the time is up"}, true
	}
	return ending{}, false
}

// overBudget says which budget forbids another minibatch, if any does. The stream itself ends
// after a whole number of passes.
func (r *run) overBudget(roundsPerBatch int64) (reason string) {
	maxPasses, maxRounds := r.job.MaxPasses, r.job.MaxRounds
	roundsAfterNext := r.keeper.Earlier().Rounds + r.tally.Rounds + roundsPerBatch
	switch {
	case maxPasses != math.Ceil(maxPasses) && r.tally.Passes >= maxPasses:
		return fmt.Sprintf("%g passes are read", maxPasses)
	case maxRounds > 0 && roundsAfterNext > maxRounds:
		return fmt.Sprintf("another minibatch would go over the budget of rounds, %d", maxRounds)
	}
	return ""
}

// updateTask takes in the labels of a minibatch.
func (r *run) updateTask(ctx context.Context, batch *load.Batch) error {
	t, err := currentTask(ctx, r.job, r.task, r.earlier != nil, r.rows, r.validation)
	if err == nil && t.Loss.Multiclass {
		t, err = t.WithClassesOf(ctx, r.comm, r.rows, batch)
	}
	if err != nil {
		return err
	}
	r.task = t
	if t.Loss.Multiclass {
		batch.Classes = r.outputs()
	}
	return nil
}

// learnFrom gives one minibatch to the learner, and reports it. All ranks learn whether a checkpoint is due.
func (r *run) learnFrom(ctx context.Context, batch *load.Batch) (checkpointDue bool, _ error) {
	if r.learner == nil {
		if err := r.startLearner(ctx, nil); err != nil {
			return false, err
		}
		batch.Features = len(r.rows.Indices) // an initial model may have added some
	}
	if err := r.encode(batch); err != nil {
		return false, err
	}
	r.sample.Add(&batch.Minibatch, r.comm.Size())
	loss, visitsPerRow, err := r.learner.Learn(ctx, &batch.Minibatch)
	if errors.As(err, new(*objective.OverflowError)) {
		const overflow = "%s: some values overflow the solver's range, which ends near 1e80; divide them by a constant"
		return false, load.BadInput{Err: fmt.Errorf(overflow, r.job.DataName())}
	}
	if err != nil {
		return false, err
	}

	rounds, bytesSent := method.Spent(r.comm.Ledger().Since(r.ledgerAtStart))
	sums, err := sumOverRanks(ctx, r.comm, batch, r.task, bytesSent, r.keeper.Due())
	if err != nil {
		return false, err
	}
	r.tally.add(batch, sums, loss, visitsPerRow)
	r.tally.Passes = r.rows.Share
	r.tally.Rounds = rounds
	if r.job.OnBatch != nil {
		r.job.OnBatch(r.tally.StreamProgress)
	}
	if r.job.Trace != "" && r.comm.Rank() == 0 {
		r.tracer.record(r.tally.StreamProgress, batch.Rows, sums.bytesSent, loss)
	}
	return sums.checkpointDue, nil
}

// startLearner makes the learner, once the task is known. It starts from the initial model
// if there is one, and otherwise from the given weights, which may be nil.
func (r *run) startLearner(ctx context.Context, start []float64) (err error) {
	if r.initial.Wanted {
		start, err = r.initialWeights(ctx)
		if err != nil {
			return err
		}
	}
	ridge, lasso := r.job.Ridge(), r.job.Lasso()
	var earlier *curvature.Quadratic
	if r.earlier != nil {
		earlier = weights.QuadraticOf(r.earlier.model.Curvature)
	}
	r.learner, err = r.solver.NewLearner(method.Stream{
		Comm:          r.comm,
		Loss:          r.task.Loss,
		L2:            ridge.Value,
		OverRows:      ridge.OverN,
		L1:            lasso.Value,
		L1OverRows:    lasso.OverN,
		Earlier:       earlier,
		KeepCurvature: r.job.KeepCurvature,
		Intercept:     !r.job.NoIntercept,
		Start:         start,
		Seed:          r.job.Seed,
		Threads:       r.job.Threads,
		Settings:      r.job.Settings,
	})
	if err != nil {
		return err
	}
	r.loadTime = time.Since(r.job.Began)
	if r.job.OnLoad != nil {
		// The rows are not counted yet, so a penalty of X/n shows as X.
		r.job.OnLoad(r.describe(r.task, 0, 1, 0).Setup(r.comm, r.job, r.source, r.keeper.Resumed()))
	}
	return nil
}

// initialWeights gives every feature of rank 0's initial model a slot, and returns the weights by slot.
func (r *run) initialWeights(ctx context.Context) ([]float64, error) {
	initial := r.initial
	models, err := load.Share(ctx, r.comm, cmp.Or(initial.Model, &model.Model{}))
	if err != nil {
		return nil, err
	}
	initial.Model = models[0]
	t := r.task
	if t.Loss.Multiclass && t.Outputs() == 1 {
		t = task.New(loss.Logistic(), t.Classes)
	}
	matched, err := initial.Match(t, r.source.Encoder())
	if err != nil {
		return nil, err
	}
	for _, index := range matched.Indices {
		r.rows.Admit(index)
	}
	if t.Loss.Multiclass {
		return r.initialClassWeights(ctx, initial)
	}
	w := matched.Slots(r.rows.Indices)
	if r.task.Loss.Multiclass {
		return slices.Concat(make([]float64, len(w)), w), nil // only the difference of two classes counts
	}
	return w, nil
}

// describe states the problem for a pass that has so many rows, of so much weight in all.
func (r *run) describe(t *task.Task, rows int64, weight float64, nonzeros int64) outcome.Description {
	l2, l1 := r.job.Penalties(weight)
	return outcome.Description{
		Task:     t,
		Solver:   r.solver.Name,
		L2:       l2,
		L1:       l1,
		Rows:     rows,
		Features: len(r.rows.Indices),
		Nonzeros: nonzeros,
		LoadTime: r.loadTime,
	}
}
