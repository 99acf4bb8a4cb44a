package table

import (
	"math"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/ringopt/ringopt/io/internal/text"
)

// A Class is what a word means. Here a word is any value that a parser did not read as a
// plain number.
type Class uint8

const (
	Word     Class = iota // text
	Numeral               // a number, however it is formatted
	Boolean               // counts as 1 or 0
	Blank                 // a missing value
	None                  // a missing value among numbers, but a category among words
	Infinite              // a number that is not finite
)

// Classify returns the class of a word, and its value if it is a Numeral or a Boolean.
// blankWords repeats the words that are Blank.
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
	case !ok && isMarker(word):
		return None, 0
	case !ok:
		return Word, 0
	case math.IsInf(value, 0):
		return Infinite, 0
	}
	return Numeral, value
}

// Normal returns one spelling for all words that look the same. It is in UTF-8, with
// composed accents, plain spaces and plain line breaks, and with no space at either end.
func Normal(word string) string {
	if !isASCII(word) {
		word = norm.NFC.String(text.ToUTF8(word))
		word = strings.ReplaceAll(word, "\u00a0", " ")
	}
	if strings.IndexByte(word, '\r') >= 0 {
		word = strings.ReplaceAll(word, "\r\n", "\n")
		word = strings.ReplaceAll(word, "\r", "\n")
	}
	if word != "" && word[len(word)-1] == 0 {
		word = strings.TrimRight(word, "\x00") // the padding of a field of fixed width
	}
	return strings.TrimSpace(word)
}

func isASCII(word string) bool {
	var bits byte
	for i := range len(word) {
		bits |= word[i]
	}
	return bits < utf8.RuneSelf
}

// A meaning is what one word of a frame stands for.
type meaning struct {
	level    string  // the word's normal spelling, which may share the frame's memory
	value    float64 // of a Numeral or a Boolean
	class    Class
	evidence markEvidence
	// isKnown is false in the place of a meaning that nobody has asked for yet.
	isKnown bool
	// isPlainLevel is set once a surveyor has found that the word is a level of its column, and says nothing else of it.
	isPlainLevel bool
	// tallied is the position plus 1 of the level in its column's tally, once a surveyor has found it.
	tallied int32
}

func (m *meaning) isNumber() bool { return m.class == Numeral || m.class == Boolean }

// isMarker reports whether the word stands in place of a number, and is not just "None".
func (m *meaning) isMarker() bool { return m.class == None && !strings.EqualFold(m.level, "none") }

// interpret returns the meaning of a cell that is empty or holds a word.
func (f *Frame) interpret(cell float64, rules *missingRules) meaning {
	code := Code(cell)
	if code < 0 {
		return meaning{class: Blank, isKnown: true}
	}
	field := f.Words.Tags[code]
	mark := Point
	if f.Marks != nil {
		mark = f.Marks[field]
	}
	m := meaning{level: Normal(f.Words.At(code)), isKnown: true}
	m.class, m.value = Classify(m.level, mark)
	if m.class == Word && isOrdinaryMarker(m.level) {
		m.class = None
	}
	if m.class == Blank || rules.only != nil {
		m.class = rules.classOf(&m, f.Names[field])
	}
	if m.class == Numeral {
		m.evidence = evidenceOf(m.level, mark)
	}
	return m
}
