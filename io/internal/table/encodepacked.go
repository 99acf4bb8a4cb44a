package table

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
)

// This file makes [CodedRows]. It finds each word's feature and each row's length, and writes no entry.

// EncodePacked returns the features of a frame of training rows that all have a label. It fills ends, which has an item for
// each row, with where the row's entries end. It returns nil for a frame or an encoder that needs [Coder.EncodeFeatures],
// which also reports any error.
func (c *Coder) EncodePacked(p *PackedFrame, u *Unpacker, ends []uint32) *CodedRows {
	e := c.encoder
	if len(p.codes) == 0 || !e.givesSortedRows() || e.Named() >= unknownIndex || c.use != Training {
		return nil
	}
	f := u.withoutCodes(p)
	c.plan(f)
	if !c.planRuns(p.textFields) {
		return nil
	}
	c.recallOutcomes(f)
	c.begin(f, e.label)
	r := &CodedRows{
		words: len(p.textFields), numbers: len(f.Names) - len(p.textFields),
		codes: p.codes, cells: p.rest.Cells, uses: p.uses, plan: c.codedPlan, features: c.featuresOf(f),
	}
	clear(ends)
	inEveryRow, ok := c.measureRows(r, ends)
	if !ok {
		for field := range c.steps {
			c.steps[field].unseen, c.steps[field].far = 0, 0
		}
		return nil
	}
	var end, longest uint32
	for i, length := range ends {
		end += length + inEveryRow
		ends[i], longest = end, max(longest, length)
	}
	r.longest = int(longest + inEveryRow)
	c.reportRemarks()
	return r
}

// planRuns puts denseOrder in terms of a packed row. It reports whether each word is a category, and each number a feature as it is.
func (c *Coder) planRuns(textFields []int32) bool {
	known := c.codedPlan
	if known != nil && sameNames(known.names, c.names) && slices.Equal(known.textFields, textFields) {
		return true
	}
	var runs []kernel.CodedRun
	for _, s := range c.denseOrder {
		at, isText := slices.BinarySearch(textFields, int32(s.field))
		column := c.steps[s.field].column
		if column < 0 || isText && c.encoder.Columns[column].Type != TextType || !isText && s.low > s.high {
			return false
		}
		last := len(runs) - 1
		switch {
		case !isText:
			runs = append(runs, kernel.CodedRun{First: s.field - at, Index: uint32(s.index)})
		case last >= 0 && runs[last].Words > 0 && runs[last].First+runs[last].Words == at:
			runs[last].Words++
		default:
			runs = append(runs, kernel.CodedRun{First: at, Words: 1})
		}
	}
	plan := &codedPlan{runs: runs, fields: make([][]packedField, len(runs)), names: c.names, textFields: textFields}
	fields, missing := make([]packedField, len(c.denseOrder)), make([][]kernel.Entry, len(c.denseOrder))
	for k, s := range c.denseOrder {
		fields[k].field = s.field
	}
	for k := range runs {
		n := max(runs[k].Words, 1)
		plan.fields[k], fields = fields[:n], fields[n:]
		runs[k].Missing, missing = missing[:n], missing[n:]
	}
	c.codedPlan = plan
	return true
}

// featuresOf returns what is known of the features of a frame's words.
func (c *Coder) featuresOf(f *Frame) *wordFeatures {
	if c.wordFeatures == nil {
		c.wordFeatures = map[*Vocabulary]*wordFeatures{}
	}
	known := c.wordFeatures[f.Vocabulary]
	if known == nil {
		known = &wordFeatures{indices: []uint32{noIndex}}
		c.wordFeatures[f.Vocabulary] = known
	}
	known.indices = slices.Grow(known.indices, max(f.Words.Len()+1-len(known.indices), 0))
	for len(known.indices) <= f.Words.Len() {
		known.indices = append(known.indices, unknownIndex)
	}
	return known
}

// Fewer rows than this are not worth a count for each of their numbers.
const leastCountedRows = 64

// measureRows adds each row's number of entries to lengths, less so many that every row has. It reports whether r can give all of them.
func (c *Coder) measureRows(r *CodedRows, lengths []uint32) (inEveryRow uint32, ok bool) {
	if len(lengths) >= leastCountedRows {
		r.counted = []featureCount{}
	}
	ok = c.findWordFeatures(r)
	for run := 0; ok && run < len(r.plan.runs); run++ {
		words := r.plan.runs[run].Words
		switch {
		case words == 0:
			ok = c.measureNumbers(r, run, lengths)
		case r.everyWordCounts:
			inEveryRow += uint32(words)
		default:
			ok = c.measureWords(r, run, lengths)
		}
	}
	return inEveryRow, ok
}

// findWordFeatures looks at each word that the rows have.
func (c *Coder) findWordFeatures(r *CodedRows) bool {
	table, uses := r.features.indices, r.uses
	if uses == nil {
		c.uses = zeroed(c.uses, len(table))
		uses = c.uses
		countUses(uses, r.codes)
	}
	r.everyWordCounts = uses[0] == 0
	c.usedCodes = listUsed(c.usedCodes, uses)
	for _, code := range c.usedCodes {
		isKnown := table[code] != unknownIndex && c.outcomes[code].isUsual()
		if !isKnown && !c.findWordFeature(r, int(code), int64(uses[code])) {
			return false
		}
		if table[code] != noIndex {
			r.LargestIndex = max(r.LargestIndex, uint64(table[code]))
		}
	}
	return true
}

