// Package csv parses delimited text, and works out how a file is delimited.
package csv

import (
	"bytes"
	"errors"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A Quoting is how a field may hold separators and line breaks.
type Quoting uint8

const (
	// Double quotes a field, and writes a quote inside it twice.
	Double Quoting = iota
	// Backslash writes a quote inside it as \" too.
	Backslash
	// Unquoted takes a quote for an ordinary character.
	Unquoted
)

// A Dialect is how a file writes its rows.
type Dialect struct {
	// Separator is a space for any run of spaces and tabs.
	Separator byte
	Quoting   Quoting
	// Trailing tells that a row may end in a separator which the header lacks.
	Trailing bool
	// Marks has each column's decimal mark, or is nil if all are points.
	Marks []table.Mark
	// Heading is the header's own line, which is no row where it comes again.
	Heading string
}

func (d *Dialect) isBlank(c byte) bool { return c == ' ' || c == '\t' && d.Separator != '\t' }

func (d *Dialect) endsField(c byte) bool {
	return c == d.Separator || c == '\n' || c == '\r' || c == '\t' && d.Separator == ' '
}

// closing returns the position of the quote that ends a field whose text goes on
// at a position, or -1, and whether the text has escapes.
func (d *Dialect) closing(text []byte, at int) (end int, escaped bool) {
	for from := at; ; escaped = true {
		n := bytes.IndexByte(text[at:], '"')
		if at += n; n < 0 {
			return -1, escaped
		}
		if d.Quoting == Backslash && (at-from-len(bytes.TrimRight(text[from:at], `\`)))%2 == 1 {
			at++
		} else if at+1 < len(text) && text[at+1] == '"' {
			at += 2
		} else {
			return at, escaped
		}
	}
}

// EndsInside reports whether whole lines end inside quotes, given whether they
// start there. A quote opens a field only at its start.
func (d *Dialect) EndsInside(text []byte, inside bool) bool {
	for at := 0; d.Quoting != Unquoted; at++ {
		if inside {
			if at, _ = d.closing(text, at); at < 0 {
				return true
			}
			inside = false
			continue
		}
		n := bytes.IndexByte(text[at:], '"')
		if n < 0 {
			break
		}
		at += n
		before := at - 1
		for before >= 0 && d.Separator != ' ' && d.isBlank(text[before]) {
			before--
		}
		inside = before < 0 || d.endsField(text[before])
	}
	return false
}

var (
	errUnclosed = errors.New("a quote opens here and is never closed; close it, or give --quote none if quotes are plain text in this file")
	errStray    = errors.New("a quote opens here, and the next one, on a later line, is in the middle of a field; close the first, or give --quote none if quotes are plain text in this file")
)

// A scanner reads fields from text that ends in a line break.
type scanner struct {
	*Dialect
	text    []byte
	scratch []byte
	// breaks counts the line breaks that quoted fields have held.
	breaks int
}

// field returns the value at a position, which is valid until the next call, and
// the position of the separator or line break after it.
func (s *scanner) field(at int) (value []byte, end int, err error) {
	text := s.text
	for s.isBlank(text[at]) {
		at++
	}
	if end = at; text[at] == '"' && s.Quoting != Unquoted {
		if value, end, err = s.quoted(at); value != nil || err != nil {
			return value, end, err
		}
	}
	if separator := s.Separator; separator == ' ' {
		for !s.endsField(text[end]) {
			end++
		}
	} else {
		for c := text[end]; c != separator && c != '\n' && c != '\r'; c = text[end] {
			end++
		}
	}
	last := end
	for last > at && s.isBlank(text[last-1]) {
		last--
	}
	return text[at:last], end, nil
}

// quoted returns no value if the field goes on after its quotes, as in
// "Hello" she said. Such a field is taken as typed.
func (s *scanner) quoted(at int) (value []byte, end int, err error) {
	last, escaped := s.closing(s.text, at+1)
	if last < 0 {
		return nil, 0, errUnclosed
	}
	value, end = s.text[at+1:last], last+1
	for s.Separator != ' ' && s.isBlank(s.text[end]) {
		end++
	}
	breaks := 0
	if bytes.IndexByte(value, '\n') >= 0 || bytes.IndexByte(value, '\r') >= 0 {
		breaks = bytes.Count(value, []byte("\n")) + bytes.Count(value, []byte("\r")) - bytes.Count(value, []byte("\r\n"))
	}
	if !s.endsField(s.text[end]) {
		if breaks > 0 {
			return nil, 0, errStray
		}
		return nil, end, nil
	}
	if s.breaks += breaks; !escaped {
		return value, end, nil
	}
	s.scratch = s.scratch[:0]
	for k := 0; k < len(value); k++ {
		if k+1 < len(value) && (value[k] == '"' || s.Quoting == Backslash && value[k] == '\\' && (value[k+1] == '"' || value[k+1] == '\\')) {
			k++
		}
		s.scratch = append(s.scratch, value[k])
	}
	return s.scratch, end, nil
}

// next returns the start of the field after the one that ends at a position. At
// the end of a line it returns the position of the line break, and false.
func (s *scanner) next(at int) (int, bool) {
	if s.Separator == ' ' {
		for s.isBlank(s.text[at]) {
			at++
		}
		return at, s.text[at] != '\n' && s.text[at] != '\r'
	}
	if s.text[at] == s.Separator {
		return at + 1, true
	}
	return at, false
}

// nextLine steps over the line break at a position.
func (s *scanner) nextLine(at int) int {
	if s.text[at] == '\r' && s.text[at+1] == '\n' {
		return at + 2
	}
	return at + 1
}

// record calls visit on the fields of the record at a position, and returns the
// position of its line break.
func (s *scanner) record(at int, visit func(value []byte)) (int, error) {
	for more := true; more; {
		value, end, err := s.field(at)
		if err != nil {
			return 0, err
		}
		visit(value)
		at, more = s.next(end)
	}
	return at, nil
}

// TrimBare returns the length of whole lines without the last ones that hold
// nothing but separators, which spreadsheets leave below a table.
func (d *Dialect) TrimBare(text []byte) int {
	keep := len(text)
	for at := len(text); at > 0; {
		switch c := text[at-1]; {
		case c == '\n' || c == '\r':
			if at == len(text) || c == '\n' || text[at] != '\n' {
				keep = at
			}
			at--
		case c == d.Separator || c == ' ' || c == '\t' || c == 0x1a:
			at--
		case c == '"' && at > 2 && text[at-2] == '"' && (text[at-3] == d.Separator || at < len(text) && text[at] == d.Separator && d.endsField(text[at-3])):
			at -= 2
		default:
			return keep
		}
	}
	return 0
}
