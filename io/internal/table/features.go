package table

import (
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// A Feature identifies a feature independently of its index.
type Feature struct {
	// Column is the name of a column, or of an added term. It is empty for a hashed feature.
	Column string
	// Level is empty for a column's number. For a hashed feature it is its number.
	Level string
}

func (f Feature) String() string {
	if f.Level == "" {
		return f.Column
	}
	return f.Column + "=" + f.Level
}

// hashPrefix starts the name of a hashed feature.
const hashPrefix = "(hash)="

// numberFeatures gives each term its range of indices.
func (e *Encoder) numberFeatures() {
	e.first = make([]uint64, len(e.terms)+1)
	e.first[0] = 1
	for k, t := range e.terms {
		e.first[k+1] = e.first[k]
		if t.Term != nil {
			e.first[k+1] += uint64(t.Len())
		}
	}
}

// separateNames adds a suffix, such as " (2)", to each feature whose name is taken.
func (e *Encoder) separateNames() {
	if !slices.ContainsFunc(e.Columns, func(c Column) bool { return mayCollide(c.Name) }) {
		return
	}
	e.suffixes = map[uint64]string{}
	taken := map[string]bool{}
	for index := uint64(1); index <= e.Named(); index++ {
		looksHashed := e.HashBits > 0 && strings.HasPrefix(e.Name(index), hashPrefix)
		for n := 2; looksHashed || taken[e.Name(index)]; n++ {
			e.suffixes[index] = fmt.Sprintf(" (%d)", n)
			looksHashed = false
		}
		taken[e.Name(index)] = true
	}
}

// mayCollide reports whether a column's features may get the names of other features.
func mayCollide(column string) bool {
	return strings.Contains(column, "=") || strings.HasSuffix(column, "(hash)")
}

// Named returns the number of features that are not hashed.
func (e *Encoder) Named() uint64 { return e.firstHashed() - 1 }

func (e *Encoder) firstHashed() uint64 { return e.first[len(e.terms)] }

// locate returns the term that makes a named feature, and the feature's number within that term.
func (e *Encoder) locate(index uint64) (term, feature int) {
	term = sort.Search(len(e.terms), func(k int) bool { return e.first[k+1] > index })
	return term, int(index - e.first[term])
}

// Feature describes the feature that has an index.
func (e *Encoder) Feature(index uint64) Feature {
	if index >= lateBit {
		return e.open.feature(index)
	}
	if index > e.Named() {
		return Feature{Level: strconv.FormatUint(index-e.firstHashed(), 10)}
	}
	k, feature := e.locate(index)
	return Feature{Column: e.termName(k), Level: e.terms[k].Level(feature)}
}

// Name returns a feature's name: column, column=level or (hash)=number. The name of an
// added term, such as kind(a,b), takes the place of the column.
func (e *Encoder) Name(index uint64) string {
	f := e.Feature(index)
	if f.Column == "" {
		return hashPrefix + f.Level
	}
	return f.String() + e.suffixes[index]
}

// TermOf returns the name of the column or the added term that makes a feature. It returns "" for a
// hashed feature, which terms share.
func (e *Encoder) TermOf(index uint64) string {
	if index > e.Named() {
		return e.Feature(index).Column
	}
	k, _ := e.locate(index)
	return e.termName(k)
}

// IsNumber reports whether a feature is an amount, and not an indicator.
func (e *Encoder) IsNumber(index uint64) bool {
	if index > e.Named() {
		return e.Feature(index).Level == ""
	}
	k, feature := e.locate(index)
	return e.terms[k].IsNumber(feature)
}

// Filled reports whether a feature marks the rows in which a missing value was filled in.
// If so, it returns the index of the feature that was filled, and the value. The last
// bits of that value may depend on the number of ranks.
func (e *Encoder) Filled(marker uint64) (index uint64, value float64, ok bool) {
	if marker == 0 || marker > e.Named() {
		return 0, 0, false
	}
	k, feature := e.locate(marker)
	filler, ok := e.terms[k].Term.(terms.Filler)
	if !ok {
		return 0, 0, false
	}
	filled, value, ok := filler.Fill(feature)
	return e.first[k] + uint64(filled), value, ok
}

// Indices returns the index of each name. The names must be in the order of their indices.
func (e *Encoder) Indices(names []string) ([]uint64, error) {
	indices := make([]uint64, len(names))
	next := uint64(1)
	for k, name := range names {
		if digits, ok := strings.CutPrefix(name, hashPrefix); ok {
			indices[k] = e.hashedIndex(digits)
		}
		if indices[k] != 0 {
			continue
		}
		for next <= e.Named() && e.Name(next) != name {
			next++
		}
		if next > e.Named() {
			return nil, fmt.Errorf("the feature %s is out of order, or not among its columns", Quote(name))
		}
		indices[k] = next
		next++
	}
	return indices, nil
}

// hashedIndex returns the index of the hashed feature that has a number, or 0 if there is none.
func (e *Encoder) hashedIndex(digits string) uint64 {
	number, err := strconv.ParseUint(digits, 10, e.HashBits)
	if err != nil || e.HashBits == 0 {
		return 0
	}
	return e.firstHashed() + number
}

// Index returns the index of a feature, or 0 if there is none. An open encoder takes
// in a category or a key that is new to it.
func (e *Encoder) Index(f Feature) uint64 {
	if f.Column == "" {
		return e.hashedIndex(f.Level)
	}
	k, known := e.findTerm(f.Column)
	if !known || e.typeOfTerm(k) == EmptyType {
		return e.open.admit(f)
	}
	if e.terms[k].Term == nil {
		return 0
	}
	feature := e.terms[k].Find(f.Level)
	if feature >= 0 {
		return e.first[k] + uint64(feature)
	}
	if e.typeOfTerm(k) == TextType && f.Level != "" && f.Level != e.Columns[k].Reference {
		return e.open.admit(f)
	}
	return 0
}

// typeOfTerm returns the type of an own term's column, and "" for an added term.
func (e *Encoder) typeOfTerm(k int) Type {
	if k < len(e.Columns) {
		return e.Columns[k].Type
	}
	return ""
}
