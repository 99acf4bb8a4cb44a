package kink

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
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
	block   *precondition.ExactBlock
	isWhole bool
}

func newColumnSystem(p *interior) system {
	return columnSystemOf(p, min(p.AllColumns(), tuning.MaxInteriorOrder))
}

// columnSystemOf returns a system that factors so many columns.
func columnSystemOf(p *interior, order int) system {
	s := &columnSystem{interior: p, view: p.Curvatures(), at: p.NewPoint()}
	s.view.L2, s.view.PenaltyFactors = 1, nil
	s.view.PenaltyScales = make([]float64, p.Columns())
	s.at.Margins = p.curvatures
	s.block, s.isWhole = precondition.NewExactBlockOf(s.view, order), order == p.AllColumns()
	return s
}

func (s *columnSystem) factor() {
	for j, ridge := range s.ridges {
		s.view.PenaltyScales[j] = math.Sqrt(ridge)
	}
	s.block.Update(s.at, nil)
}

func (s *columnSystem) drifts() bool { return false }

func (s *columnSystem) solve() {
	kernel.Multiply(s.slopeSteps, s.curvatures, s.targets)
	s.meanRow(s.step, s.slopeSteps)
	kernel.AddFloat64(s.step, s.step, s.gradient)
	kernel.Scale(s.step, -1, s.step)
	_, exact := s.block.Block()
	if s.isWhole && (exact || s.isPredictor || s.HasUnpenalised()) {
		s.block.Solve(s.step, s.step)
	} else {
		s.iterate()
	}
	s.margins(s.slopeSteps, s.step)
	kernel.AddFloat64(s.slopeSteps, s.slopeSteps, s.targets)
	kernel.Multiply(s.slopeSteps, s.slopeSteps, s.curvatures)
}

// iterate replaces the step with the inverse Hessian times it, by conjugate gradients.
func (s *columnSystem) iterate() {
	residual, solved, direction, product := s.Vector(), s.Vector(), s.Vector(), s.Vector()
	copy(residual, s.step)
	clear(s.step)
	s.block.Solve(direction, residual)
	size := s.Dot(residual, direction)
	goal := tuning.InteriorResidual(s.product/s.AtZero) * size
	for iteration := 0; size > goal && iteration < tuning.InteriorMaxIterations; iteration++ {
		s.margins(s.slopeSteps, direction)
		kernel.Multiply(s.slopeSteps, s.slopeSteps, s.curvatures)
		s.meanRow(product, s.slopeSteps)
		for j := range s.ridges {
			product[j] += s.positiveRidge(j) * direction[j]
		}
		length := size / s.Dot(direction, product)
		s.Axpy(s.step, length, direction, s.step)
		s.Axpy(residual, -length, product, residual)

		s.block.Solve(solved, residual)
		last := size
		size = s.Dot(residual, solved)
		s.Axpy(direction, size/last, direction, solved)
		s.ShareNews()
		if !s.Affords(interiorPasses, interiorRounds) {
			break
		}
	}
}
