package input

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A clock puts the values of a column of times in order.
type clock struct {
	isMonthFirst bool
	// hasDates tells that some value is written as a date. A number must then be one too, as 20240131 is.
	hasDates bool
	// isGuess tells that day and month could be swapped.
	isGuess bool
}

// learnClock finds out how a table writes its times, by the same rules as a date term. All ranks call it.
func learnClock(ctx context.Context, comm *collective.Comm, table *load.Table, heldOut int64) (clock, error) {
	const dates, onlyDayFirst, onlyMonthFirst, swappable, withSlashes = 0, 1, 2, 3, 4
	counts := make([]int64, 5)
	err := table.EachKey(ctx, comm, heldOut, func(key dataset.Key) error {
		if !math.IsNaN(key.Number) {
			return nil
		}
		counts[dates]++
		byDay, isDayFirst := dataset.DateSeconds(key.Text, false)
		byMonth, isMonthFirst := dataset.DateSeconds(key.Text, true)
		switch {
		case isDayFirst && !isMonthFirst:
			counts[onlyDayFirst]++
		case isMonthFirst && !isDayFirst:
			counts[onlyMonthFirst]++
		case isDayFirst && byDay != byMonth:
			counts[swappable]++
			counts[withSlashes] += int64(strings.Count(key.Text, "/"))
		}
		return nil
	})
	if err != nil {
		return clock{}, err
	}
	err = collective.Allreduce(ctx, comm, counts, collective.Sum)
	c := clock{hasDates: counts[dates] > 0, isMonthFirst: counts[onlyMonthFirst] > counts[onlyDayFirst]}
	if counts[onlyDayFirst]+counts[onlyMonthFirst] == 0 && counts[swappable] > 0 {
		c.isGuess, c.isMonthFirst = true, counts[withSlashes] > 0
	}
	return c, err
}

// notes warns of a guess.
func (c clock) notes(column string) []string {
	if !c.isGuess {
		return nil
	}
	first := "day"
	if c.isMonthFirst {
		first = "month"
	}
	return []string{fmt.Sprintf("warning: in column %q, day and month could be swapped; the folds take the %s to come first, "+
		"and if it does not, write the dates as in 2024-01-31", column, first)}
}

// order returns a key that rises with the time. An error continues a sentence about the column.
func (c clock) order(key dataset.Key) (uint64, error) {
	isNumber := !math.IsNaN(key.Number)
	seconds, isDate := int64(0), false
	if c.hasDates {
		seconds, isDate = dataset.DateSeconds(key.String(), c.isMonthFirst)
	}
	switch {
	case isDate:
		return risingKey(float64(seconds)), nil
	case isNumber:
		return risingKey(key.Number), nil
	}
	return 0, fmt.Errorf("has %.60q, which is neither a number nor a date like the others; write it as in 2024-01-31 or 2024-01-31 17:30",
		key.Text)
}

// risingKey maps numbers to integers in the same order.
func risingKey(x float64) uint64 {
	bits := math.Float64bits(x + 0) // adding 0 turns -0 into 0
	if x < 0 {
		return ^bits
	}
	return bits | 1<<63
}
