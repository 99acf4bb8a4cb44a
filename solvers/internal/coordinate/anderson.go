package coordinate

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A history holds the differences between consecutive sweeps: of where they ended, and of their
// scaled moves. Differences within one model serve the next too, whose Hessian is much the same.
type history struct {
	ends, moves [][]float64
	products    [][]float64 // of each of the moves with itself and the earlier ones

	lastEnd, lastMove []float64 // nil before a model's first sweep
}

func (h *history) interrupt() { h.lastEnd, h.lastMove = nil, nil }

// add records a sweep, and keeps both vectors.
func (h *history) add(end, move []float64) {
	endChange, moveChange := h.lastEnd, h.lastMove
	h.lastEnd, h.lastMove = end, move
	if endChange == nil {
		return
	}
	kernel.Axpy(endChange, -1, endChange, end)
	kernel.Axpy(moveChange, -1, moveChange, move)
	if len(h.ends) == tuning.AndersonMemory {
		h.ends, h.moves, h.products = slices.Delete(h.ends, 0, 1), slices.Delete(h.moves, 0, 1), h.products[1:]
		for i := range h.products {
			h.products[i] = h.products[i][1:]
		}
	}
	h.ends, h.moves = append(h.ends, endChange), append(h.moves, moveChange)
	var products []float64
	for _, other := range h.moves {
		products = append(products, kernel.Dot(moveChange, other))
	}
	h.products = append(h.products, products)
}

// direction returns the way from the last sweep's end to the combination of ends whose move would be least, or nil.
func (h *history) direction() []float64 {
	n := len(h.ends)
	if n == 0 {
		return nil
	}
	products, shares := make([]float64, n*n), make([]float64, n)
	for i, row := range h.products {
		for k, product := range row {
			products[k*n+i] = product
		}
		products[i*n+i] = row[i]*(1+tuning.AndersonRidge) + tuning.LeastCurvature
		shares[i] = kernel.Dot(h.moves[i], h.lastMove)
	}
	if !cholesky.SolveDense(products, shares) {
		return nil
	}
	direction := make([]float64, len(h.lastEnd))
	for i, share := range shares {
		kernel.Axpy(direction, -share, h.ends[i], direction)
	}
	return direction
}

// record adds the sweep that began at a step to the history. It overwrites that step.
func (s *search) record(before []float64) {
	for e, step := range s.step {
		before[e] = (step - before[e]) * math.Sqrt(s.bounds[e])
	}
	s.history.add(slices.Clone(s.step), before)
}

// extrapolate goes to the model's minimum along Anderson's direction, in a pass and a round.
func (s *search) extrapolate() {
	o, d := s.o, s.o.Columns()
	direction := s.history.direction()
	if direction == nil || o.Err() != nil {
		return
	}

	// No weight leaves a stop, or passes one within the full length. The intercept makes up for the mean of what they leave out.
	var slope, curvature float64
	for k := range o.Outputs() {
		w, g, step, v := o.Part(s.W, k), o.Part(s.Gradient, k), o.Part(s.step, k), o.Part(direction, k)
		for j := range v {
			term := &s.Terms[j]
			weight, allowed := term.Move(w[j], step[j]), 0.0
			if term.IsFree(weight) {
				allowed = math.Copysign(min(math.Abs(v[j]), math.Abs(term.NextStop(weight, v[j])-weight)), v[j])
			}
			if allowed != v[j] && o.Intercept {
				v[d] += o.Part(s.means, k)[j] / s.totals[k] * (v[j] - allowed)
			}
			v[j] = allowed
			slope += (g[j] + term.Ridge*step[j]) * v[j]
			curvature += term.Ridge * v[j] * v[j]
		}
	}

	o.VisitBatch(o.All())
	s.eachTile(func(t *tile) {
		for k, moves := range s.lineMoves {
			moves, v := moves[t.lo:t.hi], o.Part(direction, k)
			o.X.Margins(moves, t.lo, v)
			kernel.Affine(moves, 1, moves, v[d])
		}
		t.sums[0], t.sums[1] = s.products(s.lineMoves, s.moves, t.lo, t.hi)
	})
	sums := s.addUp(2)
	length := s.moveAlong(direction, slope+sums[0], curvature+sums[1])
	s.eachTile(func(t *tile) {
		for k, moves := range s.moves {
			kernel.Axpy(moves[t.lo:t.hi], length, s.lineMoves[k][t.lo:t.hi], moves[t.lo:t.hi])
		}
	})
}

// moveAlong takes the step to the model's minimum on a line, given the smooth part's slope and
// curvature along that. It returns the multiple of the direction that it added, which may be negative.
func (s *search) moveAlong(direction []float64, slope, curvature float64) float64 {
	if !(curvature > 0 && curvature < math.MaxFloat64) {
		return 0
	}
	d := s.o.Columns()
	for k := range s.o.Outputs() {
		w, step := s.o.Part(s.W, k), s.o.Part(s.step, k)
		for j, v := range s.o.Part(direction, k)[:d] {
			slope += s.Terms[j].Abs.Slope(w[j]+step[j]) * v
		}
	}
	sign := math.Copysign(1, -slope)
	slope *= sign

	// The slope jumps up wherever a weight crosses zero, and the line ends at the first bound.
	type kink struct{ at, jump float64 }
	var kinks []kink
	farthest := -slope / curvature
	for k := range s.o.Outputs() {
		w, step := s.o.Part(s.W, k), s.o.Part(s.step, k)
		for j, v := range s.o.Part(direction, k)[:d] {
			if v == 0 {
				continue
			}
			term, weight, v := &s.Terms[j], w[j]+step[j], sign*v
			farthest = min(farthest, max((term.End(v)-weight)/v, 0))
			if weight*v < 0 && -weight/v < farthest {
				kinks = append(kinks, kink{-weight / v, 2 * term.Abs.Value(v)})
			}
		}
	}
	slices.SortStableFunc(kinks, func(a, b kink) int { return cmp.Compare(a.at, b.at) })
	length := farthest
	for _, kink := range kinks {
		if kink.at >= length {
			break
		}
		slope += kink.jump
		length = min(length, max(-slope/curvature, kink.at))
	}
	kernel.Axpy(s.step, sign*length, direction, s.step)
	return sign * length
}
