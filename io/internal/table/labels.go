package table

import (
	"math"
	"slices"
)

// This file is a quick way through readLabel and startRow, for the rows that bring nothing new.

// startUsualRows adds the rows from first on to the block, for as long as each has a plain number
// that the block already lists as a label, and a proper weight and offset. It returns the row after those.
func (r *rowReader) startUsualRows(first int) (end int) {
	f, b := r.frame, &r.block
	lacks := func(name string, field int) bool { return name != "" && !f.hasColumn(field) }
	lacksField := !f.hasColumn(r.labelField) ||
		lacks(r.weightName, r.weightField) || lacks(r.offsetName, r.offsetField) || lacks(r.exposureName, r.exposureField)
	if f.Sparse() || lacksField || len(r.rename) > 0 || len(b.Words) > 0 {
		return first
	}
	b.Numbers = slices.Grow(b.Numbers, f.Len()-first)
	if r.hasOffsets() {
		b.Offsets = slices.Grow(b.Offsets, f.Len()-first)
	}
	// What follows an unusual row is read in vain, so the stretches start short.
	const longestStretch = 512
	end = first
	for rows := 1; end < f.Len(); rows = min(2*rows, longestStretch) {
		wanted := min(rows, f.Len()-end)
		taken := r.startStretch(end, wanted)
		end += taken
		if taken < wanted {
			break
		}
	}
	b.Lines = append(b.Lines, f.Lines[first:end]...)
	return end
}

// startStretch is startUsualRows for at most n rows, a column at a time. It returns how many it added.
func (r *rowReader) startStretch(first, n int) int {
	b := &r.block
	before := b.Len()
	n = r.copyListed(b.Numbers[before:before+n], first)
	if r.weightField >= 0 {
		b.Weights = slices.Grow(b.Weights, n)
		n = r.copyWithin(b.Weights[before:before+n], first, r.weightField, -math.SmallestNonzeroFloat64)
	}
	if r.hasOffsets() {
		n = r.copyOffsets(b.Offsets[before:before+n], first)
		b.Offsets = b.Offsets[:before+n]
	}
	if r.weightField >= 0 {
		b.Weights = b.Weights[:before+n]
	}
	b.Numbers = b.Numbers[:before+n]
	return n
}

// copyListed fills dst with the labels from row first on, until one is not listed. It returns how many it copied.
func (r *rowReader) copyListed(dst []float64, first int) int {
	cells, stride := r.frame.column(r.labelField)
	for k := range dst {
		label := cells[(first+k)*stride]
		if !r.listed.has(label) {
			return k
		}
		dst[k] = label
	}
	return len(dst)
}

// copyWithin is copyListed for a field whose numbers must be above low and below maxAmount.
func (r *rowReader) copyWithin(dst []float64, first, field int, low float64) int {
	cells, stride := r.frame.column(field)
	for k := range dst {
		x := cells[(first+k)*stride]
		if !(x > low && x < maxAmount) {
			return k
		}
		dst[k] = x
	}
	return len(dst)
}

// copyOffsets is copyListed for what readOffset returns.
func (r *rowReader) copyOffsets(dst []float64, first int) int {
	if r.offsetField >= 0 {
		dst = dst[:r.copyWithin(dst, first, r.offsetField, -maxAmount)]
	} else {
		clear(dst)
	}
	if r.exposureField < 0 {
		return len(dst)
	}
	if r.logarithms == nil {
		r.logarithms = new(logarithms)
		clear(r.logarithms[:]) // a fresh page that is read before it is written costs two faults
	}
	known := r.logarithms
	cells, stride := r.frame.column(r.exposureField)
	for k := range dst {
		exposure := cells[(first+k)*stride]
		if !(exposure > 0) {
			return k
		}
		slot := &known[math.Float64bits(exposure)*golden>>(64-logarithmBits)]
		if slot.of != exposure {
			slot.of, slot.is = exposure, math.Log(exposure)
		}
		dst[k] += slot.is
	}
	return len(dst)
}

// listedNumbers are the numbers among a block's labels.
type listedNumbers struct {
	// small has a bit for each of the whole numbers from -1 to 62, and others has the rest.
	small  uint64
	others []float64
	// isFull tells that the block lists no more numbers.
	isFull bool
}

func smallBit(x float64) uint64 {
	whole := int64(x)
	if float64(whole) != x {
		return 0
	}
	return 1 << uint64(whole+1)
}

func (l *listedNumbers) add(x float64, isFull bool) {
	l.isFull = isFull
	l.small |= smallBit(x)
	if smallBit(x) == 0 {
		l.others = append(l.others, x)
	}
}

// has reports whether a cell is a number that the block would not list again.
func (l *listedNumbers) has(cell float64) bool {
	return l.isFull && isNumeric(cell) || l.small&smallBit(cell) != 0 || slices.Contains(l.others, cell)
}

const (
	logarithmBits = 12
	// golden is 2^64 divided by the golden ratio. Its multiples spread evenly over 64 bits.
	golden = 0x9e3779b97f4a7c15
)

// logarithms remembers recent ones. Exposures repeat, being mostly whole days or months.
type logarithms [1 << logarithmBits]struct{ of, is float64 }
