package score

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/csvtext"
	"github.com/ringopt/ringopt/io/dataset"
)

// An explainer splits margins into the contributions of terms. Any number of goroutines may use it.
type explainer struct {
	scorer *scorer
	// names has the name of each term.
	names      []string
	intercepts []float64
	// table is nil for LIBSVM rows. There each feature is a term, whose position is in features.
	// If they are too many, features is nil, and all make one term.
	table    *dataset.Explainer
	features map[uint64]int
	// hasMany tells of each term whether it is a bag of features, whose strongest are worth naming.
	hasMany []bool
}

// mostFeatureTerms bounds the LIBSVM features that are terms of their own.
const mostFeatureTerms = 1000

func newExplainer(s *scorer) (*explainer, error) {
	x := &explainer{scorer: s, intercepts: make([]float64, s.task.Outputs())}
	s.Margins(x.intercepts, nil, nil)
	if s.Encoder() != nil {
		x.table = dataset.NewExplainer(s.Encoder())
		for _, term := range x.table.Terms {
			x.names = append(x.names, term.Name)
			x.hasMany = append(x.hasMany, term.IsProse && term.End > term.First)
		}
		return x, nil
	}
	if s.weighted > mostFeatureTerms {
		x.names, x.hasMany = []string{"(features)"}, []bool{true}
		return x, nil
	}
	x.features = map[uint64]int{}
	err := s.eachIndex(func(indices []uint64) error {
		for _, index := range indices {
			x.features[index] = len(x.names)
			x.names = append(x.names, strconv.FormatUint(index, 10))
			x.hasMany = append(x.hasMany, false)
		}
		return nil
	})
	return x, err
}

// encoder returns the encoder that must read the rows. It is nil for LIBSVM rows, and if x is.
func (x *explainer) encoder() *dataset.Encoder {
	if x == nil || x.table == nil {
		return nil
	}
	return x.table.Encoder
}

// locate returns a feature's term, or -1 if it has none, and its index in the model.
func (x *explainer) locate(index uint64) (term int, inModel uint64) {
	if x.table != nil {
		return x.table.Locate(index)
	}
	term, ok := x.features[index]
	if !ok && x.features != nil {
		return -1, index
	}
	return term, index
}

// featureName leaves out the name of the term.
func (x *explainer) featureName(index uint64) string {
	if x.table == nil {
		return strconv.FormatUint(index, 10)
	}
	return x.table.Encoder.Feature(index).Level
}

// A push is a feature with a number: its value, its weight or their product.
type push struct {
	index uint64
	size  float64
}

// A workspace is the memory in which one goroutine explains rows.
type workspace struct {
	// parts has a row's contributions: those of all terms to one output, and then to the next.
	parts   []float64
	weights []float64
	pushes  []push
	shared  dataset.Block
}

// asModelReads returns a block as the model's own encoder gives it, in which terms share the hashed features.
// x may be nil.
func (x *explainer) asModelReads(b *dataset.Block, w *workspace) *dataset.Block {
	if x.encoder() == nil || x.encoder().HashBits == 0 {
		return b
	}
	starts, indices, values := append(w.shared.Starts[:0], 0), w.shared.Indices[:0], w.shared.Values[:0]
	for i := range b.Len() {
		w.pushes = w.pushes[:0]
		rowIndices, rowValues := b.Row(i)
		for k, index := range rowIndices {
			_, inModel := x.locate(index)
			w.pushes = append(w.pushes, push{inModel, rowValues[k]})
		}
		slices.SortStableFunc(w.pushes, func(p, q push) int { return cmp.Compare(p.index, q.index) })
		for k, p := range w.pushes {
			if k > 0 && p.index == w.pushes[k-1].index {
				values[len(values)-1] += p.size
			} else {
				indices, values = append(indices, p.index), append(values, p.size)
			}
		}
		starts = append(starts, len(indices))
	}
	w.shared = *b
	w.shared.Starts, w.shared.Indices, w.shared.Values = starts, indices, values
	return &w.shared
}

// split sets w.parts to the contributions in a block's row. It sets w.pushes to what the features of
// the terms that have many add to one output.
func (x *explainer) split(b *dataset.Block, row, output int, w *workspace) {
	outputs, terms := len(x.intercepts), len(x.names)
	w.parts = slices.Grow(w.parts[:0], outputs*terms)[:outputs*terms]
	clear(w.parts)
	w.weights = slices.Grow(w.weights[:0], outputs)[:outputs]
	w.pushes = w.pushes[:0]
	indices, values := b.Row(row)
	for k, index := range indices {
		term, inModel := x.locate(index)
		if term < 0 {
			continue
		}
		x.scorer.Weights(w.weights, inModel)
		for class, weight := range w.weights {
			w.parts[class*terms+term] += float64(weight * values[k])
		}
		if x.hasMany[term] && w.weights[output] != 0 {
			w.pushes = append(w.pushes, push{inModel, w.weights[output] * values[k]})
		}
	}
}

func (x *explainer) hasOffset() bool { return x.table != nil && x.table.Encoder.Offset() != "" }

// columns names what appendRow writes.
func (x *explainer) columns(classes []string) (columns []string) {
	prefixes := []string{"contribution_"}
	if len(classes) > 2 {
		prefixes = nil
		for _, class := range classes {
			prefixes = append(prefixes, "contribution_"+class+"_")
		}
	}
	for output, prefix := range prefixes {
		columns = append(columns, prefix+"(intercept)")
		if output == 0 && x.hasOffset() {
			columns = append(columns, prefix+"(offset)")
		}
		for _, name := range x.names {
			columns = append(columns, prefix+name)
		}
	}
	if slices.Contains(x.hasMany, true) {
		columns = append(columns, "strongest")
	}
	return columns
}

// appendRow puts a comma before each of the columns of a block's row.
func (x *explainer) appendRow(text []byte, b *dataset.Block, row int, margins []float64, w *workspace) []byte {
	predicted := slices.Index(margins, slices.Max(margins))
	x.split(b, row, predicted, w)
	terms := len(x.names)
	for output := range x.intercepts {
		text = appendNumbers(text, x.intercepts[output:output+1])
		if output == 0 && x.hasOffset() {
			text = appendNumbers(text, b.Offsets[row:row+1])
		}
		text = appendNumbers(text, w.parts[output*terms:][:terms])
	}
	if !slices.Contains(x.hasMany, true) {
		return text
	}
	const named = 5
	slices.SortStableFunc(w.pushes, func(p, q push) int { return cmp.Compare(math.Abs(q.size), math.Abs(p.size)) })
	var strongest []string
	for _, p := range w.pushes[:min(named, len(w.pushes))] {
		strongest = append(strongest, fmt.Sprintf("%s %+.3g", x.featureName(p.index), p.size))
	}
	return append(append(text, ','), csvtext.Field(strings.Join(strongest, "; "))...)
}
