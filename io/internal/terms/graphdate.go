package terms

import (
	"fmt"

	"github.com/ringopt/ringopt/io/internal/onnx"
)

// ONNX can only match and split strings, so a graph reads the dates that are written in numbers with
// separators between them. For those it agrees with readDate. Any other value fails the run.

const (
	yearPattern  = `[1-9]\d{3}`
	monthPattern = `(0?[1-9]|1[0-2])`
	dayPattern   = `(0?[1-9]|[12]\d|3[01])`
	// afterHour is the minutes, and any seconds.
	afterHour    = `:[0-5]\d(:[0-5]\d(\.\d+)?)?`
	zonePattern  = `( ?(Z|[+-]\d\d(:?\d\d)?)| UTC| GMT)?`
	clockPattern = `(([01]?\d|2[0-3])` + afterHour + zonePattern + `|` + monthPattern + afterHour + ` [AP]M)`
	gap          = `[-/.]`
)

// datePattern matches what a graph reads. Only a column that has an order may have the year last.
func datePattern(order dateOrder) string {
	day := yearPattern + gap + monthPattern + gap + dayPattern
	lastYear := gap + `(\d\d|` + yearPattern + `)`
	switch order {
	case dayFirst:
		day += `|` + dayPattern + gap + monthPattern + lastYear
	case monthFirst:
		day += `|` + monthPattern + gap + dayPattern + lastYear
	}
	return `(` + day + `)([T ]` + clockPattern + `)?|` + yearPattern + `-` + monthPattern + `|` + clockPattern
}

// A graphDate is a moment for each row.
type graphDate struct {
	seconds onnx.Value
	// parts has a function for each cycle, which adds what cycle.of computes.
	parts               map[string]func() onnx.Value
	isMissing, lacksDay onnx.Value
}

// lacks is the opposite of moment.has, and is also true of a missing value.
func (d *graphDate) lacks(part string) onnx.Value {
	if part == hourPart {
		return d.isMissing
	}
	return d.lacksDay
}

// date reads a column once for all the terms that use it.
func (in *Input) date(g *Graph, order dateOrder) *graphDate {
	if in.dates == nil {
		in.dates = map[dateOrder]*graphDate{}
	}
	if in.dates[order] == nil {
		in.dates[order] = in.readDates(g, order)
		g.HasDates = true
	}
	return in.dates[order]
}

func (in *Input) readDates(g *Graph, order dateOrder) *graphDate {
	const anyDay = "1970-01-01"
	isMissing := in.Value.LookUpText(in.Missing, make([]int64, len(in.Missing)), 1).Equals(0)
	isReadable := in.Value.Matches(datePattern(order))
	// From here on every row has a day, so that no later step can fail.
	text := isMissing.Not().Apply("And", isReadable).Choose(in.Value, g.Text(anyDay))
	isClock := text.Matches(clockPattern)
	text = isClock.Choose(g.Text(anyDay).Join(" ", text), text)

	atSpace := text.Split(" ", 2)
	atT := atSpace[0].Split("T", 2)
	year, month, day := splitDay(g, atT[0], order)
	hour, clock := splitClock(g, atT[1].Join(" ", atSpace[1]))
	days := daysBefore(year, month).Add(day).Plus(-1)
	isInMonth := days.Apply("Less", daysBefore(year, month.Plus(1)))
	complaint := fmt.Sprintf("the column %q has a value that the graph cannot read as a date; write it as 2024-03-25 or 2024-03-25 14:30",
		in.Column.Name)
	g.AddToMargins(isReadable.Apply("Or", isMissing).Apply("And", isInMonth).Require(complaint))

	weekday := func() onnx.Value {
		sinceMonday := days.Plus(3)
		return sinceMonday.Sub(sinceMonday.Quotient(7).Times(7))
	}
	return &graphDate{
		seconds:   days.Times(secondsPerDay).Add(clock),
		isMissing: isMissing,
		lacksDay:  isMissing.Apply("Or", isClock),
		parts: map[string]func() onnx.Value{
			hourPart:  func() onnx.Value { return hour },
			"weekday": weekday,
			"weekend": func() onnx.Value { return weekday().Quotient(5) },
			"day":     func() onnx.Value { return day },
			"month":   func() onnx.Value { return month },
			"quarter": func() onnx.Value { return month.Plus(2).Quotient(3) },
			yearPart:  func() onnx.Value { return year },
		},
	}
}

// threeNumbers reads the digits between separators. A number that is lacking is 0.
func threeNumbers(g *Graph, text onnx.Value, separator string) (a, b, c onnx.Value) {
	pieces := text.Split(separator, 4)
	number := func(k int) onnx.Value { return g.Text("").Join("0", pieces[k]).AsReal() }
	return number(0), number(1), number(2)
}

func splitDay(g *Graph, text onnx.Value, order dateOrder) (year, month, day onnx.Value) {
	for _, separator := range []string{"/", "."} {
		pieces := text.Split(separator, 3)
		text = pieces[0].Join("-", pieces[1]).Join("-", pieces[2])
	}
	a, b, c := threeNumbers(g, text, "-")
	if order != dayFirst && order != monthFirst {
		return a, b, c.Clip(1, 31)
	}
	year = c.IsBelow(69).Choose(c.Plus(2000), c.IsBelow(100).Choose(c.Plus(1900), c))
	month, day = a, b
	if order == dayFirst {
		month, day = b, a
	}
	endsInYear := a.IsBelow(1000)
	return endsInYear.Choose(year, a), endsInYear.Choose(month, b), endsInYear.Choose(day, c).Clip(1, 31)
}

// splitClock returns the hour, and the seconds since midnight. The text may have spaces around it, or be blank.
func splitClock(g *Graph, text onnx.Value) (hour, seconds onnx.Value) {
	digits := text
	for _, separator := range []string{"", "+", "-", "Z", "."} {
		digits = digits.Split(separator, 2)[0]
	}
	hour, minute, second := threeNumbers(g, digits, ":")
	onDial := hour.Replace(hour.Equals(12), 0)
	hour = text.Matches(`.*AM *`).Choose(onDial, text.Matches(`.*PM *`).Choose(onDial.Plus(12), hour))
	return hour, hour.Times(60).Add(minute).Times(60).Add(second)
}

// daysBefore counts the days from the start of 1970 to that of a month, which may be the 13th.
func daysBefore(year, month onnx.Value) onnx.Value {
	// If years start in March, the leap day comes last, and every five months have 153 days.
	const marchOfYearZero = -719468
	isEarly := month.IsBelow(3).AsReal()
	year = year.Sub(isEarly)
	sinceMarch := month.Add(isEarly.Times(12)).Plus(-3)
	leapDays := year.Quotient(4).Sub(year.Quotient(100)).Add(year.Quotient(400))
	return year.Times(365).Add(leapDays).Add(sinceMarch.Times(153).Plus(2).Quotient(5)).Plus(marchOfYearZero)
}
