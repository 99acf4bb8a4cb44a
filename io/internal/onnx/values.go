package onnx

import (
	"math"
	"math/bits"
	"slices"
)

// A Value is a tensor in a graph. Unless a method says otherwise, it has an entry for each row. Whole
// numbers are held as real ones too, for which runtimes have the most operators.
type Value struct {
	g    *Graph
	Name string
}

// Value wraps a name that one of the graph's methods has returned.
func (g *Graph) Value(name string) Value { return Value{g, name} }

// Number adds a scalar.
func (g *Graph) Number(x float64) Value { return g.Table([]float64{x}) }

// Table adds a constant that has a shape.
func (g *Graph) Table(values []float64, shape ...int) Value {
	return g.Value(g.Reals(g.newName("numbers"), values, shape...))
}

// List adds a constant vector.
func (g *Graph) List(values []float64) Value { return g.Table(values, len(values)) }

// Text adds a vector of one string.
func (g *Graph) Text(text string) Value { return g.Value(g.Strings(g.newName("text"), []string{text})) }

func (g *Graph) integers(values ...int64) Value {
	return g.Value(g.Integers(g.newName("integers"), values))
}

// Apply adds an operator whose first input is v.
func (v Value) Apply(operator string, others ...Value) Value { return v.with(operator, nil, others...) }

func (v Value) with(operator string, attributes []Attribute, others ...Value) Value {
	inputs := []string{v.Name}
	for _, other := range others {
		inputs = append(inputs, other.Name)
	}
	return v.g.Value(v.g.ApplyWith(operator, attributes, inputs...))
}

func (v Value) Add(w Value) Value { return v.Apply("Add", w) }
func (v Value) Sub(w Value) Value { return v.Apply("Sub", w) }
func (v Value) Mul(w Value) Value { return v.Apply("Mul", w) }
func (v Value) Div(w Value) Value { return v.Apply("Div", w) }
func (v Value) Not() Value        { return v.Apply("Not") }

func (v Value) Plus(x float64) Value    { return v.Add(v.g.Number(x)) }
func (v Value) Times(x float64) Value   { return v.Mul(v.g.Number(x)) }
func (v Value) Equals(x float64) Value  { return v.Apply("Equal", v.g.Number(x)) }
func (v Value) IsBelow(x float64) Value { return v.Apply("Less", v.g.Number(x)) }
func (v Value) IsNaN() Value            { return v.Apply("Equal", v).Not() }
func (v Value) IsFinite() Value         { return v.Apply("Abs").IsBelow(math.Inf(1)) }

// Over divides by a constant.
func (v Value) Over(x float64) Value {
	// ONNX Runtime drops a division by what single precision takes for 1.
	if x != 1 && float32(x) == 1 {
		return v.Over(2 * x).Times(2)
	}
	return v.Div(v.g.Number(x))
}

// Quotient divides, and rounds down.
func (v Value) Quotient(x float64) Value { return v.Over(x).Apply("Floor") }

// Clip brings numbers within a range.
func (v Value) Clip(low, high float64) Value {
	return v.Apply("Max", v.g.Number(low)).Apply("Min", v.g.Number(high))
}

// Choose gives yes where v is true, and no elsewhere.
func (v Value) Choose(yes, no Value) Value { return v.Apply("Where", yes, no) }

// Replace gives x where a condition holds, and v elsewhere.
func (v Value) Replace(where Value, x float64) Value { return where.Choose(v.g.Number(x), v) }

// AsReal turns whole numbers, truth values or decimal strings into real numbers.
func (v Value) AsReal() Value { return v.cast(v.g.Real) }

func (v Value) cast(to Type) Value {
	return v.with("Cast", []Attribute{{Name: "to", Value: int64(to)}})
}

// Fill gives each of v's entries the number x.
func (v Value) Fill(x float64) Value { return v.g.Number(x).Apply("Expand", v.Apply("Shape")) }

// At returns the entries of a list, or the rows of a table, at some positions.
func (v Value) At(positions Value) Value { return v.Apply("Gather", positions.cast(Int64)) }

// NewAxis inserts an axis of length 1.
func (v Value) NewAxis(axis int64) Value { return v.Apply("Unsqueeze", v.g.integers(axis)) }

