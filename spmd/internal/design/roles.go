package design

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
)

// The roles of a column, as a summary names them.
const (
	amountRole   = "amount"
	codeRole     = "code"
	dateRole     = "date"
	textRole     = "text"
	idRole       = "id"
	constantRole = "constant"
	givenRole    = "given"
)

// A column is what a study knows of one of the table's columns.
type column struct {
	name, role, reason string
	// isFree tells that the search may choose the column's own term.
	isFree bool
	// looksLikeID tells that an amount has a whole number of its own in every row, and countsRows that those leave few gaps.
	looksLikeID, countsRows bool
	// warning is for the user, or empty.
	warning string

	// fine is the variable that screens the column's own term, and crossed the one for its crosses. Both may be nil.
	fine, crossed *variable
	// codes numbers the distinct values of an amount that may be a code. It is nil for any other column.
	codes     []int32
	codeCount int
	// isSkewed tells that an amount has a long tail, which its logarithm has not.
	isSkewed bool
	// If isDate, parts has a variable for each part that varies, and periods its stretches of time.
	isDate  bool
	parts   []*variable
	periods *variable
	// explained is the share of the labels' variance that the column explains alone.
	explained float64
}

func (c *column) givesFeatures() bool { return c.role != idRole }

// mostStudiedValues bounds the rows times the columns that get a close look. In a wider table the emptiest columns stay plain.
const mostStudiedValues = 16_000_000

// assignRoles decides what each column is, and returns warnings about them.
func (s *study) assignRoles(l *labels) (notes []string) {
	if s.table == nil {
		return nil
	}
	s.columns = make([]column, len(s.table.Columns))
	order := make([]int, len(s.columns))
	for k := range order {
		order[k] = k
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(len(s.table.Columns[b].Rows), len(s.table.Columns[a].Rows)) })
	parallel.Each(len(order), s.threads, func(_, place int) {
		k := order[place]
		given := &s.table.Columns[k]
		c := &s.columns[k]
		*c = column{name: given.Name, isFree: given.IsFree, role: amountRole, reason: "numbers"}
		switch {
		case given.IsText:
			s.studyText(c, k, l)
		case place*s.table.Rows < mostStudiedValues || given.IsLeftOut:
			s.studyNumbers(c, k, l)
		}
		if !given.IsFree {
			c.role, c.reason = givenRole, "as the options say"
		}
	})
	s.keepTrendsStraight()
	for _, c := range s.columns {
		if c.warning != "" {
			notes = append(notes, c.warning)
		}
	}
	return limitWarnings(notes)
}

func limitWarnings(notes []string) []string {
	const most = 5
	if len(notes) <= most {
		return notes
	}
	return append(notes[:most], fmt.Sprintf("warning: %s more would get such a warning", words.Count(int64(len(notes)-most), "column")))
}

// An id has at least so many distinct values, and such a share of its rows have one of their own.
const leastIDs, idShare = 10, 0.9

func (s *study) studyText(c *column, k int, l *labels) {
	given, values := &s.table.Columns[k], s.table.All(k)
	levels, filled := given.Levels, countFilled(values)
	mayChange := given.IsFree || given.IsReplaced
	stray, isDates := findStray(levels, dataset.IsDate)
	switch {
	case len(levels) <= 1 && (filled == len(values) || filled == 0):
		c.role, c.reason = constantRole, "one value"
		return
	case mayChange && isDates && stray == "":
		err := s.studyDates(c, k)
		if err == nil {
			s.checkGaps(c, l, values)
			return
		}
		if given.IsReplaced {
			return
		}
		c.warning = fmt.Sprintf("warning: column %q seems to hold dates, but cannot be read so; to see why, give %s",
			c.name, option.Either(`it in Columns.Terms["date"]`, "--date "+option.ShellItem(c.name)))
	case given.IsReplaced:
		return
	case given.IsFree && isDates:
		c.warning = strayWarning(c.name, "date", stray)
	case given.IsFree && isProse(levels, filled):
		c.role, c.reason = textRole, "values of several words, which recur"
		s.checkGaps(c, l, values)
		return
	}
	if given.IsFree && len(levels) >= leastIDs && float64(len(levels)) > idShare*float64(filled) && 2*filled > len(values) {
		c.role, c.reason = idRole, "nearly every row has a value of its own, so it is left out"
		stray, isNumbers := findStray(levels, isNumber)
		if isNumbers && stray != "" { // training warns only of the columns that it reads
			c.warning = strayWarning(c.name, "number", stray)
		}
		return
	}
	c.role, c.reason = codeRole, "words that repeat"
	c.crossed = binLevels(values).named(c.name, k)
	c.crossed.hasCategory = true
	codes, count := numberLevels(values)
	s.checkLeak(c, l, codes, count, nil)
}

func (v *variable) named(factor string, column int) *variable {
	v.factor, v.columns = factor, []int{column}
	return v
}

func countFilled(values []float64) (filled int) {
	for _, x := range values {
		if !math.IsNaN(x) {
			filled++
		}
	}
	return filled
}

