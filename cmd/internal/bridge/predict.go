package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
)

// What a prediction gives for each row.
const (
	wantMargins       = "margins"       // one for each output
	wantPredictions   = "predictions"   // the mean, or the position of the class
	wantProbabilities = "probabilities" // one for each class
)

// A prediction is the work of one call of [Model.Predict].
type prediction struct {
	*Model
	scorer *model.Scorer
	want   string
	// out has width numbers for each row.
	out   []float64
	width int
}

// Predict returns some numbers for each row in turn, and notes for the user. The data is on offer as name.
func (m *Model) Predict(ctx context.Context, name string, d *lent.Data, want string, threads int) ([]float64, []string, error) {
	scorer, err := m.scorer()
	if err != nil {
		return nil, nil, err
	}
	p := &prediction{Model: m, scorer: scorer, want: want}
	switch {
	case want == wantMargins:
		p.width = m.Outputs()
	case want == wantPredictions:
		p.width = 1
	case want == wantProbabilities && scorer.HasProbabilities():
		p.width = len(m.Classes)
	default:
		return nil, nil, fmt.Errorf("the %s loss gives no %s", m.Loss, want)
	}
	if d.IsTable != (m.Encoding != nil) {
		return nil, nil, errors.New("of the model and the data, one is of a table and one of a matrix; give the kind that it was fitted to")
	}
	p.out = make([]float64, d.Rows*p.width)
	if !d.IsTable {
		return p.out, nil, p.scoreMatrix(name, d, threads)
	}
	notes, err := p.scoreTable(ctx, name, threads)
	return p.out, notes, err
}

func (p *prediction) scoreTable(ctx context.Context, name string, threads int) (notes []string, _ error) {
	files, err := dataset.Find([]string{lent.Path(name)})
	if err != nil {
		return nil, err
	}
	in, err := dataset.Open(ctx, files, dataset.Options{Encoder: p.file.Encoder(), Unlabelled: true, Threads: threads})
	if err != nil {
		return nil, err
	}
	score := func(b *dataset.Block, out *[]float64) error {
		*out = lent.Resized(*out, b.Len()*p.width)
		bad := p.scoreRows(*out, lent.Entries{Starts: b.Starts, Indices: b.Indices, Values: b.Values}, b.Offsets)
		if bad >= 0 {
			return &dataset.SyntaxError{Line: int(b.Lines[bad]), Cause: overflow}
		}
		return nil
	}
	rest := p.out
	err = dataset.ScanInput(ctx, in, score, func(_ *dataset.Block, out *[]float64) error {
		rest = rest[copy(rest, *out):]
		return nil
	})
	if err == nil && len(rest) > 0 {
		err = fmt.Errorf("%s: %d rows got no prediction", name, len(rest)/p.width)
	}
	return in.Notes(), err
}

var matrixReaders = sync.Pool{New: func() any { return new(lent.MatrixReader) }}

// scoreMatrix needs none of what package dataset sets up, which would take longer than a small matrix does.
func (p *prediction) scoreMatrix(name string, d *lent.Data, threads int) error {
	first, columns := p.features()
	if uint64(d.Matrix.Width) != columns {
		return fmt.Errorf("%s has %d columns, and the model was fitted to %d; give the same columns", name, d.Matrix.Width, columns)
	}
	const fewestEntries = 1 << 15
	blockRows := max(d.BlockRows(), fewestEntries*d.Rows/max(d.Matrix.Values.Length, fewestEntries), 1)
	errs := make([]error, (d.Rows+blockRows-1)/blockRows)
	scoreBlock := func(_, block int) {
		reader := matrixReaders.Get().(*lent.MatrixReader)
		defer matrixReaders.Put(reader)
		reader.Memory = d.Memory
		lo, hi := block*blockRows, min((block+1)*blockRows, d.Rows)
		entries, err := reader.Entries(d.Matrix, lo, hi, first)
		if err == nil {
			bad := p.scoreRows(p.out[lo*p.width:hi*p.width], entries, nil)
			if bad >= 0 {
				err = &lent.RowError{Row: bad, Cause: overflow}
			}
		}
		if fault, ok := errors.AsType[*lent.RowError](err); ok {
			err = dataset.LineError(dataset.File{Name: name}, int64(lo+fault.Row+1), fault.Cause)
		}
		errs[block] = err
	}
	parallel.Each(len(errs), parallel.Threads(threads, int64(d.Matrix.Values.Length)*int64(p.Outputs())), scoreBlock)
	return cmp.Or(errs...)
}

const overflow = "the values overflow when multiplied by the weights; check the row"

// scoreRows fills out. It returns the first row whose result is not finite, or -1.
func (p *prediction) scoreRows(out []float64, rows lent.Entries, offsets []float64) int {
	margins := make([]float64, p.Outputs())
	for i := range len(out) / p.width {
		lo, hi := rows.Starts[i], rows.Starts[i+1]
		p.scorer.Margins(margins, rows.Indices[lo:hi], rows.Values[lo:hi])
		if len(offsets) > 0 {
			margins[0] += offsets[i]
		}
		for _, margin := range margins {
			if margin-margin != 0 {
				return i
			}
		}
		row := out[i*p.width:][:p.width]
		p.finish(row, margins)
		if math.IsInf(row[0], 0) {
			return i
		}
	}
	return -1
}

// finish turns a row's margins into what is wanted.
func (p *prediction) finish(row, margins []float64) {
	switch {
	case p.want == wantMargins:
		copy(row, margins)
	case p.want == wantPredictions && len(p.Classes) > 0:
		row[0] = float64(model.Class(margins))
	case p.want == wantPredictions:
		row[0] = p.scorer.Mean(margins[0])
	case len(margins) == 1:
		row[0], row[1] = model.Probability(-margins[0]), model.Probability(margins[0])
	default:
		p.scorer.Probabilities(row, margins)
	}
}
