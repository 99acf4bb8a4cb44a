package terms

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringopt/ringopt/internal/option"
)

// This file reads dates and times in the spellings that programs and spreadsheets write. A column's values
// need not share a layout. A time is taken as the clock showed it, and any zone is passed over.

// A dateOrder is the order of day, month and year, where neither a name nor four digits give it away.
type dateOrder string

const (
	dayFirst   dateOrder = "dmy"
	monthFirst dateOrder = "mdy"
	yearFirst  dateOrder = "ymd"
	// unknownOrder is that of a column whose training values did not need one.
	unknownOrder dateOrder = "any"
)

var dateOrders = []dateOrder{dayFirst, monthFirst, yearFirst, unknownOrder}

// reading returns the position, in a dateSurvey, of the reading that has this order.
func (o dateOrder) reading() int {
	if o == monthFirst {
		return 1
	}
	return 0
}

// A moment is a date, a time of day, or both.
type moment struct {
	// seconds counts from the start of 1970.
	seconds          int64
	hasDay, hasClock bool
}

// has reports whether a moment gives a part. A date without a time is at midnight, as spreadsheets write it.
func (m moment) has(part string) bool { return m.hasDay || m.hasClock && part == hourPart }

// IsTimeOfDay reports whether text is a time without a date.
func IsTimeOfDay(text string) bool {
	written, ok := parseDate(text)
	return ok && written.hasClock && written.count == 0 && written.month == 0
}

// IsDate reports whether text looks like a date, in some order. A bare number does not, nor does 1.2.10 or 3.2024,
// although a column that is known to hold dates may have them.
func IsDate(text string) bool {
	written, ok := parseDate(text)
	isVersion := strings.Trim(text, "0123456789.") == "" && written.needsOrder && written.numbers[2].digits != 4 && len(text) < len("01.02.03")
	isNumber := strings.Trim(text, "0123456789.") == "" && strings.Count(text, ".") < 2 || hasExponent(text)
	return ok && written.count > 0 && !isVersion && !isNumber && written.isInSomeOrder()
}

func (w *writtenDate) isInSomeOrder() bool {
	_, isDayFirst := w.in(dayFirst)
	_, isMonthFirst := w.in(monthFirst)
	return isDayFirst || isMonthFirst
}

// DateSeconds returns the seconds since 1970 of a date or a time, and whether text is one. Where only
// numbers tell day from month, isMonthFirst decides.
func DateSeconds(text string, isMonthFirst bool) (int64, bool) {
	order := dayFirst
	if isMonthFirst {
		order = monthFirst
	}
	written, isParsed := parseDate(text)
	when, isDay := written.in(order)
	return when.seconds, isParsed && isDay
}

// readDate reads a value of a column whose order is settled.
func readDate(text string, order dateOrder) (moment, error) {
	written, ok := parseDate(text)
	if ok && written.needsOrder && order == unknownOrder {
		return written.inOnlyOrder(text)
	}
	if ok {
		when, ok := written.in(order)
		if ok {
			return when, nil
		}
	}
	if ok && written.needsOrder && written.isInSomeOrder() {
		return moment{}, fmt.Errorf("%q is no date in the order %s; write it as year-month-day, or train with another order, as in %s",
			text, order, orderOption("COLUMN", order.swapped()))
	}
	return moment{}, fmt.Errorf("%.60q is not a date or a time; write it as 2024-03-25 or 2024-03-25 14:30, "+
		"leave it empty if it is missing, or list it in %v", text, option.Field("Columns.Missing"))
}

func (o dateOrder) swapped() dateOrder {
	if o == dayFirst {
		return monthFirst
	}
	return dayFirst
}

// inOnlyOrder reads a date for a model that has no order, unless that would take a guess.
func (w *writtenDate) inOnlyOrder(text string) (moment, error) {
	byDay, isDayFirst := w.in(dayFirst)
	byMonth, isMonthFirst := w.in(monthFirst)
	switch {
	case isDayFirst && isMonthFirst && byDay != byMonth:
		return moment{}, fmt.Errorf("day and month could be swapped in %q, and the training data did not show their order; "+
			"write it as year-month-day, or train with %s or %s", text, orderOption("COLUMN", dayFirst), monthFirst)
	case isMonthFirst:
		return byMonth, nil
	}
	return readDate(text, dayFirst)
}

// A writtenDate is the fields of a date, before any order is applied.
type writtenDate struct {
	// numbers are those of the day, in the order of the text.
	numbers [3]dateNumber
	count   int
	// month is that of a name, or 0.
	month int
	// clock counts the seconds since midnight.
	clock    int
	hasClock bool
	// needsOrder tells that there are three numbers, and that the first is not plainly the year.
	needsOrder bool
}

type dateNumber struct{ value, digits int }

// year takes 69 to 99 for the twentieth century, as POSIX does. It gives -1 for a number that is no year.
func (n dateNumber) year() int {
	switch {
	case n.digits == 4:
		return n.value
	case n.digits != 2:
		return -1
	case n.value >= 69:
		return 1900 + n.value
	}
	return 2000 + n.value
}

