package terms

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
)

// A dateSurvey is what a column of dates has shown. Until the survey is over, 03/04/2024 may be in
// March or in April, so it follows both readings: the day first, and the month first.
type dateSurvey struct {
	// Known counts the values that have the factor's part, and Missing the other rows.
	Known, Missing int64
	Readings       [2]dateReading
	// Swappable is the first value that is two different dates.
	Swappable sighting
}

type dateReading struct {
	// Misfit is the first value that is no date in this reading.
	Misfit sighting
	// First and Last are the extremes of the seconds since 1970, and Low and High those of the factor's cycle.
	First, Last int64
	Low, High   int
}

// A sighting is a value and its place. It has no text if none was seen.
type sighting struct {
	Place Place
	Text  string
}

// keepFirst replaces s with other if that comes earlier in the input.
func (s *sighting) keepFirst(other sighting) {
	a, b := other.Place, s.Place
	if other.Text != "" && (s.Text == "" || cmp.Or(a.File-b.File, a.Block-b.Block, a.Line-b.Line) < 0) {
		*s = sighting{other.Place, strings.Clone(other.Text)}
	}
}

// observe takes in a cell, and adds its piece to a productLearner's key.
func (d *dateSurvey) observe(key []byte, cell *Cell, plan *factorPlan, place Place) []byte {
	if cell.Missing {
		d.Missing++
		return append(key, missingPiece)
	}
	var moments [2]moment
	var isDate [2]bool
	written, ok := parseDate(cell.Text)
	for r, order := range [2]dateOrder{dayFirst, monthFirst} {
		if r > 0 && !written.needsOrder {
			moments[r], isDate[r] = moments[0], isDate[0]
		} else if ok {
			moments[r], isDate[r] = written.in(cmp.Or(plan.order, order))
		}
		if !isDate[r] {
			d.Readings[r].Misfit.keepFirst(sighting{place, cell.Text})
		}
	}
	switch {
	case !isDate[0]:
		moments[0] = moments[1]
	case !isDate[1]:
		moments[1] = moments[0]
	case moments[0] != moments[1]:
		d.Swappable.keepFirst(sighting{place, cell.Text})
	}
	if !moments[0].has(plan.kind) {
		d.Missing++
		return append(key, missingPiece)
	}

	cycle := plan.cycle()
	key = append(key, basisPiece)
	if cycle != nil {
		key[len(key)-1] = cyclePiece
	}
	for r, when := range moments {
		seen := dateReading{First: when.seconds, Last: when.seconds}
		if cycle != nil {
			seen.Low = cycle.of(when.seconds)
			seen.High = seen.Low
			key = binary.BigEndian.AppendUint16(key, uint16(seen.Low))
		}
		d.Readings[r].widen(&seen, d.Known == 0)
	}
	d.Known++
	return key
}

func (r *dateReading) widen(other *dateReading, isEmpty bool) {
	if isEmpty {
		r.First, r.Last, r.Low, r.High = other.First, other.Last, other.Low, other.High
	}
	r.First, r.Last = min(r.First, other.First), max(r.Last, other.Last)
	r.Low, r.High = min(r.Low, other.Low), max(r.High, other.High)
}

func (d *dateSurvey) merge(other *dateSurvey) {
	for r := range d.Readings {
		d.Readings[r].Misfit.keepFirst(other.Readings[r].Misfit)
		if other.Known > 0 {
			d.Readings[r].widen(&other.Readings[r], d.Known == 0)
		}
	}
	d.Swappable.keepFirst(other.Swappable)
	d.Known += other.Known
	d.Missing += other.Missing
}