// findWordFeature encodes a word that is new, or that may need a remark each time.
func (c *Coder) findWordFeature(r *CodedRows, code int, uses int64) bool {
	index := &r.features.indices[code]
	field := int32(c.frame.Words.Tags[code-1])
	_, isText := slices.BinarySearch(r.plan.textFields, field)
	s := &c.steps[field]
	if s.unused || !isText {
		*index = noIndex
		return true
	}
	entries, unseen, ok := c.encodeAlone(s, Coded(code-1))
	switch {
	case !ok || len(entries) > 1 || len(entries) == 1 && entries[0].value != 1:
		return false
	case len(entries) == 0:
		*index, r.everyWordCounts = noIndex, false
	default:
		*index = uint32(entries[0].index)
	}
	s.unseen += uses * unseen
	return true
}

// encodeAlone returns the entries of a cell, which are valid until the next call, and how many unknown categories it counts as.
func (c *Coder) encodeAlone(s *step, cell float64) (_ []entry, unseen int64, ok bool) {
	b := &c.block
	b.Indices, b.Values = b.Indices[:0], b.Values[:0]
	alone := *s
	err := c.encodeCell(0, &alone, cell)
	c.entries = c.entries[:0]
	for k, index := range b.Indices {
		c.entries = append(c.entries, entry{index, b.Values[k]})
	}
	return c.entries, alone.unseen - s.unseen, err == nil
}

func (c *Coder) measureNumbers(r *CodedRows, run int, lengths []uint32) bool {
	s := &c.steps[r.plan.fields[run][0].field]
	cells, stride := r.cells[r.plan.runs[run].First:], r.numbers
	nonzeros, missing := 0, 0
	for i := 0; i < len(lengths); i++ {
		rows, entries := measureWithin(lengths[i:], cells[i*stride:], stride, s.low, s.high)
		i += rows
		nonzeros += entries
		if i == len(lengths) {
			break
		}
		x := cells[i*stride]
		isMissing := !isNumeric(x) && (c.meaningOf(x).class == Blank || c.meaningOf(x).class == None)
		if !isMissing || !c.learnMissing(r.plan, run, 0) {
			return false
		}
		lengths[i] += uint32(len(r.plan.runs[run].Missing[0]))
		missing++
	}
	if nonzeros > 0 {
		r.count(r.plan.runs[run].Index, nonzeros)
	}
	c.countMissing(r, run, 0, missing)
	for at := 0; at < len(cells) && !r.HasValues; at += stride {
		r.HasValues = isNumeric(cells[at]) && isNonzero(cells[at])&isNonzero(cells[at]-1) != 0
	}
	return true
}

// measureWithin adds 1 to the length of each row whose cell is not 0, until a cell is not from low to high. It returns
// how many rows it measured, and how many of those have an entry. It is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func measureWithin(lengths []uint32, cells []float64, stride int, low, high float64) (rows, entries int) {
	at := 0
	for i := range lengths {
		x := cells[at]
		if !(x >= low && x <= high) {
			return i, entries
		}
		lengths[i] += uint32(isNonzero(x))
		entries += isNonzero(x)
		at += stride
	}
	return len(lengths), entries
}

// measureWords takes one field after another, so that it needs no branch on which cells are empty.
func (c *Coder) measureWords(r *CodedRows, run int, lengths []uint32) bool {
	whenMissing := r.plan.runs[run].Missing
	for k := range whenMissing {
		codes := r.codes[r.plan.runs[run].First+k:]
		known := len(whenMissing[k])
		missing := measureCodes(lengths, codes, r.words, r.features.indices, known)
		if missing > 0 && !c.learnMissing(r.plan, run, k) {
			return false
		}
		// What a missing value gives may only now have been found out.
		for i := 0; known < len(whenMissing[k]) && i < len(lengths); i++ {
			if codes[i*r.words] == 0 {
				lengths[i] += uint32(len(whenMissing[k]))
			}
		}
		c.countMissing(r, run, k, missing)
	}
	return true
}

// measureCodes adds the entries of every stride'th code to a row's length, and returns how many are missing.
// It is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func measureCodes(lengths []uint32, codes []uint16, stride int, table []uint32, missingEntries int) (missing int) {
	at := 0
	for i := range lengths {
		code := codes[at]
		isMissing := int((uint32(code) - 1) >> 31)
		lengths[i] += uint32(isFeature(table[code]) + isMissing*missingEntries)
		missing += isMissing
		at += stride
	}
	return missing
}

// learnMissing finds out what a missing value gives in a run's k'th field. It reports whether coded rows can give that.
func (c *Coder) learnMissing(plan *codedPlan, run, k int) bool {
	f := &plan.fields[run][k]
	if f.knowsMissing {
		return true
	}
	s := &c.steps[f.field]
	entries, unseen, ok := c.encodeAlone(s, Empty())
	isText := c.encoder.Columns[s.column].Type == TextType
	if !ok || isText && slices.ContainsFunc(entries, func(e entry) bool { return e.value != 1 }) {
		return false
	}
	for _, e := range entries {
		plan.runs[run].Missing[k] = append(plan.runs[run].Missing[k], kernel.Entry{Index: uint32(e.index), Value: e.value})
	}
	f.knowsMissing, f.unseen = true, unseen
	return true
}

// countMissing notes that so many rows have a missing value in a run's k'th field.
func (c *Coder) countMissing(r *CodedRows, run, k, rows int) {
	if rows == 0 {
		return
	}
	for _, e := range r.plan.runs[run].Missing[k] {
		r.count(e.Index, rows)
		r.HasValues = r.HasValues || e.Value != 1
	}
	f := &r.plan.fields[run][k]
	c.steps[f.field].unseen += int64(rows) * f.unseen
}
