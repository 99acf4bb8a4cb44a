package table

import (
	"math"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// This file reads the column by which a cross-validation makes its folds. No model needs it.

// ReadKey has the parsers keep the column that a spec stands for, and returns its name. Unless another
// option says what the column is for, it is ignored, or with mayGiveFeatures left as it is. A key that is not
// a time is read as it was typed, since ids can have more digits than a number holds.
func (s *Schema) ReadKey(optionName, spec string, isTime, mayGiveFeatures bool) (string, error) {
	names := Select(s.Names, spec)
	switch {
	case len(names) == 0:
		return "", s.errNoColumn(optionName, spec)
	case len(names) > 1:
		return "", errManyColumns(optionName, spec, names)
	case s.role(names[0]).hasAny(isLabel):
		return "", errBoth(labelOption.String(), optionName, names[0])
	}
	s.key, s.keyKind = names[0], Text
	if isTime {
		s.keyKind = Auto
	}
	if s.role(s.key) == 0 && !mayGiveFeatures {
		s.roles[s.key] |= ignored
	}
	return s.key, nil
}

// IgnoresKey reports whether the column of [Schema.ReadKey] is left out although no option says so.
func (s *Schema) IgnoresKey() bool {
	return s.role(s.key).hasAny(ignored) && !slices.Contains(s.Ignore, s.key)
}

// A Key is a row's value in the column of [Schema.ReadKey].
type Key struct {
	// Number is NaN for a word.
	Number float64
	// Text is empty for a plain number. It shares the frame's memory.
	Text string
	// Line counts from 0 at the start of the frame.
	Line int
}

// IsMissing reports whether the row has no value.
func (k Key) IsMissing() bool { return k.Text == "" && math.IsNaN(k.Number) }

func (k Key) String() string {
	if k.Text == "" {
		return Format(k.Number)
	}
	return k.Text
}

// Hash is the same for equal keys. Whole numbers match with or without ".0", which a data frame
// adds in some files and not in others.
func (k Key) Hash() uint64 {
	text := k.String()
	whole := strings.TrimSuffix(text, ".0")
	if isDigits(strings.TrimPrefix(whole, "-")) {
		return xxh3.HashString(whole)
	}
	return xxh3.HashString(text)
}

// Keys returns the key of each row of a frame that has a label.
func (s *Schema) Keys(f *Frame, rename rows.Renames) (keys []Key) {
	r := rowReader{rename: rename, missing: &s.missing}
	r.begin(f, s.Label)
	field := r.fieldNamed(s.key)
	for i := range f.Len() {
		if _, ok := r.readLabel(i); !ok {
			continue
		}
		cell, _ := f.Cell(i, field)
		key := Key{Number: cell, Line: int(f.Lines[i])}
		if !isNumeric(cell) && (!r.isBlank(cell) || s.hasRealNull(s.key)) {
			key.Text = r.meaningOf(cell).level
		}
		if !isNumeric(cell) && r.meaningOf(cell).isNumber() {
			key.Number = r.meaningOf(cell).value
		}
		keys = append(keys, key)
	}
	return keys
}
