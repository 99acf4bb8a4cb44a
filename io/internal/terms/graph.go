package terms

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/onnx"
	"github.com/ringopt/ringopt/io/internal/rows"
)

// This file and its neighbours write terms as ONNX. A term there goes straight from its columns to
// its share of the margins, by looking up weights, so no matrix of all features is ever made.

// An Exporter is a term that an ONNX graph can compute.
type Exporter interface {
	// Export adds the term's share of the margins to a graph. weights has the graph's Outputs
	// for each feature. An error continues a sentence that starts with the term's name.
	Export(g *Graph, inputs []*Input, weights []float64) error
}

// A Graph collects the terms' shares of the margins.
type Graph struct {
	*onnx.Graph
	// Outputs is the number of margins of a row.
	Outputs int
	// HasDates is set once a term has read a date.
	HasDates bool

	// Each share has a row for each row, and a column for each output or one for all.
	shares []onnx.Value
	// The columns' own numbers go through one product. Each has a fill, and weights for its value and for a missing one.
	numbers                       []onnx.Value
	fills, weights, markerWeights []float64
}

// Absent is how a graph is told that a row lacks an optional column of text. The column's own term then
// gives no feature, and other terms see a missing value.
const Absent = "(absent)"

// An Input is a column in a graph.
type Input struct {
	Column *Column
	// Value has strings without spaces around them, or numbers with NaN for a missing one.
	Value onnx.Value
	// Missing lists the strings that stand for a missing value.
	Missing []string

	dates map[dateOrder]*graphDate
}

// AddToMargins adds a value of each row to all its margins.
func (g *Graph) AddToMargins(v onnx.Value) { g.shares = append(g.shares, v.NewAxis(1)) }

// Sum returns the matrix of the margins. There must be at least one share.
func (g *Graph) Sum(intercepts []float64) onnx.Value {
	sum := g.List(intercepts)
	if g.numbers != nil {
		x := onnx.Stack(g.numbers)
		isMissing := x.IsNaN()
		filled := isMissing.Choose(g.List(g.fills), x)
		sum = filled.Apply("MatMul", g.matrix(g.weights)).Add(sum)
		sum = isMissing.AsReal().Apply("MatMul", g.matrix(g.markerWeights)).Add(sum)
	}
	for _, share := range g.shares {
		sum = share.Add(sum)
	}
	return sum
}

func (g *Graph) matrix(weights []float64) onnx.Value {
	return g.Table(weights, len(weights)/g.Outputs, g.Outputs)
}

// padded returns weights with rows of zeros before and after them.
func (g *Graph) padded(before int, weights []float64, after int) []float64 {
	return slices.Concat(make([]float64, before*g.Outputs), weights, make([]float64, after*g.Outputs))
}

// number returns a column of numbers as terms see it.
func (in *Input) number() onnx.Value {
	x := in.Value
	if !in.Column.Log {
		return x
	}
	// ONNX lacks log1p. The second factor makes up for the rounding of 1 + size.
	size := x.Apply("Abs")
	sum := size.Plus(1)
	logarithm := sum.Apply("Log").Mul(size.Div(sum.Plus(-1)))
	logarithm = sum.Equals(1).Choose(size, logarithm)
	return x.IsBelow(0).Choose(logarithm.Apply("Neg"), logarithm)
}

// rank counts the edges that are at most the column's number. It compares raw numbers, because
// training values lie right on the edges, and a runtime's logarithm may differ in its last bit.
func (in *Input) rank(edges []float64) onnx.Value {
	if !in.Column.Log {
		return in.Value.Rank(edges)
	}
	raw := make([]float64, len(edges))
	for k, edge := range edges {
		raw[k] = leastWithLog(edge)
	}
	return in.Value.Rank(raw)
}

// leastWithLog returns the least number whose signedLog is at least y.
func leastWithLog(y float64) float64 {
	// Numbers from 0 up are in the order of their bits.
	least := func(isReached func(size float64) bool) uint64 {
		low, high := uint64(0), math.Float64bits(math.Inf(1))
		for low < high {
			middle := low + (high-low)/2
			if isReached(math.Float64frombits(middle)) {
				high = middle
			} else {
				low = middle + 1
			}
		}
		return low
	}
	if y > 0 {
		return math.Float64frombits(least(func(size float64) bool { return signedLog(size) >= y }))
	}
	return -math.Float64frombits(least(func(size float64) bool { return signedLog(size) > -y }) - 1)
}

// lookUp gives each string the code of its cell. Only the missing spellings and the levels, with and
// without ".0", may have other codes than otherwise.
func (in *Input) lookUp(levels []string, otherwise int, codeOf func(Cell) int) onnx.Value {
	candidates := slices.Clone(in.Missing)
	for _, level := range levels {
		whole := strings.TrimSuffix(level, ".0")
		candidates = append(candidates, level)
		if isWholeNumber(whole) {
			candidates = append(candidates, whole, whole+".0")
		}
	}
	slices.Sort(candidates)
	var keys []string
	var codes []int64
	for _, text := range slices.Compact(candidates) {
		code := codeOf(Cell{Text: text, Missing: slices.Contains(in.Missing, text)})
		if code != otherwise {
			keys, codes = append(keys, text), append(codes, int64(code))
		}
	}
	return in.Value.LookUpText(keys, codes, otherwise)
}

func (n number) Export(g *Graph, inputs []*Input, weights []float64) error {
	weights = g.padded(0, weights, 1)
	g.numbers = append(g.numbers, inputs[0].number())
	g.fills = append(g.fills, n.column.Mean)
	g.weights = append(g.weights, weights[:g.Outputs]...)
	g.markerWeights = append(g.markerWeights, weights[g.Outputs:][:g.Outputs]...)
	return nil
}

// Export numbers the features from 1, so that 0 can stand for none.
func (o *oneHot) Export(g *Graph, inputs []*Input, weights []float64) error {
	levels := []string{o.reference}
	for feature := range o.Len() {
		levels = append(levels, o.Level(feature))
	}
	block := &rows.Block{}
	row := &Row{Block: block, First: 1}
	feature := inputs[0].lookUp(levels, o.pool+1, func(cell Cell) int {
		if cell.Missing && cell.Text == Absent {
			return 0
		}
		block.Indices, block.Values = block.Indices[:0], block.Values[:0]
		_ = o.Encode([]Cell{cell}, row) // which takes any cell
		if len(block.Indices) == 0 {
			return 0
		}
		return int(block.Indices[0])
	})
	g.shares = append(g.shares, g.matrix(g.padded(1, weights, 0)).At(feature))
	return nil
}

// ErrHashed and errProse tell why a term cannot be exported.
var (
	ErrHashed = errors.New("is hashed, and ONNX has no operator for the hash")
	errProse  = errors.New("is prose, and ONNX has no operators that normalise Unicode and find words")
)

func (*text) Export(*Graph, []*Input, []float64) error { return errProse }

// IsHashed reports whether a term sends values to the hashed features.
func IsHashed(term Term) bool {
	switch t := term.(type) {
	case *hash:
		return true
	case *text:
		return t.isHashed
	case *product:
		return t.hashed
	}
	return false
}
