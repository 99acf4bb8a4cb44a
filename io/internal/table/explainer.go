package table

import (
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// An Explainer tells which term each of a row's values comes from. Any number of goroutines may use it.
type Explainer struct {
	// Encoder gives each term hashed features of its own, where the model's terms share theirs.
	// [Explainer.Locate] turns its indices into the model's.
	Encoder *Encoder
	// Terms lists the terms that have features.
	Terms []TermInfo

	// positions has the position in Terms of each of the encoder's terms.
	positions []int
}

// A TermInfo describes a term.
type TermInfo struct {
	Name string
	// First and End bound the indices of its named features.
	First, End uint64
	// Reference, if set, is a category that has no feature.
	Reference string
	IsProse   bool

	inEncoder int
}

// NewExplainer takes the encoder of a model.
func NewExplainer(e *Encoder) *Explainer {
	apart := *e
	apart.hashStride = 1 << e.HashBits
	x := &Explainer{Encoder: &apart, positions: make([]int, len(e.terms))}
	for k, t := range e.terms {
		if t.Term == nil {
			continue
		}
		info := TermInfo{Name: e.termName(k), First: e.first[k], End: e.first[k+1], inEncoder: k}
		var hashes bool
		if k < len(e.Columns) {
			hashes = e.Columns[k].Type == TextType && e.HashBits > 0
			info.Reference = e.Columns[k].Reference
		} else {
			hashes = e.Terms[k-len(e.Columns)].Hashes()
			info.IsProse = t.kind == terms.Added("text")
		}
		if hashes || t.Len() > 0 {
			x.positions[k] = len(x.Terms)
			x.Terms = append(x.Terms, info)
		}
	}
	return x
}

// Locate takes an index that x.Encoder gave. It returns the position of its term in x.Terms, and its index in the model.
func (x *Explainer) Locate(index uint64) (term int, inModel uint64) {
	e := x.Encoder
	if index <= e.Named() {
		k, _ := e.locate(index)
		return x.positions[k], index
	}
	number := index - e.firstHashed()
	return x.positions[number/e.hashStride], e.firstHashed() + number%e.hashStride
}

// Axes is [terms.Axes] for a position in x.Terms.
func (x *Explainer) Axes(term int) []terms.Axis {
	e, k := x.Encoder, x.Terms[term].inEncoder
	if k < len(e.Columns) {
		return terms.Axes(e.terms[k].Term, e.Columns[k:k+1])
	}
	var columns []Column
	for _, name := range e.Terms[k-len(e.Columns)].Columns {
		columns = append(columns, e.Columns[e.byName[name]])
	}
	return terms.Axes(e.terms[k].Term, columns)
}

// Features returns what a term makes of a probe from each of its axes, by the model's indices.
// ok is false for a combination that training did not see.
func (x *Explainer) Features(term int, probes []terms.Probe) (indices []uint64, values []float64, ok bool) {
	e, info := x.Encoder, x.Terms[term]
	var cells []terms.Cell
	for _, probe := range probes {
		cells = append(cells, probe.Cell)
	}
	row := terms.Row{Block: &rows.Block{}, Name: info.Name, First: info.First, HashBits: e.HashBits, FirstHashed: e.firstHashed()}
	err := e.terms[info.inEncoder].Encode(cells, &row)
	return row.Block.Indices, row.Block.Values, err == nil && row.Unseen == 0
}
