package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
)

// A Type is what a column is to a model.
type Type string

// Only the first two types give features.
const (
	NumberType  Type = "number"
	TextType    Type = "text"
	LabelType   Type = "label"
	WeightType  Type = "weight"
	OffsetType  Type = "offset"
	IDType      Type = "id"
	EmptyType   Type = "empty"
	IgnoredType Type = "ignored"
)

// The levels that stand for a missing value, and for all rare ones.
const (
	MissingLevel = "(missing)"
	OtherLevel   = "(other)"
)

// A Column is one of the training table's.
type Column struct {
	Name string `json:"name"`
	Type Type   `json:"type"`
	// Optional tells that some rows lacked the key, which counts as zero.
	Optional bool `json:"optional,omitempty"`

	// With Log, a number x becomes sign(x) log(1+|x|). Mean, which is taken after
	// that, replaces a missing one, and with Missing an indicator marks it. Min
	// and Max are the range of x.
	Log     bool    `json:"log,omitempty"`
	Mean    float64 `json:"mean,omitempty"`
	Missing bool    `json:"missing,omitempty"`
	Min     float64 `json:"min,omitempty"`
	Max     float64 `json:"max,omitempty"`

	// Each of the Levels of text is a feature. With Pooled, other text counts as
	// "(other)". With Pruned, levels that have no weight are not listed.
	Levels []string `json:"levels,omitempty"`
	Pooled bool     `json:"pooled,omitempty"`
	Pruned bool     `json:"pruned,omitempty"`
}

// An Encoding turns the rows of a table into features, which are numbered from 1:
// each column's in turn, and then the hashed ones.
type Encoding struct {
	// Header tells that the data named its columns, which otherwise go by number.
	Header bool `json:"header"`
	// Sparse tells that rows named their own keys, as in JSON Lines.
	Sparse bool `json:"sparse,omitempty"`
	// These tell how to read delimited text that leaves them open itself.
	Separator    string `json:"separator,omitempty"`
	DecimalComma bool   `json:"decimal_comma,omitempty"`
	Unquoted     bool   `json:"unquoted,omitempty"`
	// With HashBits, the text v of column c is the feature whose number is the
	// low bits of XXH3-64 of "c=v".
	HashBits int      `json:"hash_bits,omitempty"`
	Columns  []Column `json:"columns"`
}

// Names returns the names of the columns that have one of the types, or with no
// type of all.
func (e *Encoding) Names(types ...Type) (names []string) {
	for _, c := range e.Columns {
		if len(types) == 0 || slices.Contains(types, c.Type) {
			names = append(names, c.Name)
		}
	}
	return names
}

// An Encoder is an Encoding made ready for use, by any number of goroutines.
type Encoder struct {
	Encoding
	byName  map[string]int
	members map[string][]int // the columns that are nested in a name
	// first has each column's first feature, and then the first hashed one.
	first                 []uint64
	levels                []*Dictionary
	label, weight, offset string
	required              []int
	// twins has the suffix of each feature whose name an earlier one has too.
	twins map[uint64]string

	// scales, if set, divide each column's numbers.
	scales []float64
	novel  *novelties
}

// NewEncoder checks an encoding, and prepares it.
func NewEncoder(encoding *Encoding) (*Encoder, error) {
	e := &Encoder{Encoding: *encoding, byName: map[string]int{}, members: map[string][]int{}, first: []uint64{1}, levels: make([]*Dictionary, len(encoding.Columns))}
	if e.HashBits < 0 || e.HashBits > MaxHashBits {
		return nil, fmt.Errorf("it hashes to %d bits", e.HashBits)
	}
	for k := range e.Columns {
		c := &e.Columns[k]
		if _, twice := e.byName[c.Name]; twice || c.Name == "" {
			return nil, fmt.Errorf("it has the column %s twice, or one with no name", Quote(c.Name))
		}
		features, err := e.prepare(k, c)
		if err != nil {
			return nil, fmt.Errorf("its column %s %w", Quote(c.Name), err)
		}
		if e.byName[c.Name], e.first = k, append(e.first, e.first[k]+uint64(features)); !c.isInput() {
			continue
		}
		if !c.Optional {
			e.required = append(e.required, k)
		}
		for parent := range parents(c.Name) {
			e.members[parent] = append(e.members[parent], k)
		}
	}
	e.findTwins()
	return e, nil
}

// isInput reports whether a prediction depends on the column.
func (c *Column) isInput() bool {
	return c.Type == NumberType || c.Type == TextType || c.Type == OffsetType
}

func (e *Encoder) prepare(k int, c *Column) (features int, err error) {
	switch c.Type {
	case NumberType:
		if math.IsNaN(c.Mean-c.Mean) || !(c.Min <= c.Max) {
			return 0, errors.New("has no proper mean or range")
		}
		if features = 1; c.Missing {
			features = 2
		}
	case TextType:
		e.levels[k], features = &Dictionary{}, len(c.Levels)
		for code, level := range c.Levels {
			if e.levels[k].Add(0, level) != code {
				return 0, fmt.Errorf("has the level %s twice", Quote(level))
			}
		}
	case LabelType:
		e.label = c.Name
	case WeightType:
		e.weight = c.Name
	case OffsetType:
		e.offset = c.Name
	case IDType, EmptyType, IgnoredType:
	default:
		return 0, fmt.Errorf("has the unknown type %q", c.Type)
	}
	return features, nil
}

const hashPrefix = "(hash)="

