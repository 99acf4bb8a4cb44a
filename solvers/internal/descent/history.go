package descent

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/objective"
)

const (
	// From this many weights on, the history costs as much as a pass over sparse
	// rows. Each rank then keeps one chunk of it, and splits that among its threads.
	splitFrom = 1 << 16
	// stripLength numbers stay in the L1 cache while all pairs pass by them.
	stripLength = 1024
)

// A pair is this rank's chunk of a step s and of the change y in the gradient.
// Histories share pairs, which for a wide problem are most of the memory.
type pair struct {
	s, y []float64
	// dots[k] is y times the s of k pairs before; nil until a direction needs it.
	dots   []float64
	owners int
}

// inverse is 1/(s.y), or 0 to ignore a pair whose curvature rounding has hidden.
func (p *pair) inverse() float64 {
	if p.dots[0] > 0 {
		return 1 / p.dots[0]
	}
	return 0
}

// A History is the limited-memory BFGS approximation to an inverse Hessian.
type History struct {
	o      *objective.Objective
	limit  int
	split  bool
	lo, hi int     // this rank's chunk
	pairs  []*pair // oldest first
	spare  []*pair
}

// NewHistory returns an empty history with room for limit pairs.
func NewHistory(o *objective.Objective, limit int) *History {
	h := &History{o: o, limit: limit, hi: (o.X.Columns() + 1) * o.Outputs()}
	if h.split = h.hi >= splitFrom; h.split {
		h.lo, h.hi = o.Comm.Chunk(h.hi, o.Comm.Rank())
	}
	return h
}

// Empty reports whether there is no pair.
func (h *History) Empty() bool { return len(h.pairs) == 0 }

func (h *History) release(p *pair) {
	if p.owners--; p.owners == 0 {
		h.spare = append(h.spare, p)
	}
}

func (h *History) threads() int {
	if h.split {
		return h.o.Threads
	}
	return 1
}

// strips calls visit on the chunk, a strip at a time.
func (h *History) strips(visit func(thread, lo, hi int)) {
	parallel.Do(h.threads(), func(thread int) {
		for lo, end := parallel.Share(h.hi-h.lo, thread, h.threads()); lo < end; lo += stripLength {
			visit(thread, lo, min(lo+stripLength, end))
		}
	})
}

// Add records a step of t times direction between two points on one batch.
// Direction must come between two calls.
func (h *History) Add(to, from *objective.Point, t float64, direction []float64) {
	if len(h.pairs) == h.limit {
		h.release(h.pairs[0])
		h.pairs = append(h.pairs[:0], h.pairs[1:]...)
	}
	var p *pair
	if last := len(h.spare) - 1; last >= 0 {
		p, h.spare = h.spare[last], h.spare[:last]
	} else {
		p = &pair{s: pages.Make[float64](h.hi - h.lo), y: pages.Make[float64](h.hi - h.lo)}
	}
	p.owners, p.dots, h.pairs = 1, nil, append(h.pairs, p)
	h.strips(func(_, lo, hi int) {
		kernel.Scale(p.s[lo:hi], t, direction[h.lo:][lo:hi])
		kernel.Axpy(p.y[lo:hi], -1, from.Gradient[h.lo:][lo:hi], to.Gradient[h.lo:][lo:hi])
	})
}

// Clear drops all pairs, and reports whether there were any.
func (h *History) Clear() bool {
	for _, p := range h.pairs {
		h.release(p)
	}
	had := !h.Empty()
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

// dots returns n sums over all weights, to which add contributes a strip.
func (h *History) dots(n int, add func(sums []float64, lo, hi int)) []float64 {
	stride := n + 16 // keeps the threads off each other's cache lines
	sums := make([]float64, stride*h.threads())
	h.strips(func(thread, lo, hi int) { add(sums[thread*stride:], lo, hi) })
	for at := stride; at < len(sums); at += stride {
		kernel.AddFloat64(sums[:n], sums[:n], sums[at:][:n])
	}
	if h.split && h.o.Comm.Size() > 1 {
		h.o.Allreduce(sums[:n], collective.Sum)
	}
	return sums[:n]
}

func (h *History) gather(x []float64) {
	if h.split && h.o.Comm.Size() > 1 {
		h.o.Allgather(x)
	}
}

// Direction sets dst to minus the approximation times g. The matrix that the
// pairs correct is scale times the one that initial applies in place, or the
// identity if that is nil. This is the two-loop recursion on dot products, each
// loop's taken in one sweep, so a split history needs only four rounds.
func (h *History) Direction(dst, g []float64, scale float64, initial func([]float64)) {
	m := len(h.pairs)
	if m == 0 {
		if kernel.Scale(dst, -scale, g); initial != nil {
			initial(dst)
		}
		return
	}
	newest, mine, gradient := h.pairs[m-1], dst[h.lo:h.hi], g[h.lo:h.hi]
	alpha := h.dots(2*m, func(sums []float64, lo, hi int) {
		for i, p := range h.pairs {
			sums[i] -= kernel.Dot(p.s[lo:hi], gradient[lo:hi])
			sums[2*m-1-i] += kernel.Dot(p.s[lo:hi], newest.y[lo:hi])
		}
	})
	newest.dots = alpha[m:]
	for i := m - 1; i >= 0; i-- {
		for j := i + 1; j < m; j++ {
			alpha[i] -= alpha[j] * h.pairs[j].dots[j-i]
		}
		alpha[i] *= h.pairs[i].inverse()
	}
	subtract := func(lo, hi int) {
		kernel.Scale(mine[lo:hi], -scale, gradient[lo:hi])
		for i, p := range h.pairs {
			kernel.Axpy(mine[lo:hi], -scale*alpha[i], p.y[lo:hi], mine[lo:hi])
		}
	}
	if initial != nil {
		h.strips(func(_, lo, hi int) { subtract(lo, hi) })
		h.gather(dst)
		initial(dst)
	}
	step := h.dots(m, func(sums []float64, lo, hi int) {
		if initial == nil {
			subtract(lo, hi)
		}
		for i, p := range h.pairs {
			sums[i] += kernel.Dot(p.y[lo:hi], mine[lo:hi])
		}
	})
	for i, p := range h.pairs {
		for j := range i {
			step[i] += step[j] * p.dots[i-j]
		}
		step[i] = alpha[i] - step[i]*p.inverse()
	}
	h.strips(func(_, lo, hi int) {
		for i, p := range h.pairs {
			kernel.Axpy(mine[lo:hi], step[i], p.s[lo:hi], mine[lo:hi])
		}
	})
	h.gather(dst)
}
