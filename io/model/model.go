// Package model stores a fitted linear model, and scores rows with it.
package model

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A Model holds all that is needed to score a row.
type Model struct {
	Loss string `json:"loss"`
	// Classes is the negative and then the positive label, as the training data
	// wrote them. A regression model has none. A model with three or more has a
	// margin for each, and predicts the class with the largest.
	Classes []string `json:"classes,omitempty"`
	Input   Input    `json:"input"`
	// Encoding is set for a model of a table.
	Encoding *Encoding `json:"encoding,omitempty"`
	Training Training  `json:"training"`
	// Intercept is nil in a model without one.
	Intercept *float64 `json:"intercept"`
	// Intercepts takes its place with three or more classes: one each, or none.
	Intercepts []float64 `json:"intercepts,omitempty"`
	// Features names the features whose weight is not zero. A LIBSVM feature's
	// name is its index, and they come in rising order. A table's are named column,
	// column=level or (hash)=number, in the order of the encoding.
	Features []string `json:"features,omitempty"`
	// Weights has [Model.Outputs] numbers for each feature, one feature after another.
	Weights []float64 `json:"weights,omitempty"`
}

// Outputs returns how many margins a row has: one for each of three or more
// classes, and otherwise 1.
func (m *Model) Outputs() int {
	if len(m.Classes) > 2 {
		return len(m.Classes)
	}
	return 1
}

// Input describes the training data.
type Input struct {
	Format string `json:"format"` // LIBSVM or Table
	// The range of the indices that LIBSVM rows used.
	LowestIndex  uint64 `json:"lowest_index,string"`
	HighestIndex uint64 `json:"highest_index,string"`
}

// The formats of the training data. Table stands for all that have columns.
const (
	LIBSVM = "libsvm"
	Table  = "table"
)

// Training records how the weights came about. Scoring does not use it.
type Training struct {
	Solver    string   `json:"solver"`
	Status    string   `json:"status"`
	L2        float64  `json:"l2"`
	L1        float64  `json:"l1"`
	Rows      int64    `json:"rows"`
	Objective *float64 `json:"objective"`
	Gap       *float64 `json:"gap"`
	// Width is Huber's delta, or the epsilon of an insensitive loss.
	Width float64 `json:"width,omitempty"`
}

func (m *Model) check() error {
	switch {
	case m.Input.Format != LIBSVM && m.Input.Format != Table:
		return fmt.Errorf("its input format is %q, not %s or %s", m.Input.Format, LIBSVM, Table)
	case (m.Input.Format == Table) != (m.Encoding != nil && len(m.Encoding.Columns) > 0):
		return errors.New("its encoding does not fit its input format")
	case len(m.Classes) == 1:
		return errors.New("it has one class only")
	case m.Outputs() > 1 && m.Intercept != nil || len(m.Intercepts) > 0 && (m.Outputs() == 1 || len(m.Intercepts) != m.Outputs()):
		return fmt.Errorf("its intercepts do not fit its %d classes", len(m.Classes))
	case len(m.Features)*m.Outputs() != len(m.Weights):
		return fmt.Errorf("it has %d weights for %d features", len(m.Weights), len(m.Features))
	}
	for _, list := range [][]float64{m.Weights, m.Intercepts} {
		for _, w := range list {
			if math.IsNaN(w - w) {
				return errors.New("a weight is not finite")
			}
		}
	}
	return nil
}

// A Scorer computes margins. Any number of goroutines may use it, and it does
// not allocate.
type Scorer struct {
	intercept float64
	near      []float64          // the weights of small indices
	far       map[uint64]float64 // and of the rest
	encoder   *table.Encoder
	loss      string
	classes   *classWeights // nil with one output
}

// Scorer prepares the model for scoring.
func (m *Model) Scorer() (*Scorer, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	s := &Scorer{far: map[uint64]float64{}, loss: m.Loss}
	if m.Intercept != nil {
		s.intercept = *m.Intercept
	}
	indices, err := s.number(m)
	if err != nil {
		return nil, err
	}
	limit := uint64(8*len(m.Features) + 1<<16)
	var length uint64
	for _, index := range indices {
		if index < limit {
			length = max(length, index+1)
		}
	}
	if m.Outputs() > 1 {
		s.intercept, s.classes = math.NaN(), newClassWeights(m, indices, length)
		return s, nil
	}
	s.near = pages.Make[float64](int(length))
	for k, index := range indices {
		if index < limit {
			s.near[index] = m.Weights[k]
		} else {
			s.far[index] = m.Weights[k]
		}
	}
	return s, nil
}

// number returns the index of each of the model's features.
func (s *Scorer) number(m *Model) (indices []uint64, err error) {
	if m.Input.Format == Table {
		if s.encoder, err = table.NewEncoder(m.Encoding); err == nil {
			indices, err = s.encoder.Indices(m.Features)
		}
		if err != nil {
			return nil, fmt.Errorf("the model's encoding is not valid: %w", err)
		}
		return indices, nil
	}
	indices = make([]uint64, len(m.Features))
	for k, name := range m.Features {
		if indices[k], err = strconv.ParseUint(name, 10, 64); err != nil {
			return nil, fmt.Errorf("the feature %q is not a LIBSVM index", name)
		}
	}
	return indices, nil
}

// Weight returns the weight of a feature, which is 0 for one the model lacks.
// With three or more classes, use [Scorer.Weights].
func (s *Scorer) Weight(index uint64) float64 {
	if index < uint64(len(s.near)) {
		return s.near[index]
	}
	return s.far[index]
}

// Margin returns x.w + b for a row with the given values at the given indices.
// [Scorer.Mean] turns it into the prediction of a regression model. With two classes,
// a margin above 0 predicts the positive one. With more it is NaN: use
// [Scorer.Margins]. Every machine computes the same bits.
func (s *Scorer) Margin(indices []uint64, values []float64) float64 {
	// The conversions forbid a fused multiply-add. The first loop calls nothing, and
	// so keeps its variables in registers.
	near, values, sum, k := s.near, values[:len(indices)], 0.0, 0
	for ; k < len(indices) && indices[k] < uint64(len(near)); k++ {
		sum += float64(values[k] * near[indices[k]])
	}
	for ; k < len(indices); k++ {
		sum += float64(values[k] * s.Weight(indices[k]))
	}
	return sum + s.intercept
}

// Probability returns a logistic model's probability of the positive class.
func Probability(margin float64) float64 { return 1 / (1 + math.Exp(-margin)) }
