package descent

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A History is the limited-memory BFGS approximation to an inverse Hessian.
//
// With many weights, each rank keeps one chunk of every vector, and divides the work on that among
// its threads. If the weights are spread, the chunk is the rank's own vector.
type History struct {
	o      *objective.Objective
	limit  int
	frugal bool // the limit applies only after many steps: see [tuning.FrugalPairs]
	steps  int
	long   bool    // there are many weights
	split  bool    // the vectors are whole on every rank, and each has a chunk of them
	lo, hi int     // this rank's chunk
	pairs  []*pair // oldest first
	spare  []*pair // whose memory is free
}

// A pair is this rank's chunk of a step s, and of the change y in the gradient. Histories share
// their pairs, which for a wide problem are most of the memory.
type pair struct {
	s, y []float64
	// dots[k] is y times the s of k pairs before. It is nil until a direction needs it.
	dots   []float64
	owners int
}

// rho returns 1/(s'y), or 0 to ignore a pair whose curvature rounding has hidden.
func (p *pair) rho() float64 {
	if p.dots[0] > 0 {
		return 1 / p.dots[0]
	}
	return 0
}

// NewHistory returns an empty history with room for limit pairs.
func NewHistory(o *objective.Objective, limit int) *History {
	weights := (o.Columns() + 1) * o.Outputs()
	h := &History{o: o, limit: limit, hi: weights, long: (o.AllColumns()+1)*o.Outputs() >= tuning.SplitHistoryWeights}
	h.split = h.long && !o.IsSpread() && o.Comm.Size() > 1
	if h.split {
		h.lo, h.hi = o.Comm.Chunk(weights, o.Comm.Rank())
	}
	return h
}

// Empty reports whether there is no pair.
func (h *History) Empty() bool { return len(h.pairs) == 0 }

// Add records a step of t times direction between two points on one batch. Direction must come
// between two calls.
func (h *History) Add(to, from *objective.Point, t float64, direction []float64) {
	h.steps++
	if len(h.pairs) == h.limit || h.frugal && len(h.pairs) >= tuning.FrugalPairs(h.steps) {
		h.release(h.pairs[0])
		h.pairs = append(h.pairs[:0], h.pairs[1:]...)
	}
	p := h.newPair()
	h.pairs = append(h.pairs, p)
	h.eachStrip(func(_, lo, hi int) {
		kernel.Scale(p.s[lo:hi], t, direction[h.lo:][lo:hi])
		kernel.Axpy(p.y[lo:hi], -1, from.Gradient[h.lo:][lo:hi], to.Gradient[h.lo:][lo:hi])
	})
}

func (h *History) newPair() *pair {
	last := len(h.spare) - 1
	if last < 0 {
		return &pair{s: pages.Make[float64](h.hi - h.lo), y: pages.Make[float64](h.hi - h.lo), owners: 1}
	}
	p := h.spare[last]
	h.spare = h.spare[:last]
	*p = pair{s: p.s, y: p.y, owners: 1}
	return p
}

