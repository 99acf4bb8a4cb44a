package job

import (
	"fmt"
	"math"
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
	outputs, length := m.Outputs(), len(w)/m.Outputs()
	if s.Intercept && outputs == 1 {
		m.Intercept = &w[len(w)-1]
	}
	for at := length - 1; s.Intercept && outputs > 1 && at < len(w); at += length {
		m.Intercepts = append(m.Intercepts, w[at])
	}
	if len(indices) > 0 {
		m.Input.LowestIndex, m.Input.HighestIndex = indices[0], indices[len(indices)-1]
	}
	// The names share one string's memory.
	var names strings.Builder
	var digits [20]byte
	names.Grow(len(indices) * len(strconv.FormatUint(m.Input.HighestIndex, 10)))
	for k, index := range indices {
		before, weighted := len(m.Weights), false
		for at := int(t.shard.Columns[k]); at < len(w); at += length {
			m.Weights, weighted = append(m.Weights, w[at]), weighted || w[at] != 0
		}
		if !weighted {
			m.Weights = m.Weights[:before]
			continue
		}
		start := names.Len()
		names.Write(strconv.AppendUint(digits[:0], index, 10))
		m.Features = append(m.Features, names.String()[start:])
	}
	return m
}

// warmStart gives every rank the weights of rank 0's initial model, matched to
// the features by name. A warm start begins on all the rows.
func (t *training) warmStart() (method.State, error) {
	w := make([]float64, (len(t.shard.Indices)+1)*t.task.outputs())
	if t.initial != nil {
		scorer, sign, err := t.initialScorer(t.initial)
		if err != nil {
			return method.State{}, err
		}
		// Several classes are matched by their labels, and a new one starts at zero.
		theirs, parts := make([]float64, scorer.outputs()), make([][]float64, scorer.outputs())
		for output := range parts {
			if len(parts) == 1 {
				parts[0] = w
			} else if target := t.task.target(scorer.classes[output]); !math.IsNaN(target) {
				parts[output] = t.problem.Part(w, int(target))
			}
		}
		place := func(column int) {
			for output, part := range parts {
				if part != nil {
					part[column] = sign * theirs[output]
				}
			}
		}
		for k, index := range t.shard.Indices {
			scorer.Weights(theirs, index)
			place(int(t.shard.Columns[k]))
		}
		scorer.Margins(theirs, nil, nil)
		place(len(t.shard.Indices))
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
	if (s.outputs() > 1) != (t.task.outputs() > 1) {
		return s, 0, fmt.Errorf("%s has %d classes and the data %d, so their weights do not match; leave out --init", t.Init, len(s.classes), len(t.task.classes))
	}
	if len(s.classes) == 2 && t.task.target(s.classes[1]) == -1 {
		return s, -1, nil
	}
	return s, 1, nil
}
