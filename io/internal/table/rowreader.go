package table

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// A rowReader reads the label, weight and offset of a frame's rows into a block. It is
// the part that a Surveyor and a Coder have in common.
type rowReader struct {
	rename  rows.Renames
	missing *missingRules
	// Each of these is empty if that column is not wanted.
	weightName, offsetName, exposureName string
	// unlabelled tells that no label is read, so the block lists none.
	unlabelled bool

	frame *Frame
	block rows.Block
	// meanings has a place for the empty cell, and then for each word of the frame. They last for
	// as long as the frames have this vocabulary.
	meanings   []meaning
	vocabulary *Vocabulary
	// wordLabels remembers the label that each word gave. It is indexed as meanings is, and may be shorter.
	wordLabels []rows.Label
	// usedCodes is memory for [listUsed].
	usedCodes  []int32
	listed     listedNumbers
	logarithms *logarithms
	// These are -1 where the frame lacks the field.
	labelField, weightField, offsetField, exposureField int
	// skipped counts the frame's rows that have values but no label.
	skipped int64
}

// begin starts on a frame, with an empty block.
func (r *rowReader) begin(f *Frame, labelName string) {
	b := &r.block
	*b = rows.Block{
		Numbers: b.Numbers[:0], Words: b.Words[:0],
		Starts: append(b.Starts[:0], 0), Indices: b.Indices[:0], Values: b.Values[:0],
		Weights: b.Weights[:0], Offsets: b.Offsets[:0], Clusters: b.Clusters[:0], Kept: b.Kept[:0],
		Lines: b.Lines[:0], LineCount: f.LineCount,
	}
	r.frame = f
	r.missing.emptyNumbers(f)
	if !f.Shares(r.vocabulary) {
		r.forgetWords()
	}
	r.vocabulary = f.Vocabulary
	r.meanings = extended(r.meanings, f.Words.Len()+1)
	r.listed = listedNumbers{others: r.listed.others[:0]}
	r.labelField = r.fieldNamed(labelName)
	r.weightField = r.fieldNamed(r.weightName)
	r.offsetField = r.fieldNamed(r.offsetName)
	r.exposureField = r.fieldNamed(r.exposureName)
	r.skipped = 0
}

func (r *rowReader) forgetWords() { r.meanings, r.wordLabels = r.meanings[:0], r.wordLabels[:0] }

// fieldNamed returns the frame's field that has a name, or -1. No field has the empty name.
func (r *rowReader) fieldNamed(name string) int {
	if name == "" {
		return -1
	}
	return slices.Index(r.frame.Names, name)
}

// meaningOf returns the meaning of a cell that is empty or holds a word.
func (r *rowReader) meaningOf(cell float64) *meaning {
	m := &r.meanings[Code(cell)+1]
	if !m.isKnown {
		*m = r.frame.interpret(cell, r.missing)
	}
	return m
}

// isBlank reports whether a cell is empty, or has a word such as NA.
func (r *rowReader) isBlank(cell float64) bool {
	return !isNumeric(cell) && r.meaningOf(cell).class == Blank
}

func (r *rowReader) rowError(i int, format string, args ...any) error {
	return &rows.SyntaxError{Line: int(r.frame.Lines[i]), Cause: fmt.Sprintf(format, args...)}
}

// readLabel returns the label of row i, and whether it has one.
func (r *rowReader) readLabel(i int) (rows.Label, bool) {
	cell, _ := r.frame.Cell(i, r.labelField)
	if isNumeric(cell) {
		return rows.Rename(rows.Label{Number: cell}, r.rename), true
	}
	m := r.meaningOf(cell)
	if r.isMissingLabel(m) {
		cells, _ := r.frame.Row(i)
		if slices.ContainsFunc(cells, isFilled) {
			r.skipped++
		}
		return rows.Label{}, false
	}
	r.wordLabels = extended(r.wordLabels, Code(cell)+2)
	known := &r.wordLabels[Code(cell)+1]
	if known.Text == "" {
		label := rows.ParseLabel(strings.Clone(m.level))
		if m.class == Numeral && label.Number != m.value { // a number such as 1,5 or $3
			label = formattedLabel(label.Text, m.value)
		}
		*known = rows.Rename(label, r.rename)
	}
	return *known, true
}

