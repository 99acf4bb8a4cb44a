// Package onnx writes ONNX models of operator set 13, or of set 20 if they work on strings.
// The field numbers are those of onnx.proto.
package onnx

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/ringopt/ringopt/internal/option"
)

// A Type is the type of a tensor's entries.
type Type int64

const (
	Float32 Type = 1
	Int64   Type = 7
	String  Type = 8
	Float64 Type = 11
)

// A message is an encoded protocol buffer. Its methods append a field.
type message []byte

// Only these two wire types are needed.
const (
	wireVarint = 0
	wireBytes  = 2
)

func (m message) key(field, wireType int) message {
	return binary.AppendUvarint(m, uint64(field<<3|wireType))
}

func (m message) integer(field int, value int64) message {
	return binary.AppendUvarint(m.key(field, wireVarint), uint64(value))
}

func (m message) bytes(field int, data []byte) message {
	m = binary.AppendUvarint(m.key(field, wireBytes), uint64(len(data)))
	return append(m, data...)
}

func (m message) text(field int, text string) message { return m.bytes(field, []byte(text)) }

// A Graph is built in the order in which it runs. Its methods return the name of the
// value that they add.
type Graph struct {
	// Real is the type of real numbers: Float32 or Float64.
	Real Type
	// Prefix starts the names of all values but the inputs and outputs, to keep them apart from those.
	Prefix string

	body, metadata message
	values         int // named so far
	// These decide which operator sets the model asks for.
	hasStringOperators, hasLookups bool
}

// The fields of a GraphProto.
const (
	graphNode        = 1
	graphName        = 2
	graphInitializer = 5
	graphInput       = 11
	graphOutput      = 12
)

// valueInfo describes a tensor whose first axis has any length, and whose other axes have the given ones.
func valueInfo(name string, of Type, others []int) message {
	const dimension, dimValue, dimParam = 1, 1, 2
	shape := message{}.bytes(dimension, message{}.text(dimParam, "rows"))
	for _, length := range others {
		shape = shape.bytes(dimension, message{}.integer(dimValue, int64(length)))
	}
	const elemType, tensorShape, tensorType, infoName, infoType = 1, 2, 1, 1, 2
	tensor := message{}.integer(elemType, int64(of)).bytes(tensorShape, shape)
	return message{}.text(infoName, name).bytes(infoType, message{}.bytes(tensorType, tensor))
}

// Input declares an input of real numbers: any number of rows, each of that shape.
func (g *Graph) Input(name string, shape ...int) string { return g.InputOf(g.Real, name, shape...) }

// InputOf is Input for any type.
func (g *Graph) InputOf(of Type, name string, shape ...int) string {
	g.body = g.body.bytes(graphInput, valueInfo(name, of, shape))
	return name
}

// Output makes a value an output, under a name. Its shape is as in Input.
func (g *Graph) Output(name, value string, of Type, shape ...int) {
	g.node("Identity", []string{name}, []string{value}, nil)
	g.body = g.body.bytes(graphOutput, valueInfo(name, of, shape))
}

// The fields of a TensorProto.
const (
	tensorDims    = 1
	tensorType    = 2
	tensorStrings = 6
	tensorName    = 8
	tensorRaw     = 9
)

func (g *Graph) constant(name string, of Type, shape []int, data message) string {
	name = g.Prefix + name
	for _, length := range shape {
		data = data.integer(tensorDims, int64(length))
	}
	g.body = g.body.bytes(graphInitializer, data.integer(tensorType, int64(of)).text(tensorName, name))
	return name
}

// Reals adds a constant. Without a shape it is a scalar.
func (g *Graph) Reals(name string, values []float64, shape ...int) string {
	raw := make([]byte, 0, 8*len(values))
	for _, x := range values {
		if g.Real == Float32 {
			raw = binary.LittleEndian.AppendUint32(raw, math.Float32bits(float32(x)))
		} else {
			raw = binary.LittleEndian.AppendUint64(raw, math.Float64bits(x))
		}
	}
	return g.constant(name, g.Real, shape, message{}.bytes(tensorRaw, raw))
}

// Integers adds a constant vector.
func (g *Graph) Integers(name string, values []int64) string {
	raw := make([]byte, 0, 8*len(values))
	for _, n := range values {
		raw = binary.LittleEndian.AppendUint64(raw, uint64(n))
	}
	return g.constant(name, Int64, []int{len(values)}, message{}.bytes(tensorRaw, raw))
}

