// Package activeset minimises a small dense quadratic plus an L1 penalty, within bounds, exactly:
//
//	g.step + step'H step/2 + sum l1_j |w_j + step_j|
//
// Coordinate descent first finds about which weights are free, that is, at neither zero nor a bound.
// The feature-sign search of Lee, Battle, Raina and Ng's "Efficient Sparse Coding Algorithms" then
// finishes on a Cholesky factor of those. Where H is nearly singular, one weight after another reaches
// zero long before the rest have arrived, as in the simplex method. Each of those costs only an update of the factor.
// If they pile up all the same, an interior point method finds the free weights, and the search finishes from there.
package activeset

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A Solver holds H, and keeps its factor from one problem to the next. The zero Solver is ready for Reset.
type Solver struct {
	// Hurry, if set, is asked now and then whether to return the step as it is.
	Hurry func() bool
	// Threads, if over 1, share the work of a new factor. The result does not depend on them.
	Threads int

	order, stride int
	entries       []float64

	factor     cholesky.Updatable
	factored   []int // the weights in the factor, in its order
	isStale    bool  // the factor is of an earlier H
	hasCrossed bool
}

// Reset takes a new H, which must be definite, a row after another. It keeps the slice.
func (s *Solver) Reset(entries []float64, order int) {
	s.ResetTo(&cholesky.Matrix{Order: order, Stride: order, Data: entries})
}

// ResetTo is Reset for a matrix that has both triangles.
func (s *Solver) ResetTo(h *cholesky.Matrix) {
	s.entries, s.order, s.stride, s.isStale = h.Data, h.Order, h.Stride, true
}

// Reserve makes room for an H of up to some order. Only the part that a factor touches costs memory.
func (s *Solver) Reserve(order int) { s.factor.Reserve(order) }

// Release gives the factor's memory back to the system.
func (s *Solver) Release() { s.factor.Release() }

// Keep takes all weights but some out of the factor. The caller may then change the others' rows and columns of H, without Reset.
func (s *Solver) Keep(isKept []bool) {
	for k := len(s.factored) - 1; k >= 0 && !s.isStale; k-- {
		if !isKept[s.factored[k]] {
			s.remove(k, nil)
		}
	}
}

func (s *Solver) row(j int) []float64 { return s.entries[j*s.stride:][:s.order] }

// Minimise returns the best step from w. It ignores the terms' ridges, which belong in g and H.
func (s *Solver) Minimise(w, g []float64, terms []penalty.Term) (step []float64) {
	s.hasCrossed = false
	p := &search{Solver: s, w: w, g: g, terms: terms, step: make([]float64, s.order), slopes: slices.Clone(g)}
	if s.isStale || tuning.FactorAnew(len(p.pulled()), len(s.factored)) {
		p.descendCoordinates()
	}
	s.factor.SetThreads(s.Threads)
	p.factorFree()
	for range tuning.ActiveSetCycles + s.order {
		before := p.fall
		if !p.minimiseFree() {
			p.crossInterior()
			continue
		}
		isStuck := p.freed && !(p.fall > before)
		if isStuck || p.mustHurry() || !p.freeMore() {
			break
		}
	}
	return p.step
}

// WasHard reports whether the last call of Minimise turned to the interior point method. H is then about singular on the
// free weights, and the slopes of the held ones say little about which of them will stay so.
func (s *Solver) WasHard() bool { return s.hasCrossed }

// SmallestPivot returns the least ratio of a pivot to its entry of H's diagonal, among the weights that the last call of
// Minimise left free. It is tiny if their columns nearly depend on each other.
func (s *Solver) SmallestPivot() float64 {
	smallest := 1.0
	for k, j := range s.factored {
		smallest = min(smallest, s.factor.Pivot(k)/s.row(j)[j])
	}
	return smallest
}

