package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// An Encoder is an Encoding made ready for use, by any number of goroutines.
type Encoder struct {
	Encoding

	byName map[string]int // each column's position
	// members lists, for the name of a list or an object, the input columns nested in it.
	members                         map[string][]int
	required                        []int
	label, weight, offset, exposure string

	missing missingRules

	// terms has an entry for each column, and then one for each added term.
	terms []loadedTerm
	// first has the index of each term's first feature, and then that of the first hashed one.
	first []uint64
	// addedNames has the name of each added term, and addedByName its position in terms.
	addedNames  []string
	addedByName map[string]int
	// suffixes tell apart the features whose names would otherwise be equal.
	suffixes map[uint64]string

	// scales is nil unless the encoder standardises. It is laid out as [Fit.Scales] is.
	scales []float64
	// hashStride is how far apart the terms' hashed features lie. It is 0, so that they share them, except in an [Explainer].
	hashStride uint64
	// open is nil unless the encoder takes new categories and keys.
	open *openState
}

// A loadedTerm is a term with its kind. Both are nil for a column that is neither
// numbers nor text. Only the Term is nil where an added term replaces the column's own.
type loadedTerm struct {
	terms.Term
	kind *terms.Kind
}

// NewEncoder checks an encoding, and prepares it.
func NewEncoder(encoding *Encoding) (*Encoder, error) {
	if encoding.HashBits < 0 || encoding.HashBits > MaxHashBits {
		return nil, fmt.Errorf("it hashes to %d bits", encoding.HashBits)
	}
	e := &Encoder{
		Encoding:    *encoding,
		byName:      make(map[string]int, len(encoding.Columns)),
		members:     map[string][]int{},
		terms:       make([]loadedTerm, len(encoding.Columns), len(encoding.Columns)+len(encoding.Terms)),
		addedByName: map[string]int{},
	}
	for k := range e.Columns {
		name := e.Columns[k].Name
		e.byName[name] = k
		if len(e.byName) <= k || name == "" {
			return nil, fmt.Errorf("it has the column %s twice, or one with no name", Quote(name))
		}
		if err := e.loadColumn(k); err != nil {
			return nil, fmt.Errorf("its column %s %w", Quote(name), err)
		}
	}
	for k := range e.Terms {
		entry := &e.Terms[k]
		kind, err := terms.KindOf(entry)
		if err != nil {
			return nil, err
		}
		if err := e.loadAdded(entry, kind); err != nil {
			return nil, fmt.Errorf("its term %s %w", Quote(entry.Name()), err)
		}
	}
	e.loadMissingRules()
	e.numberFeatures()
	e.separateNames()
	return e, nil
}

// loadColumn records what column k is for, and loads its own term.
func (e *Encoder) loadColumn(k int) (err error) {
	c := &e.Columns[k]
	if isRequired(c) {
		e.required = append(e.required, k)
	}
	if isInput(c) {
		for parent := range parents(c.Name) {
			e.members[parent] = append(e.members[parent], k)
		}
	}
	switch c.Type {
	case NumberType, TextType:
		own := &e.terms[k]
		own.kind = terms.Own(*c, e.HashBits)
		own.Term, err = own.kind.Load(e.record(k))
	case LabelType:
		e.label = c.Name
	case WeightType:
		e.weight = c.Name
	case OffsetType:
		e.offset = c.Name
	case ExposureType:
		e.exposure = c.Name
	case IDType, EmptyType, IgnoredType:
	default:
		err = fmt.Errorf("has the unknown type %q", c.Type)
	}
	return err
}

// loadAdded appends an added term to the encoder's.
func (e *Encoder) loadAdded(entry *terms.Entry, kind *terms.Kind) error {
	name := entry.Name()
	if _, ok := e.findTerm(name); ok {
		return errors.New("has the name of a column, or of another term")
	}
	if len(entry.Columns) == 0 || kind.Joins != (len(entry.Columns) > 1) {
		return errors.New("has the wrong number of columns")
	}
	for position, column := range entry.Columns {
		reads, replaces := kind.Uses(entry, position)
		k, ok := e.byName[column]
		if !ok {
			return fmt.Errorf("reads %s, which is not a column", Quote(column))
		}
		has := e.Columns[k].Type
		if !givesFeatures(has) || has != cmp.Or(reads, has) {
			return fmt.Errorf("cannot read the column %s, whose type is %s", Quote(column), has)
		}
		if replaces {
			e.terms[k].Term = nil
		}
	}
	term, err := kind.Load(terms.Record{Entry: entry})
	if err != nil {
		return err
	}
	e.addedByName[name] = len(e.terms)
	e.addedNames = append(e.addedNames, name)
	e.terms = append(e.terms, loadedTerm{term, kind})
	return nil
}

