package table

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// A Schema is what all ranks know of a table before they read it.
type Schema struct {
	Outline
	// Columns has the options, with numbers and ranges replaced by the columns' names.
	// Its Terms are as the user wrote them.
	Columns
	// Offset names a column that gives the rows offsets, if any does. That is the offset's
	// column, or else the exposure's.
	Offset string
	// Spread asks a survey for the variances too. Sampled tells that the survey will
	// see only the first rows.
	Spread, Sampled bool
	// DefaultReferences gives references to the columns for which no option names one.
	DefaultReferences DefaultReferences
	// NoLabel says why Label is empty. Guessed tells that the label is the first column
	// only because the table has no header.
	NoLabel error
	Guessed bool

	roles map[string]role
	// added lists the terms that the user asked for. They have learned nothing yet.
	added []terms.Entry
	// text has the columns that are known to hold text.
	text map[string]bool
	// numbers has the columns that were read as text, and turned out to hold numbers.
	numbers map[string]bool
	missing missingRules
	// keepLevels has the columns whose levels are needed although they look like ids.
	keepLevels map[string]bool
	// pending has the options, with one spec each, that name a key which the first rows
	// of a sparse table lack.
	pending []columnOption
	// labelFound tells that no option chose the label.
	labelFound bool
	// typesOnly is set by Defer.
	typesOnly bool
	// key names the column of ReadKey, which is read as keyKind even if it is ignored.
	key     string
	keyKind Kind
}

// NewSchema finds the columns that the options name.
func NewSchema(outline Outline, c Columns) (*Schema, error) {
	s := &Schema{
		Outline:    outline,
		Columns:    Columns{MinCount: c.MinCount, HashBits: c.HashBits, Terms: c.Terms, Missing: normalMissing(c.Missing)},
		roles:      map[string]role{},
		text:       map[string]bool{},
		numbers:    map[string]bool{},
		keepLevels: map[string]bool{},
	}
	s.missing = newMissingRules(s.Missing)
	if s.Missing == nil { // the outline went by the usual spellings
		for _, name := range outline.Wordy {
			s.text[name] = true
		}
	}
	for name, declared := range outline.Declared {
		if declared == DeclaredCategory {
			s.text[name] = true
		}
	}
	for _, o := range c.options() {
		for _, spec := range o.specs {
			if err := s.assign(o, spec); err != nil {
				return nil, err
			}
		}
	}
	if err := s.assignReferences(c.Reference); err != nil {
		return nil, err
	}
	if err := s.Columns.Check(); err != nil { // a cache's options may contradict this run's
		return nil, err
	}
	s.Offset = cmp.Or(s.Columns.Offset, s.Exposure)
	if err := s.addTerms(); err != nil {
		return nil, err
	}
	if s.Label == "" {
		s.Label, s.NoLabel = s.findLabel()
		if s.NoLabel == nil {
			s.roles[s.Label] |= isLabel
			s.labelFound = true
		}
	}
	return s, nil
}

// assign gives an option's role to the columns that one of its specs stands for.
func (s *Schema) assign(o columnOption, spec string) error {
	names := Select(s.Names, spec)
	isNested := s.Sparse && len(names) > 0 && strings.HasPrefix(names[0], spec+".")
	switch {
	case len(names) == 0 && !s.Sparse:
		return s.errNoColumn(o.field.String(), spec)
	case len(names) > 1 && o.role.hasAny(special|isCluster):
		return errManyColumns(o.field.String(), spec, names)
	case len(names) == 0:
		s.pending = append(s.pending, columnOption{o.field, o.role, []string{spec}})
		names = []string{spec}
	case isNested && !o.role.hasAny(special|isCluster):
		names = []string{spec} // later rows may bring more members, which take their parent's role
	}
	if len(names) > 1 {
		names = s.without(names, special|isCluster) // a range passes over the label, the weight and their like
	}
	for _, name := range names {
		if err := s.checkConflict(o, name); err != nil {
			return err
		}
		s.roles[name] |= o.role
	}
	s.Columns.add(o.role, names)
	return nil
}

