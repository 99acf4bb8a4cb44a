// Package model stores a fitted linear model, and scores rows with it.
package model

import (
	"errors"
	"fmt"
	"math"
	"strconv"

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
	// Intercepts replaces Intercept in a model of three or more classes. It has an
	// entry for each class, or is empty.
	Intercepts []float64 `json:"intercepts,omitempty"`
	// Features names the features whose weight is not zero. A LIBSVM feature's
	// name is its index, and they come in rising order. A table's features are named
	// column, column=level or (hash)=number, and come in the order of the encoding.
	Features []string `json:"features,omitempty"`
	// Weights has [Model.Outputs] numbers for each feature, one feature after another.
	Weights []float64 `json:"weights,omitempty"`
	// StdErrors is set if the job computed standard errors. [Model.CoefficientTable] puts them beside the weights.
	StdErrors *StdErrors `json:"std_errors,omitempty"`
	// Curvature is set if the job kept it, so that a later one can continue the model.
	Curvature *Curvature `json:"curvature,omitempty"`
}

type (
	// An Encoding says how a table's columns become features.
	Encoding = table.Encoding
	// A Column describes a column of the training table.
	Column = table.Column
)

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
	// LowestIndex and HighestIndex are the range of the indices in LIBSVM rows.
	LowestIndex  uint64 `json:"lowest_index,string"`
	HighestIndex uint64 `json:"highest_index,string"`
}

// The formats of the training data. Table stands for every format that has columns.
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
	GroupL1   float64  `json:"group_l1,omitempty"`
	Rows      int64    `json:"rows"`
	Objective *float64 `json:"objective"`
	Gap       *float64 `json:"gap"`
	// Width is the loss's parameter, such as Huber's delta or Tweedie's power.
	Width float64 `json:"width,omitempty"`
}

var errNotFinite = errors.New("a weight is not finite")

// check reports fields of the model that contradict each other, and weights that are not finite.
func (m *Model) check() error {
	err := m.checkHead()
	switch {
	case err != nil:
		return err
	case len(m.Features)*m.Outputs() != len(m.Weights):
		return fmt.Errorf("it has %d weights for %d features", len(m.Weights), len(m.Features))
	case !allFinite(m.Weights):
		return errNotFinite
	}
	return nil
}

// checkHead is check for all but the features and their weights.
func (m *Model) checkHead() error {
	hasColumns := m.Encoding != nil && len(m.Encoding.Columns) > 0
	switch {
	case m.Input.Format != LIBSVM && m.Input.Format != Table:
		return fmt.Errorf("its input format is %q, not %s or %s", m.Input.Format, LIBSVM, Table)
	case (m.Input.Format == Table) != hasColumns:
		return errors.New("its encoding does not fit its input format")
	case len(m.Classes) == 1:
		return errors.New("it has one class only")
	case !m.interceptsFit():
		return fmt.Errorf("its intercepts do not fit its %d classes", len(m.Classes))
	case !allFinite(m.Intercepts):
		return errNotFinite
	}
	if m.Curvature != nil {
		if err := m.Curvature.check(m); err != nil {
			return err
		}
	}
	if m.StdErrors != nil {
		return m.StdErrors.check(m)
	}
	return nil
}

func (m *Model) interceptsFit() bool {
	if m.Outputs() == 1 {
		return len(m.Intercepts) == 0
	}
	return m.Intercept == nil && (len(m.Intercepts) == 0 || len(m.Intercepts) == m.Outputs())
}

func allFinite(numbers []float64) bool {
	for _, x := range numbers {
		if math.IsNaN(x - x) {
			return false
		}
	}
	return true
}

// intercepts returns an intercept for each output. They are 0 in a model that has none.
func (m *Model) intercepts() []float64 {
	intercepts := make([]float64, m.Outputs())
	copy(intercepts, m.Intercepts)
	if m.Intercept != nil {
		intercepts[0] = *m.Intercept
	}
	return intercepts
}

// Indices returns the index of each of the model's Features, as a [Scorer] takes it.
func (m *Model) Indices() ([]uint64, error) {
	indices, _, err := m.indicesAndEncoder()
	return indices, err
}

// indicesAndEncoder checks the model and numbers its features. The encoder is nil
// for a model of LIBSVM rows.
func (m *Model) indicesAndEncoder() ([]uint64, *table.Encoder, error) {
	if err := m.check(); err != nil {
		return nil, nil, err
	}
	if m.Input.Format == LIBSVM {
		indices, err := parseIndices(m.Features)
		return indices, nil, err
	}
	var indices []uint64
	encoder, err := table.NewEncoder(m.Encoding)
	if err == nil {
		indices, err = encoder.Indices(m.Features)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("the model's encoding is not valid: %w", err)
	}
	return indices, encoder, nil
}

// parseIndices reads the names of LIBSVM features.
func parseIndices(names []string) ([]uint64, error) {
	indices := make([]uint64, len(names))
	for k, name := range names {
		index, err := strconv.ParseUint(name, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("the feature %q is not a LIBSVM index", name)
		}
		indices[k] = index
	}
	return indices, nil
}
