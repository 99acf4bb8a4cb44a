package table

import (
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// maxExamples is the most levels that a finding shows.
const maxExamples = 5

// A Finding describes a column, or an added term, for a person.
type Finding struct {
	Name string `json:"name"`
	// Type is a column's type, or the kind of an added term.
	Type Type `json:"type"`
	// Missing counts the rows with no value, and Absent those without the key.
	Missing int64 `json:"missing"`
	Absent  int64 `json:"absent,omitempty"`
	// Levels counts a text column's distinct values, unless they are hashed. Examples
	// are the most frequent. For an added term, they count and show its features.
	Levels   int      `json:"levels,omitempty"`
	Examples []string `json:"examples,omitempty"`
	// Holds is set if a text column's values are no categories. It is "dates", "times", "prose" or "ids".
	Holds string   `json:"holds,omitempty"`
	Min   *float64 `json:"min,omitempty"`
	Mean  *float64 `json:"mean,omitempty"`
	Max   *float64 `json:"max,omitempty"`
}

// describe returns what all rows show of a column, for a person.
func (f *fitter) describe(column *Column, t *Tally) Finding {
	found := Finding{Name: column.Name, Type: column.Type}
	if t != nil {
		found.Missing = t.Missing
		found.Absent = max(f.all.Rows-t.Present(), 0)
	}
	switch column.Type {
	case NumberType:
		found.Missing += t.Nones
		found.Min, found.Mean, found.Max = t.figures()
	case WeightType, OffsetType, ExposureType:
		found.Min, found.Mean, found.Max = t.figures()
	case TextType:
		found.Levels = int(t.levelCount())
		found.Examples = t.mostFrequent()
		if !f.schema.role(column.Name).hasAny(typed) {
			found.Holds = t.spread().content().holds
		}
	case LabelType:
		found.Missing = f.all.Skipped
	}
	return found
}

// figures returns the range and the unweighted mean of a column's numbers, if it has any.
func (t *Tally) figures() (least, mean, greatest *float64) {
	if t == nil || t.Numbers == 0 || math.IsInf(t.Sum.Value(), 0) {
		return nil, nil, nil
	}
	return new(t.Min), new(t.Sum.Value() / float64(t.Numbers)), new(t.Max)
}

// mostFrequent returns the few levels that have the most rows. Ties go in alphabetical order.
func (t *Tally) mostFrequent() (levels []string) {
	order := func(a, b int) int {
		if t.Rows[a] != t.Rows[b] {
			return int(t.Rows[b] - t.Rows[a])
		}
		return strings.Compare(t.Levels.At(a), t.Levels.At(b))
	}
	var best []int
	for code := range t.Rows {
		if len(best) < maxExamples || order(code, best[maxExamples-1]) < 0 {
			at, _ := slices.BinarySearchFunc(best, code, order)
			best = slices.Insert(best, at, code)
			best = best[:min(len(best), maxExamples)]
		}
	}
	for _, code := range best {
		levels = append(levels, t.Levels.At(code))
	}
	return levels
}

// describeAdded returns what an added term makes, for a person.
func describeAdded(entry *terms.Entry) Finding {
	found := Finding{Name: entry.Name(), Type: Type(entry.Kind)}
	term, err := terms.Added(entry.Kind).Load(terms.Record{Entry: entry})
	if err != nil {
		return found // the term could not be fitted, and a fault says why
	}
	found.Levels = term.Len()
	for feature := range min(term.Len(), maxExamples) {
		found.Examples = append(found.Examples, term.Level(feature))
	}
	return found
}
