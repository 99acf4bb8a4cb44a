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
	if p.isFactored && (p.system.drifts() || snap && p.HoldsWeights()) {
		p.restoreMargins(w)
	}
	p.Confine(w)
	p.Evaluate(p.At)
	if certificate.ProofIsCostly(p.Objective) {
		return p.proveUnpenalised()
	}
	return p.proveAt()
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
func (p *interior) restoreMargins(w []float64) {
	p.measureDrifts(p.targets, w)
	clear(p.gradient)
	p.system.solve()
	if !(math.Abs(p.TotalOverColumns(kernel.Sum(p.step), collective.Sum)) < math.MaxFloat64) {
		return
	}
	for j, step := range p.step {
		if w[j] == p.w[j] {
			w[j] += step
		}
	}
}
