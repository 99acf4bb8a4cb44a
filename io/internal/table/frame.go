// Package table turns named columns into rows of features.
//
// Every format of table is parsed into a [Frame]. A [Schema] holds what the user's options
// say of the columns, and a [Survey] of all frames counts what is in them. From those,
// [Schema.Fit] decides each column's type and fits the terms, which gives an [Encoding].
// An [Encoder] is an encoding made ready for use, and a [Coder] applies it to frames.
//
// What a term does with its columns is the job of package terms.
package table

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"unsafe"

	"github.com/ringopt/ringopt/io/internal/dictionary"
	"github.com/ringopt/ringopt/io/internal/rows"
)

// The limits on a table. MaxCategories is for the levels that one rank holds.
const (
	MaxColumns    = 2_000_000
	MaxCategories = 10_000_000
	MaxHashBits   = 31
)

// ErrTooWide reports more than MaxColumns.
var ErrTooWide = fmt.Errorf("there are more columns than the limit of %d; write data this wide as LIBSVM text", MaxColumns)

// A Kind tells a parser what to make of a column's values.
type Kind uint8

const (
	// Auto gives plain numbers as numbers, and all other values as words.
	Auto Kind = iota
	// Text gives every value as a word, as it was typed.
	Text
	// Spelled is like Auto, but gives each of the first few distinct numbers once as a
	// word. It is for labels, whose classes keep the spelling of the data.
	Spelled
	// Skip leaves the column out.
	Skip
)

// Spellings lists the numbers of a Spelled column that a parser has given as words.
type Spellings []float64

// Has reports whether a number need not be given as a word.
func (s Spellings) Has(x float64) bool { return len(s) > rows.MaxLabels || slices.Contains(s, x) }

// Wants reports whether to give a number as a word, and if so lists it.
func (s *Spellings) Wants(x float64) bool {
	if s.Has(x) {
		return false
	}
	*s = append(*s, x)
	return true
}

// A Request takes a file's name for a column. It returns the job's name for that column,
// and how to read it.
type Request func(name string) (string, Kind)

// A Dictionary numbers distinct words.
type Dictionary = dictionary.Dictionary

