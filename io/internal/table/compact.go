package table

import (
	"math"
	"slices"
)

// Categories make rows of small indices whose values are nearly all 1. This file writes such rows
// straight from a packed frame, in a third of the bytes that a block's take.

// CompactRows are the entries of some rows. No value is 0.
type CompactRows struct {
	// Row i ends at position Ends[i] of Indices.
	Ends, Indices []uint32
	// Others has the values that are not 1, and OtherAt their positions.
	Others  []float64
	OtherAt []uint32
}

// A packedRun is some neighbouring fields of a packed row: either one number, or so many words.
type packedRun struct {
	shortcut
	// first is the position in the row's cells or codes.
	first, words int
}

// EncodePacked returns the features of a frame of training rows that all have a label. They are valid
// until the next call. It returns nil for a frame or an encoder that needs [Coder.EncodeFeatures].
func (c *Coder) EncodePacked(p *PackedFrame, u *Unpacker) (*CompactRows, error) {
	e := c.encoder
	if len(p.codes) == 0 || !e.givesSortedRows() || e.Named() > math.MaxUint32 || c.use != Training {
		return nil, nil
	}
	f := u.withoutCodes(p)
	c.plan(f)
	c.recallOutcomes(f)
	c.begin(f, e.label)
	numberFields := otherFields(p.textFields, len(f.Names))
	c.planRuns(p.textFields)

	out := &c.compact
	*out = CompactRows{Ends: out.Ends[:0], Indices: out.Indices[:0], Others: out.Others[:0], OtherAt: out.OtherAt[:0]}
	words, numbers := len(p.textFields), len(numberFields)
	cells := u.makeCells(len(f.Names))
	for {
		out.grow(p.rows-len(out.Ends), words+numbers, numbers)
		c.addUsualRows(p, words, numbers)
		i := len(out.Ends)
		if i == p.rows {
			break
		}
		// This row has a new word, a missing value or an odd number.
		unpackCodes(cells, p.codes[i*words:], len(cells), p.textFields)
		unpackCells(cells, p.rest.Cells[i*numbers:], len(cells), numberFields)
		b := &c.block
		b.Indices, b.Values = b.Indices[:0], b.Values[:0]
		if err := c.encodeDense(i, cells); err != nil {
			return nil, err
		}
		out.addRow(b.Indices, b.Values)
	}
	c.reportRemarks()
	return out, nil
}

// planRuns puts denseOrder in terms of a packed row.
func (c *Coder) planRuns(textFields []int32) {
	c.runs = c.runs[:0]
	for _, s := range c.denseOrder {
		at, isText := slices.BinarySearch(textFields, int32(s.field))
		last := len(c.runs) - 1
		switch {
		case !isText:
			c.runs = append(c.runs, packedRun{shortcut: s, first: s.field - at})
		case last >= 0 && c.runs[last].words > 0 && c.runs[last].first+c.runs[last].words == at:
			c.runs[last].words++
		default:
			c.runs = append(c.runs, packedRun{first: at, words: 1})
		}
	}
}

// addUsualRows adds the next rows of a frame, for as long as [takeShortcuts] would take all their
// cells. A row has so many words and numbers, and there must be room for all rows.
func (c *Coder) addUsualRows(p *PackedFrame, words, numbers int) {
	out := &c.compact
	indices, ends := out.Indices[:cap(out.Indices)], out.Ends[:p.rows]
	others, otherAt := out.Others[:cap(out.Others)], out.OtherAt[:cap(out.OtherAt)]
	i, n, m := len(out.Ends), len(out.Indices), len(out.Others)
	wholeN, wholeM := n, m // up to the last whole row
rows:
	for ; i < p.rows; i++ {
		for k := range c.runs {
			run := &c.runs[k]
			if run.words > 0 {
				added := lookUpWords(indices[n:], p.codes[i*words+run.first:][:run.words], c.outcomes)
				if added < 0 {
					break rows
				}
				n += added
				continue
			}
			x := p.rest.Cells[i*numbers+run.first]
			if !(x >= run.low && x <= run.high) {
				break rows
			}
			// A 0 or a 1 is written too, and then overwritten. That avoids branches.
			indices[n], others[m], otherAt[m] = uint32(run.index), x, uint32(n)
			n += isNonzero(x)
			m += isNonzero(x) & isNonzero(x-1)
		}
		ends[i] = uint32(n)
		wholeN, wholeM = n, m
	}
	*out = CompactRows{Ends: ends[:i], Indices: indices[:wholeN], Others: others[:wholeM], OtherAt: otherAt[:wholeM]}
}

// lookUpWords writes the features of some words, and returns their number. It returns -1 if one needs the slower way.
// It is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func lookUpWords(indices []uint32, codes []uint16, outcomes []outcome) (n int) {
	for _, code := range codes {
		known := outcomes[code]
		if known.isUsual() {
			indices[n] = uint32(known)
			n++
		} else if known != noFeature {
			return -1
		}
	}
	return n
}

// grow makes room for more rows, each with so many entries, and so many of those that are not 1.
func (r *CompactRows) grow(rows, entries, others int) {
	r.Ends = slices.Grow(r.Ends, rows)
	r.Indices = slices.Grow(r.Indices, rows*entries)
	r.Others = slices.Grow(r.Others, rows*others)
	r.OtherAt = slices.Grow(r.OtherAt, rows*others)
}

func (r *CompactRows) addRow(indices []uint64, values []float64) {
	for k, index := range indices {
		if values[k] != 1 {
			r.Others = append(r.Others, values[k])
			r.OtherAt = append(r.OtherAt, uint32(len(r.Indices)))
		}
		r.Indices = append(r.Indices, uint32(index))
	}
	r.Ends = append(r.Ends, uint32(len(r.Indices)))
}
