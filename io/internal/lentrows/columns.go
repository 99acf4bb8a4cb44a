package lentrows

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/table"
)

// levels are the words of a column's Levels. They are read when they are first needed.
type levels struct {
	words func() ([]string, error)
}

func (f *File) addLevels(c *lent.Column) {
	if c == nil || c.Levels == nil {
		return
	}
	f.levels[c] = &levels{sync.OnceValues(func() ([]string, error) {
		r := columnReader{Reader: lent.Reader{Memory: f.Memory}}
		words := make([]string, c.Levels.Len())
		// Nothing else uses the reader, so the words may stay in its memory.
		numbers, err := r.readPlain(c.Levels, 0, len(words), func(i int, word string) { words[i] = word })
		for i, x := range numbers {
			if x == x {
				words[i] = table.Format(x)
			}
		}
		return words, err
	})}
}

// A columnReader turns the values of a table's columns into cells.
type columnReader struct {
	lent.Reader
	numbers  []float64
	integers []int64
	nulls    []uint8
	text     []byte

	// known has, for each level of a column, its cell in the frames of the vocabulary, or 0.
	vocabulary *table.Vocabulary
	known      map[*levels]*knownCells
}

type knownCells struct {
	cells []float64
	// used lists the cells that are not 0, since clearing all would be slow for a column of many levels.
	used []int64
}

// follow forgets the cells of earlier frames, unless the next one shares their words.
func (r *columnReader) follow(f *table.Frame) {
	if f.Shares(r.vocabulary) {
		return
	}
	r.vocabulary = f.Vocabulary
	for _, known := range r.known {
		for _, code := range known.used {
			known.cells[code] = 0
		}
		known.used = known.used[:0]
	}
}

// readCells returns the cells of rows lo to hi-1 of a column, which is a field of the frame.
func (r *columnReader) readCells(f *File, c *lent.Column, lo, hi int, into *table.Frame, field int) ([]float64, error) {
	if c.Levels == nil {
		return r.readPlain(c, lo, hi, func(i int, word string) { r.numbers[i] = into.Word(field, word) })
	}
	l := f.levels[c]
	words, codes, err := r.readCodes(l, c, lo, hi)
	if err != nil {
		return nil, err
	}
	if r.known == nil {
		r.known = map[*levels]*knownCells{}
	}
	if r.known[l] == nil {
		r.known[l] = &knownCells{cells: make([]float64, len(words))}
	}
	known := r.known[l]
	r.numbers = lent.Resized(r.numbers, len(codes))
	for i, code := range codes {
		if code < 0 {
			r.numbers[i] = table.Empty()
			continue
		}
		if known.cells[code] == 0 {
			known.cells[code] = into.Word(field, words[code])
			known.used = append(known.used, code)
		}
		r.numbers[i] = known.cells[code]
	}
	return r.numbers, nil
}

var errMalformed = errors.New("a column refers to a level or to text that it does not have")

// readCodes returns a column's levels, and the level of each of rows lo to hi-1. That is negative if it is missing.
func (r *columnReader) readCodes(l *levels, c *lent.Column, lo, hi int) (words []string, codes []int64, err error) {
	words, err = l.words()
	if err == nil {
		err = r.readNulls(c, lo, hi)
	}
	if err == nil {
		r.integers, err = lent.Read(&r.Reader, r.integers, &c.Values, lo, hi)
	}
	if err != nil {
		return nil, nil, err
	}
	for i, isNull := range r.nulls {
		if isNull != 0 {
			r.integers[i] = -1
		}
	}
	if len(r.integers) > 0 && slices.Max(r.integers) >= int64(len(words)) {
		return nil, nil, errMalformed
	}
	return words, r.integers, nil
}

// readNulls leaves r.nulls empty for a column that has none.
func (r *columnReader) readNulls(c *lent.Column, lo, hi int) (err error) {
	r.nulls = r.nulls[:0]
	if c.Nulls != nil {
		r.nulls, err = lent.Read(&r.Reader, r.nulls, c.Nulls, lo, hi)
	}
	return err
}

