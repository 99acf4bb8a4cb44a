// Package lentrows reads lent arrays as a binary file is read: a table as frames, and a matrix as rows.
// A column gives the same cells as it would in Parquet.
package lentrows

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A File is lent data that is ready to be read. Any number of goroutines may use it.
type File struct {
	*lent.Data
	blockRows int
	// names has the names of a table's Columns, and matrixNames those of its dense Matrix.
	names, matrixNames []string
	// levels has the words of each column that has Levels.
	levels map[*lent.Column]*levels
}

// Open prepares data that has passed its Check.
func Open(d *lent.Data) (*File, error) {
	f := &File{Data: d, blockRows: d.BlockRows(), levels: map[*lent.Column]*levels{}}
	if d.IsTable && d.Matrix != nil && d.Matrix.IsDense() {
		for j := range d.Matrix.Width {
			f.matrixNames = append(f.matrixNames, lent.MatrixName+strconv.Itoa(j))
		}
	}
	isTaken := map[string]bool{"": true}
	for k := range d.Columns {
		name := table.Normal(d.Columns[k].Name)
		if isTaken[name] {
			return nil, fmt.Errorf("the name %s is empty, or belongs to two columns; give each column a name of its own", table.Quote(name))
		}
		isTaken[name] = true
		f.names = append(f.names, name)
		f.addLevels(&d.Columns[k])
	}
	if len(f.names)+len(f.matrixNames) > table.MaxColumns {
		return nil, table.ErrTooWide
	}
	f.addLevels(d.Labels)
	return f, nil
}

// Blocks returns the number of rows in each block.
func (f *File) Blocks() (blocks []int32) {
	for lo := 0; lo < f.Rows; lo += f.blockRows {
		blocks = append(blocks, int32(min(f.blockRows, f.Rows-lo)))
	}
	return blocks
}

func (f *File) span(block int) (lo, hi int) {
	return block * f.blockRows, min((block+1)*f.blockRows, f.Rows)
}

// A Reader reads blocks, for one goroutine at a time. What it returns is valid until its next call.
type Reader struct {
	matrix lent.MatrixReader
	block  rows.Block
	cells  columnReader
	// labelOf has the label of each level that has been met, for labelsOf's labels.
	labelOf  map[int64]rows.Label
	labelsOf *File
	sparse   sparseFields
}

// Rows returns a block of data that is no table. It renames labels, each pair's first to its second.
func (r *Reader) Rows(f *File, block int, rename rows.Renames) (*rows.Block, error) {
	lo, hi := f.span(block)
	r.matrix.Memory = f.Memory
	entries, err := r.matrix.Entries(f.Matrix, lo, hi, 1)
	if err != nil {
		return nil, asSyntaxError(err)
	}
	b := &r.block
	*b = rows.Block{
		Starts:    entries.Starts,
		Indices:   entries.Indices,
		Values:    entries.Values,
		Numbers:   b.Numbers[:0],
		Weights:   b.Weights[:0],
		Lines:     countTo(b.Lines, hi-lo),
		LineCount: hi - lo,
	}
	if f.Labels == nil {
		return nil, errors.New("the rows have no labels")
	}
	if f.Labels.Levels == nil {
		err = r.readNumbers(f, lo, hi, rename)
	} else {
		err = r.readClasses(f, lo, hi, rename)
	}
	if err == nil && f.Weights != nil {
		err = r.readWeights(f, lo, hi)
	}
	return b, err
}

// asSyntaxError gives an error about a row the form in which the loader finds the row's place.
func asSyntaxError(err error) error {
	if fault, ok := errors.AsType[*lent.RowError](err); ok {
		return &rows.SyntaxError{Line: fault.Row, Cause: fault.Cause}
	}
	return err
}

// countTo returns the numbers from 0 to n-1. The lines must be such numbers already.
func countTo(lines []int32, n int) []int32 {
	for len(lines) < n {
		lines = append(lines, int32(len(lines)))
	}
	return lines[:n]
}

// readNumbers reads labels that are numbers.
func (r *Reader) readNumbers(f *File, lo, hi int, rename rows.Renames) (err error) {
	b := &r.block
	b.Numbers, err = lent.Read(&r.matrix.Reader, b.Numbers, &f.Labels.Values, lo, hi)
	if err != nil {
		return err
	}
	// Most rows have one of the first two labels, which need no further look.
	first, second := math.NaN(), math.NaN()
	for i, x := range b.Numbers {
		x += 0 // this turns -0 into 0
		b.Numbers[i] = x
		if min(math.Abs(x-first), math.Abs(x-second)) == 0 { // two comparisons would be mispredicted
			continue
		}
		if x-x != 0 {
			return &rows.SyntaxError{Line: i, Cause: fmt.Sprintf("the label is %v; give a finite one, or leave the row out", x)}
		}
		if len(rename) > 0 {
			r.setLabel(i, rows.Rename(rows.Label{Number: x}, rename))
			continue
		}
		if len(b.Labels) > rows.MaxLabels {
			continue
		}
		r.setLabel(i, rows.Label{Number: x})
		first, second = b.Labels[0].Number, b.Labels[min(1, len(b.Labels)-1)].Number
	}
	return nil
}

// readClasses reads labels that are levels.
func (r *Reader) readClasses(f *File, lo, hi int, rename rows.Renames) error {
	r.cells.Memory = f.Memory
	words, codes, err := r.cells.readCodes(f.levels[f.Labels], f.Labels, lo, hi)
	if err != nil {
		return err
	}
	if r.labelsOf != f {
		r.labelsOf, r.labelOf = f, map[int64]rows.Label{}
	}
	r.block.Numbers = lent.Resized(r.block.Numbers, hi-lo)
	for i, code := range codes {
		label, ok := r.labelOf[code]
		if !ok && (code < 0 || words[code] == "") {
			return &rows.SyntaxError{Line: i, Cause: "the label is missing or empty; give the row one, or leave it out"}
		}
		if !ok {
			label = rows.Rename(rows.ParseLabel(words[code]), rename)
			r.labelOf[code] = label
		}
		r.setLabel(i, label)
	}
	return nil
}

func (r *Reader) setLabel(i int, label rows.Label) {
	b := &r.block
	b.Numbers[i] = label.Number
	if !label.IsNumber() {
		if b.Words == nil {
			b.Words = make([]string, b.LineCount)
		}
		b.Words[i] = label.Text
	}
	if !b.Labels.Admits(label) {
		return
	}
	if label.Text == "" {
		label.Text = table.Format(label.Number)
	}
	b.Labels = append(b.Labels, rows.Sighting{Label: label, Line: int64(i)})
}

func (r *Reader) readWeights(f *File, lo, hi int) (err error) {
	b := &r.block
	b.Weights, err = lent.Read(&r.matrix.Reader, b.Weights, f.Weights, lo, hi)
	if err != nil {
		return err
	}
	for i, weight := range b.Weights {
		if !(weight >= 0 && weight < 1e80) {
			return &rows.SyntaxError{Line: i, Cause: fmt.Sprintf("the weight is %v; give a number from 0 to 1e80", weight)}
		}
	}
	return nil
}
