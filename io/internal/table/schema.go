package table

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Columns say what a table's columns are for. Each string is a name, a number
// from 1, or where there may be several, a range such as C1..C26.
type Columns struct {
	Label, Weight, Offset string
	// Ignore leaves columns out. Categorical and Numeric decide their type, and
	// keep one that seems an id. Log takes sign(x) log(1+|x|) of numbers.
	Ignore, Categorical, Numeric, Log []string
	// MinCount pools the categories that have fewer rows. HashBits hashes all
	// categories into 2^HashBits features.
	MinCount, HashBits int
}

// Check reports what is wrong whatever the data.
func (c Columns) Check() error {
	switch {
	case c.MinCount < 0:
		return fmt.Errorf("--min-count is %d; give a positive number of rows", c.MinCount)
	case c.HashBits < 0 || c.HashBits > MaxHashBits:
		return fmt.Errorf("--hash-bits is %d; give 1 to %d, such as 20", c.HashBits, MaxHashBits)
	case c.MinCount > 1 && c.HashBits > 0:
		return errors.New("--min-count pools categories and --hash-bits hashes them; give one of the two")
	}
	return nil
}

// Given returns the flag of a field that is set, if any is.
func (c Columns) Given() string {
	for _, flag := range c.flags() {
		if len(flag.specs) > 0 {
			return flag.name
		}
	}
	if c.HashBits > 0 {
		return "--hash-bits"
	} else if c.MinCount > 0 {
		return "--min-count"
	}
	return ""
}

// Over fills the fields that are not set from those of earlier.
func (c Columns) Over(earlier Columns) Columns {
	c.Label, c.Weight, c.Offset = cmp.Or(c.Label, earlier.Label), cmp.Or(c.Weight, earlier.Weight), cmp.Or(c.Offset, earlier.Offset)
	c.Ignore, c.Categorical = slices.Concat(c.Ignore, earlier.Ignore), slices.Concat(c.Categorical, earlier.Categorical)
	c.Numeric, c.Log = slices.Concat(c.Numeric, earlier.Numeric), slices.Concat(c.Log, earlier.Log)
	if c.MinCount == 0 && c.HashBits == 0 {
		c.MinCount, c.HashBits = earlier.MinCount, earlier.HashBits
	}
	return c
}

type role uint8

const (
	isLabel role = 1 << iota
	isWeight
	isOffset
	ignored
	categorical
	numeric
	logged
	special = isLabel | isWeight | isOffset
)

type flag struct {
	name  string
	role  role
	specs []string
}

func (c Columns) flags() []flag {
	one := func(spec string) []string {
		return slices.DeleteFunc([]string{spec}, func(s string) bool { return s == "" })
	}
	return []flag{
		{"--label", isLabel, one(c.Label)}, {"--weight", isWeight, one(c.Weight)}, {"--offset", isOffset, one(c.Offset)},
		{"--ignore", ignored, c.Ignore}, {"--categorical", categorical, c.Categorical}, {"--numeric", numeric, c.Numeric}, {"--log", logged, c.Log},
	}
}

// An Outline is what the start of a file shows of its table.
type Outline struct {
	Names []string
	// Header tells that the file gave the names. Otherwise they are numbers from 1.
	Header bool
	// Sparse tells that later rows may bring more names.
	Sparse bool
	// Wordy lists the columns that seem text. LastLabel is the last column that
	// has values, if it looks more like a label than the first. Open tells that
	// an empty one follows.
	Wordy     []string
	LastLabel string
	Open      bool
}

// A Schema is what all ranks know of a table before they read it.
type Schema struct {
	Outline
	// Columns has the names that the flags stand for.
	Columns
	// Spread asks a survey for the variances too. Sampled tells that it will see
	// only the first rows.
	Spread, Sampled bool
	// NoLabel says why Label is empty. Guessed tells that nothing named it.
	NoLabel error
	Guessed bool

	roles map[string]role
	text  map[string]bool
	whole map[string]bool // columns whose levels are needed, though they seem ids
	// found tells that no flag chose the label.
	found, deferred bool
	pending         []flag // names that a sparse table has yet to show
}

// NewSchema finds the columns that the flags name.
func NewSchema(outline Outline, c Columns) (*Schema, error) {
	s := &Schema{Outline: outline, Columns: Columns{MinCount: c.MinCount, HashBits: c.HashBits}, roles: map[string]role{}, text: map[string]bool{}, whole: map[string]bool{}}
	for _, name := range outline.Wordy {
		s.text[name] = true
	}
	for _, f := range c.flags() {
		for _, spec := range f.specs {
			if err := s.assign(f, spec); err != nil {
				return nil, err
			}
		}
	}
	if s.Label == "" {
		if s.Label, s.NoLabel = s.findLabel(); s.NoLabel == nil {
			s.roles[s.Label], s.found = s.roles[s.Label]|isLabel, true
		}
	}
	return s, nil
}

