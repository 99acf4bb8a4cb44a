// Package advice looks at a finished fit for signs that it is not what the user meant. Each of its
// notes names the cause and an option that mends it. It never changes the fit.
//
// All ranks take part, and every decision rests on sums over all of them.
package advice

import (
	"context"
	"runtime"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A Fit is a problem with the weights that a solver found for it.
type Fit struct {
	Job  *settings.Job
	Task *task.Task
	// Problem has this rank's rows in random order. A stream gives only a sample of them.
	Problem objective.Problem
	W       []float64
	// Rows counts the training rows of all ranks, with those that a stream did not keep.
	Rows int64

	// Indices lists this rank's own features, and Columns has the column of each.
	Indices []uint64
	Columns []uint32
	// Encoder made the features of a table. It is nil for LIBSVM rows.
	Encoder *dataset.Encoder
}

// Notes returns what is wrong with a fit, which is usually nothing. All ranks call it.
// Its rounds count as monitoring.
func Notes(ctx context.Context, comm *collective.Comm, fit *Fit) ([]string, error) {
	defer comm.SetPurpose(comm.SetPurpose(collective.Monitoring))
	// On wide data, the checks reuse the memory of the solver's vectors, and hand it on to the model.
	const manyColumns = 1 << 18
	if fit.Problem.X.Columns() >= manyColumns {
		runtime.GC()
		defer runtime.GC()
	}
	all := &rows{Problem: fit.Problem, team: &team{ctx: ctx, comm: comm}, threads: fit.Job.Threads}
	// A wrong offset or loss also upsets the penalty, so only the first cause is given.
	for _, check := range []func(*Fit, *rows) string{exposureNote, classIDsNote, penaltyNote} {
		note := check(fit, all)
		if all.err != nil {
			return nil, all.err
		}
		if note != "" {
			return []string{note}, nil
		}
	}
	return nil, nil
}

// A team sums over the ranks. It keeps the first failure, after which its results mean nothing.
type team struct {
	ctx  context.Context
	comm *collective.Comm
	err  error
}

// reduce combines x over the ranks, in one round.
func (t *team) reduce(x []float64, op collective.Op) {
	if t.err == nil {
		t.err = collective.Allreduce(t.ctx, t.comm, x, op)
	}
}

// sum replaces each number with its sum over the ranks, in one round.
func (t *team) sum(numbers ...*float64) {
	x := make([]float64, len(numbers))
	for k, number := range numbers {
		x[k] = *number
	}
	t.reduce(x, collective.Sum)
	for k, number := range numbers {
		*number = x[k]
	}
}

// gather gives every rank the values of all ranks, in one round. After a failure it returns only mine.
func gather[T any](t *team, mine T) (all []T) {
	if t.err == nil {
		all, t.err = load.Share(t.ctx, t.comm, mine)
	}
	if t.err != nil {
		return []T{mine}
	}
	return all
}

// onAnyRank reports whether a fact holds on any rank, in one round.
func (t *team) onAnyRank(fact bool) bool {
	var ranks float64
	if fact {
		ranks = 1
	}
	t.sum(&ranks)
	return ranks > 0
}
