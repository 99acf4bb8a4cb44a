package fit

import (
	"context"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// HasRoomToSpare reports whether every rank can hold some more bytes during a cross-validation. All ranks call it,
// and get the same answer.
func (p *Problem) HasRoomToSpare(ctx context.Context, comm *collective.Comm, job *settings.Job, bytes int64) (bool, error) {
	need := footprint.CrossValidating(p.shape(comm.Size(), job.Threads), p.Solver.Kept(job.Settings), job.Search.Folds, 1)
	need.Pairs += bytes
	err := footprint.Check(ctx, comm, need, footprint.Job{})
	if footprint.IsShortage(err) {
		return false, nil
	}
	return err == nil, err
}
