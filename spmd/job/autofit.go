package job

import (
	"context"
	"slices"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/internal/design"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// AutoFit chooses a model for the data, and then trains as [Train] would with it. It decides the columns' roles,
// the loss, the terms and the penalties, except where the options do. Every rank calls it.
//
// Rank 0 searches on a sample of the rows. MaxTime is for the whole call, and ends the search early enough to
// fit a model. The solver and its other budgets, Init, Trace and Checkpoint apply only to the final fit.
func AutoFit(ctx context.Context, comm *collective.Comm, options Options, auto Auto) (*AutoSummary, error) {
	if err := auto.Check(&options); err != nil {
		return nil, err
	}
	return settings.WithinMemory(ctx, &options, func(ctx context.Context) (*AutoSummary, error) { return autoFit(ctx, comm, options, auto) })
}

func autoFit(ctx context.Context, comm *collective.Comm, options Options, auto Auto) (*AutoSummary, error) {
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	searching, source, err := prepareSearch(ctx, comm, options, auto)
	if err != nil {
		return nil, err
	}
	sample, err := source.Sample(ctx, comm, auto.Amounts)
	if err != nil {
		return nil, err
	}
	chosen, err := design.Choose(ctx, comm, design.Request{Job: searching, Given: options, Auto: auto}, sample)
	if err != nil {
		return nil, err
	}

	options = chosen.Recipe.Over(options)
	final, err := trainAfterSearch(ctx, comm, options, source, searching.Began)
	if err != nil {
		return nil, err
	}
	final.Notes = slices.Concat(chosen.Notes, final.Notes)
	final.TotalSeconds = time.Since(searching.Began).Seconds()
	result := &AutoSummary{Options: options}
	result.AutoFit = summary.AutoFit{Summary: *final, Design: chosen.Design, Command: Command(options, comm.Size())}
	return result, nil
}

// Command returns the line of "ringopt train" that has some options, quoted for a POSIX shell. It leaves out
// the limit on time, the trace, the checkpoint, and rows in memory.
func Command(options Options, ranks int) string { return settings.Command(&options, ranks) }

// prepareSearch is prepare for a search, which reads no checkpoint and no initial model.
func prepareSearch(ctx context.Context, comm *collective.Comm, options Options, auto Auto) (*settings.Job, *input.Source, error) {
	job, err := settings.NewAutoJob(ctx, comm, options, auto)
	if err != nil {
		return nil, nil, err
	}
	source, err := input.Find(ctx, comm, job)
	if err == nil && comm.Rank() == 0 {
		err = job.CheckOutputs(source.Files())
	}
	return job, source, err
}

// trainAfterSearch is [Train] on data that a search has read before. That began at the given time.
func trainAfterSearch(ctx context.Context, comm *collective.Comm, options Options, sampled *input.Source, began time.Time) (
	*Summary, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	job, err := settings.NewJob(ctx, comm, options, nil)
	if err != nil {
		return nil, err
	}
	source, err := sampled.Again(ctx, comm, job)
	if err != nil {
		return nil, err
	}
	p, err := prepareSource(ctx, comm, job, source)
	if err != nil {
		return nil, err
	}
	defer p.release()
	problem, err := loadWithHeadStart(ctx, comm, p)
	if err != nil {
		return nil, err
	}
	p.job = job.WithTimeLeft(began)
	result, err := solve(ctx, comm, p, problem)
	if err != nil {
		return nil, err
	}
	return finish(ctx, comm, p, result, problem.Notes())
}

// Auto describes a run of [AutoFit]. Its zero value leaves everything to the data.
//
// [settings.Auto] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/settings.Auto
type Auto = settings.Auto

// An AutoSummary is the [Summary] of the final fit, with the [Design] that a search chose and the Command
// that repeats the fit. Its JSON is what "ringopt fit --json" prints.
type AutoSummary struct {
	summary.AutoFit
	// Options make [Train] give the same model.
	Options Options `json:"-"`
}

// A Design is what [AutoFit] chose: the roles of the Columns, its Choices, and an Estimate of the model's quality.
//
// [summary.Design] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/summary.Design
type Design = summary.Design

// A ColumnRole says what a column is taken for, and why.
//
// [summary.ColumnRole] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/summary.ColumnRole
type ColumnRole = summary.ColumnRole

// A Choice is one decision in a [Design], with its reason.
//
// [summary.Choice] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/summary.Choice
type Choice = summary.Choice

// An Estimate scores a model, and the best constant, on rows that had no part in choosing or fitting it.
//
// [summary.Estimate] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/summary.Estimate
type Estimate = summary.Estimate
