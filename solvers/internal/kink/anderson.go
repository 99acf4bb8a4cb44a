package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// An anderson speeds up an iteration, as in Walker and Ni's "Anderson Acceleration for Fixed-Point Iterations". It
// keeps the last few results, each with a residual, which is how far the iteration moved to get there.
// Once no slope comes to an end or leaves one, the sweeps are linear, and this is much like GMRES.
type anderson struct {
	pairs  []pair // the oldest first; the last is the vacancy
	spares []pair
	// products has those of the residuals, over all ranks. Row k has pair k's with pairs 0 to k.
	products                     [][]float64
	resultLength, residualLength int
}

type pair struct{ result, residual []float64 }

// reset forgets all pairs, and sets the lengths of those to come.
func (a *anderson) reset(resultLength, residualLength int) {
	a.resultLength, a.residualLength = resultLength, residualLength
	a.forget(len(a.pairs))
}

// forget drops the oldest pairs.
func (a *anderson) forget(count int) {
	a.spares = append(a.spares, a.pairs[:count]...)
	a.pairs = slices.Delete(a.pairs, 0, count)
	a.products = slices.Delete(a.products, 0, count)
	for k, row := range a.products {
		a.products[k] = row[count:]
	}
}

// vacancy returns where to write the next pair.
func (a *anderson) vacancy() (result, residual []float64) {
	if len(a.pairs) > tuning.AscentMemory {
		a.forget(1)
	}
	var p pair
	if len(a.spares) > 0 {
		p, a.spares = a.spares[len(a.spares)-1], a.spares[:len(a.spares)-1]
	}
	p = pair{resized(p.result, a.resultLength), resized(p.residual, a.residualLength)}
	a.pairs = append(a.pairs, p)
	return p.result, p.residual
}

// record follows the writing of a pair. It takes a round.
func (a *anderson) record(o *objective.Objective) {
	newest := a.pairs[len(a.pairs)-1]
	products := make([]float64, len(a.pairs))
	o.SumStripsInto(products, a.residualLength, func(sums []float64, lo, hi int) {
		for k, p := range a.pairs {
			sums[k] = kernel.Dot(p.residual[lo:hi], newest.residual[lo:hi])
		}
	})
	o.Allreduce(products, collective.Sum)
	a.products = append(a.products, products)
}

// squaredResidual returns that of the newest pair.
func (a *anderson) squaredResidual() float64 { return a.products[len(a.pairs)-1][len(a.pairs)-1] }

// isSteady reports whether the residual has hardly changed for as long as is remembered. No mix can then shorten it.
func (a *anderson) isSteady() bool {
	newest := a.squaredResidual()
	change := newest - 2*a.products[len(a.pairs)-1][0] + a.products[0][0]
	return len(a.pairs) > tuning.AscentMemory && change < tuning.AscentSteadyChange*newest
}

// mix sets dst to the mix of the results whose residual is shortest.
func (a *anderson) mix(o *objective.Objective, dst []float64) {
	newest := a.pairs[len(a.pairs)-1]
	shares := a.shares()
	if shares == nil {
		a.forget(len(a.pairs) - 1)
		shares = []float64{1}
	}
	o.EachStrip(len(dst), func(lo, hi int) {
		mix := dst[lo:hi]
		kernel.Scale(mix, shares[len(shares)-1], newest.result[lo:hi])
		for k, share := range shares[:len(shares)-1] {
			kernel.Axpy(mix, share, a.pairs[k].result[lo:hi], mix)
		}
	})
}

// shares returns each pair's share of the mix, or nil if the history misleads.
func (a *anderson) shares() []float64 {
	n := len(a.pairs)
	entries := make([]float64, n*n)
	shortest := math.Inf(1)
	for k, row := range a.products {
		for l, product := range row {
			entries[l*n+k] = product
		}
		entries[k*n+k] *= 1 + tuning.AscentMixDamping
		shortest = min(shortest, row[k])
	}
	shares := slices.Repeat([]float64{1}, n)
	if a.squaredResidual() > tuning.AscentRestartAbove*shortest || !cholesky.SolveDense(entries, shares) {
		return nil
	}
	sum := kernel.Sum(shares)
	if !(sum > 0 && sum < math.MaxFloat64) {
		return nil
	}
	kernel.Scale(shares, 1/sum, shares)
	return shares
}
