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
	lacksField := r.labelField < 0 || r.weightName != "" && r.weightField < 0 ||
		r.offsetName != "" && r.offsetField < 0 || r.exposureName != "" && r.exposureField < 0
	if f.Sparse() || lacksField || len(r.rename) > 0 || len(b.Words) > 0 {
		return first
	}
	width := len(f.Names)
	hasOffsets := r.hasOffsets()
	for end = first; end < f.Len(); end++ {
		cells := f.Cells[end*width:][:width]
		label := cells[r.labelField]
		weight, offset, exposure := cellOr(cells, r.weightField, 1), cellOr(cells, r.offsetField, 0), cellOr(cells, r.exposureField, 1)
		isProper := weight >= 0 && weight < maxAmount && math.Abs(offset) < maxAmount && exposure > 0
		if !isProper || !r.listed.has(label) {
			break
		}
		b.Numbers = append(b.Numbers, label)
		if r.weightField >= 0 {
			b.Weights = append(b.Weights, weight)
		}
		if r.exposureField >= 0 {
			offset += r.logOf(exposure)
		}
		if hasOffsets {
			b.Offsets = append(b.Offsets, offset)
		}
	}
	b.Lines = append(b.Lines, f.Lines[first:end]...)
	return end
}

func cellOr(cells []float64, field int, ifAbsent float64) float64 {
	if field < 0 {
		return ifAbsent
	}
	return cells[field]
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

const logarithmBits = 10

// logarithms remembers recent ones. Exposures repeat, being mostly whole days or months.
type logarithms [1 << logarithmBits]struct{ of, is float64 }

// logOf is math.Log for a number above 0.
func (r *rowReader) logOf(x float64) float64 {
	if r.logarithms == nil {
		r.logarithms = new(logarithms)
	}
	slot := &r.logarithms[hashNumber(x)>>(64-logarithmBits)]
	if slot.of != x {
		slot.of, slot.is = x, math.Log(x)
	}
	return slot.is
}
