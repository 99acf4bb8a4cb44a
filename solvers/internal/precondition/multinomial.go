package precondition

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// multinomial is the estimate for the multinomial loss. It starts with [classBlocks], which are
// cheap. If the weights are few, it changes to a [joint] once the iterations have cost as much
// as one would.
type multinomial[E classEstimate[E]] struct {
	o      *objective.Objective
	blocks *classBlocks[E]

	joint       *joint // nil until it takes over
	jointForm   jointForm
	jointPasses float64 // the cost of building it
	credit      float64 // the passes that count toward that cost
}

func newMultinomial[E classEstimate[E]](o, view *objective.Objective, first E) multinomial[E] {
	return multinomial[E]{
		o:           o,
		blocks:      newClassBlocks(o, view, first),
		jointPasses: jointPasses(o),
		credit:      tuning.ClassBlocksPasses(o.Classes),
	}
}

func (h *multinomial[E]) build(at *objective.Point, _ float64) {
	h.blocks.updatePenalty()
	if h.joint == nil && h.jointIsDue(at) {
		h.joint = newJoint(h.o, h.jointForm)
	}
	if h.joint != nil {
		h.joint.build(at, h.blocks.view)
	} else {
		h.blocks.build(at)
	}
}

func (h *multinomial[E]) jointIsDue(at *objective.Point) bool {
	return h.credit >= h.jointPasses && at.Batch.Rows() == h.o.Rows
}

func (h *multinomial[E]) policy(at *objective.Point, iteration int) policy {
	if h.joint != nil {
		return jointPolicy(h.jointPasses, iteration)
	}
	if at.Batch.Rows() == h.o.Rows {
		h.credit++
	}
	if h.jointIsDue(at) {
		return rebuildNow
	}
	return h.blocks.policy(at)
}

// multinomialInverse is that estimate as a preconditioner.
//
// A step that moves all classes alike changes no loss, but the blocks take it for a steep
// direction. So it is projected out of every gradient and every step.
type multinomialInverse struct {
	multinomial[singleInverse]
	threads   int
	perColumn []float64 // scratch as long as one class's weights
	projected []float64
}

func newMultinomialInverse(o, view *objective.Objective, first singleInverse, allowJoint bool) *multinomialInverse {
	solveWork := o.X.Columns()
	if withBlock, ok := first.(*sampled); ok {
		solveWork += withBlock.block.size * withBlock.block.size
	}
	h := &multinomialInverse{
		multinomial: newMultinomial(o, view, first),
		threads:     parallel.Threads(o.Threads, int64(o.Classes)*int64(solveWork)),
		perColumn:   view.Vector(),
		projected:   o.Vector(),
	}
	h.blocks.useContrasts = true
	if o.IsSpread() {
		h.threads = 1 // each class's solve has rounds of its own
	}
	if !allowJoint || o.IsSpread() {
		h.jointPasses = math.Inf(1)
	}
	return h
}

func (h *multinomialInverse) project(dst, w []float64) { centreClasses(dst, w, h.perColumn) }

// centreClasses sets dst to w less each column's mean over the classes. mean is workspace as long as one class's weights.
func centreClasses(dst, w, mean []float64) {
	n := len(mean)
	clear(mean)
	for first := 0; first < len(w); first += n {
		kernel.Axpy(mean, 1/float64(len(w)/n), w[first:][:n], mean)
	}
	for first := 0; first < len(w); first += n {
		kernel.Axpy(dst[first:][:n], -1, mean, w[first:][:n])
	}
}

// alongContrast returns the sum of the classes' gradients, weighted by a contrast.
func (h *multinomialInverse) alongContrast(contrast, g []float64) []float64 {
	sum := h.perColumn
	clear(sum)
	for k, weight := range contrast {
		kernel.Axpy(sum, weight, h.o.Part(g, k), sum)
	}
	return sum
}

// eachClass shares the classes among the threads.
func (h *multinomialInverse) eachClass(visit func(k int, block singleInverse)) {
	threads := h.threads
	if h.blocks.shared {
		threads = 1 // a block has one workspace
	}
	parallel.Do(threads, func(thread int) {
		for k := thread; k < h.o.Classes; k += threads {
			visit(k, h.blocks.ofClass(k))
		}
	})
}

// solvePlain is solve without the projection and the contrasts.
func (h *multinomialInverse) solvePlain(dst, g []float64) {
	if h.joint != nil {
		h.joint.solve(dst, g)
		return
	}
	h.eachClass(func(k int, block singleInverse) { block.solve(h.o.Part(dst, k), h.o.Part(g, k)) })
}

func (h *multinomialInverse) solve(dst, g []float64) {
	o := h.o
	h.project(h.projected, g)
	h.solvePlain(dst, h.projected)
	if h.joint == nil {
		for m, contrast := range h.blocks.contrasts {
			step := h.alongContrast(contrast, h.projected)
			h.blocks.estimates[o.Classes+m].solve(step, step)
			for k, weight := range contrast {
				kernel.Axpy(o.Part(dst, k), weight, step, o.Part(dst, k))
			}
		}
	}
	h.project(dst, dst)
}

func (h *multinomialInverse) squaredNorm(g []float64) float64 {
	o := h.o
	h.project(g, g)
	if h.joint != nil {
		return h.joint.squaredNorm(g)
	}
	var sum float64
	for m, contrast := range h.blocks.contrasts {
		sum += h.blocks.estimates[o.Classes+m].squaredNorm(h.alongContrast(contrast, g))
	}
	norms := make([]float64, o.Classes)
	h.eachClass(func(k int, block singleInverse) { norms[k] = block.squaredNorm(o.Part(g, k)) })
	return sum + kernel.Sum(norms)
}

// FreeWeightSolver returns a function that multiplies by about the inverse of the multinomial
// Hessian at a point. If free is not nil, the weights where it is 0 are held in place, and its
// gradients must be zero there too. It may spend about so many passes on a better Hessian.
func FreeWeightSolver(o *objective.Objective, at *objective.Point, free []float64, passes float64) (solve func(dst, g []float64)) {
	p := New(o, Auto)
	h, ok := p.inverse.(*multinomialInverse)
	if !ok {
		return p.Solve // the identity
	}
	h.credit += passes
	h.jointForm.free = free
	p.Update(at)
	if free == nil || !p.built {
		return p.Solve
	}
	return func(dst, g []float64) {
		h.solvePlain(dst, g)
		kernel.Multiply(dst, dst, free)
	}
}

// multinomialMatrix is the multinomial estimate in explicit form.
type multinomialMatrix struct{ multinomial[*sampledMatrix] }

func newMultinomialMatrix(o, view *objective.Objective, first *sampledMatrix) *multinomialMatrix {
	h := &multinomialMatrix{newMultinomial(o, view, first)}
	h.jointForm.explicit = true
	if o.IsSpread() {
		h.jointPasses = math.Inf(1)
	}
	return h
}

// matrix sets the classes' matrices along the diagonal of one.
func (h *multinomialMatrix) matrix() (all Explicit) {
	if h.joint != nil {
		return h.joint.matrix()
	}
	for k := range h.o.Classes {
		e, offset := h.blocks.ofClass(k).matrix(), len(all.Diagonal)
		all.Centre = append(all.Centre, e.Centre...)
		all.Diagonal = append(all.Diagonal, e.Diagonal...)
		for _, b := range e.Blocks {
			moved := Block{Entries: b.Entries}
			for _, j := range b.Columns {
				moved.Columns = append(moved.Columns, offset+j)
			}
			all.Blocks = append(all.Blocks, moved)
		}
	}
	return all
}
