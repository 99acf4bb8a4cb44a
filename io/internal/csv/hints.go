package csv

import (
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/table"
)

// Hints are what is known of a file before it is looked at.
type Hints struct {
	// These override what would be detected, where they are set.
	Separator byte
	Quoting   *Quoting
	Mark      *table.Mark
	Header    *bool
	SkipLines *int

	// Names are columns that a header may have.
	Names []string
	// Known is set if Names are all the columns, as an earlier file or a model has shown
	// them. KnownComma is then set if that had decimal commas, and KnownSeparator is
	// its separator, if it had one.
	Known, KnownComma bool
	KnownSeparator    string
	// Texts are columns in which a word is no surprise, and Missing has words that stand for no value.
	Texts, Missing []string
}

// Skipped returns the number of lines that are known to be above the table.
func (h Hints) Skipped() int {
	if h.SkipLines == nil {
		return 0
	}
	return *h.SkipLines
}

// countNames counts the fields that are hinted names. Numbers do not count, since
// a row may have them too.
func (h Hints) countNames(fields []string) int {
	if len(h.Names) == 0 {
		return 0
	}
	var words []string
	for k, value := range fields {
		if k == 0 {
			value = strings.TrimPrefix(value, "# ")
		}
		if _, ok := plainDecimals(value); ok {
			continue
		}
		value = table.Normal(value)
		if isWord(value) {
			words = append(words, value)
		}
	}
	if len(words) == 0 {
		return 0
	}
	return len(table.Match(words, h.Names))
}

// areNumberedNames reports whether fields are known names that are numbers, as a data
// frame's are by default. Names from 1 on are those of a file that had no header.
func (h Hints) areNumberedNames(fields []string) bool {
	return h.hasAllNames(fields) && h.Names[0] != "1" && lookLikeNames(asNumbers(fields))
}

// hasAllNames reports whether the fields are different ones of the known columns.
func (h Hints) hasAllNames(fields []string) bool {
	return h.Known && len(table.Match(fields, h.Names)) == len(fields) && len(fields) > 0
}

// withoutMissing returns a record in which the words that stand for no value are empty.
func (h Hints) withoutMissing(r record) record {
	if len(h.Missing) == 0 {
		return r
	}
	r.fields = slices.Clone(r.fields)
	for k, value := range r.fields {
		if slices.Contains(h.Missing, value) && isWord(value) {
			r.fields[k] = ""
		}
	}
	return r
}

// hasOneFeature reports whether the known columns are a label and one more. A file
// without labels then has a single column, and no separator.
func (h Hints) hasOneFeature() bool { return h.Known && len(h.Names) == 2 }

// isOneField reports whether words with spaces between them are a single field: a
// hinted name, or the value of a model's only feature.
func (h Hints) isOneField(words []string) bool {
	isValue := h.hasOneFeature() && h.KnownSeparator != " " && h.countNames(words) == 0 && asNumbers(words) == nil
	return isValue || h.countNames([]string{strings.Join(words, " ")}) > 0
}

// isOneColumn reports whether records that were split at commas are the values of
// one known column, whose commas are part of its numbers.
func (h Hints) isOneColumn(list []record) bool {
	if !h.Known || len(list) == 0 {
		return false
	}
	named := len(list[0].fields) == 1 && h.countNames(list[0].fields) > 0
	if named {
		list = list[1:]
	}
	expected := h.hasOneFeature() && h.KnownComma && h.KnownSeparator != ","
	if !named && !expected {
		return false
	}
	return all(list, func(r record) bool {
		value := strings.Join(r.fields, ",")
		_, isNumber := table.ParseNumeral(value, table.Point)
		return isNumber || !isWord(value)
	})
}