// chooseOrder returns the order in which all values are dates, and a note if there was a choice.
func (d *dateSurvey) chooseOrder(column string, given dateOrder, locate func(Place) string) (_ dateOrder, note string, _ error) {
	notDayFirst, notMonthFirst := d.Readings[0].Misfit, d.Readings[1].Misfit
	switch {
	case notDayFirst.Text != "" && notMonthFirst.Text != "":
		return "", "", explainMisfits(column, given, notDayFirst, notMonthFirst, locate)
	case given != "":
		return given, "", nil
	case notDayFirst.Text != "":
		return monthFirst, "", nil
	case notMonthFirst.Text != "":
		return dayFirst, "", nil
	case d.Swappable.Text == "":
		return unknownOrder, "", nil
	}
	// Only the month-first countries write slashes more often than not, and none of them writes points.
	guess, other, first := dayFirst, monthFirst, "day"
	if strings.Contains(d.Swappable.Text, "/") {
		guess, other, first = monthFirst, dayFirst, "month"
	}
	note = fmt.Sprintf("warning: in column %q, day and month could be swapped, as in %q at %s; the %s is taken to come first; "+
		"confirm that with %s, or give %s",
		column, d.Swappable.Text, locate(d.Swappable.Place), first, orderOption(column, guess), orderOption(column, other))
	return guess, note, nil
}

func explainMisfits(column string, given dateOrder, notDayFirst, notMonthFirst sighting, locate func(Place) string) error {
	for _, misfit := range []sighting{notDayFirst, notMonthFirst} {
		_, dayErr := readDate(misfit.Text, cmp.Or(given, dayFirst))
		_, monthErr := readDate(misfit.Text, cmp.Or(given, monthFirst))
		if dayErr != nil && monthErr != nil {
			return fmt.Errorf("%s: in column %q, %w", locate(misfit.Place), column, dayErr)
		}
	}
	return fmt.Errorf("%s: column %q has %q, with the month first, and at %s it has %q, with the day first; write all its dates alike",
		locate(notDayFirst.Place), column, notDayFirst.Text, locate(notMonthFirst.Place), notMonthFirst.Text)
}

// orderOption returns the words that give a column's dates an order.
func orderOption(column string, order dateOrder) string {
	spec := column + "=" + string(order)
	return option.Either(fmt.Sprintf("%q in Columns.Terms[%q]", spec, dateName), "--date "+option.ShellItem(spec))
}

// trendReach is how far a trend goes on beyond the training period, in lengths of that period.
// It keeps a date such as 9999-12-31 from overflowing a prediction.
const trendReach = 10

// fitDates stores a factor that reads dates.
func (f *productFitter) fitDates(k int) error {
	plan, slot, dates := &f.plans[k], factorSlot{f.entry, k}, &f.learner.Dates[k]
	// Rows that are held out must be readable too, so all rows decide the order.
	order, note, err := f.WholeLearner.(*productLearner).Dates[k].chooseOrder(f.entry.Columns[k], plan.order, f.Locate)
	if err != nil {
		return err
	}
	if note != "" {
		f.notes = append(f.notes, note)
	}
	plan.order = order
	slot.setOrder(order)

	seen := dates.Readings[order.reading()]
	first, last := float64(seen.First), float64(seen.Last)
	period := max(last-first, 1)
	var varies bool
	switch plan.kind {
	case trendPart:
		if f.Sampled { // the first rows do not show how long the period is
			period = max(period, secondsPerYear)
		}
		line{centre: (first + last) / 2, unit: period, low: first - trendReach*period, high: last + trendReach*period}.store(slot)
		varies = last > first
		if dates.Missing > 0 {
			slot.set("missing", 1)
		}
	case seasonPart:
		// In less than half a year the waves are only a bent trend, and would run wild beyond it.
		varies = period > secondsPerYear/2
	default:
		low, high := plan.cycle().low, plan.cycle().high
		if plan.kind == yearPart { // a later year is most like the last one
			low, high = seen.Low, seen.High
		}
		slot.set("range", float64(low), float64(high))
		varies = seen.High > seen.Low
	}
	f.isVoid = len(f.plans) == 1 && (dates.Known == 0 || !varies && !f.Sampled)
	return nil
}
