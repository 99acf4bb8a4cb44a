package proxnewton

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/activeset"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A matrixModel is the Hessian in some entries of the weights, summed over all rows. Every rank
// minimises it for itself. It is in shifted columns, so that rounding spares the variance of one that is far from zero.
type matrixModel struct {
	o       *objective.Objective
	entries []int     // in rising order; nil before the first build on this set
	l2      float64   // the penalty with which it was built
	shifts  []float64 // for each column, and then a 0; nil before the first build on this set
	// components is nil, or the result of findComponents. Each component then has a block of its own.
	components []int

	blocks  []matrixBlock
	storage []float64 // the blocks, one after another
	product gram.Block
	known   knownSums
	// wasHard tells that the last minimum nearly fitted every row. A slope then says little about whether a weight will stay zero.
	wasHard bool
	// isRough tells that the matrix was summed in a few digits. After one has proved too coarse, needsDigits rules that out.
	isRough, needsDigits bool
	largest              int // 0, or what [newton.largestOrder] has settled on
}

type matrixBlock struct {
	entries []int
	start   int // in the storage
	solver  activeset.Solver
}

// reset changes to another working set. origins is nil, or has each of its columns' number in the whole problem.
func (m *matrixModel) reset(o *objective.Objective, origins []int) {
	m.known.origins = origins
	m.o, m.entries, m.shifts, m.components = o, nil, nil, nil
}

// shape describes the matrix of some entries.
func (m *matrixModel) shape(entries []int) tuning.MatrixShape {
	o := m.o
	shape := tuning.MatrixShape{
		Rows: o.Rows, Stored: o.Stored, Columns: o.Columns(), Outputs: o.Outputs(), Dense: o.X.IsDense(),
		Ranks: o.Comm.Size(), SlowLinks: o.Comm.SlowLinks(), NeedsDigits: m.needsDigits,
	}
	for _, list := range m.split(entries) {
		shape.Orders = append(shape.Orders, len(list))
	}
	return shape
}

// covers reports whether the matrix has all of some entries, the objective's ridge, and enough digits.
func (m *matrixModel) covers(entries []int) bool {
	if m.isRough && m.needsDigits {
		return false
	}
	return m.entries != nil && m.l2 == m.o.L2 && !slices.ContainsFunc(entries, func(e int) bool { return !contains(m.entries, e) })
}

// withNearEntries adds some of the entries that are nearest to leaving zero, so that a matrix may serve for longer.
func (s *newton) withNearEntries(entries []int) []int {
	var near []int
	nearly, room := tuning.NearlyMovable, tuning.NearEntries(len(entries), s.run.Kept != nil)
	if s.wantsAllColumns() {
		nearly, room = 0, max(s.largestOrder()-len(entries), 0)
	}
	nearness := func(e int) float64 { return math.Abs(s.at.Gradient[e]) / float64(s.term(e).Abs) }
	for e, w := range s.at.W {
		if w == 0 && s.term(e).Abs > 0 && nearness(e) > nearly && !contains(entries, e) {
			near = append(near, e)
		}
	}
	slices.SortStableFunc(near, func(a, b int) int { return cmp.Compare(nearness(b), nearness(a)) })
	entries = append(entries, near[:min(len(near), room)]...)
	slices.Sort(entries)
	return entries
}

// build takes a pass and a round, and the first build on a set one more round.
func (m *matrixModel) build(entries []int, rows *curvatures, terms []penalty.Term) {
	o := m.o
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	if m.shifts == nil {
		m.findShifts(rows.Diagonal[0])
	}
	shape := m.shape(entries)
	m.entries, m.l2, m.isRough = entries, o.L2, shape.IsRough()
	var knownSlots []int
	if shape.SumsPairs() {
		knownSlots = m.recall(rows.version)
	}
	m.layOut()
	o.VisitBatch(o.All())
	switch {
	case shape.SumsPairs():
		m.sumPairs(rows.Curvatures, knownSlots, parallel.Threads(o.Threads, o.X.Stored()))
	case o.Loss.Multiclass:
		m.sumDenseClasses(rows)
	default:
		m.sumDense(rows.Diagonal[0])
	}
	for _, b := range m.blocks {
		fold(m.storage[b.start:], len(b.entries))
	}
	m.known.fillIn(m.storage, knownSlots)
	m.remember(rows.version)

	for k := range m.blocks {
		b := &m.blocks[k]
		order := len(b.entries)
		h, definite := m.storage[b.start:][:order*order], 1+tuning.MatrixRidge(o.Rows, order)
		for i, e := range b.entries {
			h[i*order+i] = h[i*order+i]*definite + terms[e%len(terms)].Ridge + tuning.LeastCurvature
		}
		b.solver.Reset(h, order)
		b.solver.Threads = o.Threads
		if o.Comm.Size() == 1 { // ranks might disagree on when to stop
			b.solver.Hurry = o.StopRequested
		}
	}
}

// layOut gives each component's entries a block of zeros.
func (m *matrixModel) layOut() {
	lists, size := m.split(m.entries), 0
	m.blocks = slices.Grow(m.blocks[:0], len(lists))[:len(lists)]
	for k, list := range lists {
		m.blocks[k].entries, m.blocks[k].start = list, size
		size += len(list) * len(list)
	}
	if size > cap(m.storage) {
		pages.Release(m.storage)
		m.storage = pages.Make[float64](max(size, min(8*size, tuning.MaxMatrixSize))) // untouched pages are free
	}
	m.storage = m.storage[:size]
	clear(m.storage)
}

// findShifts takes the columns' means over the first rows, in a round. Sparse columns keep their zeros, unless they are nearly constant.
func (m *matrixModel) findShifts(curvatures []float64) {
	o, d := m.o, m.o.Columns()
	m.shifts = make([]float64, d+1)
	if !o.Intercept {
		return
	}
	curvatures = curvatures[:min(len(curvatures), tuning.MatrixShiftRows)]
	o.Visit(len(curvatures))
	o.X.Accumulate(m.shifts, 0, curvatures)
	m.shifts[d] = kernel.Sum(curvatures)
	o.Allreduce(m.shifts, collective.Sum)
	for j, square := range o.MeanSquares {
		mean := m.shifts[j] / m.shifts[d]
		m.shifts[j] = 0
		if mean*mean > tuning.ShiftMeanShare*square || o.X.IsDense() && !math.IsNaN(mean) {
			m.shifts[j] = mean
		}
	}
	m.shifts[d] = 0
}

// minimise returns the model's best step from a point.
func (m *matrixModel) minimise(at *objective.Point, terms []penalty.Term) []float64 {
	d, step := m.o.Columns(), m.o.Vector()
	m.wasHard = false
	for k := range m.blocks {
		b := &m.blocks[k]
		order := len(b.entries)
		w, g, picked := make([]float64, order), make([]float64, order), make([]penalty.Term, order)
		for i, e := range b.entries {
			j := e % (d + 1)
			w[i], g[i], picked[i] = at.W[e], at.Gradient[e]-m.shifts[j]*at.Gradient[e-j+d], terms[j]
		}
		moves := b.solver.Minimise(w, g, picked)
		m.wasHard = m.wasHard || b.solver.WasHard()
		if m.isRough && !(b.solver.SmallestPivot() >= tuning.LeastRoughPivot) {
			m.needsDigits = true
		}
		for i, delta := range moves {
			e := b.entries[i]
			j := e % (d + 1)
			step[e] += delta
			step[e-j+d] -= m.shifts[j] * delta
		}
	}
	if m.o.Loss.Multiclass {
		m.centreIntercepts(step)
	}
	return step
}
