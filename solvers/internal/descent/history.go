package descent

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A pair is a step s and the change y in the gradient. Histories share pairs,
// which for a wide problem are most of the memory.
type pair struct {
	s, y   []float64
	sy     float64
	owners int
}

// A History is the limited-memory BFGS approximation to an inverse Hessian.
type History struct {
	limit  int
	pairs  []*pair // oldest first
	spare  []*pair
	alphas []float64
}

// NewHistory returns an empty history with room for limit pairs.
func NewHistory(limit int) *History { return &History{limit: limit} }

// Latest returns the newest pair, or nils.
func (h *History) Latest() (s, y []float64) {
	if len(h.pairs) == 0 {
		return nil, nil
	}
	latest := h.pairs[len(h.pairs)-1]
	return latest.s, latest.y
}

func (h *History) release(p *pair) {
	if p.owners--; p.owners == 0 {
		h.spare = append(h.spare, p)
	}
}

// Add records a step of t times direction between two points on one batch,
// unless rounding has hidden its curvature.
func (h *History) Add(to, from *objective.Point, t float64, direction []float64) {
	if len(h.pairs) == h.limit {
		h.release(h.pairs[0])
		h.pairs = append(h.pairs[:0], h.pairs[1:]...)
	}
	if len(h.spare) == 0 {
		h.spare = append(h.spare, &pair{s: pages.Make[float64](len(direction)), y: pages.Make[float64](len(direction))})
	}
	p := h.spare[len(h.spare)-1]
	for j, v := range direction {
		p.s[j] = t * v
	}
	if p.sy = kernel.AxpyDot(p.y, -1, from.Gradient, to.Gradient, p.s); p.sy > 0 {
		p.owners, h.spare, h.pairs = 1, h.spare[:len(h.spare)-1], append(h.pairs, p)
	}
}

// Clear drops all pairs, and reports whether there were any.
func (h *History) Clear() bool {
	for _, p := range h.pairs {
		h.release(p)
	}
	had := len(h.pairs) > 0
	h.pairs = h.pairs[:0]
	return had
}

func (h *History) inherit(from *History) {
	h.Clear()
	for _, p := range from.pairs {
		p.owners++
		h.pairs = append(h.pairs, p)
	}
}

// Direction sets dst to minus the approximation times g, by the two-loop
// recursion. initial multiplies a vector, in place, by the matrix that the
// pairs correct.
func (h *History) Direction(dst, g []float64, initial func([]float64)) {
	for j, v := range g {
		dst[j] = -v
	}
	last := len(h.pairs) - 1
	if last < 0 {
		initial(dst)
		return
	}
	h.alphas = append(h.alphas[:0], make([]float64, len(h.pairs))...)
	dot := kernel.Dot(h.pairs[last].s, dst)
	for i := last; i >= 0; i-- {
		p := h.pairs[i]
		h.alphas[i] = dot / p.sy
		dot = kernel.AxpyDot(dst, -h.alphas[i], p.y, dst, h.pairs[max(i-1, 0)].s)
	}
	initial(dst)
	dot = kernel.Dot(h.pairs[0].y, dst)
	for i, p := range h.pairs {
		dot = kernel.AxpyDot(dst, h.alphas[i]-dot/p.sy, p.s, dst, h.pairs[min(i+1, last)].y)
	}
}
