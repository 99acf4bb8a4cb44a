package dataset

import (
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// These types hold a sample of a table's raw values, on which a search tries terms.
type (
	// An Excerpt holds some rows of a table, by columns.
	Excerpt = table.Excerpt
	// An ExcerptColumn is a column that could give features.
	ExcerptColumn = table.ExcerptColumn
	// An ExcerptRow has one row's values.
	ExcerptRow = table.ExcerptRow
	// An Excerpter copies rows out of frames, for one goroutine.
	Excerpter = table.Excerpter
)

// NewExcerpter returns an excerpter that reads labels as the input's readers do.
func (in *Input) NewExcerpter(columns []ExcerptColumn) *Excerpter {
	return in.Schema.NewExcerpter(columns, in.renames)
}

// NewExcerpt turns rows into columns. names has all the table's columns.
func NewExcerpt(names []string, label string, columns []ExcerptColumn, rows []ExcerptRow) *Excerpt {
	return table.NewExcerpt(names, label, columns, rows)
}

// IsDate reports whether text looks like a date or a time. A bare number does not.
func IsDate(text string) bool { return terms.IsDate(text) || terms.IsTimeOfDay(text) }
