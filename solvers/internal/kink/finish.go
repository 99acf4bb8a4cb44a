package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file turns an interior point into a model.

// certify moves At to the weights, and reports whether they are within the tolerance. With snap, those
// that the L1 penalty or a bound holds are put exactly there.
func (p *interior) certify(snap bool) bool {
	w := p.At.W
	copy(w, p.w)
	if snap && p.HoldsWeights() {
		value := p.value()
		p.putOnZeros(w, value)
		p.cones.putOnZeros(w, value)
		p.putOnBounds(w, value)
	}
	isSnapped := make([]bool, len(w))
	for j := range w {
		isSnapped[j] = w[j] != p.w[j]
	}
	// In a degenerate problem, the snap itself takes most rows to their kink.
	if p.isFactored && (p.system.drifts() || snap && p.HoldsWeights() && p.firstOrder == 0) {
		p.restoreMargins(w, isSnapped)
	}
	p.Confine(w)
	p.Evaluate(p.At)
	if p.isFactored && p.system.drifts() {
		p.refineMargins(isSnapped)
	}
	if certificate.ProofIsCostly(p.Objective) {
		if p.HasBounds() && p.proveAt() {
			return true // an unpenalised weight between two bounds needs no gradient of zero
		}
		return p.proveUnpenalised(p.rowCurvatures())
	}
	if p.proveAt() || !snap && p.mayIgnoreLasso() && p.proveWithoutLasso() {
		return true
	}
	return p.proveBalanced()
}

// interceptFits moves At to the intercept alone, and reports whether F is 0 there. No relative gap could show that optimum.
func (p *interior) interceptFits() bool {
	clear(p.At.W)
	p.At.W[p.Columns()] = p.w[p.Columns()]
	p.Confine(p.At.W)
	p.Evaluate(p.At)
	return p.At.Value == 0
}

// mayIgnoreLasso reports whether the L1 penalty adds so little to F that a bound without it would do.
func (p *interior) mayIgnoreLasso() bool {
	isLinear := p.Loss.HasKink() && p.L2 == 0 && !p.HasBounds()
	return isLinear && p.isFactored && p.lassoValue() < p.Tolerance*p.At.Value/2 && p.Affords(interiorPasses, interiorRounds)
}

// proveWithoutLasso is [Task.proveAt] with slopes whose gradient is about zero. The path's own slopes near that only
// as fast as its gap falls, and would be above a tiny penalty's limits for many more steps. Rows that are clear of
// their kink get its slope, and the others make up for that.
func (p *interior) proveWithoutLasso() bool {
	onPath := p.Slopes
	p.Slopes, p.isPredictor = pages.Clone(onPath), true
	defer func() { p.Slopes, p.isPredictor = onPath, false }()
	isClear := func(i int) bool { return p.curvatures[i]*p.At.Value < 1 }
	p.eachRow(func(_, i int, _ []ramp) {
		if isClear(i) {
			p.Slopes[i] = p.Loss.Slope(p.At.Margins[i], p.Labels[i])
		}
	})
	clear(p.targets)
	for range 2 {
		p.meanRow(p.gradient, p.Slopes)
		p.system.solve()
		p.eachRow(func(_, i int, _ []ramp) {
			if !isClear(i) {
				p.Slopes[i] = p.clip(i, p.Slopes[i]+p.slopeSteps[i])
			}
		})
	}
	return p.proveAt()
}

// lassoIsTiny reports whether there is an L1 or a group penalty, and it is not far above the tolerance as a share of a value of F.
// It takes a round if the problem is spread.
func (p *interior) lassoIsTiny(value float64) bool {
	return p.L1+p.GroupL1 > 0 && p.lassoValue() < tuning.TinyLasso*p.Tolerance*value
}

func (p *interior) lassoValue() (value float64) {
	for _, j := range p.lassoColumns {
		value += p.Lasso(j) * math.Abs(p.w[j])
	}
	return p.TotalOverColumns(value, collective.Sum) + p.cones.value()
}

// refineMargins restores the margins at At again, while what the rows' products lose keeps F well above the ramps' value.
func (p *interior) refineMargins(isSnapped []bool) {
	const maxRefinements = 3
	value, last := p.value(), math.Inf(1)
	for range maxRefinements {
		excess := p.At.Value - value
		if !(excess > p.Tolerance*value/4 && excess < last/2) || !p.Affords(interiorPasses, interiorRounds) {
			return
		}
		last = excess
		p.restoreMargins(p.At.W, isSnapped)
		p.Confine(p.At.W)
		p.Evaluate(p.At)
	}
}

// putOnZeros zeroes the weights that the L1 penalty holds. Of a weight and the distance from its
// slope to the penalty's own, one is zero at the optimum; it takes that to be the smaller. value is about F.
func (p *interior) putOnZeros(w []float64, value float64) {
	for k, j := range p.lassoColumns {
		distance := 1 - math.Abs(p.weightRamps[2*k].slope()+p.weightRamps[2*k+1].slope())
		if penalty.Abs(p.Lasso(j)).Value(w[j]) < value*distance/float64(2*p.AllColumns()) {
			w[j] = 0
		}
	}
}

// restoreMargins moves the weights that were not snapped, so that the rows at a kink get the ramps' margins again.
// Where those rows are all that there is, F may be so small that a margin's every digit counts.
func (p *interior) restoreMargins(w []float64, isSnapped []bool) {
	p.measureDrifts(p.targets, w)
	clear(p.gradient)
	p.system.solve()
	if !(math.Abs(p.TotalOverColumns(kernel.Sum(p.step), collective.Sum)) < math.MaxFloat64) {
		return
	}
	for j, step := range p.step {
		if !isSnapped[j] {
			w[j] += step
		}
	}
}