// Fall estimates how far the objective is above its minimum, at about the weights where the last call of Minimise ended.
// It takes Newton's step on those that were free there, and moves each of the others alone.
func (s *Solver) Fall(w, g []float64, terms []penalty.Term) (fall float64) {
	slopes := make([]float64, len(s.factored))
	for k, j := range s.factored {
		slopes[k] = g[j] + terms[j].Abs.Slope(cmp.Or(w[j], -g[j]))
	}
	step := slices.Clone(slopes)
	s.factor.Solve(step)
	for j, isFree := range s.inFactor() {
		pull, _ := terms[j].Pull(w[j], g[j])
		if !isFree && pull > 0 {
			fall += pull * pull / s.row(j)[j]
		}
	}
	return (fall + kernel.Dot(step, slopes)) / 2
}

// A search is one call of Minimise.
type search struct {
	*Solver
	w, g, step []float64
	terms      []penalty.Term
	slopes     []float64 // g + H step, as of the last call of measureSlopes
	fall       float64   // of the objective, since the coordinate descent
	freed      bool      // freeMore has been at work
	updates    float64   // the cost of those to the factor
	inside     *interior // nil until it is needed

	// For each weight in the factor: its side of zero, and its slope including the penalty's.
	sides, freeSlopes []float64
}

func (p *search) mustHurry() bool { return p.Hurry != nil && p.Hurry() }

func (p *search) weight(j int) float64 { return p.terms[j].Move(p.w[j], p.step[j]) }

func (p *search) isFree(j int) bool { return p.terms[j].IsFree(p.weight(j)) }

// descendCoordinates sweeps until the free weights have been the same for a while. A sweep
// costs less than one update of the factor does.
func (p *search) descendCoordinates() {
	calm := 0
	for sweep := 0; sweep < tuning.WarmingSweeps && calm < tuning.CalmSweeps; sweep++ {
		calm++
		for j, old := range p.step {
			row := p.row(j)
			next := p.terms[j].Descend(p.w[j], old, p.slopes[j], row[j])
			if next == old {
				continue
			}
			wasFree := p.isFree(j)
			p.step[j] = next
			if wasFree != p.isFree(j) {
				calm = 0
			}
			kernel.Axpy(p.slopes, next-old, row, p.slopes)
		}
	}
	p.measureSlopes()
}

func (p *search) measureSlopes() {
	copy(p.slopes, p.g)
	for j, step := range p.step {
		if step != 0 {
			kernel.Axpy(p.slopes, step, p.row(j), p.slopes)
		}
	}
}

// factorFree makes the factor that of the free weights. It updates the last one if that is cheaper.
func (p *search) factorFree() {
	var free []int
	for j := range p.order {
		if p.isFree(j) {
			free = append(free, j)
		}
	}
	var missing []int
	if !p.isStale {
		inFactor := p.inFactor()
		missing = slices.DeleteFunc(slices.Clone(free), func(j int) bool { return inFactor[j] })
	}
	extra := len(p.factored) + len(missing) - len(free)
	if p.isStale || tuning.FactorAnew(len(missing)+extra, len(free)) {
		p.factorAnew(free, tuning.MinExactPivot)
	} else {
		for k := len(p.factored) - 1; k >= 0; k-- {
			if !p.isFree(p.factored[k]) {
				p.remove(k, nil)
			}
		}
		p.append(missing)
	}
	p.sides, p.freeSlopes = p.sides[:0], p.freeSlopes[:0]
	for _, j := range p.factored {
		p.addSlope(j, p.weight(j))
	}
}

// factorAnew makes the factor that of some weights. It returns the places whose pivots it had to raise.
func (s *Solver) factorAnew(weights []int, minPivot float64) (raised []int) {
	s.factored, s.isStale = weights, false
	return s.factor.Reset(len(weights), s.order, minPivot, func(i int, row []float64) { s.gather(row, weights[i], weights[i:]) })
}

func (s *Solver) inFactor() []bool {
	in := make([]bool, s.order)
	for _, j := range s.factored {
		in[j] = true
	}
	return in
}

// gather sets dst to some entries of H's row j.
func (s *Solver) gather(dst []float64, j int, columns []int) {
	row := s.row(j)
	for k, column := range columns {
		dst[k] = row[column]
	}
}

