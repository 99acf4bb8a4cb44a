package table

import (
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// This file copies the values of some rows, before any term has seen them. A search for good
// terms keeps a sample of a table in that form, and [Excerpt.Encode] tries terms on it.

// An ExcerptColumn is a column that could give features.
type ExcerptColumn struct {
	Name   string
	IsText bool
	// IsFree tells that no option gives the column a type, or a term in place of its own.
	IsFree bool
	// IsReplaced tells that an option gives it a term in place of its own.
	IsReplaced bool
	// IsLeftOut tells that training takes it for an id, unless an option gives it a type.
	IsLeftOut bool
}

// An ExcerptRow has a row's values. It leaves out zeros, and the keys that a sparse row lacks.
type ExcerptRow struct {
	// Columns has each value's position among the excerpt's columns.
	Columns []uint32
	// Numbers has NaN for a missing number, and for a text. Texts has an item for each text, which is empty if that is missing.
	Numbers []float64
	Texts   []string
}

// OnlyTypes prepares for a survey that settles the columns' types, and counts no categories and teaches no term.
func (s *Schema) OnlyTypes() {
	s.typesOnly = true
	s.added = nil
}

// ExcerptColumns lists the columns that could give features, by a survey and its fit.
func (s *Schema) ExcerptColumns(survey *Survey, fit *Fit) (columns []ExcerptColumn) {
	for _, c := range fit.Encoding.Columns {
		if !givesFeatures(c.Type) && c.Type != IDType {
			continue
		}
		r := s.role(c.Name)
		column := ExcerptColumn{
			Name: c.Name, IsText: c.Type == TextType,
			IsFree: !r.hasAny(typed | inTerm), IsReplaced: r.hasAny(replaced), IsLeftOut: c.Type == IDType,
		}
		if column.IsLeftOut {
			column.IsText = !survey.Tallies[c.Name].mostlyNumbers()
		}
		columns = append(columns, column)
	}
	return columns
}

// An Excerpter copies rows out of frames, for one goroutine.
type Excerpter struct {
	rowReader
	label     string
	columns   []ExcerptColumn
	positions map[string]int
}

// NewExcerpter returns an excerpter of some columns.
func (s *Schema) NewExcerpter(columns []ExcerptColumn, rename rows.Renames) *Excerpter {
	e := &Excerpter{rowReader: rowReader{rename: rename, missing: &s.missing}, label: s.Label, columns: columns, positions: map[string]int{}}
	for k, c := range columns {
		e.positions[c.Name] = k
	}
	return e
}

// Copy returns some rows of a frame. It takes their numbers among the rows that have a label, in rising order.
func (e *Excerpter) Copy(f *Frame, wanted []int) (copied []ExcerptRow) {
	e.begin(f, e.label)
	positions := slices.Repeat([]int{-1}, len(f.Names))
	for field, name := range f.Names {
		if k, ok := e.positions[name]; ok {
			positions[field] = k
		}
	}
	labelled := 0
	for i := 0; i < f.Len() && len(copied) < len(wanted); i++ {
		if _, ok := e.readLabel(i); !ok {
			continue
		}
		if labelled == wanted[len(copied)] {
			copied = append(copied, e.copyRow(i, positions))
		}
		labelled++
	}
	return copied
}

func (e *Excerpter) copyRow(i int, positions []int) ExcerptRow {
	cells, fields := e.frame.Row(i)
	room := min(len(cells), len(e.columns))
	row := ExcerptRow{Columns: make([]uint32, 0, room), Numbers: make([]float64, 0, room)}
	for field, x := range cells {
		if fields != nil {
			field = int(fields[field])
		}
		k := positions[field]
		if k < 0 {
			continue
		}
		if e.columns[k].IsText {
			row.Texts = append(row.Texts, e.textOf(x))
			x = math.NaN()
		} else if !isNumeric(x) && e.meaningOf(x).isNumber() {
			x = e.meaningOf(x).value
		}
		if x != 0 {
			row.Columns = append(row.Columns, uint32(k))
			row.Numbers = append(row.Numbers, x)
		}
	}
	return row
}

func (e *Excerpter) textOf(cell float64) string {
	switch {
	case isNumeric(cell):
		return Format(cell)
	case e.isBlank(cell):
		return ""
	}
	return strings.Clone(e.meaningOf(cell).level)
}
