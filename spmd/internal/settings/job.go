package settings

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/internal/network"
)

// A Job holds options that are checked and that all ranks have agreed on.
// The later stages read it, and none changes it.
type Job struct {
	// Options has its Threads filled in. In a cross-validation its penalties only give
	// the mix of L2 and L1.
	Options
	// Search is nil outside a cross-validation. Its Folds and Steps are filled in.
	Search *Search
	// Rank0 is the same on all ranks.
	Rank0 Rank0Files
	// Link is what is known of the network: Options.Network, or else a measurement.
	Link network.Finding
	// Began is when the job started on this rank.
	Began time.Time

	clustered bool // the rows have clusters
}

// Rank0Files tells which of its optional files rank 0 was given. Only rank 0 opens them,
// but each means collectives in which all ranks must take part.
type Rank0Files struct {
	Trace, Init, Checkpoint bool
}

// NewJob fills in the defaults of options that have passed their Check, and fails unless
// all ranks have the same. That takes a round, and finding the network's class may take another.
// The search is nil outside a cross-validation.
func NewJob(ctx context.Context, comm *collective.Comm, options Options, search *Search) (*Job, error) {
	options.Data, options.Validate = storage.ConcealAll(options.Data), storage.ConcealAll(options.Validate)
	options.Init = storage.Conceal(options.Init)
	job := &Job{Options: options, Began: time.Now()}
	if search != nil {
		job.Options = search.withMix(options)
		job.Search = search.withDefaults()
	}
	job.Threads = cmp.Or(job.Threads, spmd.Cores(ctx))

	mine := Rank0Files{Trace: job.Trace != "", Init: job.Init != "", Checkpoint: job.Checkpoint != ""}
	var err error
	job.Rank0, err = agreeAndShare(ctx, comm, sharedValues(&job.Options, job.Search), mine)
	if err != nil {
		return nil, err
	}
	job.clustered, err = job.agreeOnClusters(ctx, comm)
	if err != nil {
		return nil, err
	}
	job.Link, err = network.Find(ctx, comm, job.Network)
	return job, err
}

// DataName names the training data in messages.
func (j *Job) DataName() string {
	if j.Rows != nil {
		return "Rows"
	}
	return strings.Join(j.Data, ", ")
}

// ReadOptions returns the options with which to read the training data.
func (j *Job) ReadOptions() dataset.Options {
	return dataset.Options{LabelMap: j.LabelMap, Threads: j.Threads, Syntax: j.Syntax, Columns: j.Columns}
}

// Validates reports whether the model is to be scored on rows that it has not seen.
func (j *Job) Validates() bool { return j.Holdout > 0 || len(j.Validate) > 0 }

// Poll reports whether this rank was interrupted, and whether it is out of time.
func (j *Job) Poll() (interrupted, expired bool) {
	interrupted = j.Interrupted != nil && j.Interrupted()
	expired = j.MaxTime > 0 && time.Since(j.Began) >= j.MaxTime
	return interrupted, expired
}

// LabelMapUsage names Options.LabelMap in a remedy. The command's form shows what the flag takes.
func LabelMapUsage() string { return option.Either("Options.LabelMap", "--label-map FROM=TO") }
