package clustered

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A model is a Newton model in some columns, its members:
//
//	gradient.step + |A step|^2/2 - (means.step)^2/(2 total) + sum (ridges step^2/2 + lassos |w + step|)
//
// A is the columns times the roots of the rows' curvatures. The third term stands for the intercept, which always has its best step.
// The members lie a cluster after another, and each cluster has a block of the Hessian.
type model struct {
	store       *store
	slots       []int
	entries     float64 // of the members, on all ranks
	l2          float64 // with which it was built
	hasClusters bool    // otherwise each member is a block
	parts       []part  // by tile
	blocks      []block
	batches     []batch

	w, gradient, step, means, ridges []float64
	lassos                           []penalty.Abs
	// overTotal is 1/total, or 0 if there is no intercept. interceptSlope is that of F.
	overTotal, interceptSlope float64
	image                     []float64 // A step, for this rank's rows
	pull                      float64   // means.step
	history                   history

	isMember          []bool // by slot
	chosen            []int  // the next members
	survey            survey
	storage           []float64 // the means, and then the blocks' matrices
	sides             []int8
	moves, free, path []float64 // workspaces of the blocks
	diagonal          []float64
}

// A batch is some blocks that step at once, so that threads and ranks need add up their slopes only once.
//
// The square of a sum of n numbers is at most n times the sum of their squares. So the blocks would bound the batch's Hessian
// if each row counted as often as it has clusters in the batch. Any multiple of that bound above a half still lowers the model.
// Few rows have more than two clusters, so the blocks are nearly exact.
type batch struct {
	blocks     []block
	first, end int // its members
	size       int // of its blocks' matrices
}

// covers reports whether the model has every column that has a weight or would gain from one.
func (m *model) covers(s *Solver, l1 float64) bool {
	if m.l2 != s.L2 {
		return false
	}
	for slot, lasso := range s.store.lassos {
		isWanted := s.w[slot] != 0 || math.Abs(s.gradient[slot]) > l1*lasso
		if isWanted && !m.isMember[slot] && (s.w[slot] != 0 || !s.isNeedless(slot)) {
			return false
		}
	}
	return true
}

// choose takes new members, and joins them into clusters unless the model is rough. That takes a pass over them, and two
// rounds. With byUnrest, the clusters favour the weights that the last model's sweeps still moved.
func (m *model) choose(s *Solver, slots []int, isRough, byUnrest bool) {
	if m.store == nil {
		m.store, m.parts = s.store, make([]part, len(s.store.tiles))
		m.isMember, m.image = make([]bool, s.store.Len()), pages.Make[float64](s.X.Rows())
	}
	m.sortByLength(slots)
	m.hasClusters = !isRough
	v := &m.survey
	v.reset(s, slots)
	if m.hasClusters {
		if byUnrest {
			v.unrest = m.unrest(slots)
		}
		v.findLinks()
	}
	m.layOut(slots, v.join(tuning.ClusterSize(len(slots), byUnrest)))
	if m.hasClusters {
		m.store.visit(m.entries)
	}
}

func (m *model) sortByLength(slots []int) {
	for k, slot := range slots {
		slots[k] = int(m.store.lengths[slot])*m.store.Len() + slot
	}
	slices.Sort(slots)
	for k := range slots {
		slots[k] %= m.store.Len()
	}
}

// unrest returns a number up to 1 for each slot, which is larger the farther the last step moved its weight.
func (m *model) unrest(slots []int) []float64 {
	bySlot, most := make([]float64, m.store.Len()), 0.0
	for k, step := range m.step {
		bySlot[m.slots[k]] = step * step * m.diagonal[k]
		most = max(most, bySlot[m.slots[k]])
	}
	if !(most > 0 && most < math.MaxFloat64) {
		return nil
	}
	unrest := make([]float64, len(slots))
	for k, slot := range slots {
		unrest[k] = tuning.UnrestFactor(bySlot[slot] / most)
	}
	return unrest
}

// layOut orders the members, and cuts them into blocks and batches. The clusters of the longest columns
// come last, because the certificate asks most of those.
func (m *model) layOut(slots []int, clusters []uint32) {
	n := len(slots)
	ends := make([]int, n+1)
	for _, cluster := range clusters {
		ends[cluster+1]++
	}
	m.blocks = m.blocks[:0]
	for k := range n {
		if ends[k+1] > 0 {
			m.blocks = append(m.blocks, block{first: ends[k], end: ends[k] + ends[k+1]})
		}
		ends[k+1] += ends[k]
	}
	m.slots, m.entries = resize(m.slots, n), 0
	clear(m.isMember)
	for k, slot := range slots {
		m.slots[ends[clusters[k]]], m.isMember[slot] = slot, true
		ends[clusters[k]]++
		m.entries += m.store.lengths[slot]
	}
	for _, x := range []*[]float64{&m.w, &m.gradient, &m.step, &m.means, &m.ridges, &m.moves, &m.free, &m.path, &m.diagonal} {
		*x = resize(*x, n)
	}
	m.lassos, m.sides = resize(m.lassos, n), resize(m.sides, n)

	m.batches = m.batches[:0]
	quota, load, size := m.entries/float64(tuning.ClusterBatches(m.entries/float64(m.store.o.Rows))), math.Inf(1), 0
	for k, b := range m.blocks {
		var entries float64
		for _, slot := range m.slots[b.first:b.end] {
			entries += m.store.lengths[slot]
		}
		if load+entries > quota {
			m.batches, load = append(m.batches, batch{blocks: m.blocks[k:k], first: b.first}), 0
		}
		last := &m.batches[len(m.batches)-1]
		last.blocks, last.end = last.blocks[:len(last.blocks)+1], b.end
		last.size += b.order() * b.order()
		size += b.order() * b.order()
		load += entries
	}
	m.storage = resize(m.storage, size+n)
	rest := m.storage[n:]
	for k := range m.blocks {
		b := &m.blocks[k]
		b.matrix, rest = rest[:b.order()*b.order()], rest[b.order()*b.order():]
	}
}

