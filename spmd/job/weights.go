package job

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/method"
)

// model names the solver's weights.
func (t *training) model() *model.Model {
	s, w, indices := &t.summary, t.result.W, t.shard.Indices
	m := &model.Model{
		Loss: s.Loss, Input: model.Input{Format: model.LIBSVM},
		Training: model.Training{Solver: s.Solver, Status: string(s.Status), L2: s.L2, L1: s.L1, Rows: s.Rows, Objective: s.Objective, Gap: s.Gap, Width: t.task.loss.Width},
		Features: make([]string, 0, len(indices)), Weights: make([]float64, 0, len(indices)),
	}
	for _, class := range t.task.classes {
		m.Classes = append(m.Classes, class.Text)
	}
	if s.Intercept {
		m.Intercept = &w[len(w)-1]
	}
	if len(indices) > 0 {
		m.Input.LowestIndex, m.Input.HighestIndex = indices[0], indices[len(indices)-1]
	}
	// The names share one string's memory.
	var names strings.Builder
	var digits [20]byte
	names.Grow(len(indices) * len(strconv.FormatUint(m.Input.HighestIndex, 10)))
	for k, index := range indices {
		if weight := w[t.shard.Columns[k]]; weight != 0 {
			start := names.Len()
			names.Write(strconv.AppendUint(digits[:0], index, 10))
			m.Features, m.Weights = append(m.Features, names.String()[start:]), append(m.Weights, weight)
		}
	}
	return m
}

// warmStart gives every rank the weights of rank 0's initial model, matched to
// the features by name. A warm start begins on all the rows.
func (t *training) warmStart() (method.State, error) {
	w := make([]float64, len(t.shard.Indices)+1)
	if t.initial != nil {
		scorer, sign, err := t.initialScorer(t.initial)
		if err != nil {
			return method.State{}, err
		}
		for k, index := range t.shard.Indices {
			w[t.shard.Columns[k]] = sign * scorer.Weight(index)
		}
		w[len(w)-1] = sign * scorer.Margin(nil, nil)
	}
	return method.State{W: w, BatchRows: t.summary.Rows}, collective.Broadcast(t.ctx, t.comm, w, 0)
}

// initialScorer also returns -1 if the model's classes are the other way round.
func (t *training) initialScorer(m *model.Model) (s scorer, sign float64, err error) {
	if m, err = t.byIndex(m); err == nil {
		s, err = newScorer(m)
	}
	if err != nil {
		return s, 0, fmt.Errorf("%s: %w", t.Init, err)
	}
	if s.loss.Classifies != t.task.loss.Classifies {
		return s, 0, fmt.Errorf("%s has the %s loss, whose weights mean nothing to the %s loss; leave out --init", t.Init, s.loss.Name, t.task.loss.Name)
	}
	if s.classes != nil && t.task.target(s.classes[1]) == -1 {
		return s, -1, nil
	}
	return s, 1, nil
}
