// Package table turns named columns into features. Every format of table is
// parsed into a [Frame]. A [Survey] of all frames decides each column's type,
// [Schema.Fit] makes an [Encoding] of that, and a [Coder] applies it.
package table

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// The limits on a table.
const (
	MaxColumns    = 2_000_000
	MaxCategories = 10_000_000
	MaxHashBits   = 31
)

// ErrTooWide reports more than MaxColumns.
var ErrTooWide = fmt.Errorf("there are more columns than the limit of %d; write data this wide as LIBSVM text", MaxColumns)

// A Kind tells a reader what to make of a column's values.
type Kind uint8

const (
	// Auto gives plain numbers as numbers, and the rest as words.
	Auto Kind = iota
	// Text gives every value as a word, as it was typed.
	Text
	// Spelled is Auto, but gives the first few distinct numbers once as words.
	Spelled
	// Skip leaves the column out.
	Skip
)

// A Request returns the job's name for a column of a file, and how to read it.
type Request func(name string) (string, Kind)

// A Frame holds the rows in one piece of a table.
type Frame struct {
	// Names and Marks, which may be nil, have an entry for each field.
	Names []string
	Marks []Mark
	// A cell is a finite number, or a NaN that stands for a word or for nothing.
	Cells []float64
	// In a sparse frame, row i is positions Starts[i] to Starts[i+1] of Cells and
	// Fields. In a dense one Starts is empty, and each row has every field.
	Starts []int32
	Fields []uint32
	// Words are tagged with their field.
	Words Dictionary
	// Lines is each row's line, counting from 0 at the start of the piece.
	Lines     []int32
	LineCount int
	// Multiline tells that a value has a line break, and Totals that the last
	// row calls itself a total.
	Multiline, Totals bool
}

const box = 0x7ff8 << 48

// Empty returns the cell that holds nothing.
func Empty() float64 { return math.Float64frombits(box) }

// Code returns the word that a NaN cell stands for, or -1 if it is empty.
func Code(cell float64) int { return int(uint32(math.Float64bits(cell))) - 1 }

// Coded returns the cell for a word of the frame, or with -1 the empty one.
func Coded(code int) float64 { return math.Float64frombits(box | uint64(code+1)) }

// Word returns the cell for a field's text, which it copies.
func (f *Frame) Word(field int, text string) float64 {
	if text == "" {
		return Empty()
	}
	return Coded(f.Words.Add(uint32(field), text))
}

// Reset empties the frame, and keeps its memory.
func (f *Frame) Reset() {
	f.Words.Reset()
	*f = Frame{Cells: f.Cells[:0], Starts: f.Starts[:0], Fields: f.Fields[:0], Words: f.Words, Lines: f.Lines[:0]}
}

// Len returns the number of rows.
func (f *Frame) Len() int { return len(f.Lines) }

// Sparse reports whether a row may lack fields.
func (f *Frame) Sparse() bool { return len(f.Starts) > 0 }

// Row returns the cells of row i, and their fields if the frame is sparse.
func (f *Frame) Row(i int) (cells []float64, fields []uint32) {
	if f.Sparse() {
		return f.Cells[f.Starts[i]:f.Starts[i+1]], f.Fields[f.Starts[i]:f.Starts[i+1]]
	}
	return f.Cells[i*len(f.Names):][:len(f.Names)], nil
}

// Cell returns a field of row i, and whether the row has it.
func (f *Frame) Cell(i, field int) (float64, bool) {
	cells, fields := f.Row(i)
	if field >= 0 && f.Sparse() {
		field = slices.Index(fields, uint32(field))
	}
	if field < 0 {
		return Empty(), false
	}
	return cells[field], true
}

// Spell returns a cell's text. A word's shares the frame's memory.
func (f *Frame) Spell(cell float64) string {
	switch {
	case cell == cell:
		return Format(cell)
	case Code(cell) < 0:
		return ""
	}
	return f.Words.At(Code(cell))
}

// Format writes a number briefly, and a whole one in full.
func Format(x float64) string {
	if size := math.Abs(x); size >= 1e-4 && size < 1e21 {
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return strconv.FormatFloat(x, 'g', -1, 64)
}

// Clone returns a copy that no word may be added to. Its cells go into the
// given memory.
func (f *Frame) Clone(cells []float64) *Frame {
	c := *f
	c.Cells, c.Starts, c.Fields, c.Lines = append(cells[:0], f.Cells...), slices.Clone(f.Starts), slices.Clone(f.Fields), slices.Clone(f.Lines)
	c.Words = Dictionary{Text: slices.Clone(f.Words.Text), Ends: slices.Clone(f.Words.Ends), Tags: slices.Clone(f.Words.Tags)}
	return &c
}

// Apply makes a frame of a typed format meet a request.
func (f *Frame) Apply(request Request) {
	names, text := make([]string, len(f.Names)), []int(nil)
	for field, name := range f.Names {
		var kind Kind
		if names[field], kind = request(name); kind == Text {
			text = append(text, field)
		} else if kind == Skip {
			names[field] = ""
		}
	}
	if f.Names = names; text == nil {
		return
	}
	spell := func(at, field int) {
		if x := f.Cells[at]; x == x {
			f.Cells[at] = f.Word(field, Format(x))
		}
	}
	for at, field := range f.Fields {
		if _, found := slices.BinarySearch(text, int(field)); found {
			spell(at, int(field))
		}
	}
	for at := 0; at < len(f.Cells) && !f.Sparse(); at += len(names) {
		for _, field := range text {
			spell(at+field, field)
		}
	}
}
