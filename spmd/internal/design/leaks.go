package design

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/ringopt/ringopt/internal/option"
)

// This file measures what a column tells of the labels on its own.

// A column gives the label away if it explains leakShare of its variance. One that explains suspectShare does so
// if the whole model explains exactShare, as when the label is a sum of columns.
const leakShare, suspectShare, exactShare = 0.96, 0.8, 0.9995

// checkLeak finds how much a column explains, and warns if that is too much. Each row has a code for its value or its
// bin, and amounts has the values if they are numbers. It reports whether the column tells more than chance would.
func (s *study) checkLeak(c *column, l *labels, codes []int32, count int, amounts []float64) (isTelling bool) {
	const leastRowsToJudge = 30
	rows := len(codes)
	c.explained = explainedByCodes(codes, count, l.indicators())
	if amounts != nil && l.outputs == 1 && countFilled(amounts) == rows {
		correlation := stat.Correlation(amounts, l.targets, nil)
		if correlation*correlation > c.explained {
			c.explained = correlation * correlation
		}
	}
	switch {
	case rows < leastRowsToJudge:
	case c.explained >= leakShare:
		c.warning = leakWarning(c.name, fmt.Sprintf("alone it explains %.1f%% of the label's variance", 100*c.explained))
	case l.hasManyZeros() && explainedByCodes(codes, count, l.zeros()) > 0.99:
		c.warning = leakWarning(c.name, "alone it tells whether the label is 0")
	}
	return isBeyondChance(c.explained, rows)
}

// isBeyondChance judges the share of the labels' variance that something explains in so many rows.
func isBeyondChance(explained float64, rows int) bool {
	const chiSquared = 12
	return explained*float64(rows) > chiSquared
}

// checkGaps is checkLeak for a date or a text, which can give the label away by being there at all, as the day of a cancellation does.
func (s *study) checkGaps(c *column, l *labels, values []float64) {
	codes := make([]int32, len(values))
	for i, x := range values {
		if math.IsNaN(x) {
			codes[i] = 1
		}
	}
	s.checkLeak(c, l, codes, 2, nil)
}

func leakWarning(column, evidence string) string {
	return fmt.Sprintf("warning: column %q may give the label away: %s; if it is not known when a prediction is needed, leave it out with %s",
		column, evidence, option.Either("Columns.Ignore", "--ignore "+option.ShellItem(column)))
}

// An outcome gives each row a value in one of some dimensions, and 0 in the others.
type outcome struct {
	dimensions int
	of         func(row int) (dimension int, value float64)
}

// indicators returns the labels as amounts, or as an indicator for each class.
func (l *labels) indicators() outcome {
	if l.outputs > 1 {
		return outcome{l.outputs, func(row int) (int, float64) { return l.class(int32(row)), 1 }}
	}
	return outcome{1, func(row int) (int, float64) { return 0, l.targets[row] - l.targets[0] }}
}

func (l *labels) hasManyZeros() bool {
	var zeros int
	for _, target := range l.targets {
		if target == 0 {
			zeros++
		}
	}
	return l.task.Classes == nil && 5*zeros > len(l.targets) && len(l.targets)-zeros >= leastIDs
}

func (l *labels) zeros() outcome {
	return outcome{1, func(row int) (int, float64) { return 0, min(math.Abs(l.targets[row])*math.MaxFloat64, 1) }}
}

// explainedByCodes returns the share of an outcome's variance that is explained if each row is predicted by the mean
// of the other rows that have its code. A row that has no such rows is predicted by the mean of all.
func explainedByCodes(codes []int32, count int, o outcome) float64 {
	const mostCells = 1 << 24
	if count*o.dimensions > mostCells {
		return 0
	}
	type cell struct{ rows, squares float64 }
	cells, sums, means := make([]cell, count), make([]float64, count*o.dimensions), make([]float64, o.dimensions)
	var squares float64
	n := float64(len(codes))
	for i, code := range codes {
		dimension, y := o.of(i)
		cells[code].rows++
		cells[code].squares += y * y
		sums[int(code)*o.dimensions+dimension] += y
		means[dimension] += y / n
		squares += y * y
	}
	var errors float64
	for code, c := range cells {
		own := sums[code*o.dimensions:][:o.dimensions]
		switch {
		case c.rows == 1:
			errors += c.squares - 2*dot(own, means) + dot(means, means)
		case c.rows > 1:
			inflation := c.rows / (c.rows - 1)
			errors += (c.squares - dot(own, own)/c.rows) * inflation * inflation
		}
	}
	variance := squares - n*dot(means, means)
	if !(variance > 0) {
		return 0
	}
	return 1 - errors/variance
}

// areSortedBy reports whether the labels are in order along some values, or come one class after another.
func (l *labels) areSortedBy(values []float64) bool {
	order := make([]int, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	var rises, falls int
	for k := 1; k < len(order); k++ {
		switch cmp.Compare(l.targets[order[k]], l.targets[order[k-1]]) {
		case 1:
			rises++
		case -1:
			falls++
		}
	}
	distinct := len(slices.Compact(slices.Sorted(slices.Values(l.targets))))
	return rises+falls < distinct && (min(rises, falls) == 0 || 4*distinct < len(values))
}
