package table

import (
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

// This file tallies words. A cell only counts as a use of its word, and each distinct word is then looked at once.

// countTextUses counts the uses of the words in a dense frame's textFields, and notes their codes. If one
// of those has a plain number after all, it counts nothing, and returns false.
func (v *Surveyor) countTextUses() bool {
	fields := v.textFields
	switch {
	case len(fields) == 0:
		return false
	case v.frame.Split != nil:
		v.countSplitUses()
		return true
	}
	cells, width := v.frame.Cells, len(v.frame.Names)
	n := len(v.chosen) * len(fields)
	v.codes = slices.Grow(v.codes[:0], n)[:n]
	for k, i := range v.chosen {
		if !countRowUses(v.uses, v.codes[k*len(fields):], cells[int(i)*width:], fields) {
			clear(v.uses)
			return false
		}
	}
	return true
}

func (v *Surveyor) countSplitUses() {
	codes, words := v.frame.Codes, len(v.textFields)
	if len(codes) > MaxCode && cap(v.uses) <= MaxCode {
		v.uses = make([]int32, len(v.uses), MaxCode+1)
	}
	if len(v.chosen) == v.frame.Len() {
		countUses(v.uses, codes)
		return
	}
	for _, i := range v.chosen {
		countUses(v.uses, codes[int(i)*words:][:words])
	}
}

func countUses(uses []int32, codes []uint16) {
	// With room for every code, the loop checks no bounds.
	if cap(uses) > MaxCode {
		all := (*[MaxCode + 1]int32)(uses[:MaxCode+1])
		for ; len(codes) > 8; codes = codes[8:] {
			all[codes[0]]++
			all[codes[1]]++
			all[codes[2]]++
			all[codes[3]]++
			all[codes[4]]++
			all[codes[5]]++
			all[codes[6]]++
			all[codes[7]]++
		}
	}
	for _, code := range codes {
		uses[code]++
	}
}

// countRowUses is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func countRowUses(uses []int32, codes []uint16, cells []float64, fields []int32) bool {
	codes = codes[:len(fields)]
	for k, field := range fields {
		// Only the cell of a word, or of nothing, leaves a number small enough to be a code.
		code := math.Float64bits(cells[field]) ^ quietNaN
		if code >= uint64(len(uses)) {
			return false
		}
		uses[code]++
		codes[k] = uint16(code)
	}
	return true
}

// finishTextField does what tallyCell would have done beside counting the uses. It follows countWords.
func (v *Surveyor) finishTextField(field int) {
	c := v.fields[field]
	c.Missing += int64(len(v.chosen)) - c.wordCells
	for _, i := range v.chosen {
		// Most fields need only their first word.
		needsStray := c.Words > 0 && c.Stray.Text == ""
		needsMarker := c.Markers > 0 && c.Marker.Text == ""
		if !c.hasNumberWords && !needsStray && !needsMarker {
			return
		}
		cell, _ := v.frame.Cell(int(i), field)
		v.tallyWord(i, field, cell)
	}
}

// tallyWord counts what depends on the place of a cell that is no plain number.
func (v *Surveyor) tallyWord(i int32, field int, x float64) {
	c, m := v.fields[field], v.meaningOf(x)
	if !m.isNumber() {
		if m.class == Word || m.class == Infinite {
			v.recordFirst(&c.Stray, i, m)
		} else if m.isMarker() {
			v.recordFirst(&c.Marker, i, m)
		}
		return
	}
	switch m.evidence {
	case doubtful:
		v.recordFirst(&c.Doubtful, i, m)
	case contrary:
		v.recordFirst(&c.Contrary, i, m)
	}
	v.tallyNumber(field, m.value)
}

// countWords adds each distinct word of the frame to its field's counts.
func (v *Surveyor) countWords() {
	fields := v.frame.Words.Tags
	v.usedCodes = listUsed(v.usedCodes, v.uses[:len(fields)+1])
	for _, at := range v.usedCodes {
		c, uses := v.fields[fields[at-1]], int64(v.uses[at])
		// This is all that countWord does for most words, once their column is known to be no id.
		if v.meanings[at].isPlainLevel && (!c.mayBeID || c.Repeats) {
			c.wordCells += uses
			c.Words += uses
			c.levels = append(c.levels, at)
			continue
		}
		v.countWord(int(fields[at-1]), int(at-1), uses)
	}
}

// listUsed returns the positions from 1 on that have uses, in the memory of list.
func listUsed(list, uses []int32) []int32 {
	list = slices.Grow(list[:0], len(uses))[:len(uses)]
	n := 0
	for at := 1; at < len(uses); at++ {
		// Every position is written, and the next overwrites it unless it is used. That needs no branch.
		list[n] = int32(at)
		n += int(uint32(-uses[at]) >> 31)
	}
	return list[:n]
}

func (v *Surveyor) countWord(field, code int, uses int64) {
	c, m := v.fields[field], v.meaningOf(Coded(code))
	c.wordCells += uses
	c.hasNumberWords = c.hasNumberWords || m.isNumber()
	switch {
	case m.class == Blank:
		c.Missing += uses
		if c.hasRealNull && m.level != "" && field != v.labelField {
			c.spellings = append(c.spellings, int32(code+1))
		}
		return
	case m.class == None:
		c.Nones += uses
		if m.isMarker() {
			c.Markers += uses
		}
	case m.class == Infinite:
		c.Words += uses
		c.Infinite += uses
	case m.class == Word:
		c.Words += uses
		if hasUnit(m.level) {
			c.Units += uses
		} else {
			m.isPlainLevel = c.kind == Text || c.kind == Auto
		}
	case m.value != math.Trunc(m.value):
		c.Fractions += uses
	}
	if m.class == Numeral {
		c.Spelled.add(m.level, uses)
		if c.isString {
			c.numerals = append(c.numerals, int32(code+1))
		}
	}
	if c.mayBeID && m.class != None {
		c.Repeats = c.Repeats || uses > 1
		if !c.Repeats {
			c.hashes = append(c.hashes, xxh3.HashString(m.level))
		}
	}
	if c.kind == Text || c.kind == Auto && !m.isNumber() {
		c.levels = append(c.levels, int32(code+1))
	}
}

// countLevels adds a field's words to its tally, and returns how many are new levels.
func (v *Surveyor) countLevels(c *fieldCounts) (added int64) {
	t := c.tally
	before := len(t.Rows)
	for _, at := range c.levels {
		m := &v.meanings[at]
		if m.tallied == 0 {
			m.tallied = int32(t.findLevel(m.level)) + 1
		}
		t.Rows[m.tallied-1] += int64(v.uses[at])
	}
	return int64(len(t.Rows) - before)
}
