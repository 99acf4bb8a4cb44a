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

// Columns say what a table's columns are for. Each string is a column's name or its
// number from 1. In a list it may also be a range, such as C1..C26.
type Columns struct {
	Label, Weight, Offset string
	// Exposure is a column of positive amounts, such as years at risk, whose logarithm is
	// added to the margin. It may be given beside an Offset.
	Exposure string `json:",omitempty"`
	// Cluster is a column of ids, numbers or text, for clustered standard errors. It gives
	// no features, unless Categorical names it too.
	Cluster string `json:",omitempty"`
	// Reference gives, for some categorical columns, the level that gets no feature.
	// It makes a column of numbers categorical.
	Reference map[string]string `json:",omitempty"`
	// Ignore leaves columns out. Categorical and Numeric decide their type, and keep a
	// column that seems to be an id. Log takes sign(x) log(1+|x|) of numbers.
	Ignore, Categorical, Numeric, Log []string
	// Missing, unless it is nil, replaces the usual spellings of a missing value in all columns.
	// An empty field is always missing. A number, such as -999, matches in any spelling.
	Missing []string `json:",omitempty"`
	// MinCount pools the categories that have fewer rows. HashBits hashes all
	// categories into 2^HashBits features.
	MinCount, HashBits int
	// Terms asks for more terms. A key is a kind of term, as dataset.TermKinds lists
	// them, and its value lists columns. A column may have a setting, as in age=20, and a cross
	// joins columns or their parts, as in city:when.hour. docs/terms.md has all of these.
	Terms map[string][]string `json:",omitempty"`
}

// The options that messages name.
const (
	labelOption       option.Field = "Columns.Label"
	ignoreOption      option.Field = "Columns.Ignore"
	categoricalOption option.Field = "Columns.Categorical"
	numericOption     option.Field = "Columns.Numeric"
	logOption         option.Field = "Columns.Log"
	missingOption     option.Field = "Columns.Missing"
	minCountOption    option.Field = "Columns.MinCount"
	hashBitsOption    option.Field = "Columns.HashBits"
)

// termOption names the option that asks for a kind of added term.
func termOption(kind string) string {
	return option.Either(fmt.Sprintf("Columns.Terms[%q]", kind), "--"+kind)
}

// Check reports what is wrong whatever the data.
func (c Columns) Check() error {
	switch {
	case c.MinCount < 0:
		return fmt.Errorf("%v is %d; give a positive number of rows", minCountOption, c.MinCount)
	case c.HashBits < 0 || c.HashBits > MaxHashBits:
		return fmt.Errorf("%v is %d; give 1 to %d, such as 20", hashBitsOption, c.HashBits, MaxHashBits)
	case c.MinCount > 1 && c.HashBits > 0:
		return fmt.Errorf("%v pools categories and %v hashes them; give one of the two", minCountOption, hashBitsOption)
	case len(c.Reference) > 0 && c.HashBits > 0:
		return fmt.Errorf("%v needs a feature for each category, and %v hashes them; give one of the two", referenceOption, hashBitsOption)
	}
	for _, column := range slices.Sorted(maps.Keys(c.Reference)) {
		if Normal(c.Reference[column]) == "" {
			return fmt.Errorf("%v gives the column %s no level; name one, or %s for its missing values",
				referenceOption, Quote(column), terms.MissingLevel)
		}
	}
	return c.checkTerms()
}

func (c Columns) checkTerms() error {
	for _, name := range slices.Sorted(maps.Keys(c.Terms)) {
		kind := terms.Added(name)
		if kind == nil {
			return fmt.Errorf("%s asks for a kind of term that this ringopt does not have; leave it out, or use a newer ringopt", termOption(name))
		}
		for _, spec := range c.Terms[name] {
			if kind.Joins && !strings.Contains(spec, ":") {
				return errOneColumn(name, spec)
			}
		}
	}
	return nil
}

