package table

import (
	"cmp"
	"fmt"
	"math"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// This file encodes the cells that have no shortcut, by handing them to their terms.

// farWidths is how far outside a column's training range a number must lie to earn a
// warning, in widths of that range.
const farWidths = 3

// usualRange returns the numbers that earn no warning.
func usualRange(c *Column) (low, high float64) {
	width := c.Max - c.Min
	if width > 0 {
		return c.Min - farWidths*width, c.Max + farWidths*width
	}
	return -math.MaxFloat64, math.MaxFloat64
}

// encodeCell adds the features that one cell of row i gives through its column's own term.
func (c *Coder) encodeCell(i int, s *step, x float64) error {
	if s.column < 0 {
		return c.encodeUnknownField(i, s, x)
	}
	column := &c.encoder.Columns[s.column]
	if column.Type == TextType {
		return c.encodeText(i, s, x)
	}
	own := &c.encoder.terms[s.column]
	if !isNumeric(x) {
		m := c.meaningOf(x)
		switch {
		case m.isNumber():
			x = m.value
		case m.class == Blank || m.class == None:
			return c.encodeMissing(i, s)
		default:
			return c.rowError(i, "%s", notANumber(column.Name, m.level, c.use == Training))
		}
	}
	low, high := usualRange(column)
	if x < low || x > high {
		s.far++
	}
	if own.kind.Transform != nil {
		x = own.kind.Transform(x)
	}
	if own.Term == nil || !own.kind.Direct {
		return c.callOwnTerm(i, s, terms.Cell{Number: x})
	}
	if c.encoder.scales != nil {
		x /= c.encoder.scales[s.column]
	}
	c.emit(s.index, x)
	return nil
}

// notANumber words the error for a word in a column of numbers.
func notANumber(column, word string, training bool) string {
	remedy := "correct it, or leave it empty if it is missing"
	class, _ := Classify(word, Point)
	if class == Infinite {
		return fmt.Sprintf("column %s has %s, which is not a finite number; %s", Quote(column), Quote(word), remedy)
	}
	if training {
		remedy = fmt.Sprintf("correct it, leave it empty if it is missing, or name the column in %v", categoricalOption)
	}
	return fmt.Sprintf("column %s holds numbers, and %s is not a number; %s; %v lists the words that stand for a missing value",
		Quote(column), Quote(word), remedy, missingOption)
}

// An outcome is what a text gave: the index of its feature or 0, and two flags in
// bits that no index uses.
type outcome uint64

const (
	// unseenText is set if the training rows did not have the text.
	unseenText outcome = 1 << 62
	// noFeature stands in place of an index. The zero outcome means "not encoded yet".
	noFeature outcome = math.MaxUint64 &^ unseenText
)

// isUsual reports whether the outcome is just the index of a feature.
func (o outcome) isUsual() bool { return o-1 < unseenText-1 }

// maxEarlierWords bounds the outcomes that a coder keeps of other vocabularies.
const maxEarlierWords = 1 << 18

// recallOutcomes sets the outcomes to what is known of the next frame's words. Frames that were parsed
// by several threads come with their vocabularies in turn. An open encoder's outcomes do not last.
func (c *Coder) recallOutcomes(f *Frame) {
	switch {
	case f.Vocabulary == nil || c.encoder.open != nil:
		c.outcomes = c.outcomes[:0]
	case f.Vocabulary != c.vocabulary:
		if c.earlier == nil || c.earlierWords > maxEarlierWords {
			c.earlier, c.earlierWords = map[*Vocabulary][]outcome{}, 0
		}
		if c.vocabulary != nil {
			const entryWords = 16 // about what a map's entry takes
			c.earlierWords += entryWords + len(c.outcomes)
			c.earlier[c.vocabulary] = c.outcomes
		}
		c.outcomes = c.earlier[f.Vocabulary]
		c.earlierWords -= len(c.outcomes)
		delete(c.earlier, f.Vocabulary)
	}
	c.outcomes = extended(c.outcomes, f.Words.Len()+1)
}

// encodeText encodes a cell of a text column. It calls the term only once for each
// distinct word of a vocabulary.
func (c *Coder) encodeText(i int, s *step, x float64) error {
	if isNumeric(x) {
		return c.callOwnTerm(i, s, terms.Cell{Text: Format(x)})
	}
	known := &c.outcomes[Code(x)+1]
	if *known != 0 {
		if *known&unseenText != 0 {
			s.unseen++
		}
		if *known&^unseenText != noFeature {
			c.emit(uint64(*known&^unseenText), 1)
		}
		return nil
	}
	m := c.meaningOf(x)
	if m.class == Blank {
		return c.encodeMissing(i, s)
	}
	start := len(c.block.Indices)
	if err := c.callOwnTerm(i, s, terms.Cell{Text: m.level}); err != nil {
		return err
	}
	*known = noFeature
	if len(c.block.Indices) > start {
		*known = outcome(c.block.Indices[start])
	}
	if c.row.Unseen > 0 {
		*known |= unseenText
	}
	return nil
}

// A missingOutcome is what a column's own term makes of a missing value.
type missingOutcome struct {
	entries []entry
	unseen  int64
}

// encodeMissing encodes a missing value. It calls the term only for a column's first one.
func (c *Coder) encodeMissing(i int, s *step) error {
	if c.whenMissing == nil {
		c.whenMissing = make([]*missingOutcome, len(c.encoder.Columns))
	}
	known := c.whenMissing[s.column]
	if known != nil {
		for _, e := range known.entries {
			c.emit(e.index, e.value)
		}
		s.unseen += known.unseen
		return nil
	}
	b := &c.block
	start, unseenBefore := len(b.Indices), s.unseen
	if err := c.callOwnTerm(i, s, terms.Cell{Missing: true}); err != nil {
		return err
	}
	known = &missingOutcome{unseen: s.unseen - unseenBefore}
	for k := start; k < len(b.Indices); k++ {
		known.entries = append(known.entries, entry{b.Indices[k], b.Values[k]})
	}
	c.whenMissing[s.column] = known
	return nil
}

// callOwnTerm hands a cell of row i to its column's own term, unless that was replaced.
func (c *Coder) callOwnTerm(i int, s *step, cell terms.Cell) error {
	if c.encoder.terms[s.column].Term == nil {
		return nil
	}
	c.cells[0] = cell
	err := c.callTerm(i, s.column, c.cells[:1])
	s.unseen += c.row.Unseen
	return err
}

// callTerm has term k add its features to row i.
func (c *Coder) callTerm(i, k int, cells []terms.Cell) error {
	e, row := c.encoder, &c.row
	row.Name = e.termName(k)
	row.First = e.first[k]
	row.FirstHashed = e.firstHashed() + uint64(k)*e.hashStride
	row.Scales = e.scalesOf(k)
	row.Unseen = 0
	if err := e.terms[k].Encode(cells, row); err != nil {
		return c.rowError(i, "in %s, %v", Quote(row.Name), err)
	}
	return nil
}

// encodeAdded adds the features of the added terms to row i.
func (c *Coder) encodeAdded(i int) error {
	for k, inputs := range c.addedInputs {
		c.cells = c.readInputs(c.cells, i, inputs)
		if err := c.callTerm(i, len(c.encoder.Columns)+k, c.cells); err != nil {
			return err
		}
		c.addedUnseen[k] += c.row.Unseen
	}
	return nil
}

// encodeUnknownField encodes a field that is not a column: a null list or object, or
// a key that the survey did not see.
func (c *Coder) encodeUnknownField(i int, s *step, x float64) error {
	e, name := c.encoder, c.names[s.field]
	members := e.members[name]
	switch {
	case members != nil && c.isBlank(x):
		return c.encodeNull(i, s.field, members)
	case e.open == nil:
		s.unseen++
	default:
		c.encodeNewKey(name, x)
	}
	return nil
}

// encodeNull encodes a missing value in each of the columns that a null field stands for.
func (c *Coder) encodeNull(i, field int, columns []int) error {
	for _, k := range columns {
		member := c.columnStep(field, k)
		if member.unused {
			continue
		}
		if err := c.encodeMissing(i, &member); err != nil {
			return err
		}
	}
	return nil
}

// encodeNewKey gives a feature to the value of a key that an open encoder did not survey.
// The key's type is not known yet, so each value goes by its own.
func (c *Coder) encodeNewKey(name string, x float64) {
	open := c.encoder.open
	m := meaning{class: Numeral, value: x}
	if !isNumeric(x) {
		m = *c.meaningOf(x)
	}
	switch {
	case m.isNumber() && open.schema.Kind(name) != Text:
		transform := open.schema.ownKind(name, NumberType).Transform
		if transform != nil {
			m.value = transform(m.value)
		}
		c.emit(open.admit(Feature{Column: name}), m.value)
	case m.class == Blank:
		c.emit(open.admit(Feature{name, terms.MissingLevel}), 1)
	default:
		c.emit(open.admit(Feature{name, cmp.Or(m.level, Format(m.value))}), 1)
	}
}