func (s *Solver) remove(k int, half []float64) {
	s.factor.Remove(k, half)
	s.factored = slices.Delete(s.factored, k, k+1)
}

func (s *Solver) append(weights []int) {
	column := make([]float64, len(s.factored)+len(weights))
	for _, j := range weights {
		s.factored = append(s.factored, j)
		s.gather(column, j, s.factored)
		s.factor.Append(column[:len(s.factored)])
	}
}

// addSlope records the side and the slope of the factor's next weight.
func (p *search) addSlope(j int, side float64) {
	p.sides = append(p.sides, math.Copysign(1, side))
	p.freeSlopes = append(p.freeSlopes, p.slopes[j]+p.terms[j].Abs.Slope(side))
}

// minimiseFree goes to the minimum in the free weights. On the way it holds each that reaches a stop.
// It returns false if it has given up, because crossing the interior would be quicker.
func (p *search) minimiseFree() bool {
	half := slices.Clone(p.freeSlopes)
	p.factor.Forward(half)
	var uphill []float64 // minus the Newton step
	for {
		decrement := kernel.Dot(half, half)
		if !(decrement > 0 && decrement < math.MaxFloat64) {
			return true
		}
		uphill = append(uphill[:0], half...)
		p.factor.Backward(uphill)
		length, first, firstStop, blocking := p.findStops(uphill)
		updateCost := tuning.UpdateCost(len(p.factored))
		if blocking > 0 && p.mayCross() && tuning.InteriorPays(p.updates, float64(blocking)*updateCost, p.order) {
			return false
		}
		for k, j := range p.factored {
			p.step[j] -= length * uphill[k]
		}
		p.fall += length * (1 - length/2) * decrement
		kernel.Scale(p.freeSlopes, 1-length, p.freeSlopes)
		if blocking == 0 {
			return true
		}
		j := p.factored[first]
		p.step[j] = firstStop - p.w[j]
		kernel.Scale(half, 1-length, half)
		p.remove(first, half)
		p.updates += updateCost
		half = half[:len(half)-1]
		p.sides = slices.Delete(p.sides, first, first+1)
		p.freeSlopes = slices.Delete(p.freeSlopes, first, first+1)
		if p.mustHurry() {
			return true
		}
	}
}

// findStops returns the share of a Newton step at which the first weight reaches a stop, that weight's place
// in the factor, and the stop. blocking counts the weights that the whole step would take past one.
func (p *search) findStops(uphill []float64) (length float64, first int, firstStop float64, blocking int) {
	length = 1
	for k, j := range p.factored {
		if uphill[k] == 0 {
			continue
		}
		stop := p.terms[j].NextStop(p.sides[k], -uphill[k])
		arrival := max((p.weight(j)-stop)/uphill[k], 0)
		if arrival < 1 {
			blocking++
		}
		if arrival < length {
			length, first, firstStop = arrival, k, stop
		}
	}
	return length, first, firstStop, blocking
}

// A candidate is a held weight that would gain by moving alone, to one side of zero.
type candidate struct {
	weight     int
	gain, side float64
}

// pulled returns the candidates outside the factor.
func (p *search) pulled() (candidates []candidate) {
	for j, isFree := range p.inFactor() {
		pull, side := p.terms[j].Pull(p.weight(j), p.slopes[j])
		if !isFree && pull > tuning.NegligiblePull(float64(p.terms[j].Abs), p.g[j]) {
			candidates = append(candidates, candidate{j, pull * pull / p.row(j)[j], side})
		}
	}
	return candidates
}

// freeMore frees the best candidates, and reports whether there are any.
func (p *search) freeMore() bool {
	p.measureSlopes()
	candidates := p.pulled()
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.gain, a.gain) })
	var weights []int
	for _, c := range candidates[:min(len(candidates), tuning.WeightsToFree(len(p.factored)))] {
		weights = append(weights, c.weight)
		p.addSlope(c.weight, c.side)
	}
	p.append(weights)
	p.updates += float64(len(weights)) * tuning.UpdateCost(len(p.factored)) / 2
	p.freed = true
	return len(weights) > 0
}