// Strings adds a constant vector.
func (g *Graph) Strings(name string, values []string) string {
	var data message
	for _, text := range values {
		data = data.text(tensorStrings, text)
	}
	return g.constant(name, String, []int{len(values)}, data)
}

// An Attribute is a setting of an operator.
type Attribute struct {
	Name  string
	Value int64
	// One of these takes the place of Value, if it is set.
	Text     string
	Integers []int64
	Texts    []string
}

func (a *Attribute) encode() message {
	const name, integer, text, integers, texts, kind = 1, 3, 4, 8, 9, 20
	const isInteger, isText, isIntegers, isTexts = 2, 3, 7, 8
	m := message{}.text(name, a.Name)
	switch {
	case a.Text != "":
		return m.text(text, a.Text).integer(kind, isText)
	case a.Integers != nil:
		for _, n := range a.Integers {
			m = m.integer(integers, n)
		}
		return m.integer(kind, isIntegers)
	case a.Texts != nil:
		for _, t := range a.Texts {
			m = m.text(texts, t)
		}
		return m.integer(kind, isTexts)
	}
	return m.integer(integer, a.Value).integer(kind, isInteger)
}

// Apply adds an operator that has one output.
func (g *Graph) Apply(operator string, inputs ...string) string {
	return g.ApplyWith(operator, nil, inputs...)
}

// ApplyWith is Apply with attributes.
func (g *Graph) ApplyWith(operator string, attributes []Attribute, inputs ...string) string {
	output := g.Prefix + g.newName(operator)
	g.node(operator, []string{output}, inputs, attributes)
	return output
}

func (g *Graph) newName(stem string) string {
	g.values++
	return fmt.Sprintf("%s_%d", stem, g.values)
}

// lookupOperator is the only one that is not from the core, but from mlDomain.
const lookupOperator, mlDomain = "LabelEncoder", "ai.onnx.ml"

// node names the node as its first output.
func (g *Graph) node(operator string, outputs, inputs []string, attributes []Attribute) {
	const nodeInput, nodeOutput, nodeName, nodeOperator, nodeAttribute, nodeDomain = 1, 2, 3, 4, 5, 7
	var node message
	for _, input := range inputs {
		node = node.text(nodeInput, input)
	}
	for _, output := range outputs {
		node = node.text(nodeOutput, output)
	}
	node = node.text(nodeName, outputs[0]).text(nodeOperator, operator)
	for _, a := range attributes {
		node = node.bytes(nodeAttribute, a.encode())
	}
	if operator == lookupOperator {
		node = node.text(nodeDomain, mlDomain)
		g.hasLookups = true
	}
	g.body = g.body.bytes(graphNode, node)
}

// Describe adds an entry to the model's metadata.
func (g *Graph) Describe(key, value string) {
	const modelMetadata, entryKey, entryValue = 14, 1, 2
	g.metadata = g.metadata.bytes(modelMetadata, message{}.text(entryKey, key).text(entryValue, value))
}

// Encode writes the graph as a model.
func (g *Graph) Encode(w io.Writer, producer, name string) error {
	const modelIRVersion, modelProducer, modelGraph, modelOpset, opsetDomain, opsetVersion = 1, 2, 7, 8, 1, 2
	var irVersion, opset, mlOpset int64 = 7, 13, 2
	if g.hasStringOperators {
		irVersion, opset = 9, 20
	}
	model := message{}.integer(modelIRVersion, irVersion).text(modelProducer, producer)
	model = model.bytes(modelGraph, g.body.text(graphName, name))
	model = model.bytes(modelOpset, message{}.text(opsetDomain, "").integer(opsetVersion, opset))
	if g.hasLookups {
		model = model.bytes(modelOpset, message{}.text(opsetDomain, mlDomain).integer(opsetVersion, mlOpset))
	}
	model = append(model, g.metadata...)
	if len(model) > math.MaxInt32 {
		return fmt.Errorf("the model takes %d bytes, and an ONNX file holds 2 GiB; train it with %v, which leaves fewer weights",
			len(model), option.Field("Options.L1"))
	}
	_, err := w.Write(model)
	return err
}
