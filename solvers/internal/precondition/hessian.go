package precondition

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// moments are means over a batch, each row weighted by its loss's curvature.
type moments struct {
	squares, means []float64 // of each column; means only with an intercept
	curvature      float64
	importance     float64 // the sum of curvature * norm
	scale          float64 // turns a sum into a mean
}

// measure finds the moments at a point, in one pass and one round.
func (p *Preconditioner) measure(at *objective.Point) moments {
	o, d := p.o, p.o.X.Columns()
	length := d + 3
	if o.Intercept {
		length += d
	}
	used := make([]bool, o.Threads)
	workspace := func(thread int) []float64 {
		if !used[thread] {
			used[thread], p.moments[thread] = true, append(p.moments[thread][:0], make([]float64, length)...)
		}
		return p.moments[thread]
	}
	mild := p.kind == levelled && Mild(o)
	p.batch = at.Batch
	o.VisitBatch(at.Batch)
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		sums, norms := workspace(thread), p.norms[lo:hi]
		if slices.Contains(norms, 0) {
			if clear(norms); p.kind != levelled {
				o.X.SquaredMargins(norms, lo, p.units)
			}
			for k := range norms {
				norms[k]++
			}
		}
		_, curvatures := o.Derivatives(at, thread, lo, hi)
		copy(p.curvatures[lo:hi], curvatures)
		sums[0] += kernel.Sum(curvatures)
		sums[1] += kernel.Dot(curvatures, norms)
		if o.Weights == nil {
			sums[2] += float64(hi - lo)
		} else {
			sums[2] += kernel.Sum(o.Weights[lo:hi])
		}
		if !mild {
			o.X.AccumulateSquares(sums[3:], lo, curvatures)
		}
		if o.Intercept {
			o.X.Accumulate(sums[3+d:], lo, curvatures)
		}
	})
	sums := workspace(0)
	for thread := 1; thread < o.Threads; thread++ {
		if used[thread] {
			kernel.AddFloat64(sums, sums, p.moments[thread])
		}
	}
	o.Allreduce(sums, collective.Sum)
	scale := 1 / positive(sums[2])
	kernel.Scale(sums[3:], scale, sums[3:])
	return moments{sums[3:][:d], sums[3+d:], sums[0] * scale, sums[1], scale}
}

// factorBlock estimates the centred Hessian on the block, in one round, and
// factors it. Rows are sampled in proportion to curvature times squared norm.
func (p *Preconditioner) factorBlock(m moments, all bool) {
	o, k := p.o, len(p.block)
	layout := p.layOut(m)
	rate := layout.sampleRows / positive(m.importance)
	if all = all || layout.sampleRows >= float64(p.batch.Rows()); all {
		rate = math.Inf(1)
	}
	used := make([]bool, o.Threads)
	workspace := func(thread int) *gram {
		if !used[thread] {
			used[thread], p.grams[thread] = true, layout.newGram(p.grams[thread])
		}
		return p.grams[thread]
	}
	o.Sweep(p.batch, func(thread, lo, hi int) {
		g := workspace(thread)
		for i := lo; i < hi; i++ {
			if p.curvatures[i] == 0 {
				continue
			}
			// The rows are shuffled, so every so-manyth of them is a random sample.
			chance := min(1, rate*p.curvatures[i]*p.norms[i])
			if g.credit += chance; g.credit >= 1 {
				g.credit--
				g.add(o.X, i, p.curvatures[i]*m.scale/chance)
			}
		}
	})

	// The Gram matrix has one more column than the block, of ones.
	packed := make([]float64, (k+1)*(k+2)/2)
	workspace(0)
	for thread, g := range p.grams {
		if used[thread] {
			g.addTo(packed)
			o.Visit(g.rows)
		}
	}
	o.Allreduce(packed, collective.Sum)
	if p.factor == nil || p.factor.n != k {
		p.factor = newSymmetric(k)
	}
	clear(p.factor.data)
	totals, rest := make([]float64, k), make([]float64, k)
	for i, j := range p.block {
		row := p.factor.row(i)
		copy(row, packed)
		totals[i], packed = packed[len(row)], packed[len(row)+1:]
		if p.centre != nil {
			rest[i] = p.centre[j] - layout.shifts[i]
		}
	}
	for i, j := range p.block {
		row := p.factor.row(i)
		kernel.Axpy(row, -rest[i], totals[i:], row)
		kernel.Axpy(row, packed[0]*rest[i]-totals[i], rest[i:], row)
		p.finishDiagonal(&row[0], j, m.squares[j], all)
	}
	p.exact = p.factor.factor() && p.exact
}

// finishDiagonal adds column j's penalty to its entry, and what keeps the
// entry from being too small.
func (p *Preconditioner) finishDiagonal(entry *float64, j int, square float64, all bool) {
	ridge := p.o.Ridge(j)
	*entry += ridge
	if known := 1 / p.inverse[j]; !all && known > 1e-8*square {
		// A sample can miss a rare column.
		*entry = max(*entry, known/2)
	}
	if floor := 1e-16 * square; *entry < floor {
		*entry, p.exact = floor, false
	}
	if !p.exact && len(p.block) < len(p.units)-1 {
		// The block leaves out its columns' overlap with all the others.
		*entry *= 1.02
	}
	*entry = positive(*entry)
}
