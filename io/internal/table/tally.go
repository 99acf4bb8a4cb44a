package table

import (
	"cmp"
	"math"
	"sync"

	"github.com/ringopt/ringopt/io/internal/exact"
)

// A Place is a line of a block of a file, each counted from 0.
type Place struct{ File, Block, Line int }

// A Sighting is a word and its place. The zero value means that none was seen.
type Sighting struct {
	Place
	Text string
}

// keepFirst replaces s with other if that comes earlier in the input.
func (s *Sighting) keepFirst(other Sighting) {
	isEarlier := cmp.Or(other.File-s.File, other.Block-s.Block, other.Line-s.Line) < 0
	if other.Text != "" && (s.Text == "" || isEarlier) {
		*s = other
	}
}

// Counts are the figures of a column that add up over frames.
type Counts struct {
	// Every cell is counted in exactly one of these. Nones are words such as "None" or ".",
	// which are missing values among numbers and a category among words.
	Numbers, Words, Nones, Missing int64
	// Infinite counts the Words that are infinite numbers, and Units those like "5 kg".
	Infinite, Units int64
	// Markers counts the Nones other than "None" itself, and Marker is the first of them.
	Markers int64
	Marker  Sighting
	// Spelled describes the Numbers that came as words.
	Spelled digitCounts
	// Zeros counts the Numbers that are 0. Loose counts those whose spelling was not
	// kept, and which are therefore not among the levels.
	Zeros, Loose int64
	// Rises counts the whole numbers that exceed all earlier ones of their frame.
	Rises int64
	// Fractions counts numbers that are not whole. It is complete only where the column
	// may be an id.
	Fractions int64
	// Frames counts the frames in which the column has a number.
	Frames   int64
	Min, Max float64
	// Stray is the first word. Doubtful is the first number whose point may group
	// thousands, and Contrary is the first number that shows such points to be misread.
	Stray, Doubtful, Contrary Sighting
	// Repeats tells that some value is known to occur twice, in a column that may be an id.
	Repeats bool
}

func noCounts() Counts { return Counts{Min: math.Inf(1), Max: math.Inf(-1)} }

// Present returns the number of rows that have the column.
func (c *Counts) Present() int64 { return c.Numbers + c.Words + c.Nones + c.Missing }

func (c *Counts) merge(other *Counts) {
	c.Numbers += other.Numbers
	c.Words += other.Words
	c.Nones += other.Nones
	c.Missing += other.Missing
	c.Infinite += other.Infinite
	c.Units += other.Units
	c.Markers += other.Markers
	c.Marker.keepFirst(other.Marker)
	c.Spelled.merge(&other.Spelled)
	c.Zeros += other.Zeros
	c.Loose += other.Loose
	c.Rises += other.Rises
	c.Fractions += other.Fractions
	c.Frames += other.Frames
	c.Min = min(c.Min, other.Min)
	c.Max = max(c.Max, other.Max)
	c.Repeats = c.Repeats || other.Repeats
	c.Stray.keepFirst(other.Stray)
	c.Doubtful.keepFirst(other.Doubtful)
	c.Contrary.keepFirst(other.Contrary)
}

// A Tally is what a survey has found in one column.
type Tally struct {
	Counts
	// Sum and Squares add up the numbers and their squares, after the column's transform.
	Sum, Squares exact.Sum
	Weighed      Weighed
	// Spans adds up the sizes of the ranges of the frames whose numbers only rise.
	Spans exact.Sum
	// Levels lists the words, and Rows tells how often each occurs. Abridged tells that
	// both were dropped to save memory, because the column seemed to be an id.
	Levels   Dictionary
	Rows     []int64
	Abridged bool
	// Hashes is a sample of the values' hashes, for as long as no value is known to repeat.
	Hashes []uint64
	// Sample stands in for Levels where those are not counted.
	Sample levelSample
	// Codes has the hashes of the first distinct numbers, in a column of strings that may be codes.
	Codes map[uint64]bool
	// Spellings counts the words, such as "NA", that were taken for missing although the format
	// has a real null. MarkedLabels counts the Nones that are labels, and have no replacement.
	Spellings    map[string]int64
	MarkedLabels int64

	// partial stands in for Levels where the ranks share those out.
	partial *partialTally
	traits  traits
	mu      sync.Mutex
}

// traits are what the schema says about how to survey a column.
type traits struct {
	// transform, if set, is applied to the numbers before they are summed.
	transform func(float64) float64
	kind      Kind
	// mayBeID tells that the column is named like an id, and that no option speaks of it.
	mayBeID bool
	// countLevels tells that the column's term would need its levels, if it were text.
	countLevels bool
	// keepLevels forbids dropping the levels of a column that seems to be an id.
	keepLevels bool
	// isString tells that the format gives the column as strings, and hasRealNull that it has a null.
	isString, hasRealNull bool
}

func (s *Schema) traitsOf(name string) traits {
	r := s.role(name)
	hasOwnTerm := !r.hasAny(replaced|ignored) && !r.isOnlyCluster()
	return traits{
		transform:   s.ownKind(name, NumberType).Transform,
		kind:        s.Kind(name),
		mayBeID:     r == 0 && s.mayBeID(name),
		isString:    s.Declared[name] == DeclaredString,
		hasRealNull: s.hasRealNull(name),
		countLevels: s.ownKind(name, TextType).CountsLevels && hasOwnTerm && !s.typesOnly,
		keepLevels:  s.keepLevels[name],
	}
}

// countLevel adds rows to a level. It returns 1 if the level is new, and otherwise 0.
func (t *Tally) countLevel(level string, rows int64) (added int64) {
	before := len(t.Rows)
	code := t.findLevel(level)
	t.Rows[code] += rows
	return int64(len(t.Rows) - before)
}

// findLevel returns the position of a level, which it adds if it is new.
func (t *Tally) findLevel(level string) int {
	code := t.Levels.Add(0, level)
	if code == len(t.Rows) {
		t.Rows = append(t.Rows, 0)
	}
	return code
}

// dropLevels forgets the levels, and returns how many there were.
func (t *Tally) dropLevels() int64 {
	dropped := len(t.Rows)
	t.Levels = Dictionary{}
	t.Rows = nil
	t.Abridged = true
	return int64(dropped)
}

// merge adds another tally, and returns the change in the number of levels.
func (t *Tally) merge(other *Tally) (added int64) {
	t.Counts.merge(&other.Counts)
	t.Sum.Merge(other.Sum)
	t.Squares.Merge(other.Squares)
	t.Spans.Merge(other.Spans)
	t.Weighed.merge(&other.Weighed)
	t.sampleHashes(other.Hashes)
	t.MarkedLabels += other.MarkedLabels
	for word, rows := range other.Spellings {
		t.countSpelling(word, rows)
	}
	for hash := range other.Codes {
		t.addCode(hash)
	}
	t.Sample.merge(&other.Sample)
	if t.Abridged || other.Abridged {
		return -t.dropLevels()
	}
	for code, rows := range other.Rows {
		added += t.countLevel(other.Levels.At(code), rows)
	}
	return added
}
