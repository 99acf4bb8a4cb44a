package frame

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A step that misses a coordinate does v = shrink(v - c, threshold)/(1 + r) to
// it, with c its step size times its pull. A rule does many of those at once.
// It replaces Appendix A.10 of the SAGA++ paper, which has two wrong signs and
// lets no iterate jump over zero.
type rule struct {
	step, threshold, r float64
	decay, logGrowth   float64 // 1/(1+r) and log(1+r)
	// reach(k) for k below tableSize, and for its multiples. Nil means compute it.
	low  *[tableSize]float64
	high []float64
}

const tableSize = 256

// rules holds every column's rule. Few differ, unless columns are scaled.
type rules struct {
	distinct []rule
	numbers  []uint32 // in distinct
	shrink   bool     // some rule has a threshold
}

func (all *rules) set(columns int, of func(j int) (step, threshold, r float64)) {
	*all = rules{distinct: all.distinct[:0], numbers: all.numbers[:0]}
	known := map[[3]float64]uint32{}
	var last [3]float64
	var number uint32
	for j := range columns {
		step, threshold, r := of(j)
		if key, seen := [3]float64{step, threshold, r}, false; key != last || j == 0 {
			if number, seen = known[key]; !seen {
				number, all.shrink = uint32(len(all.distinct)), all.shrink || threshold > 0
				known[key], all.distinct = number, append(all.distinct, newRule(step, threshold, r))
			}
			last = key
		}
		all.numbers = append(all.numbers, number)
	}
}

func newRule(step, threshold, r float64) rule {
	return rule{step: step, threshold: threshold, r: r, decay: 1 / (1 + r), logGrowth: math.Log1p(r)}
}

// tabulate prepares reach for up to limit steps.
func (u *rule) tabulate(limit int) {
	u.low, u.high = new([tableSize]float64), make([]float64, limit/tableSize+1)
	for k := range u.low {
		u.low[k] = u.exactReach(uint32(k))
	}
	for k := range u.high {
		u.high[k] = u.exactReach(uint32(k * tableSize))
	}
}

// reach is the sum of decay^q for q from 1 to k: how far k steps take a unit
// pull. They leave 1 - r*reach of where they began.
func (u *rule) reach(k uint32) float64 {
	if reach, tabulated := u.lookUp(k); tabulated {
		return reach
	}
	return u.exactReach(k)
}

func (u *rule) lookUp(k uint32) (reach float64, tabulated bool) {
	if high := int(k / tableSize); high < len(u.high) {
		a, b := u.low[k%tableSize], u.high[high]
		return a + b - u.r*a*b, true
	}
	return 0, false
}

func (u *rule) exactReach(k uint32) float64 {
	if u.r == 0 {
		return float64(k)
	}
	return -math.Expm1(-float64(k)*u.logGrowth) / u.r
}

// total is the sum of v after each of k steps with no threshold, given reach(k).
func (u *rule) total(v, c, reach float64, k uint32) float64 {
	steps := float64(k)
	if steps*u.r < 1e-5 {
		return v*reach - c*steps*(steps+1)/2*(1-u.r*(steps+2)/3)
	}
	return v*reach - c*(steps-reach)/u.r
}

// along returns v after k steps, given reach(k), if there is no threshold or v
// keeps its sign: the steps are then linear.
func (u *rule) along(v, c, reach float64) float64 {
	return v - reach*(u.r*v+c+math.Copysign(u.threshold, v))
}

// cross returns v after k steps in which it reaches or leaves zero. It goes
// from one change of sign to the next.
func (u *rule) cross(v, c float64, k uint32) float64 {
	if math.Abs(c) <= u.threshold && k > 0 {
		return 0 // so weak a pull cannot take it further
	}
	for k > 0 && !math.IsNaN(v) {
		v, k = kernel.Shrink(v-c, u.threshold)*u.decay, k-1
		sign := math.Copysign(1, v)
		size, fall, steps := sign*v, sign*c+u.threshold, k
		if fall > 0 {
			// These many steps leave size above zero.
			until := size / fall
			if u.r > 0 {
				until = math.Log1p(u.r*until) / u.logGrowth
			}
			steps = uint32(min(max(math.Ceil(until)-1, 0), float64(k)))
		}
		v, k = sign*(size-u.reach(steps)*(u.r*size+fall)), k-min(steps, k)
	}
	return v
}
