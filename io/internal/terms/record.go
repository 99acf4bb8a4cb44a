package terms

import (
	"cmp"
	"fmt"
	"maps"
	"strings"
)

// A Record is the place in a model where a term is stored. An own term has a Column,
// and an added term has an Entry.
type Record struct {
	Column *Column
	Entry  *Entry
	// Partial is set if the ranks share out the column's levels. It then takes the place of Column.Levels.
	Partial *Partial
	// Stored is set if the column's levels stay in a model's file. It then takes the place of Column.Levels.
	Stored StoredLevels
}

// StoredLevels are the levels of a column, as a model's file has them.
type StoredLevels = levelList

// A Type is what a column is to a model.
type Type string

// Only the first two types give features.
const (
	NumberType   Type = "number"
	TextType     Type = "text"
	LabelType    Type = "label"
	WeightType   Type = "weight"
	OffsetType   Type = "offset"
	ExposureType Type = "exposure"
	IDType       Type = "id"
	EmptyType    Type = "empty"
	IgnoredType  Type = "ignored"
)

const (
	// MissingLevel stands for a missing value.
	MissingLevel = "(missing)"
	// OtherLevel stands for all rare categories.
	OtherLevel = "(other)"
)

// A Column describes a column of the training table, and stores its own term.
type Column struct {
	Name string `json:"name"`
	Type Type   `json:"type"`
	// Optional tells that some training rows lacked the key. An absent number counts as zero.
	Optional bool `json:"optional,omitempty"`

	// Log turns a number x into sign(x) log(1+|x|).
	Log bool `json:"log,omitempty"`
	// Mean replaces a missing number. It is the mean after any logarithm.
	Mean float64 `json:"mean,omitempty"`
	// Missing adds a feature that marks the rows whose number is missing. In the label's
	// column, it tells that a marker such as "." is a missing label, and not a class.
	Missing bool `json:"missing,omitempty"`
	// Min and Max are the range of the training numbers, before any logarithm.
	Min float64 `json:"min,omitempty"`
	Max float64 `json:"max,omitempty"`

	// Literal lists the usual spellings of a missing value, such as "NA", that are values here.
	Literal []string `json:"literal,omitempty"`
	// Levels lists the texts that have a feature each.
	Levels []string `json:"levels,omitempty"`
	// Reference, if set, is a level that is known and has no feature. Levels leaves it out.
	Reference string `json:"reference,omitempty"`
	// Pooled tells that any other text counts as the level "(other)".
	Pooled bool `json:"pooled,omitempty"`
	// Pruned tells that the levels without a weight were left out of Levels.
	Pruned bool `json:"pruned,omitempty"`
}

// An Entry stores an added term.
type Entry struct {
	Kind    string   `json:"kind"`
	Columns []string `json:"columns"`
	// Numbers and Words hold what the term learned, under keys that its kind chooses.
	// The numbers must be finite.
	Numbers map[string][]float64 `json:"numbers,omitempty"`
	Words   map[string][]string  `json:"words,omitempty"`
}

// nameKey is for the name of a term that is not called by its kind and its columns.
const nameKey = "name"

// Name returns the name of the term, such as "bins(age)" or "city:when.hour". The
// names of its features start with it.
func (e *Entry) Name() string {
	name := e.word(nameKey)
	if name != "" {
		return name
	}
	return e.Kind + "(" + strings.Join(e.Columns, ",") + ")"
}

// Hashes reports whether a term sends its values to the hashed features.
func (e *Entry) Hashes() bool { return e.number(hashedKey) != 0 }

// Clone returns a copy whose keys may be set. The two share their lists.
func (e *Entry) Clone() Entry {
	clone := Entry{Kind: e.Kind, Columns: e.Columns, Numbers: map[string][]float64{}, Words: map[string][]string{}}
	maps.Copy(clone.Numbers, e.Numbers)
	maps.Copy(clone.Words, e.Words)
	return clone
}

// DropEmpty makes an entry equal to what it is when it has been stored and read again.
func (e *Entry) DropEmpty() {
	if len(e.Numbers) == 0 {
		e.Numbers = nil
	}
	if len(e.Words) == 0 {
		e.Words = nil
	}
}

// number returns the one number under a key, or 0.
func (e *Entry) number(key string) float64 { return cmp.Or(e.Numbers[key]...) }

// word returns the one word under a key, or "".
func (e *Entry) word(key string) string { return cmp.Or(e.Words[key]...) }

// KindOf returns the kind of a stored term, or an error if this build does not have it.
func KindOf(entry *Entry) (*Kind, error) {
	kind := Added(entry.Kind)
	if kind == nil {
		return nil, fmt.Errorf("it has a term of the kind %q, which this ringopt does not know; use a newer ringopt", entry.Kind)
	}
	return kind, nil
}
