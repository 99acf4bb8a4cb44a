package model

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// Encoder returns what turns a table's rows into the indices and values that
// [Scorer.Margin] takes, for dataset.Options. A model of LIBSVM rows has none.
func (s *Scorer) Encoder() *table.Encoder { return s.encoder }

// A RowScorer scores rows of raw fields. Any number of goroutines may use it, and
// once it has a workspace for each, it does not allocate.
type RowScorer struct {
	scorer     *Scorer
	names      []string
	workspaces *sync.Pool
}

type workspace struct {
	coder *table.Coder
	frame table.Frame
}

// RowScorer returns a scorer for rows that have the named fields. They are matched
// to the training columns as a file's header is: in any order and letter case, with
// others beside them. A nested field has a dotted name.
func (s *Scorer) RowScorer(names []string) (*RowScorer, error) {
	if s.encoder == nil {
		return nil, errors.New("the model was trained on LIBSVM rows, which have no named fields; score indices and values")
	}
	newWorkspace := func() any { return &workspace{coder: s.encoder.NewCoder(table.Predicting, nil, nil, nil)} }
	r, matched := &RowScorer{scorer: s, workspaces: &sync.Pool{New: newWorkspace}}, s.encoder.Match(names)
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if seen[name] {
			return nil, fmt.Errorf("the field %s is named twice; keep one", table.Quote(name))
		}
		seen[name], r.names = true, append(r.names, cmp.Or(matched[name], name))
	}
	if missing := s.encoder.Lacking(r.names); len(missing) > 0 {
		return nil, fmt.Errorf("the model needs the fields %s too; add them, empty if their value is not known", table.List(missing))
	}
	return r, nil
}

// Margin returns x.w + b, plus the offset if the model has one, for a row of text
// with decimal points. An empty field is a missing value. The result has the
// same bits as predict gives for that row of a file.
func (r *RowScorer) Margin(fields []string) (float64, error) {
	var margin [1]float64
	if err := r.Margins(margin[:], fields); err != nil {
		return 0, err
	}
	return margin[0], nil
}

// Margins is Margin for any model. out must have [Scorer.Outputs] entries.
func (r *RowScorer) Margins(out []float64, fields []string) error {
	if len(fields) != len(r.names) {
		return fmt.Errorf("the row has %d fields, and there are %d names", len(fields), len(r.names))
	} else if n := r.scorer.Outputs(); len(out) != n {
		return fmt.Errorf("the model has %d margins for a row, not %d; call Margins with room for them", n, len(out))
	}
	w := r.workspaces.Get().(*workspace)
	defer r.workspaces.Put(w)
	f := &w.frame
	f.Reset()
	f.Names, f.Lines = r.names, append(f.Lines, 0)
	for field, text := range fields {
		f.Cells = append(f.Cells, f.Word(field, text))
	}
	b, err := w.coder.Encode(f)
	if syntax, ok := errors.AsType[*rows.SyntaxError](err); ok {
		return errors.New(syntax.Cause)
	} else if err != nil {
		return err
	}
	indices, values := b.Row(0)
	if r.scorer.Margins(out, indices, values); len(b.Offsets) > 0 {
		out[0] += b.Offsets[0]
	}
	for _, margin := range out {
		if math.IsNaN(margin - margin) {
			return errors.New("the values overflow when multiplied by the weights; check the row")
		}
	}
	return nil
}
