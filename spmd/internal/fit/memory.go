package fit

import (
	"context"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// CheckMemory refuses a problem that some host has no room to solve. All ranks call it, and get the same answer.
// If there is room only without exact Newton steps, the problem's solvers do without them.
func (p *Problem) CheckMemory(ctx context.Context, comm *collective.Comm, job *settings.Job) error {
	err := p.checkSolverMemory(ctx, comm, job)
	if !footprint.IsShortage(err) {
		return err
	}
	p.Solver, p.lacksRoomForExactSteps = p.Solver.WithoutExactSteps(), true
	return p.checkSolverMemory(ctx, comm, job)
}

func (p *Problem) checkSolverMemory(ctx context.Context, comm *collective.Comm, job *settings.Job) error {
	shape, kept, about := p.shape(comm.Size(), job.Threads), p.Solver.Kept(job.Settings), p.remedies(job)
	if job.Search != nil {
		return footprint.Check(ctx, comm, footprint.CrossValidating(shape, kept, job.Search.Folds, 1), about)
	}
	// Counting what the solver merges takes a pass, which is needless if the problem fits as it is.
	err := footprint.Check(ctx, comm, footprint.Solving(shape, kept), about)
	if !footprint.IsShortage(err) || !p.Solver.MergesSingles {
		return err
	}
	columns, err := p.Solver.SolvedColumns(ctx, comm, p.Objective, job.Threads)
	if err != nil {
		return err
	}
	shape.Merged = shape.Features - int64(columns)
	if shape.Merged > 0 && p.Objective.Loss.HasKink() {
		// Even rows of ones then store a value for each entry, which is twice the size of its index.
		kept.RowCopies += 2
	}
	return footprint.Check(ctx, comm, footprint.Solving(shape, kept), about)
}

// FitsAtOnce returns how many folds, up to the most, a lone rank has room to fit side by side.
func (p *Problem) FitsAtOnce(job *settings.Job, most int) int {
	if job.Memory > 0 {
		return 1 // each fit would need a window on the disk of its own
	}
	shape, kept := p.shape(1, job.Threads), p.Solver.Kept(job.Settings)
	for atOnce := most; atOnce > 1; atOnce-- {
		// Fitting side by side only saves time, so it leaves room for the estimate to be low.
		need := footprint.CrossValidating(shape, kept, job.Search.Folds, atOnce)
		need.Rows += need.Bytes() / 2
		if footprint.CheckAlone(need, 1, footprint.Job{}) == nil {
			return atOnce
		}
	}
	return 1
}

func (p *Problem) shape(ranks, threads int) footprint.Shape {
	posed := &p.Objective
	shape := footprint.Shape{
		Rows:         int64(posed.X.Rows()),
		AllRows:      p.Data.Rows,
		Stored:       posed.X.Stored(),
		MatrixBytes:  posed.X.Bytes(),
		Features:     int64(posed.Columns()),
		Borrowed:     int64(posed.X.Columns() - posed.Columns()),
		Named:        p.Data.Encoder != nil,
		Outputs:      posed.Outputs(),
		HistoryRanks: ranks,
		Threads:      threads,
	}
	shape.KinkBytes = p.Solver.KinkBytes(posed, shape.AllRows, threads)
	if posed.IsSpread() {
		shape.HistoryRanks = 1
	}
	return shape
}

// longHistory is the number of pairs from which a history is over a third of a solver's memory.
const longHistory = 10

// remedies says what could make this problem fit.
func (p *Problem) remedies(job *settings.Job) footprint.Job {
	posed, features := p.Objective, p.Data.Shard.Features
	spreads := func(solver string, options method.Options) bool {
		return features >= solvers.SpreadFrom(solver, posed, options) && !posed.X.IsDense()
	}
	_, streamErr := solvers.Check(footprint.StreamingSolver, job.Outline(posed.Loss), nil)
	about := footprint.Job{
		Features:    int64(features),
		Classes:     posed.Classes,
		CanSpread:   spreads(job.Solver, method.Options{Settings: job.Settings, BatchRows: job.BatchRows}),
		AutoSpreads: spreads(solvers.Auto, method.Options{}),
		CanHash:     p.Data.Encoder != nil && !posed.X.IsDense(),
		CanStream:   job.Search == nil && job.StdErrorKind() == "" && streamErr == nil,
	}
	kept := p.Solver.Kept(job.Settings)
	if kept.Pairs >= longHistory {
		about.PairsKey = kept.PairsKey
	}
	return about
}
