package terms

import (
	"fmt"
	"slices"
	"strings"
	"unsafe"
)

// oneHotKind gives a feature to each category of a text column. Categories with fewer
// than MinCount rows share one, and the column's reference has none.
var oneHotKind = Kind{
	Name:         "one-hot",
	Selects:      func(c Column, hashBits int) bool { return c.Type == TextType && hashBits == 0 },
	CountsLevels: true,
	Fit:          fitOneHot,
	Load:         loadOneHot,
}

type oneHot struct {
	levelList
	pool      int // the feature of rare and unseen categories, or -1
	reference string
}

// A levelList is [Indicators], [Partial] or [StoredLevels]. Find must not keep its argument.
type levelList interface {
	Len() int
	Level(feature int) string
	Find(level string) int
	IsNumber(feature int) bool
}

func fitOneHot(training *Training, into Record) (Estimate, error) {
	summary, column := &training.Columns[0], into.Column
	if into.Partial != nil {
		// The ranks have numbered the levels together, by the same rules as below.
		column.Pooled = into.Partial.Pooled
		if summary.Missing > 0 && column.Reference != MissingLevel {
			column.Levels = []string{MissingLevel}
		}
		return Estimate{Features: into.Partial.Count, Entries: summary.Present}, nil
	}
	for code, rows := range summary.LevelRows {
		level := summary.Levels.At(code)
		if rows >= int64(training.MinCount) {
			column.Levels = append(column.Levels, level)
		} else if level != column.Reference {
			column.Pooled = true
		}
	}
	if column.Pooled {
		column.Levels = append(column.Levels, OtherLevel)
	}
	if summary.Missing > 0 {
		column.Levels = append(column.Levels, MissingLevel)
	}
	slices.Sort(column.Levels)
	column.Levels = slices.Compact(column.Levels) // the data itself may say "(other)" or "(missing)"
	column.Levels = slices.DeleteFunc(column.Levels, func(level string) bool { return level == column.Reference })
	return Estimate{Features: len(column.Levels), Entries: summary.Present}, nil
}

func loadOneHot(from Record) (Term, error) {
	if from.Partial != nil {
		return &oneHot{levelList: from.Partial, pool: from.Partial.Pool(), reference: from.Column.Reference}, nil
	}
	levels := from.Stored
	if levels == nil {
		indicators, err := NewIndicators(from.Column.Levels)
		if err != nil {
			return nil, err
		}
		levels = &indicators
	}
	term := &oneHot{levelList: levels, pool: -1, reference: from.Column.Reference}
	if term.reference != "" && term.Find(term.reference) >= 0 {
		return nil, fmt.Errorf("has a feature for its reference level %q", term.reference)
	}
	if from.Column.Pooled {
		term.pool = term.Find(OtherLevel)
	}
	return term, nil
}

func (o *oneHot) Encode(cells []Cell, row *Row) error {
	level := levelOf(&cells[0])
	if o.isReference(level) {
		return nil
	}
	feature := o.Find(level)
	if feature < 0 && row.Admit != nil && o.pool < 0 {
		row.AddIndex(row.Admit(row.Name, level), 1)
		return nil
	}
	if feature < 0 && !row.Training {
		feature = o.findWholeNumber(level, row)
	}
	if feature < 0 && !row.Training && o.spellsReference(level) {
		return nil
	}
	if feature < 0 {
		row.CountUnseen()
		feature = o.pool
	}
	if feature >= 0 {
		row.Add(feature, 1)
	}
	return nil
}

func (o *oneHot) isReference(level string) bool { return o.reference != "" && level == o.reference }

// spellsReference is findWholeNumber for the reference.
func (o *oneHot) spellsReference(level string) bool {
	whole := strings.TrimSuffix(level, ".0")
	return o.reference != "" && isWholeNumber(whole) && whole == strings.TrimSuffix(o.reference, ".0")
}

func isWholeNumber(text string) bool { return strings.Trim(text, "-0123456789") == "" }

// findWholeNumber matches 3 with 3.0, and 3.0 with 3. A data frame writes whole codes
// with ".0" in any file where some of them are missing.
func (o *oneHot) findWholeNumber(level string, row *Row) int {
	whole := strings.TrimSuffix(level, ".0")
	if !isWholeNumber(whole) {
		return -1
	}
	// Joining strings would allocate, for a call through an interface.
	row.key = append(row.key[:0], whole...)
	row.key = append(row.key, ".0"...)
	return max(o.Find(whole), o.Find(unsafe.String(&row.key[0], len(row.key))))
}

func (o *oneHot) Prune(record Record, hasWeight func(feature int) bool) {
	indicators, ok := o.levelList.(*Indicators)
	if !ok {
		return // only the ranks together can prune partial levels
	}
	if o.pool >= 0 && hasWeight(o.pool) {
		return // a level that is not listed would get the pool's weight
	}
	record.Column.Levels = indicators.Weighted(hasWeight)
	record.Column.Pruned = len(record.Column.Levels) < o.Len()
}
