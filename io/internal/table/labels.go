package table

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// Spellings helps a reader with a column of the kind Spelled.
type Spellings []float64

// Wants reports whether a number is one of the first few, and new.
func (s *Spellings) Wants(x float64) bool {
	if len(*s) > rows.MaxLabels || slices.Contains(*s, x) {
		return false
	}
	*s = append(*s, x)
	return true
}

// A labeller reads the label, weight and offset of a frame's rows into a block.
type labeller struct {
	rename   [][2]rows.Label
	block    rows.Block
	frame    *Frame
	meanings []meaning
	words    []rows.Label // by meaning, once known
	// The fields of the three, or -1; and the names of the last two, if wanted.
	label, weight, offset  int
	weightName, offsetName string
	// skipped counts the rows that have values but no label.
	skipped int64
	// unlabelled tells that no label is read, so none is listed.
	unlabelled bool
}

func (l *labeller) begin(f *Frame, label string) {
	b := &l.block
	*b = rows.Block{
		Numbers: b.Numbers[:0], Words: b.Words[:0], Starts: append(b.Starts[:0], 0), Indices: b.Indices[:0], Values: b.Values[:0],
		Weights: b.Weights[:0], Offsets: b.Offsets[:0], Kept: b.Kept[:0], Lines: b.Lines[:0], LineCount: f.LineCount,
	}
	field := func(name string) int {
		if name == "" {
			return -1
		}
		return slices.Index(f.Names, name)
	}
	l.frame, l.meanings, l.skipped = f, f.interpret(l.meanings), 0
	l.label, l.weight, l.offset = field(label), field(l.weightName), field(l.offsetName)
	l.words = append(l.words[:0], make([]rows.Label, len(l.meanings))...)
}

func (l *labeller) refuse(i int, format string, args ...any) error {
	return &rows.SyntaxError{Line: int(l.frame.Lines[i]), Cause: fmt.Sprintf(format, args...)}
}

func (l *labeller) translate(label rows.Label) rows.Label {
	for _, pair := range l.rename {
		if label.Is(pair[0]) {
			return pair[1]
		}
	}
	return label
}

// read returns the label of row i, and whether it has one.
func (l *labeller) read(i int) (rows.Label, bool) {
	cell, _ := l.frame.Cell(i, l.label)
	if cell == cell {
		return l.translate(rows.Label{Number: cell}), true
	}
	at := Code(cell) + 1
	m := &l.meanings[at]
	if m.class == Blank {
		if cells, _ := l.frame.Row(i); slices.ContainsFunc(cells, func(x float64) bool { return x == x || Code(x) >= 0 }) {
			l.skipped++
		}
		return rows.Label{}, false
	}
	if l.words[at].Text == "" {
		label := rows.ParseLabel(strings.Clone(m.level))
		if m.class == Numeral && label.Number != m.value {
			label = rows.Label{Text: Format(m.value), Number: m.value}
		}
		l.words[at] = l.translate(label)
	}
	return l.words[at], true
}

// add starts a row of the block.
func (l *labeller) add(i int, label rows.Label) error {
	b := &l.block
	if !l.unlabelled && b.Labels.Admits(label) {
		if label.Text == "" && label.IsNumber() {
			label.Text = Format(label.Number)
		}
		b.Labels = append(b.Labels, rows.Sighting{Label: label, Line: int64(l.frame.Lines[i])})
	}
	if isWord := !label.IsNumber() && !label.IsAbsent(); isWord || len(b.Words) > 0 {
		if b.Words = append(b.Words, make([]string, b.Len()+1-len(b.Words))...); isWord {
			b.Words[b.Len()] = label.Text
		}
	}
	b.Numbers, b.Lines = append(b.Numbers, label.Number), append(b.Lines, l.frame.Lines[i])
	if l.weightName != "" {
		weight := l.number(i, l.weight, math.NaN())
		if !(weight >= 0 && weight < 1e80) {
			return l.refuse(i, "the weight in column %s is %s; give every row a number from 0 to 1e80", Quote(l.weightName), l.show(i, l.weight))
		}
		b.Weights = append(b.Weights, weight)
	}
	if l.offsetName != "" {
		offset := l.number(i, l.offset, 0)
		if !(math.Abs(offset) < 1e80) {
			return l.refuse(i, "the offset in column %s is %s; give every row a number below 1e80, and 0 for none", Quote(l.offsetName), l.show(i, l.offset))
		}
		b.Offsets = append(b.Offsets, offset)
	}
	return nil
}

// number returns a field's value, or NaN if it has none.
func (l *labeller) number(i, field int, absent float64) float64 {
	cell, present := l.frame.Cell(i, field)
	if !present {
		return absent
	} else if cell != cell && l.meanings[Code(cell)+1].isNumber() {
		return l.meanings[Code(cell)+1].value
	}
	return cell
}

func (l *labeller) show(i, field int) string {
	if cell, _ := l.frame.Cell(i, field); l.frame.Spell(cell) != "" {
		return Quote(l.frame.Spell(cell))
	}
	return "missing"
}
