package quadratic

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

const (
	// damping, times a column's squared size, is added to the diagonal. It is above the matrix's rounding
	// error, so columns may depend on each other. Further steps undo its effect on all but such columns.
	damping = 1e-12
	// slopeNoise is the relative rounding error of a slope.
	slopeNoise = 1e-14
	// maxRefinements limits the steps in a row that free no weight and hold none.
	maxRefinements = 4
)

// An ActiveSet finds the exact minimum of a model plus a term for each weight. A weight is held at zero or at
// a bound, or else it is free within a segment on which its term is smooth. Each step is Newton's on the
// free weights, and holds those that it takes to the end of their segment. Once a step holds none, the
// weights that pull hardest are freed.
//
// The factor of the free weights' matrix follows those changes. It lasts from one call to the next, so
// a path of L1 penalties costs little more than its last fit.
type ActiveSet struct {
	*Model
	// Step is the sum of the last call's moves. It has the digits that adding them to the weights lost.
	Step []float64

	terms []penalty.Term
	w, g  []float64
	// sides is 0 for a held weight. For a free one it is the sign of its segment, or 1 if that may hold 0.
	sides []float64

	factor   cholesky.Updatable
	factored []int     // the factor's columns, in its order
	ridges   []float64 // the ridges that it includes

	direction, curved []float64 // curved is H times the direction
}

// NewActiveSet returns one for a model.
func NewActiveSet(m *Model) *ActiveSet {
	vector := func() []float64 { return make([]float64, m.H.Order) }
	return &ActiveSet{Model: m, Step: vector(), sides: vector(), ridges: vector(), direction: vector(), curved: vector()}
}

// Release gives the memory of the factor and of the model back to the system.
func (a *ActiveSet) Release() {
	a.factor.Release()
	a.H.Release()
}

// Minimise moves w, which must be within its bounds, to the minimum. g is the gradient there without
// the terms, and follows w. Minimise reports whether every slope has ended within its rounding error.
// It gives up if stop, which may be nil, tells it to.
func (a *ActiveSet) Minimise(terms []penalty.Term, w, g []float64, stop func() bool) (settled bool) {
	a.terms, a.w, a.g = terms, w, g
	first := slices.Clone(g)
	clear(a.Step)
	for j, term := range terms {
		a.sides[j] = 0
		if term.Inside(w[j]) && (w[j] != 0 || term.Abs == 0) {
			a.sides[j] = a.sideOf(j, 1)
		}
	}
	a.free()
	refinements := 0
	for range 100 + 10*len(w) {
		if stop != nil && stop() {
			return false
		}
		a.updateFactor()
		a.findDirection()
		heldAny := a.move()
		if heldAny {
			// Where columns depend on each other the direction was huge, and so were the errors that it left in g.
			copy(g, first)
			a.addProduct(g, a.Step)
		}
		if heldAny || a.free() {
			refinements = 0
			continue
		}
		refinements++
		if a.isSettled() || refinements == maxRefinements {
			break
		}
	}
	return a.isSettled() && !a.free()
}

// sideOf returns the side of zero that weight j is on, once it has moved a little in a direction.
func (a *ActiveSet) sideOf(j int, direction float64) float64 {
	return math.Copysign(1, cmp.Or(a.w[j], direction))
}

// slope returns that of the model and the term in weight j, on one side of zero.
func (a *ActiveSet) slope(j int, side float64) float64 {
	return a.g[j] + a.terms[j].Ridge*a.w[j] + a.terms[j].Abs.Slope(side)
}

// noise returns the rounding error of a slope in weight j, given the model's termsSize.
func (a *ActiveSet) noise(j int, termsSize float64) float64 {
	term := &a.terms[j]
	return slopeNoise * (a.sizes[j]*termsSize + term.Ridge*math.Abs(a.w[j]) + float64(term.Abs))
}

func (a *ActiveSet) isSettled() bool {
	size := a.termsSize(a.w)
	for j, side := range a.sides {
		if side != 0 && !(math.Abs(a.slope(j, side)) <= a.noise(j, size)) {
			return false
		}
	}
	return true
}

// diagonal returns what the factor adds to H in column j. It is positive even for an empty column.
func (a *ActiveSet) diagonal(j int) float64 {
	return cmp.Or(a.terms[j].Ridge+damping*a.sizes[j]*a.sizes[j], 1)
}

