package csv

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
)

// A record is one of those that Sniff looks at.
type record struct {
	fields     []string
	start, end int // of its text, with its line break
	line       int // from 0
	comment    bool
	lineBreak  int // the position of the last
}

// text returns the record as it is written in a sample's text, up to the first byte of its last line break.
func (r *record) text(data []byte) []byte { return data[r.start : r.lineBreak+1] }

func (r *record) sameFields(other record) bool { return slices.Equal(r.fields, other.fields) }

// filled counts the fields that are not empty.
func (r *record) filled() int {
	n := 0
	for _, value := range r.fields {
		if value != "" {
			n++
		}
	}
	return n
}

// A sample is the start of a file.
type sample struct {
	// text is followed by padding, from length on.
	text []byte
	// Records are looked for from start on.
	start, length int
}

// records splits a sample into at most so many records. It leaves out blank lines, and
// lines of bare separators above the first value. If it meets a fault, it returns the
// records before that, and a *LineError.
func (d *Dialect) records(head sample, most int) ([]record, error) {
	var list []record
	s := scanner{Dialect: d, text: head.text}
	inTable := false
	at := head.start
	for line := text.CountLines(head.text[:at]); at < head.length && len(list) < most; line++ {
		r := record{start: at, line: line + s.quotedBreaks}
		if len(list) > 0 {
			r.fields = make([]string, 0, min(len(list[len(list)-1].fields), head.length-at+1))
		}
		end, err := s.record(at, func(value []byte) {
			if len(s.unescaped) > 0 {
				value = bytes.Clone(value)
				s.unescaped = s.unescaped[:0]
			}
			if len(r.fields) <= table.MaxColumns {
				r.fields = append(r.fields, table.View(value))
			}
		})
		if len(r.fields) > table.MaxColumns {
			err = table.ErrTooWide
		}
		if err != nil {
			return list, &LineError{r.line + 1, err}
		}
		rest := head.text[r.start:]
		r.comment = startsLikeComment(rest) && !isErrorValue(r.fields[0]) && (!inTable || isSurelyComment(rest, len(r.fields)))
		inTable = inTable || !r.comment && len(r.fields) > 1

		r.lineBreak = end
		at = s.nextLine(end)
		r.end = min(at, head.length)
		if r.filled() > 0 || len(r.fields) > 1 && len(list) > 0 {
			list = append(list, r)
		}
	}
	return list, nil
}

// usualWidth returns the commonest number of fields among the records that have
// several, and how many records have that number. If none has several, the width is 1.
func usualWidth(list []record) (width, count int) {
	width = 1
	counts := map[int]int{}
	for _, r := range list {
		n := len(r.fields)
		if n < 2 || r.comment {
			continue
		}
		counts[n]++
		if counts[n] > count {
			width, count = n, counts[n]
		}
	}
	return width, count
}

// plainDecimals reports whether a value is digits, with at most a minus before them and a point
// between them. It returns how many follow the point. A wide table's sample has millions of those.
func plainDecimals(value string) (decimals int, ok bool) {
	digits := strings.TrimPrefix(value, "-")
	point := -1
	for k := range len(digits) {
		switch {
		case digits[k]-'0' <= 9:
		case digits[k] == '.' && point < 0 && k > 0 && k < len(digits)-1:
			point = k
		default:
			return 0, false
		}
	}
	if point < 0 {
		return 0, digits != ""
	}
	return len(digits) - 1 - point, true
}

// classOf is table.Classify for a value whose decimal mark is not known. It counts
// booleans and infinities as numerals.
func classOf(value string) table.Class {
	if _, ok := plainDecimals(value); ok {
		return table.Numeral
	}
	class, _ := table.Classify(text.ToUTF8(value), table.Either)
	if class == table.Boolean || class == table.Infinite {
		return table.Numeral
	}
	return class
}

func isWord(value string) bool { return classOf(value) == table.Word }

// isErrorValue reports whether a value that starts with # is a spreadsheet's, such as #N/A or #DIV/0!.
func isErrorValue(value string) bool {
	return len(value) > 1 && 'A' <= value[1] && value[1] <= 'Z' && !isWord(value)
}

func (r *record) hasNumbers() bool {
	return slices.ContainsFunc(r.fields, func(value string) bool { return classOf(value) == table.Numeral })
}

// asNumbers returns the fields as numbers, or nil unless they all are.
func asNumbers(fields []string) []float64 {
	var values []float64
	for _, value := range fields {
		x, err := strconv.ParseFloat(value, 64)
		if err != nil {
			return nil
		}
		values = append(values, x)
	}
	return values
}

// all reports whether every item passes a test.
func all[T any](items []T, test func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !test(item) })
}
