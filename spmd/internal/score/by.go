package score

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/score/review"
)

const byField option.Field = "EvaluateOptions.By"

const (
	defaultBins = 10
	// A column of numbers gets a group for each value if it has at most fewValues, as hours and days have.
	fewValues = 31
	// everyValue stands for "all" in COLUMN=all.
	everyValue = math.MaxInt32
)

// A byRequest is an item of EvaluateOptions.By. groups is 0 if it has no setting.
type byRequest struct {
	column string
	groups int
}

// parseBy takes what follows the last "=" for a setting, if it looks like one.
func parseBy(item string) (byRequest, error) {
	at := strings.LastIndexByte(item, '=')
	if at < 0 {
		return byRequest{column: item}, nil
	}
	if item[at+1:] == "all" {
		return byRequest{item[:at], everyValue}, nil
	}
	groups, err := strconv.Atoi(item[at+1:])
	if err != nil {
		return byRequest{column: item}, nil
	}
	if groups < 1 || groups > 10_000 {
		return byRequest{}, optionErrorf("%v asks for %d groups of %q; give 1 to 10000, or all", byField, groups, item[:at])
	}
	return byRequest{item[:at], groups}, nil
}

// A keptColumn has a column's text in every row, as a position among its distinct texts.
type keptColumn struct {
	texts     []string
	positions map[string]int32
	rows      []int32
}

func (c *keptColumn) add(text string) {
	position, ok := c.positions[text]
	if !ok {
		if c.positions == nil {
			c.positions = map[string]int32{}
		}
		text, position = strings.Clone(text), int32(len(c.texts))
		c.positions[text] = position
		c.texts = append(c.texts, text)
	}
	c.rows = append(c.rows, position)
}

// expand turns a list with an entry for each distinct text into one with an entry for each row.
func expand[T any](c *keptColumn, list []T) []T {
	expanded := make([]T, len(c.rows))
	for i, position := range c.rows {
		expanded[i] = list[position]
	}
	return expanded
}

// A Breakdown compares actual with expected in the groups that a column makes.
type Breakdown struct {
	Column string `json:"column"`
	// Ordered tells that the groups are numbers or dates, from the least up.
	Ordered bool           `json:"ordered"`
	Groups  []review.Group `json:"groups"`
}

const missingLevel, otherLevel = "(missing)", "(other)"

// breakDown groups the rows by a column. limit is the user's number of groups, or 0.
func (c *comparison) breakDown(name string, column *keptColumn, values dataset.KeptValues, limit int) Breakdown {
	levels, rows, numbers := []string{}, map[string]int{}, map[string]float64{}
	for _, position := range column.rows {
		level := values.Levels[position]
		if rows[level] == 0 {
			levels = append(levels, level)
		}
		if rows[level] == 0 && values.Numbers != nil {
			numbers[level] = values.Numbers[position]
		}
		rows[level]++
	}
	result := Breakdown{Column: name, Ordered: values.Numbers != nil && !values.AreCodes}
	distinct := len(levels) - min(rows[missingLevel], 1)
	if result.Ordered && distinct > cmp.Or(limit, fewValues) {
		count, rowNumbers := cmp.Or(limit, defaultBins), expand(column, values.Numbers)
		groupOf := review.Bins(rowNumbers, c.Sizes(), count)
		result.Groups = nameBins(c.groups(groupOf, count+1, rowNumbers), values.AreTimes)
		return result
	}

	slices.SortFunc(levels, func(a, b string) int {
		return cmp.Or(compareLast(a == missingLevel, b == missingLevel), cmp.Compare(numbers[a], numbers[b]), dataset.CompareLevels(a, b))
	})
	if !result.Ordered && limit > 0 && len(levels) > limit {
		largest := slices.Clone(levels)
		slices.SortStableFunc(largest, func(a, b string) int { return cmp.Compare(rows[b], rows[a]) })
		for _, level := range largest[limit:] {
			delete(rows, level)
		}
		levels = slices.DeleteFunc(levels, func(level string) bool { return rows[level] == 0 || level == otherLevel })
		levels = append(levels, otherLevel)
	}
	positions := map[string]int32{}
	for k, level := range levels {
		positions[level] = int32(k)
	}
	groupOf := make([]int32, len(values.Levels))
	for k, level := range values.Levels {
		group, ok := positions[level]
		if !ok {
			group = positions[otherLevel]
		}
		groupOf[k] = group
	}
	groups := c.groups(expand(column, groupOf), len(levels), nil)
	for k, level := range levels {
		groups[k].Name = level
	}
	result.Groups = slices.DeleteFunc(groups, isEmpty)
	return result
}

// compareLast puts true after false.
func compareLast(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

func isEmpty(g review.Group) bool { return g.Rows == 0 }

// nameBins drops the empty bins, and names the others by their ranges, with the fewest digits that tell them apart.
func nameBins(groups []review.Group, areTimes bool) []review.Group {
	groups = slices.DeleteFunc(groups, isEmpty)
	for digits := 3; ; digits++ {
		spell := func(x review.Number) string {
			switch {
			case areTimes && digits == 3:
				return time.Unix(int64(x), 0).UTC().Format(time.DateOnly)
			case areTimes:
				return time.Unix(int64(x), 0).UTC().Format("2006-01-02T15:04:05")
			case math.Abs(float64(x)) >= math.Pow10(digits-1) && math.Abs(float64(x)) < 1e15:
				return fmt.Sprintf("%.0f", x)
			}
			return fmt.Sprintf("%.*g", digits, x)
		}
		starts := map[string]bool{}
		for k, g := range groups {
			if g.Low == nil {
				groups[k].Name = missingLevel
			} else {
				groups[k].Name = strings.Join(slices.Compact([]string{spell(*g.Low), spell(*g.High)}), "..")
			}
			start, _, _ := strings.Cut(groups[k].Name, "..")
			starts[start] = true
		}
		if len(starts) == len(groups) || digits == 17 {
			return groups
		}
	}
}
