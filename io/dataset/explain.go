package dataset

import (
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
)

type (
	// An Explainer tells which term each of a row's values comes from, and tries a term on chosen values.
	Explainer = table.Explainer
	// An Axis lists values of one of a term's columns, at which to show the term's effect.
	Axis = terms.Axis
	// A Probe is a value on an axis.
	Probe = terms.Probe
	// KeptValues are the meanings of some texts in a block's Kept.
	KeptValues = table.KeptValues
)

// These are the values of Axis.Scale.
const (
	CategoryScale = terms.Categories
	StepScale     = terms.Steps
	AmountScale   = terms.Amounts
	LogScale      = terms.LogAmounts
	TimeScale     = terms.Times
	SeasonScale   = terms.Seasons
)

// NewExplainer takes the encoder of a model.
func NewExplainer(e *Encoder) *Explainer { return table.NewExplainer(e) }

// ReadKept reads texts that came from one of the columns in in.Kept. The input must have an encoder.
func (in *Input) ReadKept(column string, texts []string) KeptValues {
	return table.ReadKept(in.Encoder(), column, texts)
}

// CompareLevels orders categories for a reader: numbers by their size, and then words.
func CompareLevels(a, b string) int { return terms.CompareLevels(a, b) }
