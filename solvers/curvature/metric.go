package curvature

import (
	"cmp"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A metric M is a Hessian plus a ridge, ready to give steps. It works on centred columns, where the
// intercept is the mean margin. Those are far better conditioned, and have the same penalty.
type metric struct {
	lasso  []float64 // of each slot
	blocks []block
}

// A block is the part of a metric for some adjacent outputs. It has their slots one output after another.
type block struct {
	first, outputs int
	centres        []float64 // of each slot; 0 for the intercept
	diagonal       []float64
	// A whole block has a factor, or with a lasso its square.
	factor *cholesky.Matrix
	square []float64
}

// newMetric adds damping to the curvature of each intercept, which keeps a class without rows from running off.
func newMetric(h *Hessian, ridge, lasso []float64, damping float64) *metric {
	m := &metric{lasso: lasso}
	if h.Form == Coupled {
		m.blocks = []block{newBlock(h, 0, h.Outputs, h.Terms)}
	} else {
		for k := range h.Terms {
			m.blocks = append(m.blocks, newBlock(h, k, 1, h.Terms[k:k+1]))
		}
	}
	for at, t := range h.each() {
		b := &m.blocks[min(at.output, len(m.blocks)-1)]
		if h.Form == Diagonal {
			copy(b.diagonal, t.Scatter)
			b.diagonal[0] = t.Weight
		} else {
			b.addWhole(h, t, at)
		}
	}
	for k := range m.blocks {
		m.blocks[k].finish(ridge, damping, kernel.Sum(lasso) > 0)
	}
	return m
}

func newBlock(h *Hessian, first, outputs int, terms []Term) block {
	order := outputs * h.Slots
	b := block{first: first, outputs: outputs, centres: make([]float64, h.Slots), diagonal: make([]float64, order)}
	var weight float64
	for _, t := range terms {
		weight += t.Weight
	}
	for _, t := range terms {
		kernel.Axpy(b.centres, t.Weight/cmp.Or(weight, 1), t.Means, b.centres)
	}
	b.centres[0] = 0
	if h.Form != Diagonal {
		b.square = make([]float64, order*order)
	}
	return b
}

func (b *block) addWhole(h *Hessian, t *Term, at pair) {
	n, order := h.Slots, len(b.diagonal)
	means, row := make([]float64, n), make([]float64, n)
	kernel.Axpy(means, -1, b.centres, t.Means)
	for slot, mean := range means {
		kernel.Axpy(row, t.Weight*mean, means, h.row(t, slot))
		addTo := func(k, l int, sign float64) {
			to := b.square[((k-b.first)*n+slot)*order+(l-b.first)*n:][:n]
			kernel.Axpy(to, sign, row, to)
		}
		addTo(at.output, at.output, 1)
		if at.against != none {
			addTo(at.against, at.against, 1)
			addTo(at.output, at.against, -1)
			addTo(at.against, at.output, -1)
		}
	}
}

// finish adds the ridge, makes the block definite, and factors a whole one unless there is a lasso.
func (b *block) finish(ridge []float64, damping float64, hasLasso bool) {
	const dependence = 1e-9 // the share of its own curvature that a column keeps if others add up to it
	n, order := len(ridge), len(b.diagonal)
	for i := range b.diagonal {
		if b.square != nil {
			b.diagonal[i] = b.square[i*order+i]
		}
		centre, interceptEntry := b.centres[i%n], b.diagonal[i-i%n]
		b.diagonal[i] += ridge[i%n] + dependence*b.diagonal[i] + lostDigits*interceptEntry*centre*centre
		if i%n == 0 {
			b.diagonal[i] += damping
		}
		b.diagonal[i] = cmp.Or(b.diagonal[i], 1)
		if b.square != nil {
			b.square[i*order+i] = b.diagonal[i]
		}
	}
	if b.square == nil || hasLasso {
		return
	}
	b.factor = cholesky.New(order)
	for i := range order {
		copy(b.factor.Row(i), b.square[i*order+i:])
	}
	b.factor.Factor(tuning.MinExactPivot)
	b.square = nil
}

// step sets to to the minimum of slope.d + d'Md/(2 size) + the lasso at w + d. It returns d'Md.
func (m *metric) step(to, w, slope Vector, size float64) (length float64) {
	n := len(m.lasso)
	for _, b := range m.blocks {
		from, pull, d := make([]float64, len(b.diagonal)), make([]float64, len(b.diagonal)), make([]float64, len(b.diagonal))
		for k := range b.outputs {
			own, part := slope[b.first+k], pull[k*n:][:n]
			kernel.Axpy(part, -own[0], b.centres, own)
			copy(from[k*n:], w[b.first+k])
		}
		kernel.Scale(pull, -size, pull)

		switch {
		case b.factor != nil:
			copy(d, pull)
			b.factor.Solve(d)
			length += kernel.Dot(d, pull)
		case b.square != nil:
			length += b.descend(d, from, pull, m.lasso, size)
		default:
			for i, entry := range b.diagonal {
				d[i] = coordinateStep(from[i], pull[i], entry, size*m.lasso[i])
				length += entry * d[i] * d[i]
			}
		}

		for k := range b.outputs {
			part := d[k*n:][:n]
			part[0] -= kernel.Dot(b.centres, part)
			kernel.Axpy(to[b.first+k], 1, part, w[b.first+k])
		}
	}
	return length
}

// coordinateStep returns the d that minimises entry d^2/2 - pull d + lasso |w + d|.
func coordinateStep(w, pull, entry, lasso float64) float64 {
	if lasso == 0 {
		return pull / entry
	}
	return shrink(entry*w+pull, lasso)/entry - w
}

// descend finds a whole block's step under a lasso by coordinate descent, and returns d'Md.
func (b *block) descend(d, from, pull, lasso []float64, size float64) float64 {
	order := len(d)
	product := make([]float64, order) // M d
	var total float64
	for range tuning.UpdateSweeps {
		var gain float64
		for i, entry := range b.diagonal {
			next := coordinateStep(from[i], pull[i]-product[i]+entry*d[i], entry, size*lasso[i%len(lasso)])
			change := next - d[i]
			if change != 0 {
				d[i] = next
				kernel.Axpy(product, change, b.square[i*order:][:order], product)
				gain += entry * change * change
			}
		}
		total += gain
		if gain <= tuning.UpdateSweepGain*total {
			break
		}
	}
	return kernel.Dot(d, product)
}
