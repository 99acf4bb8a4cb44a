package table

import (
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// Extend returns an open encoder that gives new rows the features of an earlier encoding, with its means and
// terms. It also takes new categories, and the columns that only this fit to the new rows has.
// It refuses options in the schema that contradict the earlier encoding.
func (f *Fit) Extend(earlier *Encoding, schema *Schema) (*Encoder, error) {
	if err := schema.checkAgainst(earlier); err != nil {
		return nil, err
	}
	encoding := *earlier
	encoding.Columns = slices.Clone(earlier.Columns)
	encoding.Terms = nil
	for _, entry := range earlier.Terms {
		encoding.Terms = append(encoding.Terms, entry.Clone())
	}
	positions := map[string]int{}
	for k, c := range earlier.Columns {
		positions[c.Name] = k
	}
	earlierNames := Match(f.Encoding.Names(), earlier.Names())
	haveNames := (earlier.Header || earlier.Sparse) && (schema.Header || schema.Sparse)
	for _, c := range f.Encoding.Columns {
		k, known := positions[earlierNames[c.Name]]
		if !known {
			if haveNames {
				c.Optional = c.Optional || earlier.Sparse
				encoding.Columns = append(encoding.Columns, c)
			}
			continue
		}
		old := &encoding.Columns[k]
		if err := schema.checkColumnAgainst(c.Name, old); err != nil {
			return nil, err
		}
		switch {
		case old.Type == EmptyType && givesFeatures(c.Type):
			c.Name, c.Optional = old.Name, c.Optional || old.Optional
			*old = c
		case old.Type == NumberType && c.Type == NumberType && old.Min < old.Max && !schema.Sampled:
			old.Min, old.Max = min(old.Min, c.Min), max(old.Max, c.Max)
		case old.Type == NumberType:
			old.Min, old.Max = 0, 0 // the range is not known
		}
	}

	ranges := slices.Clone(encoding.Columns)
	e, err := (&Fit{Encoding: &encoding}).Open(schema)
	if err != nil || schema.Sampled {
		return e, err
	}
	for k, c := range ranges {
		e.Columns[k].Min, e.Columns[k].Max = c.Min, c.Max // all rows were surveyed
	}
	return e, nil
}

func errDiffers(optionName, what string) error {
	return fmt.Errorf("%s differs from the model to continue, %s; leave it out, or train on all the rows without %v",
		optionName, what, option.Field("Options.Continue"))
}

// checkAgainst compares the options that are not about one column.
func (s *Schema) checkAgainst(earlier *Encoding) error {
	if s.HashBits != earlier.HashBits {
		return errDiffers(hashBitsOption.String(), "whose categories would get other features")
	}
	if !slices.Equal(s.Missing, normalMissing(earlier.Missing)) {
		return errDiffers(missingOption.String(), "which has other spellings of a missing value")
	}
	for _, entry := range s.added {
		isSame := func(old terms.Entry) bool { return old.Name() == entry.Name() }
		if !slices.ContainsFunc(earlier.Terms, isSame) {
			return errDiffers(termOption(entry.Kind), "which has no term "+Quote(entry.Name()))
		}
	}
	roles := []struct {
		field option.Field
		name  string
		t     Type
	}{
		{labelOption, s.Label, LabelType},
		{"Columns.Weight", s.Weight, WeightType},
		{"Columns.Offset", s.Columns.Offset, OffsetType},
		{"Columns.Exposure", s.Exposure, ExposureType},
	}
	for _, r := range roles {
		if r.name != "" && len(Match([]string{r.name}, earlier.Names(r.t))) == 0 {
			return errDiffers(r.field.String(), fmt.Sprintf("in which %s is not the %s", Quote(r.name), r.t))
		}
	}
	return nil
}

// checkColumnAgainst compares what the options say of a column with what it was.
func (s *Schema) checkColumnAgainst(name string, old *Column) error {
	r := s.role(name)
	was := fmt.Sprintf("in which the column %s has the type %s", Quote(name), old.Type)
	switch {
	case old.Type == EmptyType:
	case r.hasAny(ignored) && givesFeatures(old.Type):
		return errDiffers(ignoreOption.String(), was)
	case s.Reference[name] != "" && old.Reference == "":
		return errDiffers(referenceOption.String(), "in which the column "+Quote(name)+" has no reference")
	case r.hasAny(ignored):
	case r.hasAny(categorical) && old.Type != TextType:
		return errDiffers(categoricalOption.String(), was)
	case r.hasAny(numeric) && old.Type != NumberType:
		return errDiffers(numericOption.String(), was)
	case r.hasAny(logged) && !old.Log:
		return errDiffers(logOption.String(), "which takes no logarithm of "+Quote(name))
	}
	return nil
}