// lastSecond is the end of the year 9999.
const lastSecond = 253402300799

// in returns the moment that the fields give in an order, and whether there is such a day.
func (w *writtenDate) in(order dateOrder) (moment, bool) {
	a, b, c := w.numbers[0], w.numbers[1], w.numbers[2]
	startsWithYear := a.digits == 4 || order == yearFirst && w.numbers[max(w.count, 1)-1].digits != 4
	year, month, day := -1, w.month, 1
	switch {
	case w.count == 0 && w.month == 0:
		return moment{seconds: int64(w.clock), hasClock: true}, w.hasClock
	case w.count == 1 && a.digits == 4:
		year, month = a.value, max(w.month, 1)
	case w.count == 2 && w.month != 0 && startsWithYear:
		year, day = a.year(), b.value
	case w.count == 2 && w.month != 0:
		year, day = b.year(), a.value
	case w.count == 2 && a.digits == 4:
		year, month = a.value, b.value
	case w.count == 2 && b.digits == 4:
		year, month = b.value, a.value
	case w.count != 3 || w.month != 0:
	case startsWithYear:
		year, month, day = a.year(), b.value, c.value
	case order == monthFirst:
		year, month, day = c.year(), a.value, b.value
	case order != yearFirst:
		year, month, day = c.year(), b.value, a.value
	}
	if year < 0 || month < 1 || month > 12 || day < 1 || day > 31 {
		return moment{}, false
	}
	date := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	when := moment{seconds: min(date.Unix()+int64(w.clock), lastSecond), hasDay: true, hasClock: w.hasClock}
	return when, day <= 28 || date.Day() == day
}

// parseDate splits text into the fields of a date. It fails if anything else is there.
func parseDate(text string) (w writtenDate, ok bool) {
	if isDecimal(text) {
		return parseBareNumber(text)
	}
	if hasExponent(text) {
		x, err := strconv.ParseFloat(text, 64)
		w, ok = parseBareNumber(strconv.FormatFloat(x, 'f', -1, 64))
		return w, ok && err == nil && x >= 1e8
	}
	endsInClock := false // whether the latest number was the clock's
	for text != "" {
		c := text[0]
		switch {
		case isDigit(c):
			hadClock := w.hasClock
			text, ok = w.takeNumber(text)
			endsInClock = w.hasClock && !hadClock
		case isASCIILetter(c):
			text, ok = w.takeWord(text)
		case (w.hasClock && c == '+' || endsInClock && c == '-') && len(text) > 1 && isDigit(text[1]):
			text, ok = strings.TrimLeft(text[1:], "0123456789:"), true // an offset from UTC
		case w.hasClock && (c == '(' || c == '['):
			text, ok = "", true // the name of a zone
		default:
			r, size := utf8.DecodeRuneInString(text)
			text, ok = text[size:], strings.ContainsRune("-/. ,:_'\u00a0\u202f年月日년월일", r)
		}
		if !ok {
			return w, false
		}
	}
	w.needsOrder = w.count == 3 && w.numbers[0].digits != 4
	return w, true
}

func isDigit(c byte) bool       { return c-'0' < 10 }
func isASCIILetter(c byte) bool { return (c|0x20)-'a' < 26 }

// cutDigits returns the number that text starts with, and the rest. It reads at most nine digits.
func cutDigits(text string) (n dateNumber, rest string) {
	for n.digits < min(len(text), 9) && isDigit(text[n.digits]) {
		n.value = 10*n.value + int(text[n.digits]-'0')
		n.digits++
	}
	return n, text[n.digits:]
}

// takeNumber reads a field of the day, a whole clock, or a day or a clock that has no separators.
func (w *writtenDate) takeNumber(text string) (rest string, ok bool) {
	n, rest := cutDigits(text)
	dayIsRead := w.count == 3 || w.count == 2 && w.month != 0
	switch {
	case n.digits <= 2 && !w.hasClock && (dayIsRead || strings.HasPrefix(rest, ":")):
		return w.takeClock(n.value, rest)
	case dayIsRead && !w.hasClock && n.digits == 4:
		return rest, w.setClock(n.value/100, n.value%100, 0)
	case dayIsRead && !w.hasClock && n.digits == 6:
		return skipFraction(rest), w.setClock(n.value/10000, n.value/100%100, n.value%100)
	case w.count == 0 && n.digits == 8:
		w.setDay(n.value/10000, n.value/100%100, n.value%100)
		return rest, true
	case dayIsRead || n.digits > 4 || n.digits == 3:
		return rest, false
	}
	w.numbers[w.count] = n
	w.count++
	return rest, true
}

// takeClock reads what follows an hour.
func (w *writtenDate) takeClock(hour int, text string) (rest string, ok bool) {
	var fields [2]int
	for k := range fields {
		if len(text) < 2 || text[0] != ':' && text[0] != '.' || !isDigit(text[1]) {
			break
		}
		var n dateNumber
		n, text = cutDigits(text[1:])
		fields[k] = n.value
	}
	return skipFraction(text), w.setClock(hour, fields[0], fields[1])
}

