package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A part is one thread's share of a working set.
type part struct {
	lo, hi  int // among the set's rows
	rows    []row
	entries []entry

	// Each slot has a unit, in which a step moves its weight by just the row's value, times the row's push.
	// perUnit is 1 over that, or 0 if none of the part's rows has the column.
	perUnit []float64
	// result has a sweep's sums, and then its change to the gradient. During the sweep the weights are there instead.
	result []float64

	// These describe the columns of X, in the part's rows.
	squares []float64
	seen    []byte // 0 for no row, 1 for one, and more for more
}

// A row is what a step needs to know, beside the entries.
type row struct {
	corner
	end      int     // of its entries
	residual float64 // the margin less the label, if its slope and all the slots' weights were 0
	singles  float64 // how far its singles lower that, for each unit of slope
	push     float64 // its weight, over the curvature
	rate     float64 // as in [corner.best]
	size     float64 // what the slope's move counts for in a residual
	weight   float64

	firstSlope float64 // when the set was built
	last       float64 // the margin less the label, in the last sweep
}

type entry struct {
	slot  uint32
	value float32
}

// These are the sums of a sweep, over the margins as its steps met them.
const (
	sumGap       = iota
	sumSquares   // of the violations
	sumDrifts    // the squares of the moves since the last sweep
	sumViolated  // the rows that have one
	sumUndecided // the rows whose slack is within the band
	sums
)

type sweepSums [sums]float64

// sweep steps on each row in turn. It writes the new slopes and their residual, and sets result.
func (p *part) sweep(ahead, slopes, newSlopes, residual []float64, band float64) {
	weights := p.result[sums:]
	kernel.Multiply(weights, ahead, p.perUnit)
	var found sweepSums
	start := 0
	for k := range p.rows {
		row := &p.rows[k]
		entries := p.entries[start:row.end]
		pages.Touch(entries)
		start = row.end
		old := slopes[k]
		r := row.residual - row.singles*old + dot(weights, entries)
		slope := row.best(r, old, row.rate)
		if slope != old {
			add(weights, (old-slope)*row.push, entries)
		}
		newSlopes[k], residual[k] = slope, (slope-old)*row.size

		found[sumDrifts] += (r - row.last) * (r - row.last)
		row.last = r
		old = row.clip(old) // an extrapolated slope may be out of bounds
		found[sumGap] += row.weight * row.gap(r, old)
		violation := row.violation(r, old)
		if violation >= 0 {
			found[sumSquares] += violation * violation
			found[sumViolated]++
		}
		if violation > -band {
			found[sumUndecided]++
		}
	}
	for slot, perUnit := range p.perUnit {
		weights[slot] = (float64(ahead[slot]*perUnit) - weights[slot]) * perUnit
	}
	copy(p.result, found[:])
}

func dot(weights []float64, entries []entry) float64 {
	var a, b, c, d float64
	for ; len(entries) >= 4; entries = entries[4:] {
		a += weights[entries[0].slot] * float64(entries[0].value)
		b += weights[entries[1].slot] * float64(entries[1].value)
		c += weights[entries[2].slot] * float64(entries[2].value)
		d += weights[entries[3].slot] * float64(entries[3].value)
	}
	for _, e := range entries {
		a += weights[e.slot] * float64(e.value)
	}
	return (a + b) + (c + d)
}

func add(weights []float64, scale float64, entries []entry) {
	for ; len(entries) >= 4; entries = entries[4:] {
		weights[entries[0].slot] += scale * float64(entries[0].value)
		weights[entries[1].slot] += scale * float64(entries[1].value)
		weights[entries[2].slot] += scale * float64(entries[2].value)
		weights[entries[3].slot] += scale * float64(entries[3].value)
	}
	for _, e := range entries {
		weights[e.slot] += scale * float64(e.value)
	}
}

// measure sets squares and seen, and makes room for the entries.
func (p *part) measure(s *workingSet) {
	d := s.X.Columns()
	p.squares, p.seen = zeroed(p.squares, d), zeroed(p.seen, d)
	reader, stored := rowReader{x: s.X}, 0
	squares, seen := p.squares, p.seen[:len(p.squares)]
	for _, i := range s.rows[p.lo:p.hi] {
		indices, values := reader.read(int(i))
		weight := s.relativeWeight(int(i))
		for k, j := range indices {
			squares[j] += weight * values[k] * values[k]
			seen[j] = seen[j]<<1 | 1
		}
		stored += len(indices) + 1
	}
	p.entries = resized(p.entries, stored)
}

