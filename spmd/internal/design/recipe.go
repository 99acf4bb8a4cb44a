package design

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// A Recipe is what a search adds to the user's options.
type Recipe struct {
	Loss        string
	Standardize bool
	// These are as in dataset.Columns.
	Ignore, Categorical, Numeric, Log []string
	Terms                             map[string][]string
	// Each penalty is as the flag takes it, or empty to leave it as it is.
	L2, L1, GroupL1 string
	PenaltyFactors  map[string]float64
}

// Over returns the options with which to train the chosen model.
func (r Recipe) Over(o settings.Options) settings.Options {
	o.Standardize = r.Standardize
	o.Columns = r.columnsOver(o.Columns)
	if r.Loss != "" {
		o.Loss = r.Loss
	}
	for into, text := range map[**settings.Penalty]string{&o.L2: r.L2, &o.L1: r.L1, &o.GroupL1: r.GroupL1} {
		if text != "" {
			*into, _ = settings.ParsePenalty(text) // a penalty printed it
		}
	}
	if len(r.PenaltyFactors) > 0 {
		factors := maps.Clone(r.PenaltyFactors)
		maps.Copy(factors, o.PenaltyFactors)
		o.PenaltyFactors = factors
	}
	return o
}

func (r Recipe) columnsOver(c dataset.Columns) dataset.Columns {
	c.Ignore = slices.Concat(c.Ignore, r.Ignore)
	c.Categorical = slices.Concat(c.Categorical, r.Categorical)
	c.Numeric = slices.Concat(c.Numeric, r.Numeric)
	c.Log = slices.Concat(c.Log, r.Log)
	if len(r.Terms) > 0 {
		terms := map[string][]string{}
		maps.Copy(terms, c.Terms)
		for kind, specs := range r.Terms {
			terms[kind] = slices.Concat(terms[kind], specs)
		}
		c.Terms = terms
	}
	return c
}

// baseRecipe states the columns' roles and a layout.
func (s *study) baseRecipe(l layout) Recipe {
	r := Recipe{Standardize: l.standardize, Log: l.logs, Terms: map[string][]string{}}
	if s.sample.IsKeyIgnored {
		r.Ignore = []string{s.sample.KeyName}
	}
	for k, c := range s.columns {
		given := s.table.Columns[k]
		switch {
		case c.role == idRole:
			r.Ignore = append(r.Ignore, c.name)
		case c.role == dateRole:
			r.Terms[dateKind] = append(r.Terms[dateKind], c.name+"="+trendPart)
		case c.role == textRole:
			r.Terms[textKind] = append(r.Terms[textKind], strings.TrimSuffix(c.name+"="+l.grams, "="))
		case given.IsLeftOut && given.IsText:
			r.Categorical = append(r.Categorical, c.name)
		case given.IsLeftOut || c.looksLikeID:
			r.Numeric = append(r.Numeric, c.name)
		}
	}
	return r
}

// recipe states a finding as options.
func (s *study) recipe(f finding) Recipe {
	m := f.model
	r := s.baseRecipe(m.layout)
	if s.Given.Loss == "" && (s.sample.Labels.IsOpen || f.outputs > 1) {
		r.Loss = f.task.Loss.Name
	}
	for _, t := range m.added {
		switch t.kind {
		case codeKind:
			r.Categorical = append(r.Categorical, t.spec)
			r.Log = slices.DeleteFunc(slices.Clone(r.Log), func(column string) bool { return column == t.spec })
		case dateKind:
			column := s.columns[t.columns[0]].name
			at := slices.IndexFunc(r.Terms[dateKind], func(spec string) bool { return strings.HasPrefix(spec, column+"="+trendPart) })
			r.Terms[dateKind][at] += "+" + strings.TrimPrefix(t.spec, column+"=")
		default:
			r.Terms[t.kind] = append(r.Terms[t.kind], t.spec)
		}
	}
	if m.base == nil {
		return r
	}

	stated := m.stated
	if stated == nil {
		stated = &penalties{L2: &settings.Penalty{Value: m.level.strength() / f.task.RidgeFactor, OverN: true}}
	}
	r.L2, r.L1, r.GroupL1 = chosen(stated.L2, s.Given.L2), chosen(stated.L1, s.Given.L1), chosen(stated.GroupL1, s.Given.GroupL1)
	r.PenaltyFactors = map[string]float64{}
	for name, own := range m.levels {
		isReplaced := m.replacing(name) != nil && !m.has(name)
		if own != m.level && !isReplaced {
			r.PenaltyFactors[name] = rounded((own - m.level).strength())
		}
	}
	for _, t := range m.added {
		// For standard errors, a spline leaves its line out.
		if t.hasLine && m.levelOf(t.replaces) != m.levelOf(t.name) && s.Job.StdErrorKind() == "" {
			r.PenaltyFactors[t.name+"=line"] = rounded((m.levelOf(t.replaces) - m.level).strength())
		}
	}
	return r
}

// chosen writes a penalty for a recipe, unless it is the user's own.
func chosen(p, given *settings.Penalty) string {
	if p == nil || given != nil {
		return ""
	}
	return (&settings.Penalty{Value: rounded(p.Value), OverN: p.OverN}).String()
}

// rounded keeps two digits, which is finer than any search can tell penalties apart.
func rounded(x float64) float64 {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 2, 64), 64) // it was just formatted
	return short
}
