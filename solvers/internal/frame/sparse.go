package frame

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A coordinate is all that a step needs of one column, in half a cache line.
type coordinate struct {
	v, pull, sum float64
	steps        uint32 // that v has taken
	rule         uint32
}

// maxTables bounds the memory for columns that all differ in their rule.
const maxTables = 64

// sparse updates a coordinate when a row has it.
type sparse struct {
	x               *matrix.Matrix
	coordinates     []coordinate
	rules           []rule
	ones            []float64
	shrink, average bool
}

func newSparse(x *matrix.Matrix) *sparse {
	return &sparse{x: x, coordinates: pages.Make[coordinate](x.Columns())}
}

func (s *sparse) configure(of func(int) rule, limit int) {
	numbers := map[[3]float64]uint32{}
	s.rules, s.shrink = s.rules[:0], false
	var last [3]float64
	var number uint32
	for j := range s.coordinates {
		u := of(j)
		if key, known := [3]float64{u.step, u.threshold, u.r}, false; key != last || j == 0 {
			if number, known = numbers[key]; !known {
				if number = uint32(len(s.rules)); number < maxTables {
					u.tabulate(limit)
				}
				numbers[key], s.rules, s.shrink = number, append(s.rules, u), s.shrink || u.threshold > 0
			}
			last = key
		}
		s.coordinates[j].rule = number
	}
}

func (s *sparse) begin(v, pull []float64, average bool) {
	for j := range s.coordinates {
		c := &s.coordinates[j]
		c.v, c.pull, c.sum, c.steps = v[j], pull[j], v[j], 0
	}
	s.average = average
}

func (s *sparse) prefetch(soon, later int) {
	indices, values := s.x.Row(later)
	kernel.Prefetch(indices)
	kernel.Prefetch(values)
	if len(s.coordinates) > 1<<14 {
		indices, _ = s.x.Row(soon)
		kernel.PrefetchAt(s.coordinates, indices)
	}
}

func (s *sparse) row(i int) ([]uint32, []float64) {
	indices, values := s.x.Row(i)
	if values == nil {
		for len(s.ones) < len(indices) {
			s.ones = append(s.ones, 1)
		}
		values = s.ones
	}
	return indices, values[:len(indices)]
}

// catchUp takes the steps that a coordinate has missed.
func (s *sparse) catchUp(c *coordinate, now uint32) {
	u, missed := &s.rules[c.rule], now-c.steps
	reach, pull := u.reach(missed), u.step*c.pull
	if s.average {
		c.sum += u.total(c.v, pull, reach, missed)
	}
	if s.shrink {
		c.v = u.advance(c.v, pull, reach, missed)
	} else {
		c.v -= reach * (u.r*c.v + pull)
	}
}

// margin leaves the row's counts of steps for move to set.
func (s *sparse) margin(i int, now uint32) (z float64) {
	indices, values := s.row(i)
	coordinates := s.coordinates
	if u := s.only(now); u != nil {
		low, high, step, r := u.low, u.high, u.step, u.r
		for k, j := range indices {
			c := &coordinates[j]
			missed := now - c.steps
			a, b := low[missed%tableSize], high[missed/tableSize]
			c.v -= (a + b - r*a*b) * (r*c.v + step*c.pull)
			z += c.v * values[k]
		}
		return z
	}
	for k, j := range indices {
		c := &coordinates[j]
		s.catchUp(c, now)
		z += c.v * values[k]
	}
	return z
}

// only returns the rule if all columns share one, and steps are linear in it.
// That is the usual case, and its loops are twice as fast without the others.
func (s *sparse) only(now uint32) *rule {
	if len(s.rules) != 1 || s.shrink || s.average || int(now/tableSize) >= len(s.rules[0].high) {
		return nil
	}
	return &s.rules[0]
}

func (s *sparse) move(i int, a, learn float64, now uint32) {
	indices, values := s.row(i)
	coordinates := s.coordinates
	if u := s.only(now); u != nil {
		step, decay := u.step, u.decay
		for k, j := range indices {
			c, x := &coordinates[j], values[k]
			c.v, c.pull, c.steps = (c.v-step*(a*x+c.pull))*decay, c.pull+learn*x, now+1
		}
		return
	}
	for k, j := range indices {
		c, x := &coordinates[j], values[k]
		u := &s.rules[c.rule]
		v := c.v - u.step*(a*x+c.pull)
		if s.shrink {
			v = kernel.Shrink(v, u.threshold)
		}
		v *= u.decay
		c.v, c.pull, c.sum, c.steps = v, c.pull+learn*x, c.sum+v, now+1
	}
}

func (s *sparse) end(dst []float64, now uint32) {
	for j := range s.coordinates {
		c := &s.coordinates[j]
		s.catchUp(c, now)
		if dst[j] = c.v; s.average {
			dst[j] = c.sum
		}
	}
}
