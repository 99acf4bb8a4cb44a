package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/onnx"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// InputColumns returns the columns that a prediction depends on.
func InputColumns(e *Encoding) (names []string) {
	for k := range e.Columns {
		if isInput(&e.Columns[k]) {
			names = append(names, e.Columns[k].Name)
		}
	}
	return names
}

// Export writes what a [Coder] and the weights make of a row as ONNX. It declares an input for each of
// [InputColumns], under the name that inputName gives. The indices must rise, and weights has the
// graph's Outputs for each. An error names all the terms that have weights and cannot be written.
func Export(g *terms.Graph, e *Encoder, inputName func(column string) string, indices []uint64, weights []float64) error {
	inputs := map[string]*terms.Input{}
	for k := range e.Columns {
		c := &e.Columns[k]
		if !isInput(c) {
			continue
		}
		inputs[c.Name] = e.declareInput(g, c, inputName(c.Name))
		if len(inputs) == 1 {
			g.AddToMargins(inputs[c.Name].Value.Fill(0)) // so that even a model without weights has a margin for each row
		}
	}
	if len(inputs) == 0 {
		return errors.New("the model reads no column, so the graph would have no input")
	}
	e.exportOffsets(g, inputs)

	hasHashedWeights := len(indices) > 0 && indices[len(indices)-1] > e.Named()
	var refusals []string
	for k, t := range e.terms {
		start, _ := slices.BinarySearch(indices, e.first[k])
		end, _ := slices.BinarySearch(indices, e.first[k+1])
		var err error
		switch {
		case terms.IsHashed(t.Term) && hasHashedWeights:
			err = terms.ErrHashed
		case start < end:
			own := make([]float64, t.Len()*g.Outputs)
			for at := start; at < end; at++ {
				copy(own[int(indices[at]-e.first[k])*g.Outputs:], weights[at*g.Outputs:][:g.Outputs])
			}
			err = e.exportTerm(g, k, inputs, own)
		}
		if err != nil {
			refusals = append(refusals, fmt.Sprintf("%s %v", Quote(e.termName(k)), err))
		}
	}
	if refusals != nil {
		return fmt.Errorf("the graph cannot compute every term: %s", strings.Join(refusals, "; "))
	}
	return nil
}

func (e *Encoder) exportTerm(g *terms.Graph, k int, inputs map[string]*terms.Input, weights []float64) error {
	exporter, ok := e.terms[k].Term.(terms.Exporter)
	if !ok {
		return fmt.Errorf("is of the kind %s, which ringopt cannot write as ONNX", e.terms[k].kind.Name)
	}
	columns := []string{e.termName(k)}
	if k >= len(e.Columns) {
		columns = e.Terms[k-len(e.Columns)].Columns
	}
	var own []*terms.Input
	for _, column := range columns {
		own = append(own, inputs[column])
	}
	return exporter.Export(g, own, weights)
}

func (e *Encoder) declareInput(g *terms.Graph, c *Column, name string) *terms.Input {
	if c.Type == TextType {
		trimmed := g.Value(g.InputOf(onnx.String, name)).Split("", 1)[0]
		missing := e.missingSpellings(c.Name)
		if c.Optional {
			missing = append(missing, terms.Absent)
		}
		return &terms.Input{Column: c, Value: trimmed, Missing: missing}
	}
	x := g.Value(g.Input(name))
	for _, missing := range e.missing.numbers {
		x = x.Replace(x.Equals(missing), math.NaN())
	}
	return &terms.Input{Column: c, Value: x}
}

// blankWords are those that [Classify] takes for [Blank].
var blankWords = []string{"", "?", "NA", "na", "N/A", "n/a", "N/a", "#N/A", "<NA>", `\N`, "null", "NULL", "Null", "NaN", "nan", "NAN",
	"-nan", "-NaN"}

// missingSpellings lists the strings that are missing values in a column of text.
func (e *Encoder) missingSpellings(column string) (spellings []string) {
	candidates := slices.Concat(blankWords, e.missing.only)
	for _, x := range e.missing.numbers {
		candidates = append(candidates, Format(x), Format(x)+".0")
	}
	slices.Sort(candidates)
	f := &Frame{Names: []string{column}}
	for _, word := range slices.Compact(candidates) {
		if f.interpret(f.Word(0, word), &e.missing).class == Blank {
			spellings = append(spellings, word)
		}
	}
	return spellings
}

// exportOffsets follows readOffset.
func (e *Encoder) exportOffsets(g *terms.Graph, inputs map[string]*terms.Input) {
	if e.offset != "" {
		offset := inputs[e.offset].Value
		complaint := fmt.Sprintf("the offset in column %s must be a number below 1e80", Quote(e.offset))
		g.AddToMargins(offset.Apply("Abs").IsBelow(maxAmount).Require(complaint).Add(offset))
	}
	if e.exposure != "" {
		exposure := inputs[e.exposure].Value
		complaint := fmt.Sprintf("the exposure in column %s must be a number above 0", Quote(e.exposure))
		g.AddToMargins(exposure.Apply("Greater", g.Number(0)).Require(complaint).Add(exposure.Apply("Log")))
	}
}