// findStray reports whether nearly all texts are of one sort, and returns one that is not.
func findStray(texts []string, isOfSort func(string) bool) (stray string, areOfSort bool) {
	strays := 0
	for _, text := range texts {
		if isOfSort(text) {
			continue
		}
		stray = text
		strays++
		if strays > 1+len(texts)/10 {
			return "", false
		}
	}
	return stray, len(texts)-strays >= 3
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func strayWarning(column, sort, stray string) string {
	return fmt.Sprintf("warning: column %q seems to hold %ss, but %.40q is none; correct it, or if it stands for a missing %s, give %s",
		column, sort, stray, sort, option.Either("it in Columns.Missing", "--missing "+option.ShellItem(stray)))
}

// blockOfTerm returns the features of one term.
func blockOfTerm(encoder *dataset.Encoder, rows *dataset.Block, name string) *block {
	spans, err := dataset.NewSelector(encoder).Select(name)
	if err != nil || len(spans) == 0 {
		spans = []dataset.Span{{First: 1}}
	}
	b, _ := newBlock(rows, spans[0])
	return b
}

func (s *study) studyNumbers(c *column, k int, l *labels) {
	given, values := &s.table.Columns[k], s.table.All(k)
	sorted := slices.DeleteFunc(slices.Clone(values), math.IsNaN)
	slices.Sort(sorted)
	distinct := slices.Compact(slices.Clone(sorted))
	if len(distinct) == 0 || len(distinct) == 1 && len(sorted) == len(values) {
		c.role, c.reason = constantRole, "one value"
		return
	}
	isWhole := !slices.ContainsFunc(distinct, func(x float64) bool { return x != math.Trunc(x) })
	if given.IsFree && s.studyNumbersAsDates(c, k, l, distinct, isWhole) {
		s.checkGaps(c, l, values)
		return
	}
	c.fine = binAmounts(values, fineBins).named(c.name, k)
	codes, count := c.fine.codes()
	if isWhole && 2*len(distinct) <= len(sorted) || len(distinct) <= fineBins {
		codes, count = numberLevels(values)
	}
	isTelling := s.checkLeak(c, l, codes, count, values)
	c.looksLikeID = given.IsFree && isWhole && len(distinct) == len(sorted)
	c.countsRows = c.looksLikeID && distinct[len(distinct)-1]-distinct[0] < 2*float64(s.sample.AllRows)/(1-s.Job.Holdout)
	if c.looksLikeID && s.isID(c, k, l, distinct, isTelling) {
		*c = column{name: c.name, role: idRole, reason: "a whole number of its own in every row, so it is left out"}
		return
	}

	if isWhole && len(distinct) > 2 && 2*len(distinct) <= len(sorted) {
		c.codes, c.codeCount = codes, count
	}
	c.isSkewed = len(distinct) > fineBins && hasLongTail(sorted)
	c.crossed = amountVariable(c.name, k, values, len(distinct), isWhole)
	if len(distinct) <= 2 && len(sorted) == len(values) {
		c.fine = nil // a line is all that it can have
	}
}

func (v *variable) codes() (codes []int32, count int) {
	codes = make([]int32, len(v.bins))
	for i, bin := range v.bins {
		codes[i] = int32(bin)
	}
	return codes, v.count
}

// amountVariable returns the variable by which a column of numbers is crossed.
func amountVariable(name string, k int, values []float64, distinct int, isWhole bool) *variable {
	if distinct <= 2 {
		return categoryVariable(name, k, values)
	}
	bins := pairBins
	if isWhole && distinct <= fineBins {
		bins = fineBins // such as the hour, each of whose values may matter
	}
	v := binAmounts(values, bins).named(name, k)
	v.isAmount = true
	return v
}

func categoryVariable(name string, k int, values []float64) *variable {
	v := binLevels(values).named(name+".category", k)
	v.hasCategory = true
	return v
}

// isID decides about a column of whole numbers that all differ. It is an id if it counts the rows, or has the fixed
// length of an account's number, unless it tells something of the labels, as the step of a time series does.
func (s *study) isID(c *column, k int, l *labels, distinct []float64, isTelling bool) bool {
	first, last := distinct[0], distinct[len(distinct)-1]
	hasFixedLength := first >= 1e5 && last < 10*first
	isLeftOut := s.table.Columns[k].IsLeftOut
	switch {
	case c.name == s.sample.KeyName:
		return false
	case isLeftOut && c.countsRows:
		return true
	case len(distinct) < leastIDs || !c.countsRows && !hasFixedLength && !isLeftOut:
		return false
	case c.countsRows && l.areSortedBy(s.table.All(k)):
		return true
	}
	return !isTelling
}

// hasLongTail reports whether some sorted numbers are skewed, and would be much less so as logarithms.
func hasLongTail(sorted []float64) bool {
	logs := make([]float64, len(sorted))
	for k, x := range sorted {
		logs[k] = math.Log1p(max(x, 0))
	}
	raw := skewness(sorted)
	return sorted[0] >= 0 && raw > 2 && math.Abs(skewness(logs)) < raw/2
}

func skewness(values []float64) float64 {
	var mean, squares, cubes float64
	n := float64(len(values))
	for _, x := range values {
		mean += x / n
	}
	for _, x := range values {
		squares += (x - mean) * (x - mean) / n
		cubes += (x - mean) * (x - mean) * (x - mean) / n
	}
	return cubes / math.Pow(squares, 1.5)
}