// Given returns the name of an option that is set, for a message, or "" if none is.
func (c Columns) Given() string {
	for _, o := range c.options() {
		if len(o.specs) > 0 {
			return o.field.String()
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(c.Terms)) {
		if len(c.Terms[kind]) > 0 {
			return termOption(kind)
		}
	}
	switch {
	case len(c.Reference) > 0:
		return referenceOption.String()
	case c.Missing != nil:
		return missingOption.String()
	case c.HashBits > 0:
		return hashBitsOption.String()
	case c.MinCount > 0:
		return minCountOption.String()
	}
	return ""
}

// Over returns c on top of earlier options: it joins their lists, and takes from earlier
// each other field that c does not set.
func (c Columns) Over(earlier Columns) Columns {
	c.Label = cmp.Or(c.Label, earlier.Label)
	c.Weight = cmp.Or(c.Weight, earlier.Weight)
	c.Offset = cmp.Or(c.Offset, earlier.Offset)
	c.Exposure = cmp.Or(c.Exposure, earlier.Exposure)
	c.Cluster = cmp.Or(c.Cluster, earlier.Cluster)
	if len(earlier.Reference) > 0 && c.HashBits == 0 {
		joined := maps.Clone(earlier.Reference)
		maps.Copy(joined, c.Reference)
		c.Reference = joined
	}
	c.Ignore = slices.Concat(c.Ignore, earlier.Ignore)
	c.Categorical = slices.Concat(c.Categorical, earlier.Categorical)
	c.Numeric = slices.Concat(c.Numeric, earlier.Numeric)
	c.Log = slices.Concat(c.Log, earlier.Log)
	if c.Missing == nil {
		c.Missing = earlier.Missing
	}
	if c.MinCount == 0 && c.HashBits == 0 {
		c.MinCount, c.HashBits = earlier.MinCount, earlier.HashBits
	}
	if len(earlier.Terms) > 0 {
		joined := maps.Clone(earlier.Terms)
		for kind, specs := range c.Terms {
			joined[kind] = slices.Concat(specs, earlier.Terms[kind])
		}
		c.Terms = joined
	}
	return c
}

// A role is a set of things that the options say about a column.
type role uint16

const (
	isLabel role = 1 << iota
	isWeight
	isOffset
	isExposure
	isCluster
	ignored
	categorical
	numeric
	logged
	inTerm   // an added term reads the column
	replaced // and takes the place of its own term

	// special columns give no features, and there is at most one of each.
	special = isLabel | isWeight | isOffset | isExposure
	// typed columns have their type from an option, and not from their values.
	typed = categorical | numeric | logged
)

func (r role) hasAny(roles role) bool { return r&roles != 0 }

// A columnOption is an option that gives a role to the columns that its specs stand for.
type columnOption struct {
	field option.Field
	role  role
	specs []string
}

func (c Columns) options() []columnOption {
	single := func(spec string) []string {
		if spec == "" {
			return nil
		}
		return []string{spec}
	}
	return []columnOption{
		{labelOption, isLabel, single(c.Label)},
		{"Columns.Weight", isWeight, single(c.Weight)},
		{"Columns.Offset", isOffset, single(c.Offset)},
		{"Columns.Exposure", isExposure, single(c.Exposure)},
		{clusterOption, isCluster, single(c.Cluster)},
		{ignoreOption, ignored, c.Ignore},
		{categoricalOption, categorical, c.Categorical},
		{numericOption, numeric, c.Numeric},
		{logOption, logged, c.Log},
	}
}

// add puts names into the field that gives a role.
func (c *Columns) add(r role, names []string) {
	switch r {
	case isLabel:
		c.Label = names[0]
	case isWeight:
		c.Weight = names[0]
	case isOffset:
		c.Offset = names[0]
	case isExposure:
		c.Exposure = names[0]
	case isCluster:
		c.Cluster = names[0]
	case ignored:
		c.Ignore = append(c.Ignore, names...)
	case categorical:
		c.Categorical = append(c.Categorical, names...)
	case numeric:
		c.Numeric = append(c.Numeric, names...)
	case logged:
		c.Log = append(c.Log, names...)
	}
}