func (r *columnReader) isNull(i int) bool { return len(r.nulls) > 0 && r.nulls[i] != 0 }

// readPlain reads values lo to hi-1 of a column without levels into r.numbers. A value that is
// missing or a word becomes the empty cell, and for a word it then calls setWord.
func (r *columnReader) readPlain(c *lent.Column, lo, hi int, setWord func(i int, word string)) (_ []float64, err error) {
	if err := r.readNulls(c, lo, hi); err != nil {
		return nil, err
	}
	r.numbers = lent.Resized(r.numbers, hi-lo)
	switch {
	case c.Text != nil:
		err = r.readText(c, lo, hi, setWord)
	case c.Values.IsFloat():
		err = r.readFloats(c, lo, hi, setWord)
	default:
		err = r.readIntegers(c, lo, hi, setWord)
	}
	return r.numbers, err
}

func (r *columnReader) readText(c *lent.Column, lo, hi int, setWord func(int, string)) (err error) {
	r.integers, err = lent.Read(&r.Reader, r.integers, &c.Values, lo, hi+1)
	if err != nil {
		return err
	}
	offsets := r.integers
	if !slices.IsSorted(offsets) {
		return errMalformed
	}
	r.text, err = lent.Read(&r.Reader, r.text, c.Text, int(offsets[0]), int(offsets[hi-lo]))
	if err != nil {
		return err
	}
	for i := range r.numbers {
		r.numbers[i] = table.Empty()
		if !r.isNull(i) {
			setWord(i, table.View(r.text[offsets[i]-offsets[0]:offsets[i+1]-offsets[0]]))
		}
	}
	return nil
}

// readFloats takes NaN for a missing value, and an infinity for a word.
func (r *columnReader) readFloats(c *lent.Column, lo, hi int, setWord func(int, string)) (err error) {
	r.numbers, err = lent.Read(&r.Reader, r.numbers, &c.Values, lo, hi)
	for i, x := range r.numbers {
		if x-x == 0 && !r.isNull(i) {
			continue
		}
		r.numbers[i] = table.Empty()
		if math.IsInf(x, 0) && !r.isNull(i) {
			setWord(i, strconv.FormatFloat(x, 'g', -1, 64))
		}
	}
	return err
}

// A whole number above this becomes a word, as it does in text, so that an identifier keeps its digits.
const largestWhole = 1e15 - 1

func (r *columnReader) readIntegers(c *lent.Column, lo, hi int, setWord func(int, string)) (err error) {
	r.integers, err = lent.Read(&r.Reader, r.integers, &c.Values, lo, hi)
	isUnsigned, isClock := c.Values.Type == "u8", c.Clock != ""
	for i, x := range r.integers {
		r.numbers[i] = table.Empty()
		switch {
		case r.isNull(i):
		case isClock:
			setWord(i, spellTime(c, x))
		case isUnsigned && x < 0:
			setWord(i, strconv.FormatUint(uint64(x), 10))
		case x < -largestWhole || x > largestWhole:
			setWord(i, strconv.FormatInt(x, 10))
		default:
			r.numbers[i] = float64(x)
		}
	}
	return err
}

// spellTime writes a date or a time as a CSV file would have it. An instant is given in UTC.
func spellTime(c *lent.Column, x int64) string {
	const timeOfDay, secondsPerDay = "15:04:05.999999999", 24 * 60 * 60
	if c.Clock == lent.Date {
		return time.Unix(x*secondsPerDay, 0).UTC().Format(time.DateOnly)
	}
	instant := time.Unix(x/c.TicksPerSecond, x%c.TicksPerSecond*(1e9/c.TicksPerSecond)).UTC()
	if c.Clock == lent.Time {
		return instant.Format(timeOfDay)
	}
	return instant.Format(time.DateOnly + " " + timeOfDay)
}