// findTerm returns the position in e.terms of a column or an added term.
func (e *Encoder) findTerm(name string) (int, bool) {
	k, ok := e.byName[name]
	if !ok {
		k, ok = e.addedByName[name]
	}
	return k, ok
}

// termName is the inverse of findTerm.
func (e *Encoder) termName(k int) string {
	if k < len(e.Columns) {
		return e.Columns[k].Name
	}
	return e.addedNames[k-len(e.Columns)]
}

// Divide makes the encoder standardise: it divides each number by its entry in
// [Fit.Scales], unless that is 0. Call it before any other use of the encoder.
func (e *Encoder) Divide(scales []float64) {
	for _, scale := range scales {
		e.scales = append(e.scales, cmp.Or(scale, 1))
	}
}

// scalesOf returns what the first features of term k are divided by.
func (e *Encoder) scalesOf(k int) []float64 {
	if e.scales == nil {
		return nil
	}
	columns := len(e.Columns)
	if k < columns {
		return e.scales[k : k+1]
	}
	firstAdded := e.first[columns]
	return e.scales[columns:][e.first[k]-firstAdded : e.first[k+1]-firstAdded]
}

// Scale returns what a feature's values are divided by.
func (e *Encoder) Scale(index uint64) float64 {
	if e.scales == nil || index > e.Named() {
		return 1
	}
	k, feature := e.locate(index)
	scales := e.scalesOf(k)
	if feature >= len(scales) {
		return 1
	}
	return scales[feature]
}

// Label returns the name of the label's column.
func (e *Encoder) Label() string { return e.label }

// Offset returns the name of a column that gives the rows offsets, or "" if none does. That
// is the offset's column, or else the exposure's.
func (e *Encoder) Offset() string { return cmp.Or(e.offset, e.exposure) }

// Required returns the columns that every row must have for a prediction.
func (e *Encoder) Required() (names []string) {
	for _, k := range e.required {
		names = append(names, e.Columns[k].Name)
	}
	return names
}

// Lacking returns the required columns that are neither among names nor nested in one.
func (e *Encoder) Lacking(names []string) []string {
	has := map[string]bool{}
	for _, name := range names {
		has[name] = true
		for _, k := range e.members[name] {
			has[e.Columns[k].Name] = true
		}
	}
	return slices.DeleteFunc(e.Required(), func(name string) bool { return has[name] })
}

// Kind tells a parser how to read a column.
func (e *Encoder) Kind(name string) Kind {
	k, known := e.byName[name]
	switch {
	case !known && !e.Sparse:
		return Skip
	case !known && e.open != nil:
		return e.open.schema.Kind(name)
	case !known:
		return Auto // so that its values can be counted in the remarks
	}
	switch e.Columns[k].Type {
	case TextType:
		return Text
	case LabelType:
		return Spelled
	case NumberType, WeightType, OffsetType, ExposureType:
		return Auto
	case EmptyType:
		if e.open != nil {
			return Auto
		}
	}
	return Skip
}

// Match is [Match] for the encoder's columns. In a sparse table a key may be a word
// whose letter case matters, so only the keys that every row had may be spelled
// differently.
func (e *Encoder) Match(names []string) map[string]string {
	if !e.Sparse {
		return Match(names, e.Names())
	}
	wanted := append(e.Required(), e.label)
	for _, name := range names {
		if _, ok := e.byName[name]; ok {
			wanted = append(wanted, name)
		}
	}
	return Match(names, wanted)
}

// CopiesColumns reports whether an encoder's features are just the table's numbers, unchanged.
func CopiesColumns(e *Encoder) bool {
	for _, t := range e.terms {
		if t.kind != nil && !(t.copiesNumbers() && t.Len() == 1) {
			return false
		}
	}
	return true
}

// copiesNumbers reports whether a known number is the term's first feature, unchanged.
func (t loadedTerm) copiesNumbers() bool {
	return t.Term != nil && t.kind.Direct && t.kind.Transform == nil
}
