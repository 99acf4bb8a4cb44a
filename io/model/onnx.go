package model

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/ringopt/ringopt/io/internal/onnx"
	"github.com/ringopt/ringopt/io/internal/table"
)

// ONNXOptions adjust [Model.ExportONNX].
type ONNXOptions struct {
	// Float32 makes all real numbers single precision. By default they are double.
	Float32 bool
}

// ExportONNX writes the model as an ONNX graph of operator set 13. Its input
// "features" has a row for each row and a column for each feature, in the order of
// their indices: from 1, or from 0 if the training data had that. A model with an
// offset also takes "offset". The outputs are "prediction", "probability" if the
// loss gives one, and "margin". It returns notes for the user.
func (m *Model) ExportONNX(w io.Writer, options ONNXOptions) (notes []string, err error) {
	l, err := m.layOut()
	if err != nil {
		return nil, err
	}
	g, first := &onnx.Graph{Real: onnx.Float64}, uint64(1)
	if m.Encoding == nil && m.Input.LowestIndex == 0 || len(l.indices) > 0 && l.indices[0] == 0 {
		first = 0
	}
	if l.highest >= math.MaxInt32+first {
		return nil, fmt.Errorf("the input would need a column for every index up to %d, which is too many; renumber the features from 1", l.highest)
	}
	if options.Float32 {
		g.Real = onnx.Float32
		if slices.ContainsFunc(slices.Concat(m.Weights, l.intercepts), func(w float64) bool { return math.Abs(w) > math.MaxFloat32 }) {
			return nil, errors.New("a weight is too large for single precision; leave out --float32")
		}
	}
	margin := m.addMargin(g, l, first)
	m.addPredictions(g, margin)
	g.Output("margin", margin, g.Real, m.rowShape()...)

	describe := func(key string, list []string) {
		if text, _ := json.Marshal(list); list != nil { // strings always marshal
			g.Describe(key, string(text))
		}
	}
	g.Describe("loss", m.Loss)
	g.Describe("first_index", fmt.Sprint(first))
	describe("classes", m.Classes)
	if l.encoder != nil {
		var names []string
		for index := range l.encoder.Named() {
			names = append(names, l.encoder.Name(index+1))
		}
		describe("features", names)
		if slices.ContainsFunc(m.Encoding.Columns, func(c Column) bool { return c.Type == table.TextType || c.Log || c.Missing }) {
			notes = append(notes, "the graph takes the table's features, not its raw columns; its metadata names them, and ringopt convert -m MODEL computes them")
		}
	}
	return notes, g.Encode(w, "ringopt", m.Loss)
}

// rowShape is that of a row's margins.
func (m *Model) rowShape() []int {
	if m.Outputs() == 1 {
		return nil
	}
	return []int{m.Outputs()}
}

// addMargin multiplies all columns, or if most have no weight, picks the others first.
func (m *Model) addMargin(g *onnx.Graph, l layout, first uint64) string {
	width, outputs := int(max(l.highest+1-first, 1)), m.Outputs()
	x, weights := g.Input("features", width), m.Weights
	if width > 2*len(l.indices) {
		columns := make([]int64, max(len(l.indices), 1))
		for k, index := range l.indices {
			columns[k] = int64(index - first)
		}
		if len(l.indices) == 0 {
			weights = make([]float64, outputs)
		}
		x = g.ApplyWith("Gather", []onnx.Attribute{{Name: "axis", Value: 1}}, x, g.Integers("columns", columns))
	} else {
		weights = make([]float64, width*outputs)
		for k, index := range l.indices {
			copy(weights[int(index-first)*outputs:][:outputs], m.Weights[k*outputs:])
		}
	}
	margin := g.Apply("MatMul", x, g.Reals("weights", weights, append([]int{len(weights) / outputs}, m.rowShape()...)...))
	margin = g.Apply("Add", margin, g.Reals("intercept", l.intercepts, m.rowShape()...))
	if l.offset != "" && outputs == 1 {
		margin = g.Apply("Add", margin, g.Input("offset"))
	}
	return margin
}

// addPredictions follows [Scorer.Mean], [Class] and [Scorer.Probabilities].
func (m *Model) addPredictions(g *onnx.Graph, margin string) {
	if len(m.Classes) == 0 {
		if m.Loss == "poisson" {
			margin = g.Apply("Exp", margin)
		}
		g.Output("prediction", margin, g.Real)
		return
	}
	number := func(name string, x float64) string { return g.Reals(name, []float64{x}) }
	byClass := []onnx.Attribute{{Name: "axis", Value: 1}}
	var class string
	if m.Outputs() == 1 {
		// Runtimes drop an intercept so small that it only settles a tie.
		above := "Greater"
		if m.Intercept != nil && *m.Intercept == math.SmallestNonzeroFloat64 {
			above = "GreaterOrEqual"
		}
		class = g.ApplyWith("Cast", []onnx.Attribute{{Name: "to", Value: int64(onnx.Int64)}}, g.Apply(above, margin, number("zero", 0)))
	} else {
		class = g.ApplyWith("ArgMax", append(byClass, onnx.Attribute{Name: "keepdims"}), margin)
	}
	if whole := m.wholeClasses(1 << 53); whole != nil {
		g.Output("prediction", g.Apply("Gather", g.Integers("classes", whole), class), onnx.Int64)
	} else {
		g.Output("prediction", g.Apply("Gather", g.Strings("classes", m.Classes), class), onnx.String)
	}
	switch {
	case !(&Scorer{loss: m.Loss}).HasProbabilities():
	case m.Outputs() == 1:
		// Runtimes approximate Sigmoid, and lose the digits of a small probability.
		one := number("one", 1)
		g.Output("probability", g.Apply("Div", one, g.Apply("Add", one, g.Apply("Exp", g.Apply("Neg", margin)))), g.Real)
	default:
		if m.Loss != "multinomial" { // the logarithms of the sigmoids
			tail := g.Apply("Log", g.Apply("Add", number("one", 1), g.Apply("Exp", g.Apply("Neg", g.Apply("Abs", margin)))))
			margin = g.Apply("Sub", g.Apply("Min", margin, number("zero", 0)), tail)
		}
		g.Output("probability", g.ApplyWith("Softmax", byClass, margin), g.Real, m.Outputs())
	}
}