// without returns the names that have none of the roles.
func (s *Schema) without(names []string, roles role) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return s.roles[name].hasAny(roles) })
}

// checkConflict refuses an option that contradicts what an earlier one said of a column.
func (s *Schema) checkConflict(o columnOption, name string) error {
	had := s.roles[name]
	if had.hasAny(special) && o.role == logged {
		return errLogged(name)
	}
	twoUses := had.hasAny(special) && o.role.hasAny(special|isCluster|ignored)
	twoTypes := had.hasAny(categorical|isCluster) && o.role.hasAny(numeric|logged)
	if twoUses || twoTypes {
		return errBoth(optionWith(had), o.field.String(), name)
	}
	return nil
}

// optionWith names the first option that gives one of the roles.
func optionWith(roles role) string {
	options := Columns{}.options()
	first := slices.IndexFunc(options, func(o columnOption) bool { return roles.hasAny(o.role) })
	return options[first].field.String()
}

func errBoth(option, other, column string) error {
	return fmt.Errorf("both %s and %s name the column %s; keep one", option, other, Quote(column))
}

func errManyColumns(option, spec string, names []string) error {
	return fmt.Errorf("%s %s stands for the columns %s; name one", option, spec, List(names))
}

func errLogged(name string) error {
	return fmt.Errorf("%v names the column %s, but applies to features alone, and not to the label, the weight or the offset; "+
		"leave it out of %[1]v, and take the logarithm in the data", logOption, Quote(name))
}

func (s *Schema) errNoColumn(optionName, spec string) error {
	if !s.Header {
		return fmt.Errorf("%s names %s, but no header was found, so the columns are 1 to %d; give a number, or %v if the first line has names",
			optionName, Quote(spec), len(s.Names), option.Field("Syntax.Header"))
	}
	return fmt.Errorf("%s names %s, which is not a column; the columns are %s", optionName, Quote(spec), List(s.Names))
}

// role returns a column's role. A nested key also has the roles of its parents, and a
// label, weight, offset or exposure has no other role.
func (s *Schema) role(name string) role {
	r := s.roles[name]
	if s.Sparse {
		for parent := range parents(name) {
			r |= s.roles[parent] &^ (special | isCluster)
		}
	}
	if r.hasAny(special) {
		return r & special
	}
	return r
}

// Kind tells a parser how to read a column for training.
func (s *Schema) Kind(name string) Kind {
	r := s.role(name)
	switch {
	case r.hasAny(isLabel):
		return Spelled
	case r.hasAny(isCluster):
		return Text
	case r.hasAny(ignored) && name == s.key:
		return s.keyKind
	case r.hasAny(ignored):
		return Skip
	case r.hasAny(categorical):
		return Text
	case !r.hasAny(special|typed) && s.text[name]:
		return Text
	}
	return Auto
}

// newColumn returns a column of a type, with what the options say of it.
func (s *Schema) newColumn(name string, t Type) Column {
	c := Column{Name: name, Type: t}
	switch t {
	case NumberType:
		c.Log = s.role(name).hasAny(logged)
	case TextType:
		c.Literal = s.missing.literal[name]
	case LabelType:
		c.Literal = s.missing.literal[name]
		c.Missing = s.missing.labelHasMarkers
	}
	return c
}

// ownKind returns the kind of a column's own term, supposing that the column has type t.
func (s *Schema) ownKind(name string, t Type) *terms.Kind {
	return terms.Own(s.newColumn(name, t), s.HashBits)
}

// Defer prepares for a survey that only settles which columns are text, as for a cache.
// Such a survey counts no categories and fits no added terms. A label that no option
// chose becomes an ordinary column, since a later run may choose another.
func (s *Schema) Defer() {
	s.typesOnly = true
	s.added = nil
	if s.labelFound {
		s.roles[s.Label] &^= isLabel
		s.Label = ""
		s.Guessed = false
	}
}

// Texts returns the columns that are known to be text.
func (s *Schema) Texts() []string { return slices.Sorted(maps.Keys(s.text)) }