func skipFraction(text string) string {
	if len(text) > 1 && (text[0] == '.' || text[0] == ',') && isDigit(text[1]) {
		return strings.TrimLeft(text[1:], "0123456789")
	}
	return text
}

func (w *writtenDate) setDay(year, month, day int) {
	w.numbers, w.count = [3]dateNumber{{year, 4}, {month, 2}, {day, 2}}, 3
}

// setClock takes a leap second, and 24:00 for the end of a day.
func (w *writtenDate) setClock(hour, minute, second int) bool {
	w.clock, w.hasClock = 3600*hour+60*minute+min(second, 59), true
	return minute < 60 && second <= 60 && w.clock <= secondsPerDay
}

var (
	monthNames = strings.Fields("january february march april may june july august september october november december")
	dayNames   = strings.Fields("monday tuesday wednesday thursday friday saturday sunday")
)

// takeWord reads the name of a month, AM or PM, or a word that adds nothing.
func (w *writtenDate) takeWord(text string) (rest string, ok bool) {
	end := 1
	for end < len(text) && isASCIILetter(text[end]) {
		end++
	}
	word, rest := text[:end], text[end:]
	if end == 1 && len(rest) > 1 && strings.EqualFold(rest[:2], ".m") { // a.m.
		word, rest = text[:3], rest[2:]
	}
	is := func(other string) bool { return strings.EqualFold(word, other) }
	switch {
	case is("t"):
		return rest, w.count > 0
	case is("am") || is("a.m"):
		return rest, w.setHalfOfDay(0)
	case is("pm") || is("p.m"):
		return rest, w.setHalfOfDay(secondsPerDay / 2)
	case is("z"):
		return rest, w.count > 0 || w.hasClock
	}
	month := findName(monthNames, word)
	if month >= 0 && w.month == 0 {
		w.month = month + 1
		return rest, true
	}
	isZone := w.hasClock && len(word) <= 5 && word == strings.ToUpper(word)
	isFiller := is("st") || is("nd") || is("rd") || is("th") || is("of") || is("at")
	return rest, month < 0 && (isZone || isFiller || findName(dayNames, word) >= 0)
}

// findName returns the position of the name that starts with a word of three or more letters, or -1.
func findName(names []string, word string) int {
	for k, name := range names {
		if len(word) >= 3 && len(word) <= len(name) && strings.EqualFold(name[:len(word)], word) {
			return k
		}
	}
	return -1
}

func (w *writtenDate) setHalfOfDay(start int) bool {
	if !w.hasClock && w.count == 1 && w.month == 0 { // as in 2 PM
		w.clock, w.hasClock, w.count = 3600*w.numbers[0].value, true, 0
	}
	isOnDial := w.hasClock && w.clock < 13*3600
	w.clock = start + w.clock%(secondsPerDay/2)
	return isOnDial
}

// isDecimal reports whether text is digits with at most one point. A month such as 03.2024 is not.
func isDecimal(text string) bool {
	whole, fraction, _ := strings.Cut(text, ".")
	isDigits := func(text string) bool {
		return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
	}
	return len(whole) >= 4 && isDigits(whole) && isDigits(fraction)
}

// hasExponent reports whether text ends as 1.7e+09 does, which is how R writes a round count of seconds.
func hasExponent(text string) bool {
	return len(text) > 4 && text[len(text)-4:len(text)-2] == "e+"
}

// spreadsheetEpoch is the number that spreadsheets give to the first day of 1970.
const spreadsheetEpoch = 25569

// parseBareNumber goes by the number of digits. It reads 2024, 202403, 20240325 and 20240325143000 as they look,
// five digits as a spreadsheet's count of days, and nine or more as the seconds since 1970, or thousandths of those.
func parseBareNumber(text string) (w writtenDate, ok bool) {
	digits, fraction, _ := strings.Cut(text, ".")
	n, err := strconv.ParseInt(digits, 10, 64)
	isWhole := strings.Trim(fraction, "0") == ""
	isRecent := strings.HasPrefix(digits, "19") || strings.HasPrefix(digits, "20")
	switch {
	case err != nil:
		return w, false
	case len(digits) == 5:
		days, _ := strconv.ParseFloat(text, 64)
		return writtenAt(int64(math.Round((days - spreadsheetEpoch) * secondsPerDay))), true
	case len(digits) == 4:
		w.setDay(int(n), 1, 1)
	case len(digits) == 6:
		w.setDay(int(n/100), int(n%100), 1)
	case len(digits) == 8:
		w.setDay(int(n/10000), int(n/100%100), int(n%100))
	case len(digits) == 14 || len(digits) == 12 && isRecent:
		return parseDate(digits[:8] + "T" + digits[8:])
	case len(digits) >= 9:
		for n >= 1e10 {
			n /= 1000
		}
		return writtenAt(n), true
	default:
		return w, false
	}
	return w, isWhole
}

func writtenAt(seconds int64) (w writtenDate) {
	at := utc(seconds)
	w.setDay(at.Year(), int(at.Month()), at.Day())
	w.setClock(at.Clock())
	return w
}