// View returns bytes as a string, without a copy. The bytes must not change while it is in use.
func View(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

// A Frame holds the rows in one piece of a table. Its columns are called fields, since
// they need not be the model's columns, nor come in their order.
type Frame struct {
	// Names has an entry for each field. So has Marks, unless it is nil for all points.
	Names []string
	Marks []Mark
	// A cell is a finite number, or a NaN that stands for a word or for nothing.
	Cells []float64
	// In a sparse frame, row i is positions Starts[i] to Starts[i+1] of Cells and
	// Fields. In a dense one Starts is empty, and each row has every field.
	Starts []int32
	Fields []uint32
	// Split is nil unless the frame is split. Codes then has the code plus 1 of each cell of its TextFields, row by row,
	// and Cells lacks those. MaySplit is for the caller of a parser to set, if it takes such a frame.
	Split    *Split
	Codes    []uint16
	MaySplit bool
	// joined is memory for whole rows of a split frame.
	joined []float64
	// Words has the frame's distinct words, each tagged with its field.
	Words Dictionary
	// Vocabulary is nil if the words are the frame's own. KeepWords is for the caller of a parser to
	// set, if the frame's last rows came from the same file by the same parser. See [Frame.Next].
	Vocabulary *Vocabulary
	KeepWords  bool
	// TextIsWords tells [Frame.Apply] that the fields which are wanted as Text hold no numbers.
	TextIsWords bool
	// Lines is each row's line, counting from 0 at the start of the piece.
	Lines     []int32
	LineCount int
	// Multiline tells that a value has a line break, and Totals that the last
	// row calls itself a total.
	Multiline, Totals bool

	// A parser sets these for [Outline.Sample]. Strings tells for each field whether the format
	// gave one of its values as a string. It may be shorter than Names.
	Strings []bool
	// RealNulls and Vectors are as in an [Outline].
	RealNulls bool
	Vectors   Vectors

	// Items may be left empty. Like Names, it is never changed once the frame is complete.
	Items Items
}

// quietNaN is the high bits of a cell that is no number. Its low 32 bits are the code of
// its word plus 1, or 0 if it is empty.
const quietNaN = 0x7ff8 << 48

// Empty returns the cell that holds nothing.
func Empty() float64 { return math.Float64frombits(quietNaN) }

// Code returns the code of the word that a NaN cell stands for, or -1 if the cell is empty.
func Code(cell float64) int { return int(uint32(math.Float64bits(cell))) - 1 }

// Coded is the inverse of Code.
func Coded(code int) float64 { return math.Float64frombits(quietNaN | uint64(code+1)) }

// isNumeric reports whether a cell holds a number, and not a word or nothing.
func isNumeric(cell float64) bool { return cell == cell }

// isFilled reports whether a cell holds a number or a word.
func isFilled(cell float64) bool { return isNumeric(cell) || Code(cell) >= 0 }

// Word returns the cell for a field's text, which it copies.
func (f *Frame) Word(field int, text string) float64 {
	if text == "" {
		return Empty()
	}
	return Coded(f.Words.Add(uint32(field), text))
}

// Reset empties the frame, and keeps its memory.
func (f *Frame) Reset() {
	f.leaveVocabulary()
	f.Words.Reset()
	f.removeRows()
}

func (f *Frame) removeRows() {
	*f = Frame{
		Cells: f.Cells[:0], Starts: f.Starts[:0], Fields: f.Fields[:0], Codes: f.Codes[:0], joined: f.joined, Lines: f.Lines[:0],
		Words: f.Words, Vocabulary: f.Vocabulary,
	}
}

// CountingUp extends a list that counts up from 0 to at least n items.
func CountingUp(list []int32, n int) []int32 {
	list = slices.Grow(list, max(n-len(list), 0))
	for len(list) < n {
		list = append(list, int32(len(list)))
	}
	return list
}

// Len returns the number of rows.
func (f *Frame) Len() int { return len(f.Lines) }

// Sparse reports whether a row may lack fields.
func (f *Frame) Sparse() bool { return len(f.Starts) > 0 }

// Row returns the cells of row i, and their fields if the frame is sparse. Those of a split frame are a copy, valid until the next call.
func (f *Frame) Row(i int) (cells []float64, fields []uint32) {
	if f.Split != nil {
		f.joined = slices.Grow(f.joined[:0], len(f.Names))[:len(f.Names)]
		f.Split.join(f.joined, f, i)
		return f.joined, nil
	}
	if f.Sparse() {
		return f.Cells[f.Starts[i]:f.Starts[i+1]], f.Fields[f.Starts[i]:f.Starts[i+1]]
	}
	return f.Cells[i*len(f.Names):][:len(f.Names)], nil
}

// Cell returns a field of row i, and whether the row has it. No row has the field -1.
func (f *Frame) Cell(i, field int) (float64, bool) {
	if field < 0 {
		return Empty(), false
	}
	if f.Split != nil {
		return f.Split.cell(f, i, field), true
	}
	cells, fields := f.Row(i)
	if f.Sparse() {
		field = slices.Index(fields, uint32(field))
	}
	if field < 0 {
		return Empty(), false
	}
	return cells[field], true
}

// fieldAt returns the field of a position in Cells.
func (f *Frame) fieldAt(at int) int {
	if f.Sparse() {
		return int(f.Fields[at])
	}
	return at % len(f.Names)
}

// Spell returns a cell's text. The text of a word shares the frame's memory.
func (f *Frame) Spell(cell float64) string {
	switch {
	case isNumeric(cell):
		return Format(cell)
	case Code(cell) < 0:
		return ""
	}
	return f.Words.At(Code(cell))
}

// Format writes a number with as few digits as identify it. Only very small and very
// large numbers get an exponent.
func Format(x float64) string {
	size := math.Abs(x)
	if size >= 1e-4 && size < 1e21 {
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return strconv.FormatFloat(x, 'g', -1, 64)
}

// Apply makes a frame that was read from a binary format meet a request. It renames the
// fields, and turns the numbers of a Text field into words.
func (f *Frame) Apply(request Request) {
	names := make([]string, len(f.Names))
	var textFields []int
	for field, own := range f.Names {
		if f.Items.index(field) >= 0 {
			names[field] = own
			continue
		}
		name, kind := request(own)
		if kind != Skip {
			names[field] = name
		}
		if kind == Text {
			textFields = append(textFields, field)
		}
	}
	f.Names = names
	if textFields != nil && !f.TextIsWords {
		f.spellNumbers(textFields)
	}
}

// spellNumbers turns the numbers of some fields into words. The fields must be in rising order.
func (f *Frame) spellNumbers(fields []int) {
	spell := func(at, field int) {
		if isNumeric(f.Cells[at]) {
			f.Cells[at] = f.Word(field, Format(f.Cells[at]))
		}
	}
	if f.Sparse() {
		for at, field := range f.Fields {
			if _, ok := slices.BinarySearch(fields, int(field)); ok {
				spell(at, int(field))
			}
		}
		return
	}
	for start := 0; start < len(f.Cells); start += len(f.Names) {
		for _, field := range fields {
			spell(start+field, field)
		}
	}
}
