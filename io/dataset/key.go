package dataset

import (
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// A Key is a row's group, time or fold in a cross-validation.
type Key = table.Key

// Keys returns the key of each row of a frame that has a label. The schema must have been told their column.
func (in *Input) Keys(f *Frame) []Key { return in.Schema.Keys(f, in.renames) }

// DateSeconds returns the seconds since 1970 of a date or a time, as a date term reads it, and whether text
// is one. Where only numbers tell day from month, isMonthFirst decides.
func DateSeconds(text string, isMonthFirst bool) (int64, bool) {
	return terms.DateSeconds(text, isMonthFirst)
}
