package classlasso

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/activeset"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file builds M, the block-diagonal matrix that is at least the pairs' Hessian.

// A block is M on some weights of one class. They are first:end among the model's.
type block struct {
	class, first, end int
	// scale is its multiple of the Hessian's own block. A row's curvature is at most twice its diagonal, and a class's
	// matrix is at most as many times its blocks as there are of those.
	scale   float64
	entries []float64 // a row after another
	solver  activeset.Solver
}

func (b *block) order() int { return b.end - b.first }

// layOut lists the weights, and divides each class's among as few blocks as it can. The intercepts come last.
func (m *Model) layOut(entries []int, terms []penalty.Term, w []float64) {
	d := m.o.Columns()
	m.entries = slices.DeleteFunc(slices.Clone(entries), func(e int) bool { return e%(d+1) == d })
	old := m.blocks
	m.blocks = nil
	for class := range m.o.Classes {
		first, _ := slices.BinarySearch(m.entries, class*(d+1))
		end, _ := slices.BinarySearch(m.entries, (class+1)*(d+1))
		count := (end - first + m.maxOrder - 1) / m.maxOrder
		for k := range count {
			var b block
			if len(m.blocks) < len(old) {
				b = old[len(m.blocks)] // for its memory
			}
			lo, hi := parallel.Share(end-first, k, count)
			b.class, b.first, b.end, b.scale = class, first+lo, first+hi, tuning.ClassMetricScale*float64(count)
			m.blocks = append(m.blocks, b)
		}
	}
	m.weights = len(m.entries)
	for class := 0; class < m.o.Classes && m.o.Intercept; class++ {
		m.entries = append(m.entries, class*(d+1)+d)
	}
	m.w, m.terms = m.w[:0], m.terms[:0]
	for _, e := range m.entries {
		m.w, m.terms = append(m.w, w[e]), append(m.terms, terms[e%(d+1)])
	}
	m.centres, m.extras = make([]float64, m.weights), make([]float64, len(m.entries))
}

// leastCurvature is for a column of variance 1 in some class.
func (m *Model) leastCurvature(class int) float64 {
	return tuning.LeastPairShare * min(m.thresholds[class], tuning.MaxSampledProbability) / float64(m.o.Rows)
}

// buildBlocks goes in waves, which bounds the memory of the sums. A wave takes a round, and the intercepts one more.
func (m *Model) buildBlocks() {
	o, byClass := m.o, m.rowsByClass()
	m.countPairs()
	products, sums := make([]gram.Block, o.Threads), []float64(nil)
	for first, end := 0, 0; first < len(m.blocks) && o.Err() == nil; first = end {
		starts := []int{0}
		for ; end < len(m.blocks) && (end == first || starts[end-first] < m.maxOrder*m.maxOrder*o.Classes/16); end++ {
			order := m.blocks[end].order() + 1
			starts = append(starts, starts[end-first]+order*(order+1)/2)
		}
		wave, length := m.blocks[first:end], starts[end-first]
		sums = slices.Grow(sums[:0], length)[:length]
		threads := parallel.Threads(o.Threads, int64(length))
		parallel.Each(len(wave), threads, func(thread, k int) {
			m.sum(&wave[k], &products[thread], sums[starts[k]:starts[k+1]], byClass[wave[k].class])
		})
		o.Allreduce(sums, collective.Sum)
		parallel.Each(len(wave), threads, func(_, k int) { m.finish(&wave[k], sums[starts[k]:starts[k+1]]) })
	}

	m.buildIntercepts(byClass)
}

// buildIntercepts also counts all ranks' pairs.
func (m *Model) buildIntercepts(byClass [][]weightedRow) {
	totals := make([]float64, len(byClass)+1)
	for class, rows := range byClass {
		for _, r := range rows {
			totals[class] += r.curvature
		}
		totals[len(byClass)] += float64(len(rows))
	}
	m.o.Allreduce(totals, collective.Sum)
	m.intercepts, m.pairs = totals[:len(m.entries)-m.weights], totals[len(byClass)]
	for class, curvature := range m.intercepts {
		extra := max(m.leastCurvature(class)-curvature, 1e-11*curvature)
		m.extras[m.weights+class], m.intercepts[class] = extra, tuning.ClassMetricScale*curvature+extra
	}
}

// sum adds up this rank's rows, in shifted columns and with a column of ones after them.
func (m *Model) sum(b *block, product *gram.Block, packed []float64, rows []weightedRow) {
	product.Columns, product.Shifts = product.Columns[:0], product.Shifts[:0]
	for _, e := range m.entries[b.first:b.end] {
		j := e % (m.o.Columns() + 1)
		product.Columns, product.Shifts = append(product.Columns, j), append(product.Shifts, m.shifts[j])
	}
	product.SumListed(packed, m.o.X, func(yield func(int, float64) bool) {
		for _, r := range rows {
			if !yield(r.row, r.curvature) {
				return
			}
		}
	})
}

// finish centres a block's columns at their class's means, which makes them independent of its intercept. It then scales the block,
// and adds the extras.
func (m *Model) finish(b *block, packed []float64) {
	o, n := m.o, b.order()
	rowOf := func(i int) []float64 { return packed[len(packed)-(n+1-i)*(n+2-i)/2:][:n+1-i] }
	means, total := make([]float64, n), rowOf(n)[0]
	for i := 0; i < n && o.Intercept && total > 0; i++ {
		means[i] = rowOf(i)[n-i] / total
	}
	b.entries = slices.Grow(b.entries[:0], n*n)[:n*n]
	for i := range n {
		at := b.first + i
		j, row := m.entries[at]%(o.Columns()+1), b.entries[i*n+i:(i+1)*n]
		m.centres[at] = m.shifts[j] + means[i]
		kernel.Axpy(row, -total*means[i], means[i:], rowOf(i)[:n-i])

		// A sample can miss a rare column, and rounding can take all of a constant one's curvature.
		variance := max(o.MeanSquares[j]-m.shifts[j]*m.shifts[j], 1e-14*o.MeanSquares[j])
		m.extras[at] = m.terms[at].Ridge + max(m.leastCurvature(b.class)*variance-row[0], 0) + 1e-11*rowOf(i)[0] + tuning.LeastCurvature
		kernel.Scale(row, b.scale, row)
		row[0] += m.extras[at]
		for k := range i {
			b.entries[i*n+k] = b.entries[k*n+i]
		}
	}
	b.solver.Reset(b.entries, n)
}

// eachBlock shares the blocks among the threads.
func (m *Model) eachBlock(visit func(b *block)) {
	threads := parallel.Threads(m.o.Threads, int64(m.weights*m.weights/max(len(m.blocks), 1)))
	parallel.Each(len(m.blocks), threads, func(_, k int) { visit(&m.blocks[k]) })
}
