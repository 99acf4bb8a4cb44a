package terms_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/io/internal/exact"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// This file defines two kinds of added term, just as files of the package would.

// addTrialKinds gives them rows in the table, for the length of a test.
func addTrialKinds(t *testing.T) {
	shipped := terms.Table
	terms.Table = append(slices.Clone(shipped), &slopesKind, &halvesKind)
	t.Cleanup(func() { terms.Table = shipped })
}

// slopesKind reads a category and a number, and gives the number a feature for each category.
var slopesKind = terms.Kind{
	Name:       "slopes",
	Help:       "give the number B its own slope in each category of A",
	Joins:      true,
	NewLearner: func(*terms.Entry, int) terms.Learner { return &slopesLearner{Groups: map[string]*groupSums{}} },
	Fit:        fitSlopes,
	Load:       loadSlopes,
}

type slopesLearner struct {
	Weight exact.Sum
	Groups map[string]*groupSums
}

type groupSums struct{ Sum, Squares exact.Sum }

func (l *slopesLearner) group(level string) *groupSums {
	if l.Groups[level] == nil {
		l.Groups[strings.Clone(level)] = &groupSums{}
	}
	return l.Groups[level]
}

func (l *slopesLearner) Observe(cells []terms.Cell, weight float64) {
	l.Weight.Add(weight)
	if cells[0].Missing || cells[1].Missing {
		return
	}
	group, x := l.group(cells[0].Text), cells[1].Number
	group.Sum.AddProduct(weight, x)
	group.Squares.AddProduct(weight*x, x)
}

func (l *slopesLearner) Merge(other terms.Learner) {
	theirs := other.(*slopesLearner)
	l.Weight.Merge(theirs.Weight)
	for level, sums := range theirs.Groups {
		l.group(level).Sum.Merge(sums.Sum)
		l.group(level).Squares.Merge(sums.Squares)
	}
}

func fitSlopes(training *terms.Training, into terms.Record) (terms.Estimate, error) {
	if training.Columns[0].Type != terms.TextType || training.Columns[1].Type != terms.NumberType {
		return terms.Estimate{}, fmt.Errorf("%s needs a category and then a number", into.Entry.Name())
	}
	learner := training.Learner.(*slopesLearner)
	levels := slices.Sorted(maps.Keys(learner.Groups))
	into.Entry.Words = map[string][]string{"levels": levels}
	estimate := terms.Estimate{Features: len(levels), Entries: training.Columns[1].Nonzeros}
	for _, level := range levels {
		group := learner.Groups[level]
		variance := exact.SquaredDeviations(group.Sum, group.Squares, learner.Weight) / learner.Weight.Value()
		estimate.Deviations = append(estimate.Deviations, math.Sqrt(variance))
	}
	return estimate, nil
}

type slopes struct{ terms.Indicators }

func loadSlopes(from terms.Record) (terms.Term, error) {
	features, err := terms.NewIndicators(from.Entry.Words["levels"])
	return &slopes{features}, err
}

func (s *slopes) IsNumber(int) bool { return true }

func (s *slopes) Encode(cells []terms.Cell, row *terms.Row) error {
	if cells[0].Missing || cells[1].Missing {
		return nil
	}
	feature := s.Find(cells[0].Text)
	if feature < 0 {
		row.CountUnseen()
		return nil
	}
	row.Add(feature, cells[1].Number)
	return nil
}

// halvesKind replaces a number with an indicator for each half of its training range.
var halvesKind = terms.Kind{
	Name:     "halves",
	Help:     "cut these columns at the middle of their range",
	Reads:    terms.NumberType,
	Replaces: true,
	Fit:      fitHalves,
	Load:     loadHalves,
}

type halves struct {
	terms.Indicators
	middle float64
}

func fitHalves(training *terms.Training, into terms.Record) (terms.Estimate, error) {
	column := training.Columns[0]
	into.Entry.Numbers = map[string][]float64{"middle": {(column.Min + column.Max) / 2}}
	return terms.Estimate{Features: 2, Entries: training.Rows - column.Missing}, nil
}

func loadHalves(from terms.Record) (terms.Term, error) {
	middle := from.Entry.Numbers["middle"]
	if len(middle) != 1 {
		return nil, errors.New("has no middle")
	}
	features, err := terms.NewIndicators([]string{"low", "high"})
	return &halves{features, middle[0]}, err
}

func (h *halves) Encode(cells []terms.Cell, row *terms.Row) error {
	switch {
	case cells[0].Missing:
	case cells[0].Number < h.middle:
		row.Add(0, 1)
	default:
		row.Add(1, 1)
	}
	return nil
}
