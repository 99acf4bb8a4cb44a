package frame

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// sparseRows finds a row in one cache miss, and gives rows of ones their values.
type sparseRows struct {
	columns int
	rows    []sparseRow
}

type sparseRow struct {
	indices []uint32
	values  []float64
}

func newSparseRows(x *matrix.Matrix) *sparseRows {
	s := &sparseRows{x.Columns(), make([]sparseRow, x.Rows())}
	var ones []float64
	for i := range s.rows {
		indices, values := x.Row(i)
		if values == nil {
			if len(ones) < len(indices) {
				ones = slices.Repeat([]float64{1}, 2*len(indices))
			}
			values = ones[:len(indices)]
		}
		s.rows[i] = sparseRow{indices, values}
	}
	return s
}

// fetch starts to load the coming rows, each a step further than the one after
// it. It returns the coordinates that are worth loading for the first.
func (s *sparseRows) fetch(next Next) []uint32 {
	kernel.Prefetch(s.rows[next[2] : next[2]+1])
	kernel.Prefetch(s.rows[next[1]].indices)
	if kernel.Prefetch(s.rows[next[1]].values); s.columns < 1<<14 {
		return nil
	}
	return s.rows[next[0]].indices
}

// A coordinate is all that a step needs of one column, in half a cache line.
type coordinate struct {
	v, pull, sum float64
	steps        uint32 // that v has taken
	rule         uint32
}

// maxTables bounds the memory for columns that all differ in their rule.
const maxTables = 64

// lazy brings a coordinate up to date when a row has it.
type lazy struct {
	*sparseRows
	coordinates     []coordinate
	rules           []rule
	shrink, average bool
}

func newLazy(rows *sparseRows) *lazy {
	return &lazy{sparseRows: rows, coordinates: pages.Make[coordinate](rows.columns)}
}

func (l *lazy) configure(rules *rules, limit int) {
	l.rules, l.shrink = rules.distinct, rules.shrink
	for k := range min(len(l.rules), maxTables) {
		l.rules[k].tabulate(limit)
	}
	for j, number := range rules.numbers {
		l.coordinates[j].rule = number
	}
}

func (l *lazy) begin(v, pull []float64, average bool) {
	for j := range l.coordinates {
		c := &l.coordinates[j]
		c.v, c.pull, c.sum, c.steps = v[j], pull[j], v[j], 0
	}
	l.average = average
}

func (l *lazy) prefetch(next Next) { kernel.PrefetchAt(l.coordinates, l.fetch(next)) }

// catchUp takes the steps that some coordinates have missed, and returns their
// dot product with values. It leaves their counts of steps for move to set.
func (l *lazy) catchUp(indices []uint32, values []float64, now uint32) (z float64) {
	coordinates, rules, shrink, average := l.coordinates, l.rules, l.shrink, l.average
	values = values[:len(indices)]
	for k, j := range indices {
		c := &coordinates[j]
		u, missed := &rules[c.rule], now-c.steps
		v, pull := c.v, u.step*c.pull
		if v == 0 && pull <= u.threshold && pull >= -u.threshold {
			continue // as most do under an L1 penalty
		}
		reach, tabulated := u.lookUp(missed)
		if !tabulated {
			reach = u.exactReach(missed)
		}
		if average {
			c.sum += u.total(v, pull, reach, missed)
		}
		after := u.along(v, pull, reach)
		if shrink && after*v <= 0 {
			after = u.cross(v, pull, missed)
		}
		c.v, z = after, z+after*values[k]
	}
	return z
}

func (l *lazy) margin(i int, now uint32) float64 {
	return l.catchUp(l.rows[i].indices, l.rows[i].values, now)
}

func (l *lazy) move(i int, a, learn float64, now uint32) {
	coordinates, rules, indices := l.coordinates, l.rules, l.rows[i].indices
	for k, x := range l.rows[i].values[:len(indices)] {
		c := &coordinates[indices[k]]
		u := &rules[c.rule]
		v := c.v - u.step*(a*x+c.pull)
		// This is Shrink without its branches, which nothing could predict.
		above, below := v-u.threshold, v+u.threshold
		v = ((above + math.Abs(above)) + (below - math.Abs(below))) / 2 * u.decay
		c.v, c.pull, c.sum, c.steps = v, c.pull+learn*x, c.sum+v, now+1
	}
}

func (l *lazy) end(dst []float64, now uint32) {
	var indices [256]uint32
	var unused [256]float64
	for first := 0; first < len(dst); first += len(indices) {
		part := indices[:min(len(indices), len(dst)-first)]
		for k := range part {
			part[k] = uint32(first + k)
		}
		l.catchUp(part, unused[:], now)
		for _, j := range part {
			if dst[j] = l.coordinates[j].v; l.average {
				dst[j] = l.coordinates[j].sum
			}
		}
	}
}
