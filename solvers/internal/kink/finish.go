package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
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
		p.putOnBounds(w, value)
	}
	isSnapped := make([]bool, len(w))
	for j := range w {
		isSnapped[j] = w[j] != p.w[j]
	}
	if p.isFactored && (p.system.drifts() || snap && p.HoldsWeights()) {
		p.restoreMargins(w, isSnapped)
	}
	p.Confine(w)
	p.Evaluate(p.At)
	if p.isFactored && p.system.drifts() {
		p.refineMargins(isSnapped)
	}
	if certificate.ProofIsCostly(p.Objective) {
		return p.proveUnpenalised()
	}
	return p.proveAt()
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