func (s *Schema) assign(f flag, spec string) error {
	names := Select(s.Names, spec)
	switch nested := s.Sparse && len(names) > 0 && strings.HasPrefix(names[0], spec+"."); {
	case len(names) == 0 && !s.Sparse:
		return s.unknown(f.name, spec)
	case len(names) > 1 && f.role&special != 0:
		return fmt.Errorf("%s %s stands for the columns %s; name one", f.name, spec, List(names))
	case len(names) == 0:
		s.pending = append(s.pending, flag{f.name, f.role, []string{spec}})
		fallthrough
	case nested && f.role&special == 0:
		names = []string{spec}
	}
	if len(names) > 1 {
		// A range passes over the label, the weight and the offset.
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return s.roles[name]&special != 0 })
	}
	for _, name := range names {
		had := s.roles[name]
		if had&special != 0 && f.role == logged {
			return errLogged(name)
		} else if had&special != 0 && f.role&(special|ignored) != 0 || had&categorical != 0 && f.role > categorical {
			other := s.flags()[slices.IndexFunc(s.flags(), func(o flag) bool { return had&o.role != 0 })]
			return fmt.Errorf("both %s and %s name the column %s; keep one", other.name, f.name, Quote(name))
		}
		s.roles[name] |= f.role
	}
	if one, isOne := map[role]*string{isLabel: &s.Label, isWeight: &s.Weight, isOffset: &s.Offset}[f.role]; isOne {
		*one = names[0]
	} else {
		list := map[role]*[]string{ignored: &s.Ignore, categorical: &s.Categorical, numeric: &s.Numeric, logged: &s.Log}[f.role]
		*list = append(*list, names...)
	}
	return nil
}

func errLogged(name string) error {
	return fmt.Errorf("--log names the column %s, but applies to features alone, and not to the label, the weight or the offset; leave it out of --log, and take the logarithm in the data", Quote(name))
}

func (s *Schema) unknown(flag, spec string) error {
	if !s.Header {
		return fmt.Errorf("%s names %s, but no header was found, so the columns are 1 to %d; give a number, or --header if the first line has names", flag, Quote(spec), len(s.Names))
	}
	return fmt.Errorf("%s names %s, which is not a column; the columns are %s", flag, Quote(spec), List(s.Names))
}

func isLabelName(name string) bool {
	return slices.Contains([]string{"label", "target", "class", "y"}, strings.ToLower(name))
}

func (s *Schema) findLabel() (string, error) {
	var found []string
	for _, name := range s.Names {
		if isLabelName(name) && s.roles[name]&(special|ignored) == 0 {
			found = append(found, name)
		}
	}
	// A name that a flag gives a type is the label only if no other is.
	if untyped := slices.DeleteFunc(slices.Clone(found), func(name string) bool { return s.roles[name] != 0 }); len(untyped) > 0 {
		found = untyped
	}
	// Beside an x, a y is a coordinate.
	if len(found) > 1 && slices.ContainsFunc(s.Names, func(name string) bool { return strings.EqualFold(name, "x") }) {
		found = slices.DeleteFunc(found, func(name string) bool { return strings.EqualFold(name, "y") })
	}
	switch n := len(s.Names); {
	case len(found) == 1 && s.roles[found[0]]&logged != 0:
		return "", fmt.Errorf("%w; or choose another label with --label", errLogged(found[0]))
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return "", fmt.Errorf("each of the columns %s may be the label; choose one with --label", List(found))
	case s.Header && slices.ContainsFunc(s.Names, isLabelName):
		return "", fmt.Errorf("the column that is named like a label has another use; choose the label with --label, from the columns %s", List(s.Names))
	case s.Header:
		return "", fmt.Errorf("no column is named label, target, class or y; choose the label with --label, from the columns %s", List(s.Names))
	case s.LastLabel != "":
		return "", fmt.Errorf("there is no header, and of the columns 1 to %d the last looks more like a label than the first; give --label %s for the last, or --label 1", n, s.LastLabel)
	case s.roles[s.Names[0]] != 0:
		return "", fmt.Errorf("there is no header, and the first column has another use; choose the label with --label, from the columns 1 to %d", n)
	}
	s.Guessed = true
	return s.Names[0], nil
}

func (s *Schema) role(name string) role {
	r := s.roles[name]
	if s.Sparse {
		for parent := range parents(name) {
			r |= s.roles[parent] &^ special
		}
	}
	if r&special != 0 {
		return r & special
	}
	return r
}

// Kind tells how to read a column for training.
func (s *Schema) Kind(name string) Kind {
	switch r := s.role(name); {
	case r&isLabel != 0:
		return Spelled
	case r&ignored != 0:
		return Skip
	case r&categorical != 0 || r == 0 && s.text[name]:
		return Text
	}
	return Auto
}

// Defer prepares for a survey that only settles which columns are text, and so
// needs no limit on categories. A label that no flag chose is then a column like any.
func (s *Schema) Defer() {
	if s.deferred = true; s.found {
		s.roles[s.Label] &^= isLabel
		s.Label, s.Guessed = "", false
	}
}

// Texts returns the columns that are known to be text.
func (s *Schema) Texts() []string { return slices.Sorted(maps.Keys(s.text)) }
