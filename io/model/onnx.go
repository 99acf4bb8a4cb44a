package model

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/onnx"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/solvers/loss"
)

// ONNXOptions adjust [Model.ExportONNX].
type ONNXOptions struct {
	// Float32 makes all real numbers single precision. By default they are double.
	Float32 bool
	// Raw gives the graph an input for each column of a table, in place of "features" and "offset".
	// It then computes the features itself, in double precision.
	Raw bool
}

// ExportONNX writes the model as an ONNX graph of operator set 13, and returns notes for
// the user. A raw graph with columns of text is of set 20.
//
// The input "features" has a row for each row of data and a column for each feature, in
// the order of their indices. Those start at 1, or at 0 if the training data used 0. A model
// with an offset also takes "offset". The outputs are "prediction", "probability" if the
// loss gives one, and "margin".
func (m *Model) ExportONNX(w io.Writer, options ONNXOptions) (notes []string, err error) {
	l, err := m.layOut()
	if err != nil {
		return nil, err
	}
	if options.Raw {
		return m.exportRawONNX(w, l, options)
	}
	firstIndex := uint64(1)
	if m.Encoding == nil && m.Input.LowestIndex == 0 || l.usesIndexZero() {
		firstIndex = 0
	}
	if l.highest >= math.MaxInt32+firstIndex {
		return nil, fmt.Errorf("the input would need a column for every index up to %d, which is too many; renumber the features from 1",
			l.highest)
	}
	g := &onnx.Graph{Real: onnx.Float64}
	if options.Float32 {
		g.Real = onnx.Float32
		tooLarge := func(w float64) bool { return math.Abs(w) > math.MaxFloat32 }
		if slices.ContainsFunc(m.Weights, tooLarge) || slices.ContainsFunc(l.intercepts, tooLarge) {
			return nil, fmt.Errorf("a weight is too large for single precision; leave out %v", option.Field("ONNXOptions.Float32"))
		}
	}

	if err := m.addOutputs(g, m.addMargin(g, l, firstIndex)); err != nil {
		return nil, err
	}
	m.addMetadata(g, l, firstIndex)

	if l.encoder != nil && !table.CopiesColumns(l.encoder) {
		notes = append(notes, "the graph takes the table's features, not its raw columns; "+
			"its metadata names them, and ringopt convert -m MODEL computes them")
	}
	notes = append(notes, m.noteTerms("the graph")...)
	if l.exposure != "" {
		const note = `the graph's input "offset" must be the logarithm of the column %q, plus any offset column`
		notes = append(notes, fmt.Sprintf(note, l.exposure))
	}
	return notes, g.Encode(w, "ringopt", m.Loss)
}

// addOutputs adds all that follows from the margin.
func (m *Model) addOutputs(g *onnx.Graph, margin string) error {
	if len(m.Classes) > 0 {
		m.addClass(g, margin)
		m.addProbabilities(g, margin)
	} else if err := m.addMean(g, margin); err != nil {
		return err
	}
	g.Output("margin", margin, g.Real, m.marginShape()...)
	return nil
}

// marginShape returns the shape of one row's margins.
func (m *Model) marginShape() []int {
	if m.Outputs() == 1 {
		return nil
	}
	return []int{m.Outputs()}
}

func axisOne() []onnx.Attribute { return []onnx.Attribute{{Name: "axis", Value: 1}} }

func constant(g *onnx.Graph, name string, x float64) string { return g.Reals(name, []float64{x}) }

// addMargin adds x.w + b, and any offset. If most columns have no weight, the graph first
// picks out those that have one.
func (m *Model) addMargin(g *onnx.Graph, l layout, firstIndex uint64) string {
	width, outputs := int(max(l.highest+1-firstIndex, 1)), m.Outputs()
	x := g.Input("features", width)
	weights := m.Weights
	if width > 2*len(l.indices) {
		// A model with no weights still picks one column, so that no tensor is empty.
		columns := make([]int64, max(len(l.indices), 1))
		for k, index := range l.indices {
			columns[k] = int64(index - firstIndex)
		}
		if len(l.indices) == 0 {
			weights = make([]float64, outputs)
		}
		x = g.ApplyWith("Gather", axisOne(), x, g.Integers("columns", columns))
	} else {
		weights = make([]float64, width*outputs)
		for k, index := range l.indices {
			copy(weights[int(index-firstIndex)*outputs:][:outputs], m.Weights[k*outputs:])
		}
	}
	// The weights are a matrix even for one output: ONNX Runtime cannot multiply an empty batch by a vector.
	margin := g.Apply("MatMul", x, g.Reals("weights", weights, len(weights)/outputs, outputs))
	if outputs == 1 {
		margin = g.Apply("Squeeze", margin, g.Integers("output_axis", []int64{1}))
	}
	margin = g.Apply("Add", margin, g.Reals("intercept", l.intercepts, m.marginShape()...))
	if l.offset != "" && outputs == 1 {
		margin = g.Apply("Add", margin, g.Input("offset"))
	}
	return margin
}