func (h *History) release(p *pair) {
	p.owners--
	if p.owners == 0 {
		h.spare = append(h.spare, p)
	}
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

func (h *History) copyFrom(other *History) {
	h.Clear()
	for _, p := range other.pairs {
		p.owners++
		h.pairs = append(h.pairs, p)
	}
}

// Direction sets dst to minus the approximation times g. The pairs correct an initial matrix,
// which is scale times the one that initial applies in place. A nil initial is the identity.
//
// This is the two-loop recursion, rearranged so that each loop needs one sweep for all its dot
// products. A split history so takes at most four rounds.
func (h *History) Direction(dst, g []float64, scale float64, initial func([]float64)) {
	if h.Empty() {
		kernel.Scale(dst, -scale, g)
		if initial != nil {
			initial(dst)
		}
		return
	}
	r, gradient := dst[h.lo:h.hi], g[h.lo:h.hi]

	// r = initial(scale * (-g - sum alpha_i y_i))
	alpha := h.firstLoop(gradient)
	setStrip := func(lo, hi int) {
		kernel.Scale(r[lo:hi], -scale, gradient[lo:hi])
		for i, p := range h.pairs {
			kernel.Axpy(r[lo:hi], -scale*alpha[i], p.y[lo:hi], r[lo:hi])
		}
	}
	if initial != nil {
		h.eachStrip(func(_, lo, hi int) { setStrip(lo, hi) })
		h.gather(dst)
		initial(dst)
	}

	// The second loop turns each y_i'r into the coefficient of s_i.
	coefficients := h.sumStrips(len(h.pairs), func(sums []float64, lo, hi int) {
		if initial == nil {
			setStrip(lo, hi) // in the same sweep, while the strip is in the cache
		}
		for i, p := range h.pairs {
			sums[i] += kernel.Dot(p.y[lo:hi], r[lo:hi])
		}
	})
	for i, p := range h.pairs {
		for j := range i {
			coefficients[i] += coefficients[j] * p.dots[i-j]
		}
		coefficients[i] = alpha[i] - coefficients[i]*p.rho()
	}
	h.eachStrip(func(_, lo, hi int) {
		for i, p := range h.pairs {
			kernel.Axpy(r[lo:hi], coefficients[i], p.s[lo:hi], r[lo:hi])
		}
	})
	h.gather(dst)
}

// firstLoop returns the recursion's alphas for minus a gradient. The same sweep finds the newest
// pair's dot products.
func (h *History) firstLoop(gradient []float64) (alpha []float64) {
	m := len(h.pairs)
	newest := h.pairs[m-1]
	dots := h.sumStrips(2*m, func(sums []float64, lo, hi int) {
		for i, p := range h.pairs {
			sums[i] -= kernel.Dot(p.s[lo:hi], gradient[lo:hi])
			sums[2*m-1-i] += kernel.Dot(p.s[lo:hi], newest.y[lo:hi])
		}
	})
	alpha, newest.dots = dots[:m], dots[m:]
	for i := m - 1; i >= 0; i-- {
		for j := i + 1; j < m; j++ {
			alpha[i] -= alpha[j] * h.pairs[j].dots[j-i]
		}
		alpha[i] *= h.pairs[i].rho()
	}
	return alpha
}

// stripLength numbers stay in the L1 cache while all pairs pass by them.
const stripLength = 1024

// stripsPerPace is how many strips go by between looks at a limit on memory.
const stripsPerPace = 8

func (h *History) threads() int {
	if h.long {
		return h.o.Threads
	}
	return 1
}

// eachStrip calls visit on the chunk, a strip at a time.
func (h *History) eachStrip(visit func(thread, lo, hi int)) {
	parallel.Do(h.threads(), func(thread int) {
		first, end := parallel.Share(h.hi-h.lo, thread, h.threads())
		for lo := first; lo < end; lo += stripLength {
			if lo/stripLength%stripsPerPace == 0 {
				pages.Pace()
			}
			visit(thread, lo, min(lo+stripLength, end))
		}
	})
}

// sumStrips returns n sums over all the weights, to which add contributes one strip.
func (h *History) sumStrips(n int, add func(sums []float64, lo, hi int)) []float64 {
	stride := n + 16 // keeps the threads off each other's cache lines
	sums := make([]float64, stride*h.threads())
	h.eachStrip(func(thread, lo, hi int) {
		own := sums[thread*stride:]
		// Every rank has the intercepts of a spread vector. Only those of rank 0 count.
		if h.o.IsSpread() && h.o.Comm.Rank() > 0 {
			length := h.o.Columns() + 1
			for intercept := lo/length*length + length - 1; intercept < hi; intercept += length {
				add(own, lo, intercept)
				add(make([]float64, n), intercept, intercept+1)
				lo = intercept + 1
			}
		}
		add(own, lo, hi)
	})
	for at := stride; at < len(sums); at += stride {
		kernel.AddFloat64(sums[:n], sums[:n], sums[at:][:n])
	}
	if h.split || h.o.IsSpread() {
		h.o.Allreduce(sums[:n], collective.Sum)
	}
	return sums[:n]
}

// gather gives every rank all chunks of x.
func (h *History) gather(x []float64) {
	if h.split {
		h.o.Allgather(x)
	}
}
