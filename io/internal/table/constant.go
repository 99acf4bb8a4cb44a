package table

import (
	"slices"
	"strconv"
	"strings"
)

// A Constant is a column that has one value in all rows of a file, as a folder's name gives it.
// An empty Text is a missing value.
type Constant struct{ Name, Text string }

// AddConstants appends a field for each constant that a request wants. In a sparse frame, a row
// that has a field of that name keeps its own value.
func (f *Frame) AddConstants(constants []Constant, request Request) {
	width := len(f.Names)
	// The parser may share these with other frames.
	f.Names, f.Marks = slices.Clip(f.Names), slices.Clip(f.Marks)
	var cells []float64
	var fields []uint32
	for _, c := range constants {
		name, kind := request(c.Name)
		if kind == Skip {
			continue
		}
		field := slices.Index(f.Names, name)
		switch {
		case field >= 0 && f.Sparse():
			f.fillField(field, f.constantCell(field, c.Text, kind))
		case field < 0:
			field = len(f.Names)
			f.Names = append(f.Names, name)
			if f.Marks != nil {
				f.Marks = append(f.Marks, Point)
			}
			cells = append(cells, f.constantCell(field, c.Text, kind))
			fields = append(fields, uint32(field))
		}
	}
	switch {
	case cells == nil:
	case f.Sparse():
		start := func(row int) int { return int(f.Starts[row]) }
		f.Cells = appendToRows(f.Cells, f.Len(), start, cells)
		f.Fields = appendToRows(f.Fields, f.Len(), start, fields)
		for row := range f.Starts {
			f.Starts[row] += int32(row * len(cells))
		}
	default:
		f.Cells = appendToRows(f.Cells, f.Len(), func(row int) int { return row * width }, cells)
	}
}

// constantCell gives a number only where that loses nothing of the text's spelling.
func (f *Frame) constantCell(field int, text string, kind Kind) float64 {
	const mostDigits = 15 // a longer number may be an identifier
	x, err := strconv.ParseFloat(text, 64)
	isFinite := err == nil && x-x == 0
	if kind == Auto && isFinite && len(text) <= mostDigits && Format(x) == text {
		return x
	}
	return f.Word(field, text)
}

// appendToRows puts the same items at the end of each row, in place. start gives where a row
// starts, and for the number of rows, where the last one ends.
func appendToRows[T any](items []T, rows int, start func(row int) int, added []T) []T {
	items = slices.Grow(items, rows*len(added))[:len(items)+rows*len(added)]
	for row := rows - 1; row >= 0; row-- {
		lo, hi, shift := start(row), start(row+1), row*len(added)
		copy(items[lo+shift:], items[lo:hi])
		copy(items[hi+shift:], added)
	}
	return items
}

// fillField gives a cell to each row of a sparse frame that lacks the field.
func (f *Frame) fillField(field int, cell float64) {
	filled := Frame{Starts: []int32{0}}
	for i := range f.Len() {
		cells, fields := f.Row(i)
		filled.Cells = append(filled.Cells, cells...)
		filled.Fields = append(filled.Fields, fields...)
		if !slices.Contains(fields, uint32(field)) {
			filled.Cells = append(filled.Cells, cell)
			filled.Fields = append(filled.Fields, uint32(field))
		}
		filled.Starts = append(filled.Starts, int32(len(filled.Cells)))
	}
	f.Cells, f.Fields, f.Starts = filled.Cells, filled.Fields, filled.Starts
}

// Specs returns every name, number and range that the options give for a column.
func (c Columns) Specs() (specs []string) {
	for _, o := range c.options() {
		specs = append(specs, o.specs...)
	}
	for _, termSpecs := range c.Terms {
		for _, spec := range termSpecs {
			for factor := range strings.SplitSeq(spec, ":") {
				specs = append(specs, factor)
				// It may end in a setting or a part, as in day=dmy and day.month.
				end := strings.LastIndexAny(factor, "=.")
				if end > 0 {
					specs = append(specs, factor[:end])
				}
			}
		}
	}
	return specs
}