// fill copies the part's rows. reach is how far each slot's weight moves for a unit of gradient, times its squares.
// gradient is the task's, which the singles' weights make up for at once.
func (p *part) fill(s *workingSet, reach, gradient []float64) {
	p.result = resized(p.result, sums+len(s.columns))
	p.perUnit = resized(p.perUnit, len(s.columns))
	units := p.result[sums-1:] // by slot plus 1, as in [builder.slots]
	p.setUnits(s, units[1:], reach)

	_, _, slopes := s.split(s.next)
	p.rows = resized(p.rows, p.hi-p.lo)
	reader, slots, end := rowReader{x: s.X}, s.slots, 0
	var singles []int32
	for k, i := range s.rows[p.lo:p.hi] {
		indices, values := reader.read(int(i))
		singles = slices.Grow(singles[:0], len(indices))[:len(indices)]
		entries := p.entries[end:]
		// Every entry is written to both lists, and kept in one. That needs no branch.
		kept := 0
		for at, j := range indices {
			slot := slots[j]
			entries[kept] = entry{slot - 1, float32(values[at] * units[slot])}
			singles[at-kept] = int32(at)
			kept += int((uint64(slot) + math.MaxUint32) >> 32)
		}
		singles = singles[:len(indices)-kept]
		if s.Intercept {
			entries[kept] = entry{uint32(s.head - 1), float32(units[s.head])}
			kept++
		}
		end += kept

		r := row{corner: s.corner(int(i)), end: end, weight: s.relativeWeight(int(i)), residual: s.At.Margins[i] - s.Labels[i]}
		r.firstSlope, r.last = s.Slopes[i], r.residual
		r.push = r.weight / s.curvature
		for _, at := range singles {
			j := int(indices[at])
			perRidge := values[at] / s.Ridge(j)
			r.singles += perRidge * values[at]
			r.residual -= perRidge * gradient[j]
		}
		r.singles *= r.weight / float64(s.Rows)
		r.residual += r.singles * s.Slopes[i]
		response := r.singles + r.push*squaredNorm(entries[:kept]) + s.headResponse()
		r.rate, r.size = 1/response, math.Sqrt(response*r.push)
		p.rows[k], slopes[p.lo+k] = r, s.Slopes[i]
	}
}

// setUnits gives the part a share of each tail column's reach, in proportion to its squares. The head's units are so
// small that its weights all but stand still.
func (p *part) setUnits(s *workingSet, units, reach []float64) {
	for slot, j := range s.columns {
		square := reach[slot]
		if slot >= s.head {
			square /= p.squares[j]
		}
		units[slot], p.perUnit[slot] = 0, 0
		if square > 0 && square < math.MaxFloat64 {
			units[slot] = math.Sqrt(square)
			p.perUnit[slot] = 1 / units[slot]
		}
	}
}

func squaredNorm(entries []entry) float64 {
	var even, odd float32
	for ; len(entries) >= 2; entries = entries[2:] {
		even += entries[0].value * entries[0].value
		odd += entries[1].value * entries[1].value
	}
	for _, e := range entries {
		even += e.value * e.value
	}
	return float64(even + odd)
}

// A rowReader gives indices and values for a row of any layout.
type rowReader struct {
	x       *matrix.Matrix
	indices []uint32
	ones    []float64
}

func (r *rowReader) read(i int) (indices []uint32, values []float64) {
	indices, values = r.x.Row(i)
	if r.x.IsDense() {
		for len(r.indices) < len(values) {
			r.indices = append(r.indices, uint32(len(r.indices)))
		}
		return r.indices, values
	}
	if values == nil {
		for len(r.ones) < len(indices) {
			r.ones = append(r.ones, 1)
		}
		values = r.ones[:len(indices)]
	}
	return indices, values
}

// resized returns n elements of any value, in x's memory if that has room.
func resized[T any](x []T, n int) []T {
	if n <= cap(x) {
		return x[:n]
	}
	pages.Release(x)
	return pages.Make[T](n + n/16)[:n]
}

func zeroed[T any](x []T, n int) []T {
	if n > cap(x) {
		return resized(x, n)
	}
	clear(x[:n])
	return x[:n]
}