// findTwins keeps names apart, which only a column with = in its name can confuse.
func (e *Encoder) findTwins() {
	if !slices.ContainsFunc(e.Columns, func(c Column) bool { return strings.Contains(c.Name+"=", hashPrefix) || strings.Contains(c.Name, "=") }) {
		return
	}
	e.twins = map[uint64]string{}
	taken := map[string]bool{}
	for index := uint64(1); index <= e.Named(); index++ {
		for n := 2; taken[e.Name(index)] || e.HashBits > 0 && n == 2 && strings.HasPrefix(e.Name(index), hashPrefix); n++ {
			e.twins[index] = fmt.Sprintf(" (%d)", n)
		}
		taken[e.Name(index)] = true
	}
}

// Named returns the number of features that are not hashed.
func (e *Encoder) Named() uint64 { return e.first[len(e.Columns)] - 1 }

// A Feature is a column's number, or with a Level, an indicator.
type Feature struct{ Column, Level string }

func (f Feature) String() string {
	if f.Level == "" {
		return f.Column
	}
	return f.Column + "=" + f.Level
}

// column returns the column of a feature that is not hashed.
func (e *Encoder) column(index uint64) int {
	return sort.Search(len(e.Columns), func(k int) bool { return e.first[k+1] > index })
}

// Feature describes the feature with an index. A hashed one has no column.
func (e *Encoder) Feature(index uint64) Feature {
	if index >= novelBit {
		return e.novel.feature(index)
	} else if index > e.Named() {
		return Feature{Level: strconv.FormatUint(index-e.Named()-1, 10)}
	}
	k := e.column(index)
	switch c := &e.Columns[k]; {
	case c.Type == TextType:
		return Feature{c.Name, c.Levels[index-e.first[k]]}
	case index > e.first[k]:
		return Feature{c.Name, MissingLevel}
	default:
		return Feature{Column: c.Name}
	}
}

// Name returns a feature's name: column, column=level or (hash)=number.
func (e *Encoder) Name(index uint64) string {
	f := e.Feature(index)
	if f.Column == "" {
		return hashPrefix + f.Level
	}
	return f.String() + e.twins[index]
}

// IsNumber reports whether a feature is a column's number, and no indicator.
func (e *Encoder) IsNumber(index uint64) bool { return e.Feature(index).Level == "" }

// Indices returns the features that have the given names, which must be in order.
func (e *Encoder) Indices(names []string) ([]uint64, error) {
	indices, next := make([]uint64, len(names)), uint64(1)
	for k, name := range names {
		digits, isHashed := strings.CutPrefix(name, hashPrefix)
		if bucket, err := strconv.ParseUint(digits, 10, e.HashBits); isHashed && e.HashBits > 0 && err == nil {
			indices[k] = e.Named() + 1 + bucket
			continue
		}
		for next <= e.Named() && e.Name(next) != name {
			next++
		}
		if next > e.Named() {
			return nil, fmt.Errorf("the feature %s is out of order, or not among its columns", Quote(name))
		}
		indices[k], next = next, next+1
	}
	return indices, nil
}

// Index returns the number of a feature, or 0 if there is none.
func (e *Encoder) Index(f Feature) uint64 {
	k, known := e.byName[f.Column]
	switch {
	case f.Column == "":
		if bucket, err := strconv.ParseUint(f.Level, 10, e.HashBits); err == nil && e.HashBits > 0 {
			return e.Named() + 1 + bucket
		}
		return 0
	case !known || e.Columns[k].Type == EmptyType:
	case e.Columns[k].Type == NumberType && f.Level == "":
		return e.first[k]
	case e.Columns[k].Type == NumberType && f.Level == MissingLevel && e.Columns[k].Missing:
		return e.first[k] + 1
	case e.Columns[k].Type != TextType || f.Level == "":
		return 0
	default:
		if code := e.levels[k].Find(0, f.Level); code >= 0 {
			return e.first[k] + uint64(code)
		}
	}
	return e.novel.admit(f)
}

func (e *Encoder) bucket(f Feature, scratch *[]byte) uint64 {
	*scratch = append(append(append((*scratch)[:0], f.Column...), '='), f.Level...)
	return e.Named() + 1 + xxh3.Hash(*scratch)&(1<<e.HashBits-1)
}

// Label returns the name of the label's column, and Offset that of the offset's.
func (e *Encoder) Label() string  { return e.label }
func (e *Encoder) Offset() string { return e.offset }

// Required returns the columns that every row must have, for a prediction.
func (e *Encoder) Required() (names []string) {
	for _, k := range e.required {
		names = append(names, e.Columns[k].Name)
	}
	return names
}

// Kind tells how to read a column.
func (e *Encoder) Kind(name string) Kind {
	k, known := e.byName[name]
	if !known {
		if e.Sparse && e.novel != nil {
			return e.novel.schema.Kind(name)
		} else if e.Sparse {
			return Auto
		}
		return Skip
	}
	switch e.Columns[k].Type {
	case TextType:
		return Text
	case LabelType:
		return Spelled
	case NumberType, WeightType, OffsetType:
		return Auto
	case EmptyType:
		if e.novel != nil {
			return Auto
		}
	}
	return Skip
}

// Match is [Match] for the encoder's columns. Of sparse keys, which may be words,
// only those that every row had may be spelled otherwise.
func (e *Encoder) Match(names []string) map[string]string {
	wanted := e.Names()
	if e.Sparse {
		wanted = append(e.Required(), e.label)
		for _, name := range names {
			if _, known := e.byName[name]; known {
				wanted = append(wanted, name)
			}
		}
	}
	return Match(names, wanted)
}

// Lacking returns the required columns that are not among names, nor nested in one.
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
