package table

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// A Mark is a column's decimal mark. The other character may group thousands.
type Mark uint8

const (
	Point Mark = iota
	Comma
	// Either takes both for decimals, in a file that has shown neither.
	Either
)

// A Class is what a word means.
type Class uint8

const (
	Word     Class = iota
	Numeral        // a number, however it is dressed
	Boolean        // counts as 1 or 0
	Blank          // a missing value
	None           // missing among numbers, but a word among words
	Infinite       // a number that is not finite
)

// Classify reads a word, and returns its value if it is a Numeral or a Boolean.
func Classify(word string, mark Mark) (Class, float64) {
	switch word {
	case "", "?", "NA", "na", "N/A", "n/a", "N/a", "#N/A", "<NA>", `\N`, "null", "NULL", "Null", "NaN", "nan", "NAN", "-nan", "-NaN":
		return Blank, 0
	case "None", "none", "NONE":
		return None, 0
	case "true", "True", "TRUE":
		return Boolean, 1
	case "false", "False", "FALSE":
		return Boolean, 0
	case "inf", "-inf", "+inf", "Inf", "-Inf", "+Inf", "INF", "-INF", "Infinity", "-Infinity", "infinity", "-infinity":
		return Infinite, 0
	}
	value, ok := ParseNumeral(word, mark)
	if !ok && mark != Point {
		value, ok = ParseNumeral(word, Point)
	}
	switch {
	case !ok:
		return Word, 0
	case math.IsInf(value, 0):
		return Infinite, 0
	}
	return Numeral, value
}

// ParseNumeral reads a number as a spreadsheet may show it: with thousands
// grouped, a currency or percent sign, or brackets or a last minus if negative.
func ParseNumeral(word string, mark Mark) (float64, bool) {
	plain, digits := true, false
	for i := range len(word) {
		switch c := word[i]; {
		case c-'0' <= 9:
			digits = true
		case c|0x20 == 'e' || c == '-' && i < len(word)-1 || c == '+' || c == '.' && mark != Comma:
		case c|0x20-'a' < 26:
			return 0, false
		default:
			plain = false
		}
	}
	if plain {
		if !digits {
			return 0, false
		}
		return rows.ParseNumber(word)
	}
	word, sign := undress(word)
	point, group := ".", ","
	if mark != Point {
		point, group = group, point
	}
	whole, fraction, hasPoint := strings.Cut(word, point)
	text := make([]byte, 0, 64) // on the stack
	if at := strings.IndexAny(whole, group+" '"); at < 0 {
		text = append(text, whole...)
	} else {
		for rest, more := whole, true; more; {
			var digits string
			digits, rest, more = strings.Cut(rest, whole[at:at+1])
			if len(digits) != 3 && len(text) > 0 || at == 0 || at > 3 || whole[0] == '0' || strings.Trim(digits, "0123456789") != "" {
				return 0, false
			}
			text = append(text, digits...)
		}
	}
	if hasPoint {
		text = append(append(text, '.'), fraction...)
	}
	value, ok := rows.ParseNumber(View(text))
	return sign * value, ok && text[0] != '-' && text[0] != '+'
}

// undress removes the signs around a number's digits.
func undress(word string) (digits string, sign float64) {
	word = strings.Map(func(r rune) rune {
		switch {
		case r >= '！' && r <= '～':
			return r - '！' + '!'
		case r == '−':
			return '-'
		case r == '’':
			return '\''
		case unicode.Is(unicode.Zs, r):
			return ' '
		}
		return r
	}, word)
	bare := func(text string) string {
		return strings.TrimFunc(strings.TrimSuffix(text, "%"), func(r rune) bool { return r == ' ' || unicode.Is(unicode.Sc, r) })
	}
	switch word = bare(word); {
	case len(word) < 2:
	case word[0] == '(' && word[len(word)-1] == ')':
		return bare(word[1 : len(word)-1]), -1
	case word[0] == '-':
		return bare(word[1:]), -1
	case word[len(word)-1] == '-':
		return bare(word[:len(word)-1]), -1
	case word[0] == '+':
		return bare(word[1:]), 1
	}
	return word, 1
}

// hasUnit reports whether a word is like "12.5 kg".
func hasUnit(word string) bool {
	if word[0]-'0' > 9 && word[0] != '-' {
		return false
	}
	unit := strings.TrimLeft(word[1:], "0123456789., ")
	return unit != "" && len(unit) <= 8 && !strings.ContainsAny(unit, "0123456789")
}

func isASCII(text string) bool {
	var all byte
	for i := range len(text) {
		all |= text[i]
	}
	return all < utf8.RuneSelf
}

// Decode returns text as UTF-8. What is not that already is taken for Windows-1252,
// which has all the letters of Latin-1.
func Decode(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	runes := make([]rune, len(text))
	for i := range runes {
		if runes[i] = charmap.Windows1252.DecodeByte(text[i]); runes[i] == utf8.RuneError {
			runes[i] = rune(text[i])
		}
	}
	return string(runes)
}

// Normal returns one spelling for all texts that look the same: in UTF-8, with
// composed accents and plain spaces, and with no space at either end.
func Normal(text string) string {
	if !isASCII(text) {
		text = strings.ReplaceAll(norm.NFC.String(Decode(text)), "\u00a0", " ")
	}
	if strings.IndexByte(text, '\r') >= 0 {
		text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	}
	if text != "" && text[len(text)-1] == 0 {
		text = strings.TrimRight(text, "\x00") // the padding of a fixed width
	}
	return strings.TrimSpace(text)
}

// Quote returns text as a message should give it.
func Quote(text string) string {
	if runes := []rune(text[:min(len(text), 200)]); len(runes) > 40 {
		return strconv.Quote(string(runes[:40])) + "..."
	}
	return strconv.Quote(text)
}

// A meaning is what one word of a frame stands for.
type meaning struct {
	level string // in the frame's memory
	value float64
	class Class
	point point
}

// A point is what a number says of the full stop, in a column whose decimal mark
// is not known to be that.
type point uint8

const (
	silent point = iota
	// doubtful is for 1.250, which depends on the mark.
	doubtful
	// contrary is for a number that shows the doubtful ones to be misread.
	contrary
)

func pointOf(word string, mark Mark) point {
	hasPoint := strings.Contains(word, ".")
	if mark == Point || mark == Comma && !hasPoint || !hasPoint && !strings.Contains(word, ",") {
		return silent
	}
	_, asPoint := ParseNumeral(word, Point)
	switch _, asComma := ParseNumeral(word, Comma); {
	case asPoint && asComma && hasPoint:
		return doubtful
	case mark == Comma && !asComma, mark == Either && !asPoint:
		return contrary
	}
	return silent
}

func (m *meaning) isNumber() bool { return m.class == Numeral || m.class == Boolean }

// interpret gives the meaning of the empty cell, and then of each word.
func (f *Frame) interpret(meanings []meaning) []meaning {
	meanings = append(meanings[:0], meaning{class: Blank})
	for code, field := range f.Words.Tags {
		m, mark := meaning{level: Normal(f.Words.At(code))}, Point
		if f.Marks != nil {
			mark = f.Marks[field]
		}
		if m.class, m.value = Classify(m.level, mark); m.class == Numeral {
			m.point = pointOf(m.level, mark)
		}
		meanings = append(meanings, m)
	}
	return meanings
}
