package design

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/ringopt/ringopt/io/dataset"
)

// This file studies the columns that hold dates.

// dateParts are those that a search tries. The year is not among them, since the trend goes on where it would stop.
var dateParts = []string{"hour", "weekday", "month", "day"}

const trendPart, seasonPart = "trend", "season"

// studyDates gives a column the role of a date, unless a date term cannot read it.
func (s *study) studyDates(c *column, k int) error {
	// A term cannot have a column's name. Such a column most likely holds that part already.
	isColumn := func(part string) bool { return slices.Contains(s.table.Names, c.name+"."+part) }
	parts := append([]string{trendPart}, slices.DeleteFunc(slices.Clone(dateParts), isColumn)...)
	spec := c.name + "=" + strings.Join(parts, "+")
	encoder, rows, err := s.table.Encode([]int{k}, dataset.Columns{Terms: map[string][]string{dateKind: {spec}}}, nil)
	if err != nil {
		return err
	}
	c.role, c.reason, c.isDate = dateRole, "dates or times", true
	for _, part := range parts {
		name := c.name + "." + part
		b := blockOfTerm(encoder, rows, name)
		switch {
		case b.width == 0:
		case part == trendPart:
			c.setTrend(b, name, k)
		default:
			c.parts = append(c.parts, binLevels(levelsOfPart(b)).named(name, k))
		}
	}
	return nil
}

// levelsOfPart numbers each row's feature from 1. A row without one gets 0.
func levelsOfPart(b *block) []float64 {
	levels := make([]float64, len(b.starts)-1)
	for i := range levels {
		features, _ := b.row(int32(i))
		if len(features) > 0 {
			levels[i] = float64(features[0] + 1)
		}
	}
	return levels
}

// setTrend takes the features of a date's trend, of which the second marks the rows without a date.
func (c *column) setTrend(b *block, name string, k int) {
	times := make([]float64, len(b.starts)-1)
	for i := range times {
		features, values := b.row(int32(i))
		switch {
		case len(features) == 0:
		case features[0] == 0:
			times[i] = values[0]
		default:
			times[i] = math.NaN()
		}
	}
	c.crossed = binAmounts(times, pairBins).named(name, k)
	periods := binAmounts(times, fineBins).named(c.name, k)
	if periods.count >= 3*usualParts {
		c.periods = periods
	}
}

// studyNumbersAsDates gives the role of a date to numbers like 20240131, and to those like the seconds since 1970 if their hour or
// weekday tells something of the labels. It reports whether it did. distinct has the column's values in rising order.
func (s *study) studyNumbersAsDates(c *column, k int, l *labels, distinct []float64, isWhole bool) bool {
	if isWhole && arePackedDates(distinct) {
		return s.studyDates(c, k) == nil
	}
	dated := *c
	if !mayBeTimestamps(distinct) || s.studyDates(&dated, k) != nil {
		return false
	}
	for _, part := range dated.parts {
		codes, count := part.codes()
		isQuick := part.factor == c.name+".hour" || part.factor == c.name+".weekday" // a slower one could follow any amount
		if isQuick && isBeyondChance(explainedByCodes(codes, count, l.indicators()), len(codes)) {
			*c = dated
			c.reason = "times since 1970, whose hour or weekday matters"
			return true
		}
	}
	return false
}

// arePackedDates reports whether rising whole numbers are all like 20240131.
func arePackedDates(distinct []float64) bool {
	if len(distinct) < leastIDs || distinct[0] < 1900_00_00 || distinct[len(distinct)-1] > 2100_00_00 {
		return false
	}
	return !slices.ContainsFunc(distinct, func(x float64) bool {
		digits := strconv.Itoa(int(x))
		return !dataset.IsDate(digits[:4] + "-" + digits[4:6] + "-" + digits[6:])
	})
}

// mayBeTimestamps reports whether rising numbers all lie from 1985 to 2049, as seconds since 1970 or as milli-, micro- or nanoseconds.
func mayBeTimestamps(distinct []float64) bool {
	const earliest, latest = 5e8, 2.5e9
	return len(distinct) >= leastIDs && slices.ContainsFunc([]float64{1, 1e3, 1e6, 1e9}, func(perSecond float64) bool {
		return distinct[0] > earliest*perSecond && distinct[len(distinct)-1] < latest*perSecond
	})
}

// keepTrendsStraight leaves a plain line to each amount that follows time. Later rows will be beyond its range, where a spline
// or a cross is flat. Unless the user has named the time, an amount must rise with it: one that falls is likelier
// an age beside a date of birth.
func (s *study) keepTrendsStraight() {
	const trendCorrelation = 0.97
	periods := s.periods()
	if s.Auto.Time == "" && periods == nil {
		return
	}
	keys := make([]uint64, s.table.Rows)
	for i := range keys {
		keys[i] = s.keyOf(int32(i), periods)
	}
	times, places, weights := make([]float64, len(keys)), make([]float64, len(keys)), make([]float64, len(keys))
	order, _ := renumber(keys)
	for i, position := range order {
		times[i] = float64(position)
		if periods == nil || !periods.isMissing(int32(i)) {
			weights[i] = 1
		}
	}
	for k := range s.columns {
		c := &s.columns[k]
		if c.fine == nil {
			continue
		}
		for i, bin := range c.fine.bins {
			places[i] = c.fine.places[bin]
		}
		correlation := stat.Correlation(times, places, weights)
		if c.name == s.sample.KeyName || correlation > trendCorrelation || s.Auto.Time != "" && correlation < -trendCorrelation {
			c.fine, c.crossed, c.isSkewed = nil, nil, false
		}
	}
}