// sumProducts copies the members, and finds their means and the blocks. It takes a pass over them, and a round.
// total is the sum of the rows' curvatures.
func (m *model) sumProducts(s *Solver, total float64) {
	st, n, roots := m.store, len(m.slots), s.rows.roots
	m.l2, m.overTotal = s.L2, 0
	if s.Intercept {
		m.overTotal = 1 / total
	}
	clear(m.sides)
	m.history.forget()
	st.visit(m.entries)
	st.eachTile(func(thread int, t *tile) { m.parts[thread].reset(t, m.slots, roots[t.lo:t.hi]) })
	rest := m.storage[n:]
	for _, b := range m.batches {
		sums := st.sumHere(b.size+b.end-b.first, func(thread int, t *tile, sums []float64) {
			p := &m.parts[thread]
			p.copyBatch(t, m.slots, b, sums[b.size:])
			p.multiplyPairs(b, sums[:b.size])
		})
		rest = rest[copy(rest, sums[:b.size]):]
		copy(m.storage[b.first:], sums[b.size:])
	}
	st.o.Allreduce(m.storage, collective.Sum)
	copy(m.means, m.storage)
	for k, slot := range m.slots {
		m.ridges[k] = st.ridge(slot)
	}
	st.crew.Each(len(m.batches), func(k int) {
		for _, b := range m.batches[k].blocks {
			m.finish(b, len(m.batches[k].blocks) == 1)
		}
	})
}

// finish completes a block from its lower triangle. Only one that steps alone may count on the intercept's help.
func (m *model) finish(b block, isAlone bool) {
	order, means := b.order(), m.means[b.first:b.end]
	for i := range order {
		row := b.row(i)
		m.diagonal[b.first+i] = row[i] + tuning.LeastCurvature
		if isAlone {
			kernel.Axpy(row[:i+1], -means[i]*m.overTotal, means[:i+1], row[:i+1])
		}
		for j, product := range row[:i] {
			b.matrix[j*order+i] = product
		}
		row[i] += tuning.BlockRidge*m.diagonal[b.first+i] + m.ridges[b.first+i]
	}
}

// pose takes the solver's point, and the strength of the L1 penalty.
func (m *model) pose(s *Solver, l1 float64) {
	m.interceptSlope = s.gradient[len(s.w)-1]
	for k, slot := range m.slots {
		m.w[k], m.lassos[k] = s.w[slot], penalty.Abs(l1*s.store.lassos[slot])
		m.gradient[k] = s.gradient[slot] - m.means[k]*m.overTotal*m.interceptSlope
	}
	clear(m.step)
	clear(m.image)
	m.pull = 0
}

// moveMargins sets the rows' moves to those of the step. It returns the intercept's step.
func (m *model) moveMargins(r *rows) float64 {
	interceptStep := -(m.interceptSlope + m.pull) * m.overTotal
	m.store.eachTile(func(_ int, t *tile) {
		for i := t.lo; i < t.hi; i++ {
			r.moves[i] = 0
			if r.roots[i] > 0 {
				r.moves[i] = m.image[i]/r.roots[i] + interceptStep
			}
		}
	})
	return interceptStep
}

// sweep steps on every batch, in a round for each.
func (m *model) sweep() {
	st := m.store
	var waiting batch // whose moves the image has yet to get
	catchUp := func(thread int, t *tile) {
		m.parts[thread].addMoves(m.image[t.lo:t.hi], waiting.first, m.moves[waiting.first:waiting.end])
	}
	for _, b := range m.batches {
		slopes := st.sum(b.end-b.first, func(thread int, t *tile, sums []float64) {
			catchUp(thread, t)
			m.parts[thread].multiply(kernel.Plain, sums, b.first, m.image[t.lo:t.hi])
		})
		threads := min(len(st.tiles), len(b.blocks), 1+b.size/tuning.BlockGrain)
		st.crew.Do(threads, func(thread int) {
			lo, hi := parallel.Share(len(b.blocks), thread, threads)
			for _, block := range b.blocks[lo:hi] {
				m.stepOn(block, slopes[block.first-b.first:block.end-b.first])
			}
		})
		m.pull += kernel.Dot(m.means[b.first:b.end], m.moves[b.first:b.end])
		waiting = b
	}
	st.eachTile(catchUp)
	st.visit(m.entries)
}

func (m *model) release() {
	for k := range m.parts {
		m.parts[k].release()
	}
	pages.Release(m.storage)
	pages.Release(m.survey.links)
	pages.Release(m.survey.numbers)
	for _, d := range m.history.directions {
		pages.Release(d.image)
	}
}