// addMean adds the prediction of a regression model, as [Scorer.Mean] computes it.
func (m *Model) addMean(g *onnx.Graph, margin string) error {
	link := responseOf(m.Loss).meanLink()
	switch link {
	case loss.Identity:
		g.Output("prediction", margin, g.Real)
	case loss.Log:
		g.Output("prediction", g.Apply("Exp", margin), g.Real)
	case loss.Logit:
		g.Output("prediction", addSigmoid(g, margin), g.Real)
	default:
		return fmt.Errorf("the %s loss has the %s link, which ringopt cannot write as ONNX; score the model with predict", m.Loss, link)
	}
	return nil
}

// addSigmoid spells out 1/(1+exp(-x)). Runtimes approximate the Sigmoid operator, and
// lose the digits of a small probability.
func addSigmoid(g *onnx.Graph, x string) string {
	one := constant(g, "one", 1)
	odds := g.Apply("Exp", g.Apply("Neg", x))
	return g.Apply("Div", one, g.Apply("Add", one, odds))
}

// addClass adds the prediction of a classifier, as [Class] computes it.
func (m *Model) addClass(g *onnx.Graph, margin string) {
	var position string
	if m.Outputs() == 1 {
		// A model that was read from LIBLINEAR may have an intercept so small that it only
		// settles a tie. Runtimes drop such a number, so the comparison settles the tie.
		comparison := "Greater"
		if m.Intercept != nil && *m.Intercept == math.SmallestNonzeroFloat64 {
			comparison = "GreaterOrEqual"
		}
		isPositive := g.Apply(comparison, margin, constant(g, "zero", 0))
		position = g.ApplyWith("Cast", []onnx.Attribute{{Name: "to", Value: int64(onnx.Int64)}}, isPositive)
	} else {
		position = g.ApplyWith("ArgMax", append(axisOne(), onnx.Attribute{Name: "keepdims", Value: 0}), margin)
	}
	numbers := m.wholeClasses(1 << 53) // float64 holds every whole number up to that
	if numbers != nil {
		g.Output("prediction", g.Apply("Gather", g.Integers("classes", numbers), position), onnx.Int64)
	} else {
		g.Output("prediction", g.Apply("Gather", g.Strings("classes", m.Classes), position), onnx.String)
	}
}

// addProbabilities adds what [Scorer.Probabilities] computes, if the loss gives probabilities.
func (m *Model) addProbabilities(g *onnx.Graph, margin string) {
	response := responseOf(m.Loss)
	if !response.hasProbabilities() {
		return
	}
	if m.Outputs() == 1 {
		g.Output("probability", addSigmoid(g, margin), g.Real)
		return
	}
	if response.link != loss.Softmax {
		// Each class has a logistic model of its own. Take the logarithms of their probabilities.
		one := constant(g, "one", 1)
		small := g.Apply("Exp", g.Apply("Neg", g.Apply("Abs", margin)))
		tail := g.Apply("Log", g.Apply("Add", one, small))
		margin = g.Apply("Sub", g.Apply("Min", margin, constant(g, "zero", 0)), tail)
	}
	g.Output("probability", g.ApplyWith("Softmax", axisOne(), margin), g.Real, m.Outputs())
}

// addMetadata describes the graph's inputs and outputs to the program that loads it.
func (m *Model) addMetadata(g *onnx.Graph, l layout, firstIndex uint64) {
	g.Describe("loss", m.Loss)
	g.Describe("first_index", fmt.Sprint(firstIndex))
	describeList(g, "classes", m.Classes)
	if l.encoder != nil {
		var names []string
		for index := range l.encoder.Named() {
			names = append(names, l.encoder.Name(index+1))
		}
		describeList(g, "features", names)
	}
}

func describeList(g *onnx.Graph, key string, list []string) {
	if list != nil {
		text, _ := json.Marshal(list) // strings always marshal
		g.Describe(key, string(text))
	}
}
