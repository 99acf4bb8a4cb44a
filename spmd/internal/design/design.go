// Package design chooses a model for a sample of the rows: what each column is, the loss, the terms, and their penalties.
//
// It sets some rows aside for an honest estimate, and divides the others into folds. It starts from a plain model, and
// lets that grow in rounds. A round has three steps, each dearer than the last and with fewer candidates:
//
//   - A screen ranks columns and pairs of columns by histograms of the model's slopes and curvatures.
//   - A trial gives one term a Newton step while all other weights stay, and scores it on the folds.
//   - A whole fit confirms the terms that passed.
//
// Every feature comes from the code that training uses, so the options of a [Recipe] give the model that was scored.
package design

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// A Request is what the user asked for.
type Request struct {
	// Job has the search's defaults filled in, and its penalties are only a mix. Given and Auto are as the user gave them.
	Job   *settings.Job
	Given settings.Options
	Auto  settings.Auto
}

// A Result is what a search chose.
type Result struct {
	Recipe Recipe
	Design summary.Design
	Notes  []string
}

// Choose searches on rank 0, while the other ranks wait. All ranks call it, and all get the same.
func Choose(ctx context.Context, comm *collective.Comm, request Request, sample *input.Sample) (*Result, error) {
	type answer struct {
		Result  Result
		Failure string
	}
	var mine answer
	if comm.Rank() == 0 {
		result, err := newStudy(ctx, request, sample, comm.Size()).choose()
		if err != nil && comm.Size() == 1 {
			return nil, err
		}
		mine.Result = result
		if err != nil {
			mine.Failure = err.Error()
		}
	}
	all, err := load.Share(ctx, comm, mine)
	if err != nil {
		return nil, err
	}
	if all[0].Failure != "" {
		return nil, errors.New(all[0].Failure)
	}
	return &all[0].Result, nil
}

// A study is what all searches on a sample have in common.
type study struct {
	Request
	ctx    context.Context
	sample *input.Sample
	// table is nil unless the rows are a table's. columns has an entry for each of its columns.
	table   *dataset.Excerpt
	columns []column
	ranks   int
	threads int

	trials, fits atomic.Int64
	// finalFit is about how long the final fit of the latest model will take, once its rows are loaded.
	finalFit time.Duration
	// wasHurried is set once the time has been too short for a step.
	wasHurried atomic.Bool
}

func newStudy(ctx context.Context, request Request, sample *input.Sample, ranks int) *study {
	s := &study{Request: request, ctx: ctx, sample: sample, ranks: ranks, threads: request.Job.Threads}
	if request.Given.Threads == 0 {
		s.threads = max(s.threads, min(s.threads*ranks, room.Cores())) // the other ranks leave their cores idle
	}
	if sample.Names != nil {
		cells := make([]dataset.ExcerptRow, len(sample.Rows))
		for i := range sample.Rows {
			cells[i], sample.Rows[i].Cells = sample.Rows[i].Cells, dataset.ExcerptRow{}
		}
		s.table = dataset.NewExcerpt(sample.Names, sample.Label, sample.Columns, cells)
	}
	return s
}

// leastRows is the fewest rows from which a search can tell anything.
const leastRows = 15

func (s *study) choose() (Result, error) {
	start := time.Now()
	s.report("read %s; looking at the columns", words.Count(s.sample.AllRows, "row"))
	labels, err := s.newLabels(s.firstTask())
	if err != nil {
		return Result{}, err
	}
	notes := s.assignRoles(labels)

	found := finding{labels: labels, model: &model{layout: s.firstLayout()}}
	if len(s.trainingRows()) < leastRows {
		notes = append(notes, fmt.Sprintf("fewer than %d rows are too few to compare models on, so this is the plain one", leastRows))
	} else {
		found, err = s.searchAndEstimate(found)
		if err != nil {
			return Result{}, err
		}
	}
	if err := s.stopError(); err != nil {
		return Result{}, err
	}
	if s.wasHurried.Load() {
		notes = append(notes, fmt.Sprintf("%v cut the search short; with more time, the model may be better", option.Field("Options.MaxTime")))
	}

	result := Result{Recipe: s.recipe(found), Notes: append(notes, s.remarks(found)...), Design: s.describe(found)}
	result.Design.SearchSeconds = time.Since(start).Seconds()
	return result, nil
}

func (s *study) report(format string, args ...any) {
	if s.Auto.OnStep != nil {
		s.Auto.OnStep(fmt.Sprintf(format, args...))
	}
}

// stopError is not nil once the search must end without a model.
func (s *study) stopError() error {
	if s.Job.Interrupted != nil && s.Job.Interrupted() {
		return errors.New("interrupted before the search was done; no model was written")
	}
	return context.Cause(s.ctx)
}

// A search takes at most searchShare of the time limit, and with the estimate at most estimateShare.
const searchShare, estimateShare = 0.6, 0.75

// isLate reports whether the search should take no further step.
func (s *study) isLate() bool { return s.isPast(searchShare) }

// isPast reports whether a share of the time limit is used, or whether the rest is needed for the final fit.
func (s *study) isPast(share float64) bool {
	limit, used := s.Job.MaxTime, time.Since(s.Job.Began)
	reserve := min(s.sample.LoadTime+s.finalFit, limit*2/3) + time.Duration((estimateShare-share)*float64(limit))
	if limit > 0 && (used.Seconds() > share*limit.Seconds() || used+reserve > limit) {
		s.wasHurried.Store(true)
		return true
	}
	return s.stopError() != nil
}