// free frees the held weights that would gain most by moving alone, and reports whether there were any.
func (a *ActiveSet) free() bool {
	type candidate struct {
		column     int
		side, gain float64
	}
	var candidates []candidate
	size, freeCount := a.termsSize(a.w), 0
	for j, term := range a.terms {
		if a.sides[j] != 0 {
			freeCount++
			continue
		}
		for _, direction := range [2]float64{-1, 1} {
			side := a.sideOf(j, direction)
			fall := -direction * a.slope(j, side)
			if fall > a.noise(j, size) && a.w[j] != term.End(direction) {
				candidates = append(candidates, candidate{j, side, fall * fall / (a.H.Row(j)[0] + a.diagonal(j))})
			}
		}
	}
	slices.SortStableFunc(candidates, func(x, y candidate) int { return cmp.Compare(y.gain, x.gain) })
	for _, c := range candidates[:min(len(candidates), tuning.FreedAtOnce(freeCount))] {
		a.sides[c.column] = c.side
	}
	return len(candidates) > 0
}

// updateFactor makes the factor that of the free weights, by a change for each weight or afresh.
func (a *ActiveSet) updateFactor() {
	isFactored := make([]bool, len(a.sides))
	var leaving, entering []int
	isStale := len(a.factored) == 0
	for place, j := range a.factored {
		isFactored[j] = true
		isStale = isStale || a.ridges[j] != a.terms[j].Ridge
		if a.sides[j] == 0 {
			leaving = append(leaving, place)
		}
	}
	for j, side := range a.sides {
		a.ridges[j] = a.terms[j].Ridge
		if side != 0 && !isFactored[j] {
			entering = append(entering, j)
		}
	}
	if isStale || tuning.FactorsAfresh(len(a.factored), len(leaving), len(entering)) {
		a.factored = append(slices.DeleteFunc(a.factored, func(j int) bool { return a.sides[j] == 0 }), entering...)
		a.factor.Reset(len(a.factored), len(a.sides), func(i int, row []float64) {
			a.gather(row, a.factored[i], a.factored[i:])
			row[0] += a.diagonal(a.factored[i])
		})
		return
	}
	for _, place := range slices.Backward(leaving) {
		a.factor.Remove(place)
		a.factored = slices.Delete(a.factored, place, place+1)
	}
	for _, j := range entering {
		a.factored = append(a.factored, j)
		column := a.curved[:len(a.factored)] // whose memory is free
		a.gather(column, j, a.factored)
		column[len(column)-1] += a.diagonal(j)
		a.factor.Append(column)
	}
}

// gather copies some columns of H's row j.
func (a *ActiveSet) gather(dst []float64, j int, columns []int) {
	row := a.H.FullRow(j)
	for k, column := range columns {
		dst[k] = row[column]
	}
}

// findDirection finds Newton's step on the free weights.
func (a *ActiveSet) findDirection() {
	step := make([]float64, len(a.factored))
	for k, j := range a.factored {
		step[k] = -a.slope(j, a.sides[j])
	}
	a.factor.Solve(step)
	clear(a.direction)
	clear(a.curved)
	for k, j := range a.factored {
		a.direction[j] = step[k]
	}
	a.addProduct(a.curved, a.direction)
}

// move follows the direction for as long as the objective falls. A weight that reaches the end of its
// segment is held there, and the others go on. It reports whether it held any.
func (a *ActiveSet) move() (heldAny bool) {
	for {
		var slope, curvature, end float64
		first, room := -1, math.Inf(1)
		for _, j := range a.factored {
			direction := a.direction[j]
			if direction == 0 {
				continue
			}
			slope += direction * a.slope(j, a.sides[j])
			curvature += direction * (a.curved[j] + direction*a.diagonal(j))
			itsEnd := a.segmentEnd(j, direction)
			itsRoom := max((itsEnd-a.w[j])/direction, 0)
			if itsRoom < room {
				first, room, end = j, itsRoom, itsEnd
			}
		}
		length := 0.0
		if slope < 0 && curvature > 0 {
			length = -slope / curvature
		}
		a.advance(min(length, room))
		if length < room {
			return heldAny
		}
		a.Step[first] += end - a.w[first]
		a.w[first], a.sides[first], heldAny = end, 0, true
		kernel.Axpy(a.curved, -a.direction[first], a.H.FullRow(first), a.curved)
		a.direction[first] = 0
	}
}

// segmentEnd returns where a free weight's segment ends in a direction.
func (a *ActiveSet) segmentEnd(j int, direction float64) float64 {
	term := &a.terms[j]
	if term.Abs > 0 && direction*a.sides[j] < 0 {
		return term.Nearest(0)
	}
	return term.End(direction)
}

func (a *ActiveSet) advance(length float64) {
	kernel.Axpy(a.w, length, a.direction, a.w)
	kernel.Axpy(a.Step, length, a.direction, a.Step)
	kernel.Axpy(a.g, length, a.curved, a.g)
}