// formattedLabel returns the label of a number that is not written plainly. It keeps the spelling,
// unless a model, which stores only that, would take it for another number: 1,000 with a decimal comma.
func formattedLabel(spelling string, value float64) rows.Label {
	withPoint, ok := ParseNumeral(spelling, Point)
	if ok && withPoint != value {
		spelling = Format(value)
	}
	return rows.Label{Text: spelling, Number: value}
}

// isMissingLabel reports whether a word leaves its row without a label. One that the user
// maps to a class does not.
func (r *rowReader) isMissingLabel(m *meaning) bool {
	return (m.class == Blank || m.class == None && r.missing.labelHasMarkers) && !r.isMapped(m)
}

// isMapped reports whether the user gave a replacement for a word.
func (r *rowReader) isMapped(m *meaning) bool {
	if m.level == "" {
		return false
	}
	label := rows.ParseLabel(m.level)
	return !rows.Rename(label, r.rename).Is(label)
}

// maxAmount bounds weights and offsets, so that they stay within the solver's range.
const maxAmount = 1e80

// startRow adds row i to the block, with its label, weight and offset.
func (r *rowReader) startRow(i int, label rows.Label) error {
	b := &r.block
	if !r.unlabelled && b.Labels.Admits(label) {
		if label.Text == "" && label.IsNumber() {
			label.Text = Format(label.Number)
		}
		b.Labels = append(b.Labels, rows.Sighting{Label: label, Line: int64(r.frame.Lines[i])})
		if label.IsNumber() {
			r.listed.add(label.Number, len(b.Labels) > rows.MaxLabels)
		}
	}
	isWord := !label.IsNumber() && !label.IsAbsent()
	if isWord || len(b.Words) > 0 {
		// From the first word on, Words has an entry for every row.
		b.Words = append(b.Words, make([]string, b.Len()+1-len(b.Words))...)
	}
	if isWord {
		b.Words[b.Len()] = label.Text
	}
	b.Numbers = append(b.Numbers, label.Number)
	b.Lines = append(b.Lines, r.frame.Lines[i])
	if r.weightName != "" {
		weight := r.number(i, r.weightField, math.NaN())
		if !(weight >= 0 && weight < maxAmount) {
			return r.rowError(i, "the weight in column %s is %s; give every row a number from 0 to 1e80",
				Quote(r.weightName), r.describeCell(i, r.weightField))
		}
		b.Weights = append(b.Weights, weight)
	}
	if r.hasOffsets() {
		offset, err := r.readOffset(i)
		if err != nil {
			return err
		}
		b.Offsets = append(b.Offsets, offset)
	}
	return nil
}

func (r *rowReader) hasOffsets() bool { return r.offsetName != "" || r.exposureName != "" }

// readOffset returns what row i adds to its margin: its offset, plus the logarithm of its exposure.
func (r *rowReader) readOffset(i int) (float64, error) {
	offset := r.number(i, r.offsetField, 0)
	if !(math.Abs(offset) < maxAmount) {
		return 0, r.rowError(i, "the offset in column %s is %s; give every row a number below 1e80, and 0 for none",
			Quote(r.offsetName), r.describeCell(i, r.offsetField))
	}
	if r.exposureName == "" {
		return offset, nil
	}
	exposure := r.number(i, r.exposureField, math.NaN())
	if !(exposure > 0) {
		return 0, r.rowError(i, "the exposure in column %s is %s, which has no logarithm; give the row a number above 0, or remove the row",
			Quote(r.exposureName), r.describeCell(i, r.exposureField))
	}
	return offset + math.Log(exposure), nil
}

// number returns a field's value in row i: NaN if that is no number, and ifAbsent if
// the row lacks the field.
func (r *rowReader) number(i, field int, ifAbsent float64) float64 {
	cell, present := r.frame.Cell(i, field)
	if !present {
		return ifAbsent
	}
	if !isNumeric(cell) && r.meaningOf(cell).isNumber() {
		return r.meaningOf(cell).value
	}
	return cell
}

// describeCell returns a cell as a message shows it.
func (r *rowReader) describeCell(i, field int) string {
	cell, _ := r.frame.Cell(i, field)
	if !isFilled(cell) {
		return "missing"
	}
	return Quote(r.frame.Spell(cell))
}
