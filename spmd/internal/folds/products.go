package folds

import (
	"cmp"
	"context"

	"gonum.org/v1/gonum/floats"

	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/foldfit"
	"github.com/ringopt/ringopt/solvers/method"
)

// This file makes a follower's fits together, from products or from shared passes, where that is quicker than a run at a time.

// sumProducts sets the follower's products, if they pay and there is room for them. A user who
// has chosen a solver, or its settings, gets that solver's fits. All ranks call it.
func (f *follower) sumProducts(ctx context.Context) error {
	job, split := f.job, f.problem.Data.Split
	if cmp.Or(job.Solver, solvers.Auto) != solvers.Auto || len(job.Settings) > 0 || job.BatchRows > 0 {
		return nil
	}
	task := foldfit.Task{
		Problem: f.problem.Objective, PartOf: f.problem.Data.Shard.Folds, Parts: split.Parts, Steps: job.Search.Steps, Threads: job.Threads,
	}
	step := f.newPoint(1)
	task.Problem.L2, task.Problem.L1, task.Problem.GroupL1 = step.L2, step.L1, step.GroupL1
	if job.Search.GroupRatio > 0 { // a fixed group lasso must count as loss, and the products would call it penalty
		task.Problem = task.Problem.WithLoneGroupsAsL1()
	}
	for run := range f.latest {
		parts := foldfit.Run{Scored: -1}
		if run < split.Runs() {
			parts.Scored = split.Scored(run)
		}
		for part := range split.Parts {
			if f.trains(run, part) {
				parts.Trains = append(parts.Trains, part)
			}
		}
		task.Runs = append(task.Runs, parts)
	}
	plan, err := foldfit.NewPlan(ctx, f.comm, task)
	if err != nil || !plan.Pays {
		return err
	}
	hasRoom, err := f.problem.HasRoomToSpare(ctx, f.comm, job, plan.Bytes)
	if err != nil || !hasRoom {
		return err
	}
	f.products, err = plan.Sum(ctx, f.comm)
	return err
}

func (f *follower) releaseProducts() {
	if f.products != nil {
		f.products.Release()
	}
}

// followProducts takes every run along the points as far as the products can. It returns the points that each run has left.
func (f *follower) followProducts(points curve) (left []curve, _ error) {
	var runs []int
	for run := range f.latest {
		runs, left = append(runs, run), append(left, points)
	}
	if f.products == nil {
		return left, nil
	}
	path := f.pathOf(points)
	floats.Add(path.L1, path.GroupL1) // there are products only if the groups are single weights
	tracks, err := f.fitProducts(path.L2, path.L1, runs)
	for run, track := range tracks {
		for step, fit := range track.Fits {
			result := method.Result{Status: method.Converged, Value: fit.Loss + fit.Penalty}
			f.record(points[step], run, result, weightsSize{penalty: fit.Penalty, nonzeros: fit.Nonzeros}, fit.Unseen)
		}
		if len(track.Fits) > 0 {
			f.latest[run] = track.W
		}
		left[run] = points[len(track.Fits):]
	}
	return left, err
}

// leastLoss returns a run's training loss with no penalty, if the products can tell.
func (f *follower) leastLoss(run int) (loss float64, isKnown bool, _ error) {
	if f.products == nil {
		return 0, false, nil
	}
	tracks, err := f.fitProducts([]float64{0}, []float64{0}, []int{run})
	if err != nil || len(tracks[0].Fits) == 0 {
		return 0, false, err
	}
	return tracks[0].Fits[0].Loss, true, nil
}

func (f *follower) fitProducts(l2, l1 []float64, runs []int) ([]foldfit.Track, error) {
	path := foldfit.Path{L2: l2, L1: l1, Tolerance: cmp.Or(f.job.Tolerance, method.DefaultTolerance), Poll: f.job.Poll}
	path.Gap, path.Progress = pathTolerance(f.job, false), func(fits int) { f.reportFits(f.done + fits) }
	result, err := f.products.Follow(path, runs, f.latest)
	switch {
	case result.Interrupted:
		return nil, checkNotCutShort(method.Interrupted)
	case result.Expired:
		return nil, checkNotCutShort(method.Budget)
	}
	return result.Tracks, err
}
