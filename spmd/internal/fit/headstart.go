package fit

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// A HeadStart is a fit of the input's prefix, made while the rest loaded. Its zero value is none.
type HeadStart struct {
	w      []float64
	layout weights.Layout
	task   *task.Task
	solver string

	rows int64
	// rowsVisited counts each row once for each pass.
	rowsVisited float64
	time        time.Duration
}

// AskForHeadStart has the source fit its prefix as it loads, if that suits the job and the data's shape. The
// result is filled in during [input.Source.Load]. The job must start from zero.
func AskForHeadStart(job *settings.Job, source *input.Source) *HeadStart {
	start := &HeadStart{}
	// Budgets and settings are for one run of a solver. Held-out rows are not known until all have come.
	// Under a limit on memory, parsing and solving would each need all of it.
	isOneRun := job.MaxPasses > 0 || job.MaxRounds > 0 || job.BatchRows > 0 || len(job.Settings) > 0
	if isOneRun || job.Holdout > 0 || job.Memory > 0 || cmp.Or(job.Solver, solvers.Auto) != solvers.Auto {
		return start
	}
	source.Training.OnPrefix = func(ctx context.Context, comm *collective.Comm, prefix load.Prefix) error {
		found, err := fitPrefix(ctx, comm, job, source, prefix)
		if err == nil {
			*start = found
		}
		if found.w != nil {
			runtime.GC() // so that the matrix of all rows can have the prefix's memory
		}
		// The data's own faults, such as a prefix with one class, stop all ranks alike. Those that
		// the whole input has too are reported once it has loaded.
		return cmp.Or(context.Cause(ctx), comm.Err())
	}
	return start
}

// fitPrefix returns no head start where none would pay. All ranks call it.
func fitPrefix(ctx context.Context, comm *collective.Comm, job *settings.Job, source *input.Source, prefix load.Prefix) (HeadStart, error) {
	began := time.Now()
	t, err := source.PrefixTask(ctx, comm, prefix)
	if err != nil {
		return HeadStart{}, err
	}
	sample := solvers.Sample{Rows: prefix.Rows, Entries: prefix.Entries, Columns: int64(min(prefix.LargestIndex, math.MaxInt64-1)) + 1}
	solver, passes := solvers.HeadStart(job.Solver, job.Outline(t.Loss), sample)
	if passes == 0 || comm.SlowLinks() { // it takes more rounds than it saves
		return HeadStart{}, nil
	}
	if stopped, err := isStopped(ctx, comm, job); err != nil || stopped {
		return HeadStart{}, err
	}
	if hasRoom, err := prefix.HasRoom(ctx, comm); err != nil || !hasRoom {
		return HeadStart{}, err
	}
	data, err := source.LoadPrefix(ctx, comm, prefix, t)
	if err != nil {
		return HeadStart{}, err
	}
	p, err := Pose(ctx, comm, job, data)
	if err != nil || p.Solver.Name != solver.Name {
		return HeadStart{}, err
	}
	options := method.Options{MaxPasses: passes, Seed: job.Seed, Threads: job.Threads, Poll: job.Poll}
	result, err := solver.Run(ctx, comm, p.Objective, options)
	return HeadStart{
		w: result.W, layout: p.weightsLayout(), task: t, solver: solver.Name,
		rows: data.Rows, rowsVisited: result.Passes * float64(data.Rows), time: time.Since(began),
	}, err
}

// isStopped reports whether some rank was interrupted or is out of time, in a round.
func isStopped(ctx context.Context, comm *collective.Comm, job *settings.Job) (bool, error) {
	stopped := []int64{0}
	interrupted, expired := job.Poll()
	if interrupted || expired {
		stopped[0] = 1
	}
	err := collective.Allreduce(ctx, comm, stopped, collective.Max)
	return stopped[0] > 0, err
}

// state returns where the solver is to begin. That is zero if later rows brought another class, or call for another
// solver. Features that came later start at 0. All ranks call it.
func (h *HeadStart) state(ctx context.Context, comm *collective.Comm, p *Problem) (method.State, error) {
	w, t := h.w, p.Data.Task
	h.w = nil
	if w == nil || h.solver != p.Solver.Name || h.task.Loss.Name != t.Loss.Name {
		return method.State{}, nil
	}
	if !slices.EqualFunc(h.task.Classes, t.Classes, dataset.Label.Is) {
		return method.State{}, nil
	}
	w, err := p.weightsLayout().Carry(ctx, comm, h.layout, w)
	h.layout = weights.Layout{}
	return method.State{W: w, BatchRows: p.Data.Rows}, err
}
