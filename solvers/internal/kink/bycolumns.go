package kink

import (
	"cmp"
	"math"
	"runtime"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A columnSystem eliminates the slopes, which leaves a Hessian. If the columns are too many to factor that, it factors the
// heaviest, and conjugate gradients see to the rest. Under an L1 penalty those soon include every column that has a weight.
// Conjugate gradients also find what the factor loses to rounding, where columns depend on each other and the penalty is tiny.
type columnSystem struct {
	*interior
	// In view, the margins of at are the rows' curvatures, and the penalty scales are the roots of the ridges.
	view    *objective.Objective
	at      *objective.Point
	block   *precondition.ExactBlock  // nil if there is a sparse factor
	sparse  *precondition.WholeFactor // or nil
	isWhole bool
	// precondition sets dst to about the inverse Hessian times g.
	precondition func(dst, g []float64)
	order        int // of the block
	// iterations counts those of conjugate gradients since the last factor.
	iterations int
}

// FindSparseFactor looks for a sparse factor of all columns, as crossed categories have, that costs at most so many
// nanoseconds. If there is one, [Task.Interior] will use it, and Shape tells its cost.
// It takes up to two passes and a dozen rounds.
func (t *Task) FindSparseFactor(allowance float64) {
	defer t.Comm.SetPurpose(t.Comm.SetPurpose(collective.Preconditioner))
	if t.sparse != nil || allowance == 0 {
		return
	}
	view, at := t.curvatureView(), t.NewPoint()
	kernel.Affine(at.Margins, 0, at.Margins, 1)
	kernel.Affine(view.PenaltyScales, 0, view.PenaltyScales, 1)
	t.sparse, t.sparseView = precondition.NewWholeFactor(view, at, tuning.InteriorSparseDamping, allowance), view
}

// Shape returns what the cost of [Task.Interior] depends on.
func (t *Task) Shape() tuning.InteriorShape {
	shape := InteriorShape(t.Objective)
	if t.sparse != nil {
		shape.SparseCost = t.sparse.Cost()
	}
	return shape
}

// curvatureView returns a view as a [columnSystem] has it.
func (t *Task) curvatureView() *objective.Objective {
	view := t.Curvatures()
	view.L2, view.PenaltyFactors = 1, nil
	view.PenaltyScales = make([]float64, t.Columns())
	return view
}

func newColumnSystem(p *interior) system {
	if p.sparse == nil {
		return columnSystemOf(p, min(p.AllColumns(), cmp.Or(p.firstOrder, tuning.MaxInteriorOrder)))
	}
	s := &columnSystem{interior: p, view: p.sparseView, at: p.NewPoint(), sparse: p.sparse}
	s.at.Margins = p.curvatures
	return s
}

// columnSystemOf returns a system that factors so many columns.
func columnSystemOf(p *interior, order int) system {
	s := &columnSystem{interior: p, view: p.curvatureView(), at: p.NewPoint()}
	s.at.Margins = p.curvatures
	s.resize(order)
	return s
}

func (s *columnSystem) resize(order int) {
	s.block, s.order, s.isWhole = precondition.NewExactBlockOf(s.view, order), order, order == s.AllColumns()
}

// growBlock enlarges a block that began small, if conjugate gradients have been slow with it.
func (s *columnSystem) growBlock() {
	order := min(tuning.NextBlockOrder(s.order, s.iterations), s.AllColumns(), s.largestOrder())
	s.iterations = 0
	if s.firstOrder > 0 && order > s.order {
		s.resize(order)
		runtime.GC() // so that the new matrices take the place of the old
	}
}

func (s *columnSystem) factor() {
	s.factorWithRidges()
	s.precondition = precondition.WithoutRadials(s.solveWithRidges, s.radials, len(s.step))
}

// factorWithRidges factors the Hessian as if there were no radials.
func (s *columnSystem) factorWithRidges() {
	for j := range s.ridges {
		s.view.PenaltyScales[j] = math.Sqrt(s.stepRidge(j))
	}
	if s.sparse != nil && s.sparse.Update(s.at) {
		return
	}
	if s.block == nil {
		s.sparse, s.block = nil, precondition.NewExactBlockOf(s.view, min(s.AllColumns(), tuning.MaxBlock))
	}
	s.growBlock()
	s.block.Update(s.at, nil)
}

func (s *columnSystem) solveWithRidges(dst, g []float64) {
	if s.sparse != nil {
		s.sparse.Solve(dst, g)
	} else {
		s.block.Solve(dst, g)
	}
}

// stepRidge returns a column's ridge in this step. Under a tiny L1 penalty it has a floor, or the weights of rare levels would run away.
func (s *columnSystem) stepRidge(j int) float64 {
	if s.guide != nil || s.Lasso(j) == 0 {
		return s.positiveRidge(j)
	}
	return max(s.ridges[j], s.marginRidge(j, tuning.InteriorLassoRidge*s.product))
}

// needsIteration reports whether the factor alone would give too rough a step.
func (s *columnSystem) needsIteration() bool {
	if s.sparse != nil {
		return !s.isPredictor
	}
	_, exact := s.block.Block()
	return !(s.isWhole && (exact || s.isPredictor || s.HasUnpenalised()))
}

func (s *columnSystem) drifts() bool { return false }

func (s *columnSystem) solve() {
	kernel.Multiply(s.slopeSteps, s.curvatures, s.targets)
	s.meanRow(s.step, s.slopeSteps)
	kernel.AddFloat64(s.step, s.step, s.gradient)
	kernel.Scale(s.step, -1, s.step)
	if s.needsIteration() {
		s.iterate()
		return
	}
	s.precondition(s.step, s.step)
	s.margins(s.slopeSteps, s.step)
	kernel.AddFloat64(s.slopeSteps, s.slopeSteps, s.targets)
	kernel.Multiply(s.slopeSteps, s.slopeSteps, s.curvatures)
}

// isRough reports whether conjugate gradients may leave the slopes infeasible, until [interior.finishesEarly] mends that.
func (s *columnSystem) isRough() bool { return s.guide != nil && !s.isWhole }

// residualGoal returns the squared residual at which conjugate gradients stop, given the first.
func (s *columnSystem) residualGoal(first float64) float64 {
	switch {
	case !s.isRough():
		return tuning.InteriorResidual(s.product/s.AtZero) * first
	case s.isPredictor:
		return tuning.PredictorResidual * first
	case s.finalResidual > 0:
		return s.finalResidual * s.product / float64(s.Rows)
	}
	return min(tuning.CorrectorResidual*first, tuning.StepResidual*s.product)
}

// iterate replaces the step with the inverse Hessian times it, by conjugate gradients, and adds its effect to the slopes' steps.
// It adds that piece by piece. From the whole step, the margins' rounding errors times huge curvatures would make the slopes infeasible.
func (s *columnSystem) iterate() {
	moves := pages.Make[float64](len(s.slopeSteps))
	defer pages.Release(moves)
	residual, solved, direction, product := s.Vector(), s.Vector(), s.Vector(), s.Vector()
	copy(residual, s.step)
	clear(s.step)
	s.precondition(direction, residual)
	size := s.Dot(residual, direction)
	goal := s.residualGoal(size)
	most := tuning.InteriorMaxIterations
	if s.sparse != nil || s.isWhole {
		most = tuning.InteriorSparseIterations
	}
	for iteration := 0; size > goal && iteration < most; iteration++ {
		s.iterations++
		s.margins(moves, direction)
		kernel.Multiply(moves, moves, s.curvatures)
		s.meanRow(product, moves)
		for j := range s.ridges {
			product[j] += s.stepRidge(j) * direction[j]
		}
		precondition.SubtractRadials(product, s.radials, direction)
		length := size / s.Dot(direction, product)
		s.Axpy(s.step, length, direction, s.step)
		s.Axpy(s.slopeSteps, length, moves, s.slopeSteps)
		s.Axpy(residual, -length, product, residual)

		s.precondition(solved, residual)
		last := size
		size = s.Dot(residual, solved)
		s.Axpy(direction, size/last, direction, solved)
		s.ShareNews()
		if !s.Affords(interiorPasses, interiorRounds) {
			break
		}
	}
	if s.isRough() && !s.isPredictor {
		// The columns outside the block have room for an error in their gradient, and those within may have none.
		s.block.SolveBlock(direction, residual)
		s.margins(moves, direction)
		kernel.Multiply(moves, moves, s.curvatures)
		s.Axpy(s.step, 1, direction, s.step)
		s.Axpy(s.slopeSteps, 1, moves, s.slopeSteps)
	}
}
