package dataset

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/table"
)

// The formats. CSV stands for all delimited text.
const (
	LIBSVM  = "libsvm"
	CSV     = "csv"
	JSONL   = "jsonl"
	Parquet = "parquet"
	Cache   = "cache"
)

// Syntax says how text is written. What is not set is detected.
type Syntax struct {
	// Format is LIBSVM, CSV or JSONL.
	Format string
	// Separator is one character, "tab", or "space" for any run of blanks.
	Separator string
	// Decimal is "point" or "comma", and Quote is "double", "backslash" or "none".
	Decimal, Quote   string
	Header, NoHeader bool
	// SkipLines is the number of lines above the table. NoTitle tells that there are none.
	SkipLines int
	NoTitle   bool
}

var (
	separators = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "space": ' ', "pipe": '|'}
	marks      = map[string]table.Mark{"point": table.Point, ".": table.Point, "comma": table.Comma, ",": table.Comma}
	quotings   = map[string]csv.Quoting{"double": csv.Double, "backslash": csv.Backslash, "none": csv.Unquoted}
)

// Check reports a value that means nothing.
func (s Syntax) Check() error {
	_, err := s.hints()
	return err
}

// delimited reports whether anything is set that only delimited text has.
func (s Syntax) delimited() bool { return s != Syntax{Format: s.Format, NoTitle: s.NoTitle} }

func (s Syntax) hints() (h csv.Hints, err error) {
	if h.Separator = separators[s.Separator]; len(s.Separator) == 1 {
		h.Separator = s.Separator[0]
	}
	if mark, known := marks[s.Decimal]; known {
		h.Mark = &mark
	}
	if quoting, known := quotings[s.Quote]; known {
		h.Quoting = &quoting
	}
	if s.Header || s.NoHeader {
		h.Header = &s.Header
	}
	if s.SkipLines > 0 || s.NoTitle {
		h.SkipLines = &s.SkipLines
	}
	switch c := h.Separator; {
	case !slices.Contains([]string{"", LIBSVM, CSV, JSONL}, s.Format):
		err = fmt.Errorf("--format is %q; give csv, jsonl or libsvm, since the binary formats name themselves", s.Format)
	case s.Separator != "" && (c == 0 || c > '~' || c == '"' || c == '\n' || c == '\r' || c == '.' || c == '-' || c == '+' || c-'0' <= 9 || c|0x20-'a' < 26):
		err = fmt.Errorf("--separator is %q; give tab, space, or one ASCII character that is no letter, quote or part of a number", s.Separator)
	case s.Decimal != "" && h.Mark == nil:
		err = fmt.Errorf("--decimal is %q; give point or comma", s.Decimal)
	case s.Quote != "" && h.Quoting == nil:
		err = fmt.Errorf("--quote is %q; give double, backslash or none", s.Quote)
	case s.Header && s.NoHeader:
		err = errors.New("--header and --no-header contradict each other; give one of them")
	case s.SkipLines < 0:
		err = fmt.Errorf("--skip-lines is %d; give a positive number", s.SkipLines)
	}
	return h, err
}