// Column returns one column of a matrix.
func (v Value) Column(k int) Value {
	kept := v.with("Gather", []Attribute{{Name: "axis", Value: 1}}, v.g.integers(int64(k)))
	return kept.Apply("Squeeze", v.g.integers(1))
}

// Stack returns the matrix that has these columns.
func Stack(columns []Value) Value {
	upright := make([]Value, len(columns))
	for k, column := range columns {
		upright[k] = column.NewAxis(1)
	}
	return upright[0].with("Concat", []Attribute{{Name: "axis", Value: 1}}, upright[1:]...)
}

// SumAlong adds up an axis, and drops it.
func (v Value) SumAlong(axis int64) Value {
	return v.with("ReduceSum", []Attribute{{Name: "keepdims", Value: 0}}, v.g.integers(axis))
}

// Rank counts the edges that are at most v, by binary search. The edges must be in order.
func (v Value) Rank(edges []float64) Value {
	// Position k has the kth edge. No number reaches a NaN.
	steps := bits.Len(uint(len(edges)))
	padded := slices.Repeat([]float64{math.NaN()}, 1<<steps)
	copy(padded[1:], edges)
	rank := v.Fill(0)
	if steps == 0 {
		return rank
	}
	list := v.g.List(padded)
	for step := len(padded) / 2; step > 0; step /= 2 {
		next := rank.Plus(float64(step))
		rank = v.Apply("GreaterOrEqual", list.At(next)).Choose(next, rank)
	}
	return rank
}

// LookUpText gives the code at the position of each string among keys, or otherwise.
func (v Value) LookUpText(keys []string, codes []int64, otherwise int) Value {
	return v.lookUp(Attribute{Name: "keys_strings", Texts: keys}, codes, otherwise)
}

// LookUp is LookUpText for whole numbers.
func (v Value) LookUp(keys, codes []int64, otherwise int) Value {
	return v.cast(Int64).lookUp(Attribute{Name: "keys_int64s", Integers: keys}, codes, otherwise)
}

func (v Value) lookUp(keys Attribute, codes []int64, otherwise int) Value {
	if len(codes) == 0 {
		return v.Fill(float64(otherwise))
	}
	attributes := []Attribute{keys, {Name: "values_int64s", Integers: codes}, {Name: "default_int64", Value: int64(otherwise)}}
	return v.with(lookupOperator, attributes).AsReal()
}

// Require gives zeros if v is true in all rows. Otherwise the run fails, at a node that has the complaint for its name.
func (v Value) Require(complaint string) Value {
	// ONNX has no operator for that, but a position out of range is an error.
	g := v.g
	inputs := []string{g.List([]float64{0}).Name, v.Not().cast(Int64).Name}
	output := g.Prefix + g.newName("check") + ": " + complaint
	g.node("Gather", []string{output}, inputs, nil)
	return g.Value(output)
}

// Matches reports whether all of a string matches a pattern of RE2.
func (v Value) Matches(pattern string) Value {
	v.g.hasStringOperators = true
	return v.with("RegexFullMatch", []Attribute{{Name: "pattern", Text: pattern}})
}

// Join puts a separator and another string after each string.
func (v Value) Join(separator string, w Value) Value {
	v.g.hasStringOperators = true
	return v.Apply("StringConcat", v.g.Text(separator)).Apply("StringConcat", w)
}

// Split cuts strings into a number of pieces, of which the last has all that is left, and those that are
// lacking are empty. The separator "" stands for any run of spaces, and also drops those at both ends.
func (v Value) Split(separator string, count int) []Value {
	g := v.g
	g.hasStringOperators = true
	attributes := []Attribute{{Name: "maxsplit", Value: int64(count - 1)}}
	if separator != "" {
		attributes = append(attributes, Attribute{Name: "delimiter", Text: separator})
	}
	name := g.Prefix + g.newName("StringSplit")
	g.node("StringSplit", []string{name, name + "_counts"}, []string{v.Name}, attributes)

	// The result is only as wide as the batch needs.
	shape := v.Apply("Shape").with("Concat", []Attribute{{Name: "axis", Value: 0}}, g.integers(int64(count)))
	padded := g.Value(name).with("Concat", []Attribute{{Name: "axis", Value: 1}}, g.Text("").Apply("Expand", shape))
	pieces := make([]Value, count)
	for k := range pieces {
		pieces[k] = padded.Column(k)
	}
	return pieces
}
