package precondition

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/solvers/internal/classblocks"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// multinomial is what the estimates for the multinomial loss have in common. They start with a block for
// each class, which is cheap. If the weights are few, they change to a [joint] once the iterations have cost as much as one would.
type multinomial struct {
	o *objective.Objective

	lastValue      float64 // F at the last build
	dampingPerFall float64 // in F since then
	batchRows      int64   // at the last build of the blocks, or 0 if that has expired
	rebuilds       int     // on that batch

	joint       *joint // nil until it takes over
	jointForm   jointForm
	jointPasses float64 // the cost of building it
	credit      float64 // the passes that count toward that cost
}

func newMultinomial(o *objective.Objective) multinomial {
	return multinomial{o: o, jointPasses: jointPasses(o), credit: tuning.ClassBlocksPasses(o.Classes)}
}

// buildEither builds the joint if that is due. Otherwise it calls buildBlocks with a damping, which
// follows the fall in F since the last build. That is 0 if every column has an L2 penalty.
func (h *multinomial) buildEither(at *objective.Point, buildBlocks func(damping float64)) {
	var damping float64
	if h.o.L2 == 0 || h.o.HasUnpenalised() {
		damping = h.dampingPerFall * max(h.lastValue-at.Value, 0)
	}
	h.lastValue = at.Value
	if h.joint == nil && h.jointIsDue(at) {
		h.joint = newJoint(h.o, h.jointForm)
		if h.joint == nil {
			h.jointPasses = math.Inf(1)
		}
	}
	if h.joint != nil {
		damped := func(at *objective.Point, thread, lo, hi int) []float64 {
			return h.o.DampedProbabilities(at, damping, thread, lo, hi)
		}
		h.joint.build(at, damped, tuning.MinClassCurvature, h.ridge)
		return
	}
	buildBlocks(damping)
	h.rebuilds++
	if h.batchRows != at.Batch.Rows() {
		h.batchRows, h.rebuilds = at.Batch.Rows(), 0
	}
}

// ridge returns column j's L2 penalty in the estimate. An unpenalised column gets a slight one, except on a face.
func (h *multinomial) ridge(j int) float64 {
	if h.o.IsUnpenalised(j) && h.jointForm.free == nil {
		return tuning.UnpenalisedRidge * Positive(h.o.MeanSquares[j])
	}
	return h.o.Ridge(j)
}

func (h *multinomial) jointIsDue(at *objective.Point) bool {
	return h.credit >= h.jointPasses && at.Batch.Rows() == h.o.Rows
}

// expire has the blocks rebuilt at the next iteration, as if on a new batch.
func (h *multinomial) expire() { h.batchRows = 0 }

// policyOr returns the policy of the blocks, unless the joint or a new batch overrides it.
func (h *multinomial) policyOr(ofBlocks policy, at *objective.Point, iteration int) policy {
	if h.joint != nil {
		return jointPolicy(h.jointPasses, iteration)
	}
	if at.Batch.Rows() == h.o.Rows {
		h.credit++
	}
	if h.jointIsDue(at) || at.Batch.Rows() != h.batchRows {
		return rebuildNow
	}
	return ofBlocks
}

// multinomialInverse is that estimate as a preconditioner.
type multinomialInverse struct {
	multinomial
	options classblocks.Options
	blocks  *classblocks.Blocks // nil until they are first built
}

// newMultinomialInverse returns nil for the identity.
func newMultinomialInverse(o *objective.Objective, kind string) *multinomialInverse {
	h := &multinomialInverse{multinomial: newMultinomial(o)}
	h.dampingPerFall = tuning.BarrierDamping
	switch {
	case kind == None:
		return nil
	case kind != Auto:
		h.jointPasses = math.Inf(1)
	case !scalingHurts(o):
		h.options.MaxColumns = ClassBlockSize(o, tuning.InverseBlockBytes)
	case !o.Intercept && PenaltyDominates(o):
		return nil
	default:
		h.options.Uniform = true
	}
	return h
}

func (h *multinomialInverse) build(at *objective.Point, _ float64) {
	h.buildEither(at, func(damping float64) {
		if h.blocks == nil {
			h.blocks = h.newBlocks()
		}
		h.blocks.Build(at, damping, h.jointForm.free)
	})
}

