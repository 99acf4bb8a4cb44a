package table

import (
	"math"
	"strings"

	"github.com/ringopt/ringopt/internal/kernel"
)

// This file counts the cells of one frame.

// tallyRows counts the cells of the chosen rows.
func (v *Surveyor) tallyRows() {
	v.uses = zeroed(v.uses, len(v.meanings))
	for _, field := range v.counted {
		v.fields[field] = nil
	}
	v.counted = v.counted[:0]
	v.lacksNumbers, v.textIsWords = false, false
	switch {
	case len(v.chosen) == 0:
	case v.frame.Sparse():
		v.tallySparse()
	default:
		v.tallyDense()
	}
}

func (v *Surveyor) tallySparse() {
	// A field that has nothing but plain numbers needs only its sums.
	f := v.frame
	v.needsCounts = zeroed(v.needsCounts, len(v.names))
	for at, x := range f.Cells {
		if !isNumeric(x) {
			v.needsCounts[f.Fields[at]] = true
		}
	}
	for field := range v.names {
		v.needsCounts[field] = v.needsCounts[field] || !v.totals[field].quick
		if v.needsCounts[field] {
			v.startCounts(field)
		} else {
			v.startSums(field)
		}
	}
	for _, i := range v.chosen {
		cells, fields := f.Row(int(i))
		for k, x := range cells {
			if v.needsCounts[fields[k]] {
				v.tallyCell(i, int(fields[k]), x)
			} else {
				v.tallyNumber(int(fields[k]), x)
			}
		}
	}
	v.countWords()
	for field := range v.names {
		if field+talliesAhead < len(v.names) && v.itemPositions[field+talliesAhead] > 0 {
			kernel.Prefetch(v.itemTotals[v.itemPositions[field+talliesAhead]-1:][:1])
		}
		if !v.needsCounts[field] {
			v.addSparseFrame(field)
		}
	}
}

func (v *Surveyor) tallyDense() {
	v.textIsWords = v.countTextUses()
	isShort := v.isShort()
	for field := 0; field < len(v.totals); field++ {
		if isShort {
			field = v.addFractions(field)
		}
		if field == len(v.totals) {
			break
		}
		totals := &v.totals[field]
		if totals.quick && v.addNumbers(field, totals) {
			continue
		}
		v.startCounts(field)
		if !v.textIsWords || v.fields[field].kind != Text {
			v.tallyColumn(field)
		}
	}
	v.countWords()
	if v.textIsWords {
		for _, field := range v.textFields {
			v.finishTextField(int(field))
		}
	}
}

// tallyColumn is tallyCell for a whole column of a dense frame.
func (v *Surveyor) tallyColumn(field int) {
	sums := &v.sums[field]
	cells, width := v.frame.column(field)
	for rest := v.chosen; len(rest) > 0; rest = rest[1:] {
		if !sums.careful {
			rest = rest[sums.addUsual(cells, width, rest[:len(rest)-1]):]
		}
		v.tallyCell(rest[0], field, cells[int(rest[0])*width])
	}
}

// addUsual adds a column's cells in some rows, for as long as each is a number within the range so far. It
// returns how many it added. It is not inlined, so that its sums stay in registers.
//
//go:noinline
func (s *numberSums) addUsual(cells []float64, stride int, rows []int32) (n int) {
	low, high, sum, zeros := s.min, s.max, s.sum, s.zeros
	areNeighbours := len(rows) > 0 && int(rows[len(rows)-1]-rows[0]) == len(rows)-1
	// A rising column stops at once, each time.
	if areNeighbours && cells[int(rows[0])*stride] <= high {
		var more int64
		n, more, sum = kernel.AddWithin(cells[int(rows[0])*stride:], stride, len(rows), low, high, sum)
		zeros += more
	}
	for ; n < len(rows); n++ {
		x := cells[int(rows[n])*stride]
		if !(x >= low && x <= high) {
			break
		}
		sum += x
		zeros += isZero(x)
	}
	s.sum, s.zeros = sum, zeros
	s.count += int64(n)
	return n
}

// isZero returns 1 or 0, without a branch.
func isZero(x float64) int64 { return int64((math.Float64bits(x)&^(1<<63) - 1) >> 63) }

// tallyCell counts one cell of row i. For a word it counts only the use, and countWords does the rest.
func (v *Surveyor) tallyCell(i int32, field int, x float64) {
	c := v.fields[field]
	if !isNumeric(x) {
		v.uses[Code(x)+1]++
		if Code(x) < 0 {
			c.Missing++
		}
		v.tallyWord(i, field, x)
		return
	}
	if c.mayBeID {
		c.hashNumber(x)
	}
	v.tallyNumber(field, x)
}

func (v *Surveyor) tallyNumber(field int, x float64) {
	sums := &v.sums[field]
	sums.countNumber(x)
	if sums.careful {
		sums.addDistance(x, v.transformOf(field), sums.count == 1)
	} else {
		sums.sum += x
	}
}

// countNumber updates all figures but the sums.
func (s *numberSums) countNumber(x float64) {
	if x < s.min {
		s.min = x
	}
	if x > s.max {
		s.max = x
		if x == math.Trunc(x) {
			s.rises++
		}
	}
	s.count++
	s.zeros += isZero(x)
}

// addDistance updates careful sums. transform may be nil.
func (s *numberSums) addDistance(x float64, transform func(float64) float64, isFirst bool) {
	if transform != nil {
		x = transform(x)
	}
	if isFirst {
		s.origin = x
	}
	x -= s.origin
	s.squares += x * x
	s.sum += x
}

// recordFirst records a word of row i, unless an earlier one is recorded.
func (v *Surveyor) recordFirst(first *Sighting, i int32, m *meaning) {
	if first.Text == "" {
		first.Place = Place{File: v.at.File, Block: v.at.Block, Line: int(v.frame.Lines[i])}
		first.Text = strings.Clone(m.level[:min(len(m.level), quotedBytes)])
	}
}

// hashNumber records a number of a column that may be an id.
func (c *fieldCounts) hashNumber(x float64) {
	if x != math.Trunc(x) {
		c.Fractions++
	}
	c.hashes = append(c.hashes, hashNumber(x))
	c.Repeats = c.Repeats || x == c.previous
	c.previous = x
}
