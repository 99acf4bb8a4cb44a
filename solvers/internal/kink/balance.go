package kink

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file has the proofs for a tiny penalty. The interior point method's steps leave errors in the slopes' gradient, for which
// such a penalty has no room. So the slopes are first corrected, until their gradient balances the penalty's.

// proveBalanced is [Task.proveAt] with such slopes. It tries only if they could end the run.
func (p *interior) proveBalanced() bool {
	applies := p.IsPenalised() && p.GroupL1 == 0 && !p.HasBounds() && p.guide == nil && p.isFactored
	if !applies || !p.Affords(interiorPasses, interiorRounds) || !(p.lossGap(p.feasibleSlopes(), 1) < p.Tolerance*p.At.Value/2) {
		return false
	}
	l1Slopes := p.Vector()
	for k := range p.weightRamps {
		j := p.lassoColumns[k/2]
		l1Slopes[j] += p.Lasso(j) * p.weightRamps[k].slope()
	}
	if p.Shape().IsDirect() && !p.system.drifts() && p.proveRefined(l1Slopes) {
		return true
	}
	// The certificate's correction also copes with columns so large that their gradient is all rounding error. It costs more.
	isDue := p.balancedAt == 0 || p.product < p.balancedAt/tuning.BalanceAfterFall
	if !isDue || p.AllColumns() > tuning.MaxBlock {
		return false
	}
	p.balancedAt = p.product
	return p.proveCorrected(p.rowCurvatures(), func(view *objective.Objective, at *objective.Point) ([]float64, []float64, bool) {
		return certificate.Balance(view, at, l1Slopes)
	})
}

// proveRefined corrects the slopes with the method's last factor, in three passes.
func (p *interior) proveRefined(l1Slopes []float64) bool {
	onPath := p.Slopes
	p.Slopes, p.isPredictor = pages.Clone(onPath), true
	defer func() { p.Slopes, p.isPredictor = onPath, false }()
	clear(p.targets)
	for range 2 {
		p.slopesGradient(p.gradient, p.At.W, p.Slopes)
		kernel.AddFloat64(p.gradient, p.gradient, l1Slopes)
		p.system.solve()
		p.eachRow(func(_, i int, _ []ramp) { p.Slopes[i] = p.clip(i, p.Slopes[i]+p.slopeSteps[i]) })
	}
	return p.proveAt()
}

// rowCurvatures returns the curvatures of the rows' ramps.
func (p *interior) rowCurvatures() []float64 {
	curvatures := pages.Make[float64](len(p.Slopes))
	p.sumEachRow(curvatures, 0, (*ramp).curvature)
	return curvatures
}