func (h *multinomialInverse) newBlocks() *classblocks.Blocks {
	o, options := h.o, h.options
	options.Ridge, options.Independent = h.ridge, h.jointForm.independent
	if !o.X.IsDense() && options.MaxColumns > 0 && options.MaxColumns < o.AllColumns() {
		pools := findPools(o)
		pools.splitNested(o, options.MaxColumns)
		options.Pools, options.AreCategories = pools.Pools, pools.areCategories
	}
	return classblocks.New(o, options)
}

func (h *multinomialInverse) policy(at *objective.Point, iteration int) policy {
	var ofBlocks policy
	if h.blocks != nil {
		ofBlocks.maxIterations = tuning.ClassRebuildGap(h.blocks.Cost(), h.lastValue/at.Value-1, h.rebuilds)
	}
	return h.policyOr(ofBlocks, at, iteration)
}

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

// project takes out of a vector the direction that moves all classes alike, which changes no loss.
func (h *multinomialInverse) project(dst, w []float64) {
	centreClasses(dst, w, make([]float64, h.o.Columns()+1))
}

func (h *multinomialInverse) solve(dst, g []float64) {
	free := h.jointForm.free
	switch {
	case h.joint == nil:
		h.blocks.Solve(dst, g)
	case free != nil:
		h.joint.solve(dst, g)
		kernel.Multiply(dst, dst, free)
	default:
		h.project(dst, g)
		h.joint.solve(dst, dst)
		h.project(dst, dst)
	}
}

func (h *multinomialInverse) squaredNorm(g []float64) float64 {
	if h.joint == nil {
		return h.blocks.SquaredNorm(g)
	}
	h.project(g, g)
	return h.joint.squaredNorm(g)
}

// FreeWeightSolver returns a function that multiplies by about the inverse of the multinomial
// Hessian at a point. If free is not nil, the weights where it is 0 are held in place, and its
// gradients must be zero there too. It may spend about so many passes on a better Hessian, and more in a long run.
func FreeWeightSolver(o *objective.Objective, at *objective.Point, free []float64, passes float64) (solve func(dst, g []float64)) {
	p := New(o, Auto)
	if h, ok := p.inverse.(*multinomialInverse); ok {
		h.credit += passes + o.Passes()/2
		h.jointForm.free = free
		p.Update(at)
	}
	return p.Solve
}

// multinomialMatrix is the multinomial estimate in explicit form.
type multinomialMatrix struct {
	multinomial
	blocks *classMatrices
}

func newMultinomialMatrix(o *objective.Objective) *multinomialMatrix {
	h := &multinomialMatrix{multinomial: newMultinomial(o), blocks: newClassMatrices(o)}
	h.jointForm.explicit, h.dampingPerFall = true, tuning.ProgressDamping
	if jointShape(o).Order > tuning.MaxBlock {
		h.jointPasses = math.Inf(1)
	}
	return h
}

func (h *multinomialMatrix) build(at *objective.Point, _ float64) {
	h.buildEither(at, func(damping float64) {
		h.blocks.build(at, tuning.MinClassCurvature+damping, h.ridge)
	})
}

func (h *multinomialMatrix) policy(at *objective.Point, iteration int) policy {
	return h.policyOr(h.blocks.policy(at.Batch.Rows(), h.rebuilds), at, iteration)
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

// ClassBlockSize returns the most columns in each class's block, given the bytes that an entry takes. Blocks that
// need more than the check of a job's memory has reserved get at most half of what is spare, which takes a round.
func ClassBlockSize(o *objective.Objective, entryBytes int64) int {
	size := min(affordableBlockSize(o), tuning.ClassBlockSize(o.Classes, o.Stored, o.X.IsDense()))
	bytes := func() int64 { return entryBytes * int64(o.Classes) * int64(size*size) }
	if bytes() > tuning.ReservedClassBytes {
		spare := []float64{float64(room.Spare())}
		o.Allreduce(spare, collective.Min)
		for bytes() > max(tuning.ReservedClassBytes, int64(spare[0]/2)) {
			size = size * 3 / 4
		}
	}
	return size
}
