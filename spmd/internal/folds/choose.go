// Package folds chooses a penalty by cross-validation. It solves a path of falling penalties
// once without each fold, and scores each fit on the fold that it left out. Then it tries
// penalties beyond that path, for as long as they could score better.
//
// The folds share one copy of the rows: a fit leaves rows out by giving them the weight 0.
package folds

import (
	"context"
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/spmd/internal/fit"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

const foldsField option.Field = "Search.Folds"

// A Choice is the result of a cross-validation.
type Choice struct {
	// L2, L1 and GroupL1 are the penalties for the final fit.
	L2, L1, GroupL1 float64
	Notes           []string

	job              *settings.Job
	steps            []summary.PathStep
	zeroesWeights    bool
	best             int
	oneStandardError int
	elapsed          time.Duration
}

// Choose runs the job's search on a problem whose rows were dealt into folds. All ranks call it.
func Choose(ctx context.Context, comm *collective.Comm, job *settings.Job, problem *fit.Problem) (*Choice, error) {
	start := time.Now()
	var notes []string
	var err error
	if !job.Search.OnValidation {
		notes, err = checkFolds(ctx, comm, job, problem.Data)
		if err != nil {
			return nil, err
		}
	}
	plan, err := newPlan(ctx, comm, job, problem)
	if err != nil {
		return nil, problem.NameFeature(ctx, comm, err)
	}
	if job.Search.OnValidation {
		notes = []string{"the unseen rows chose the penalty, so their figures flatter the model a little"}
		problem, err = withUnseenRows(ctx, comm, problem)
		if err != nil {
			return nil, err
		}
	}
	job = job.WithFolds(problem.Data.Split.Runs())
	shares, err := foldShares(ctx, comm, problem.Data)
	if err != nil {
		return nil, err
	}
	path, pathNotes, err := explore(ctx, newFollower(comm, job, problem, shares, plan.constant.weights), plan)
	if err != nil {
		return nil, problem.NameFeature(ctx, comm, err)
	}

	c := &Choice{
		Notes:            append(notes, pathNotes...),
		job:              job,
		zeroesWeights:    zeroesWeights(job, problem),
		best:             path.best(),
		oneStandardError: path.oneStandardError(),
		elapsed:          time.Since(start),
	}
	for _, p := range path {
		c.steps = append(c.steps, p.PathStep)
	}
	chosen := path[c.best]
	if job.Search.OneStandardError {
		chosen = path[c.oneStandardError]
	}
	c.L2, c.L1, c.GroupL1 = chosen.L2, chosen.L1, chosen.GroupL1
	return c, nil
}

// Report adds the path to the summary of the final fit.
func (c *Choice) Report(final *summary.Summary) *summary.CrossValidation {
	steps := slices.Clone(c.steps)
	if !c.zeroesWeights {
		// A ridge penalty zeroes no weight, so every step has as many as the final fit.
		for i := range steps {
			steps[i].NonzeroWeights = final.NonzeroWeights
		}
	}
	return &summary.CrossValidation{
		Summary:          *final,
		Folds:            c.job.Search.Folds,
		FoldsBy:          c.job.FoldsBy(),
		Path:             steps,
		Best:             c.best,
		OneStandardError: c.oneStandardError,
		PathSeconds:      c.elapsed.Seconds(),
	}
}

// foldShares returns each fold's share of the rows' total weight. If the rows weigh
// the same, so do folds whose sizes differ by one row at most.
func foldShares(ctx context.Context, comm *collective.Comm, data *input.Data) ([]float64, error) {
	shard, parts, folds := data.Shard, data.Split.Parts, data.Split.Runs()
	sums := make([]float64, 2*parts)
	rows, weights := sums[:parts], sums[parts:]
	for i, fold := range shard.Folds {
		weight := 1.0
		if shard.Weights != nil {
			weight = shard.Weights[i]
		}
		rows[fold]++
		weights[fold] += weight
	}
	if err := collective.Allreduce(ctx, comm, sums, collective.Sum); err != nil {
		return nil, err
	}
	first := data.Split.Scored(0)
	rows, weights = rows[first:], weights[first:]
	areEven := slices.Max(rows)-slices.Min(rows) <= 1
	kernel.Scale(rows, 1/task.Sum(rows), rows)
	kernel.Scale(weights, 1/task.Sum(weights), weights)
	if areEven && floats.EqualApprox(rows, weights, 1e-12) {
		return slices.Repeat([]float64{1 / float64(folds)}, folds), nil
	}
	return weights, nil
}

// checkFolds makes sure that every fold has rows to score, and that the fit without it sees every class.
func checkFolds(ctx context.Context, comm *collective.Comm, job *settings.Job, data *input.Data) (notes []string, _ error) {
	shard, groups, folds := data.Shard, data.Task.Groups(), data.Split.Parts
	counts := make([]int64, folds*groups)
	rowsByGroup := func(fold int) []int64 { return counts[fold*groups:][:groups] }
	for i, target := range pages.All(shard.Labels) {
		if shard.Weights == nil || shard.Weights[i] > 0 {
			rowsByGroup(int(shard.Folds[i]))[data.Task.Group(target)]++
		}
	}
	if err := collective.Allreduce(ctx, comm, counts, collective.Sum); err != nil {
		return nil, err
	}

	var rare []string
	for k, class := range data.Task.Classes {
		var rows int64
		var foldsWithClass int
		for fold := range folds {
			rows += rowsByGroup(fold)[k]
			if rowsByGroup(fold)[k] > 0 {
				foldsWithClass++
			}
		}
		if data.Split.Forward && rowsByGroup(0)[k] == 0 {
			return nil, fmt.Errorf("the first rows of the class %q have the weight 0, so the first fit would never see it; remove such rows", class)
		}
		if foldsWithClass < 2 && !data.Split.Forward {
			return nil, fmt.Errorf(
				"the class %q is too rare to cross-validate: its %s all in one fold, so the fit without that fold would never see it; "+
					"bring more rows of it, remove it, or merge it with %s", class, rowsAre(rows), settings.LabelMapUsage())
		}
		if foldsWithClass < folds {
			rare = append(rare, class.String())
		}
	}
	for fold := range folds {
		if slices.Max(rowsByGroup(fold)) == 0 {
			return nil, errWeightless(job, fold)
		}
	}
	if len(rare) > 0 {
		notes = append(notes, fmt.Sprintf(
			"warning: %d of the classes, such as %q, are too rare to be in all %d folds, so the folds' losses differ more than they would",
			len(rare), rare[0], data.Split.Runs()))
	}
	return notes, nil
}

func errWeightless(job *settings.Job, fold int) error {
	if job.Search.Fold != "" {
		return fmt.Errorf("every row of a fold in %q has the weight 0; remove those rows", job.Search.Fold)
	}
	return fmt.Errorf("every row of fold %d has the weight 0; lower %v, or remove such rows", fold+1, foldsField)
}

func rowsAre(n int64) string {
	if n == 1 {
		return "1 row is"
	}
	return fmt.Sprint(n, " rows are")
}
