package model

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/onnx"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
)

const rawOption = option.Field("ONNXOptions.Raw")

// exportRawONNX writes a graph whose inputs are a table's columns.
func (m *Model) exportRawONNX(w io.Writer, l layout, options ONNXOptions) (notes []string, _ error) {
	if l.encoder == nil {
		return nil, fmt.Errorf("the model was trained on LIBSVM rows, which have no columns; leave out %v", rawOption)
	}
	if options.Float32 {
		return nil, errors.New("a graph of raw columns needs double precision; leave out " + option.Field("ONNXOptions.Float32").String())
	}
	columns := table.InputColumns(m.Encoding)
	g := &terms.Graph{Graph: &onnx.Graph{Real: onnx.Float64, Prefix: freePrefix(columns)}, Outputs: m.Outputs()}
	inputName := func(column string) string {
		if column != "prediction" && column != "probability" && column != "margin" {
			return column
		}
		name := column + "_input"
		for slices.Contains(columns, name) {
			name += "_"
		}
		notes = append(notes, fmt.Sprintf("the column %q has the name of an output, so its input is called %q", column, name))
		return name
	}
	if err := table.Export(g, l.encoder, inputName, l.indices, m.Weights); err != nil {
		return nil, fmt.Errorf("%w; use ringopt serve, leave out %v, or train without those terms", err, rawOption)
	}

	margin := g.Sum(l.intercepts)
	isFinite := margin.IsFinite().Require("a value is infinite, or overflows when multiplied by its weight")
	margin = margin.Add(isFinite)
	if m.Outputs() == 1 {
		margin = margin.Column(0)
	}
	if err := m.addOutputs(g.Graph, margin.Name); err != nil {
		return nil, err
	}
	g.Describe("loss", m.Loss)
	describeList(g.Graph, "classes", m.Classes)
	describeList(g.Graph, "columns", columns)
	if slices.ContainsFunc(m.Encoding.Columns, func(c Column) bool { return c.Optional && slices.Contains(columns, c.Name) }) {
		notes = append(notes, fmt.Sprintf("where a row lacks a key, give the graph 0 for a number, and %q for a string", terms.Absent))
	}
	if g.HasDates {
		notes = append(notes, "the graph reads dates that are numbers with separators, as in 2024-03-25 14:30; other spellings fail its run")
	}
	return notes, g.Encode(w, "ringopt", m.Loss)
}

// freePrefix returns a text that no column's name starts with.
func freePrefix(columns []string) string {
	prefix := "/"
	for slices.ContainsFunc(columns, func(name string) bool { return strings.HasPrefix(name, prefix) }) {
		prefix += "/"
	}
	return prefix
}
