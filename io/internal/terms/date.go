package terms

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// dateKind replaces a date or a time with a term for each of its parts, named as in when.hour.
var dateKind = Kind{
	Name: dateName,
	Help: "read these as dates or times, and use their trend, hour, weekday, month and season; " +
		"COLUMNS=dmy or =mdy gives the order, and =hour+year the parts",
	Reads:      TextType,
	Replaces:   true,
	Plan:       planDate,
	NewLearner: newProductLearner,
	Fit:        fitProduct,
	Load:       loadProduct,
}

const dateName = "date"

// The parts of a date that code asks for by name. The first two are bases, and all others are cycles.
const (
	trendPart  = "trend"
	seasonPart = "season"
	hourPart   = "hour"
	yearPart   = "year"
)

var defaultParts = []string{trendPart, hourPart, "weekday", "month", seasonPart}

const (
	secondsPerDay  = 24 * 60 * 60
	secondsPerYear = 365.2425 * secondsPerDay
)

// A cycle is a part of a date that puts it in a group.
type cycle struct {
	name string
	// of returns the part's value, from low to high, at some seconds since 1970.
	of        func(seconds int64) int
	low, high int
	// words, if set, name the values from low on.
	words []string
}

func utc(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

// weekday counts from 0 for Monday.
func weekday(seconds int64) int { return (int(utc(seconds).Weekday()) + 6) % 7 }

var cycles = []cycle{
	{name: hourPart, of: func(s int64) int { return utc(s).Hour() }, high: 23},
	{name: "weekday", of: weekday, high: 6, words: strings.Fields("Mon Tue Wed Thu Fri Sat Sun")},
	{name: "weekend", of: func(s int64) int { return weekday(s) / 5 }, high: 1, words: []string{"no", "yes"}},
	{name: "day", of: func(s int64) int { return utc(s).Day() }, low: 1, high: 31},
	{name: "month", of: func(s int64) int { return int(utc(s).Month()) }, low: 1, high: 12,
		words: strings.Fields("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec")},
	{name: "quarter", of: func(s int64) int { return (int(utc(s).Month()) + 2) / 3 }, low: 1, high: 4},
	{name: yearPart, of: func(s int64) int { return utc(s).Year() }, high: 9999},
}

// cycle returns nil unless the factor is one.
func (p factorPlan) cycle() *cycle {
	for k := range cycles {
		if cycles[k].name == p.kind {
			return &cycles[k]
		}
	}
	return nil
}

func (c *cycle) spell(text []byte, value int) []byte {
	if c.words != nil {
		return append(text, c.words[value-c.low]...)
	}
	return strconv.AppendInt(text, int64(value), 10)
}

func (f *factor) loadRange(slot factorSlot) error {
	limits := slot.list("range")
	if len(limits) != 2 || !slices.IsSorted([]float64{float64(f.cycle.low), limits[0], limits[1], float64(f.cycle.high)}) {
		return errors.New("has no proper range for its " + f.kind)
	}
	f.low, f.high = int(limits[0]), int(limits[1])
	return nil
}

// A latestDate remembers what a text gave, since several terms read the same cell in turn.
type latestDate struct {
	text  []byte
	order dateOrder
	when  moment
}

func (d *latestDate) read(text string, order dateOrder) (moment, error) {
	if text == view(d.text) && order == d.order {
		return d.when, nil
	}
	when, err := readDate(text, order)
	if err == nil {
		d.text, d.order, d.when = append(d.text[:0], text...), order, when
	}
	return when, err
}

// A season is the waves that repeat once and twice a year. They start on the first of January.
type season struct{}

func (season) levels() []string { return []string{"sin1", "cos1", "sin2", "cos2"} }

func (season) at(seconds float64) (s support) {
	_, share := math.Modf(seconds / secondsPerYear)
	sin, cos := math.Sincos(2 * math.Pi * share)
	s.add(0, sin)
	s.add(1, cos)
	s.add(2, 2*sin*cos)
	s.add(3, (cos-sin)*(cos+sin))
	return s
}

// planDate reads a setting such as dmy+hour+weekday.
func planDate(request Request) (entries []Entry, _ error) {
	var order dateOrder
	var parts []string
	for word := range settingWords(request.Settings[0]) {
		switch {
		case slices.Contains(dateOrders, dateOrder(word)) && order == "":
			order = dateOrder(word)
		case factorPlan{kind: word}.isDate():
			parts = append(parts, word)
		default:
			return nil, fmt.Errorf("%q is not expected; give one of dmy, mdy and ymd, or any of %s, with + between them", word, listParts())
		}
	}
	if parts == nil {
		parts = defaultParts
	}
	for _, part := range parts {
		name := request.Columns[0] + "." + part
		entries = append(entries, newProduct(dateName, name, request.Columns, []factorPlan{{kind: part, order: order}}))
	}
	return entries, nil
}

func listParts() string {
	parts := []string{trendPart, seasonPart}
	for _, c := range cycles {
		parts = append(parts, c.name)
	}
	return strings.Join(parts, ", ")
}
