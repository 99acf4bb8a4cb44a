// Package outcome holds what a fit leaves behind, whether its solver kept the rows or
// streamed them. It turns that into a model, output files and a summary.
package outcome

import (
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/io/trace"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// A Description says which problem is solved, and by which solver. The counts cover all ranks.
type Description struct {
	Task   *task.Task
	Solver string
	// L2, L1 and GroupL1 are the penalties as the user would state them.
	L2, L1   float64
	GroupL1  float64
	Rows     int64
	Features int
	Nonzeros int64
	// LoadTime is the time from the start of the job until the solver could begin.
	LoadTime time.Duration
	// MatrixBytes is the size of this rank's rows alone. It is 0 for a stream.
	MatrixBytes int64
}

// An Outcome is the result of a fit, on one rank.
type Outcome struct {
	Description
	// Weights has this rank's own if they are spread. Otherwise it is nil or empty on a rank that has no use for them: see [NeedsWeights].
	Weights *weights.Indexed
	// W is the solver's own vector. It is nil for a stream.
	W []float64
	// StdErrors is for the model to store. It is nil unless the job has them, and on all ranks but 0.
	StdErrors *model.StdErrors
	// HeadStartRows were fitted while the others loaded. That took HeadStartTime, which is part of SolveTime.
	HeadStartRows int64
	HeadStartTime time.Duration
	// Curvature is for the model to store. It is nil unless the job keeps it, and on all ranks but 0.
	Curvature *model.Curvature
	// EarlierRows counts the rows of the model that the run continues.
	EarlierRows int64
	// Statistics is empty for a stream.
	Statistics summary.Statistics

	Status method.Status
	Reason string
	// BadInput is the error that cut a stream short, if the Status is summary.Failed.
	// The weights up to there are still worth saving.
	BadInput error
	// RowsLearned counts the rows that a stream has learned from, over all its passes.
	RowsLearned int64
	// Objective, Gap and ProgressiveLoss are nil where the solver does not know them.
	Objective, Gap, ProgressiveLoss *float64

	Iterations   int
	Passes       float64
	VisitsPerRow float64
	SolveTime    time.Duration
	// Ledger has this rank's communication while solving.
	Ledger collective.Ledger
	// LoadBytesSent is what this rank sent before that.
	LoadBytesSent int64
	Trace         []trace.Step
	Notes         []string

	// EachUnseen calls visit on this rank's held-out or validation rows. It is nil if the job
	// has none. All ranks must call it together.
	EachUnseen func(visit func(*dataset.Block) error) error
	// ConstantMargins and UnweightedMargins are as in input.Data. A stream has them only if it has unseen rows.
	ConstantMargins, UnweightedMargins []float64
}

// NeedsWeights reports whether a rank uses the weights after the fit: rank 0 writes the model,
// and every rank scores its own unseen rows.
func NeedsWeights(comm *collective.Comm, job *settings.Job) bool {
	return comm.Rank() == 0 || job.Validates()
}
