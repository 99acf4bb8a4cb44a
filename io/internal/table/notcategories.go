package table

import (
	"regexp"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// This file finds the columns whose values are no categories: times, prose and names of rows.
// Each value gets a feature, and a new row has a value that the model has never seen.

// A spread tells how the rows of a text column are spread over its levels.
type spread struct {
	sample *levelSample
	levels float64
	// lone is the share of the values that occur once. By Good and Turing's estimate, that is
	// also the chance that a new row has a new value.
	lone         float64
	allDifferent bool
}

// spread is exact where the levels were counted, and otherwise an estimate.
func (t *Tally) spread() spread {
	values := float64(t.Numbers + t.Words)
	if t.levelCount() == 0 {
		levels := t.Sample.distinct()
		loneLevels := levels * t.Sample.share(func(l sampledLevel) bool { return l.Rows == 1 })
		return spread{sample: &t.Sample, levels: levels, lone: loneLevels / values, allDifferent: t.allDifferent()}
	}
	figures := t.levelFigures()
	return spread{sample: &figures.Sample, levels: float64(figures.Levels), lone: float64(figures.Lone) / values}
}

func isDate(l sampledLevel) bool { return terms.IsDate(l.Text) }

func isTimeOfDay(l sampledLevel) bool { return terms.IsTimeOfDay(l.Text) }

func isProse(l sampledLevel) bool {
	const fewestWords = 5
	return len(strings.Fields(l.Text)) >= fewestWords
}

// A content is what a column holds in place of categories.
type content struct {
	// holds is the word for a Finding, and phrase is for a note.
	holds, phrase string
	// term is the kind of term that reads such a column, if any does.
	term string
}

// content returns the zero value for a column of categories.
func (s spread) content() content {
	const (
		// Hours of the day and the long answers of a survey are good categories while they repeat.
		oftenNew = 0.2
		// The Titanic's tickets, which families share, have 0.61 and help a model. Its names have 1.
		nearlyAlwaysNew = 0.7
	)
	switch {
	case s.levels < fewValues:
		return content{}
	case s.sample.share(isDate) > 0.5: // even if dates repeat, later rows will have other ones
		return content{"dates", "holds dates or times", "date"}
	case s.lone < oftenNew:
		return content{}
	case s.sample.share(isTimeOfDay) > 0.5:
		return content{"times", "holds times of day", "date"}
	case s.sample.share(isProse) > 0.5:
		return content{"prose", "holds prose", "text"}
	case s.allDifferent:
		return content{holds: "ids", phrase: "is text with all its values different, as an id is"}
	case s.lone >= nearlyAlwaysNew:
		return content{holds: "ids", phrase: "is text with nearly all its values different"}
	}
	return content{}
}

// checkCategories warns of a text column whose values are no categories.
func (f *fitter) checkCategories(name string, t *Tally) {
	content := t.spread().content()
	if content.holds == "" {
		return
	}
	remedy := "leave it out with " + ignoring(name)
	if content.term != "" {
		remedy = "name it in " + termOption(content.term) + ", or " + remedy
	}
	f.noteColumn("warning: column %s %s; each value becomes a category of its own, which says nothing about a new value; %s",
		Quote(name), content.phrase, remedy)
}

// plainName matches the names that need no quotes, in a shell or in a list of columns.
var plainName = regexp.MustCompile(`^\w+$`)

// ignoring returns the words that leave a column out.
func ignoring(name string) string {
	if plainName.MatchString(name) {
		return option.Either(string(ignoreOption), ignoreOption.Set(name))
	}
	return ignoreOption.String()
}

// spansAsManyNumbersAsRows reports whether a column's whole numbers have room to be nearly all different.
func (t *Tally) spansAsManyNumbersAsRows() bool {
	return t.Fractions == 0 && t.Max-t.Min+1 >= 0.8*float64(t.Numbers)
}
