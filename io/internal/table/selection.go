package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// This file finds the features that a user means by the name of a column, of a term or of one feature.

// A Span is the features whose indices run from First to Last, both included.
type Span struct{ First, Last uint64 }

// allHashed names all hashed features at once.
const allHashed = "(hash)"

// A Selector finds features by name, in an encoder that is not open.
type Selector struct {
	e       *Encoder
	columns []string
	// hashed lists the columns and the added terms whose features are hashed.
	hashed []string
}

// NewSelector returns a selector for an encoder's features.
func NewSelector(e *Encoder) *Selector {
	s := &Selector{e: e, columns: e.Names()}
	for k, c := range e.Columns {
		if e.HashBits > 0 && c.Type == TextType && e.terms[k].Term != nil {
			s.hashed = append(s.hashed, c.Name)
		}
	}
	for k := range e.Terms {
		if e.Terms[k].Hashes() {
			s.hashed = append(s.hashed, e.addedNames[k])
		}
	}
	return s
}

// Select returns the features that a name stands for, in rising order. The name is a spec as
// [Select] takes it, an added term, or one feature. An error continues the sentence "X names NAME, which".
//
// If the encoder is partial, only the rank that keeps a level finds its feature.
func (s *Selector) Select(name string) ([]Span, error) {
	e := s.e
	if k, ok := e.addedByName[name]; ok {
		return s.featuresOfTerms([]int{k})
	}
	if e.HashBits > 0 && name == allHashed {
		return []Span{e.hashedSpan()}, nil
	}
	if digits, ok := strings.CutPrefix(name, hashPrefix); ok && e.hashedIndex(digits) != 0 {
		return []Span{{e.hashedIndex(digits), e.hashedIndex(digits)}}, nil
	}
	columns := s.selectColumns(name)
	if len(columns) > 0 {
		return s.featuresOf(columns)
	}
	return s.selectLevel(name)
}

// selectColumns is [Select], but spares the search for an exact name.
func (s *Selector) selectColumns(spec string) []string {
	if _, ok := s.e.byName[spec]; ok {
		return []string{spec}
	}
	return Select(s.columns, spec)
}

// featuresOf returns the features of some columns' own terms, and of the added terms that read no other column.
func (s *Selector) featuresOf(columns []string) ([]Span, error) {
	e := s.e
	var chosen []int
	for _, name := range columns {
		chosen = append(chosen, e.byName[name])
	}
	for k, entry := range e.Terms {
		readsOthers := slices.ContainsFunc(entry.Columns, func(name string) bool { return !slices.Contains(columns, name) })
		if !readsOthers {
			chosen = append(chosen, len(e.Columns)+k)
		}
	}
	return s.featuresOfTerms(chosen)
}

// featuresOfTerms takes the positions of terms. An added term may have no features, as the hour of a date
// without a time has none. It can be named all the same, so that a command line does not depend on the rows.
func (s *Selector) featuresOfTerms(chosen []int) ([]Span, error) {
	e := s.e
	var hashed []string
	for _, k := range chosen {
		if slices.Contains(s.hashed, e.termName(k)) {
			hashed = append(hashed, e.termName(k))
		}
	}
	spans := e.spansOf(chosen)
	switch {
	case len(hashed) > 0 && len(hashed) < len(s.hashed):
		return nil, fmt.Errorf("shares its hashed features with other columns; name all of %s together as %s, or leave out %v",
			List(s.hashed), allHashed, hashBitsOption)
	case len(hashed) > 0:
		return append(spans, e.hashedSpan()), nil
	case len(spans) == 0 && slices.Max(chosen) < len(e.Columns):
		return nil, fmt.Errorf("gives no features; the columns that do are %s", s.listInputs())
	}
	return spans, nil
}

// selectLevel finds a feature that is named column=level. Either part may have an = of its own.
func (s *Selector) selectLevel(name string) ([]Span, error) {
	e := s.e
	failure := fmt.Errorf("is neither a column nor a feature; the columns that give features are %s", s.listInputs())
	for at, letter := range name {
		if letter != '=' {
			continue
		}
		k, ok := s.findTerm(name[:at])
		level := Normal(name[at+1:])
		if !ok || level == "" {
			continue
		}
		feature := e.findLevel(k, level)
		switch {
		case feature >= 0:
			index := e.first[k] + uint64(feature)
			return []Span{{index, index}}, nil
		case k < len(e.Columns) && e.Columns[k].Reference == level:
			failure = errors.New("is a reference level, and so has no weight; name another level")
		case slices.Contains(s.hashed, e.termName(k)):
			failure = fmt.Errorf("is a hashed category, and has no feature of its own; leave out %v", hashBitsOption)
		default:
			failure = fmt.Errorf("is no feature: %s has none for %s; name the column alone, or one of its features as 'ringopt coef' lists them",
				Quote(e.termName(k)), Quote(level))
		}
	}
	return nil, failure
}

// findTerm returns the position of the added term or of the one column that a spec stands for.
func (s *Selector) findTerm(spec string) (int, bool) {
	if k, ok := s.e.findTerm(spec); ok {
		return k, true
	}
	k := findColumn(s.columns, spec)
	return k, k >= 0
}

func (s *Selector) listInputs() string { return List(s.e.Names(NumberType, TextType)) }

// findLevel returns the feature of term k that has a level, or -1. It searches only this rank's run of a partial column.
func (e *Encoder) findLevel(k int, level string) int {
	partial := e.record(k).Partial
	switch {
	case e.terms[k].Term == nil:
		return -1
	case partial != nil:
		return partial.FindKept(level)
	}
	return e.terms[k].Find(level)
}

// spansOf returns the named features of some terms.
func (e *Encoder) spansOf(terms []int) (spans []Span) {
	for _, k := range terms {
		if e.first[k+1] > e.first[k] {
			spans = append(spans, Span{e.first[k], e.first[k+1] - 1})
		}
	}
	return spans
}

func (e *Encoder) hashedSpan() Span {
	return Span{e.firstHashed(), e.firstHashed() + 1<<e.HashBits - 1}
}

// Groups returns, for each of some features, a number that stands for its column or added term. It
// fails if several columns share the hashed features. The error continues a sentence about an option.
func (s *Selector) Groups(indices []uint64) ([]int32, error) {
	if len(s.hashed) > 1 {
		return nil, fmt.Errorf("keeps each column's features together, and %v mixes those of %s; leave out one of the two",
			hashBitsOption, List(s.hashed))
	}
	groups := make([]int32, len(indices))
	for k, index := range indices {
		term, _ := s.e.locate(index) // which is one past the last term for a hashed feature
		groups[k] = int32(term)
	}
	return groups, nil
}
