package kink

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
)

// A candidate is one of this rank's columns whose weight need not be zero at the optimum.
type candidate struct {
	column   int
	mean     float64 // over all rows, or 0 without an intercept
	spread   float64 // the size of a usual entry that is not zero, less the mean
	gradient float64 // centred, at the start of the epoch
	reach    float64
	isCopied bool
	isSingle bool // its weight follows from the others'; see [single]
}

// These are the sums that sumColumns takes of a column. All but the count of its rows are weighted means.
const (
	sumRows = iota
	sumEntries
	sumSizes
	sumHighest   // its highest gradient, at any slopes
	sumLowest    // and its lowest
	sumSignature // the first of two for its [signature]
	_
	columnSums
)

// sumColumns takes a pass and a round.
func (p *primalDual) sumColumns(sums []float64) {
	reader := rowReader{x: p.X}
	random := rand.New(rand.NewPCG(1, uint64(p.Comm.Rank())))
	for i := range p.Slopes {
		indices, values := reader.read(i)
		share, c := p.weight(i)/p.Weight, p.capped(i)
		first, second := random.NormFloat64(), random.NormFloat64()
		for k, j := range indices {
			own, entry := sums[columnSums*int(j):][:columnSums], share*values[k]
			own[sumRows]++
			own[sumEntries] += entry
			own[sumSizes] += math.Abs(entry)
			own[sumHighest] += max(entry*c.lowest, entry*c.highest)
			own[sumLowest] += min(entry*c.lowest, entry*c.highest)
			own[sumSignature] += first * entry
			own[sumSignature+1] += second * entry
		}
	}
	p.VisitBatch(p.All())
	p.ReduceColumns(sums, columnSums, collective.Sum)
}

// findCandidates leaves out the columns for which no slopes could outweigh the L1 penalty. In text, those are most. It also leaves
// out needless twins, and finds the singles. It takes up to three passes and five rounds.
func (p *primalDual) findCandidates() {
	sums := pages.Make[float64](columnSums * p.X.Columns())
	defer pages.Release(sums)
	isIdle := func(j int) bool {
		own := sums[columnSums*j:]
		return p.At.W[j] == 0 && max(own[sumHighest], -own[sumLowest]) <= p.Lasso(j)*(1+1e-14)
	}
	p.sumColumns(sums)
	p.candidates = pages.Make[candidate](p.Columns())[:0]
	for j := range p.Columns() {
		if !isIdle(j) {
			p.candidates = append(p.candidates, p.newCandidate(j, sums[columnSums*j:]))
		}
	}
	p.dropTwins(sums)
	if p.findSingles(sums) {
		clear(sums)
		p.sumColumns(sums)
		p.candidates = slices.DeleteFunc(p.candidates, func(c candidate) bool { return !c.isSingle && isIdle(c.column) })
	}
}

func (p *primalDual) newCandidate(j int, sums []float64) candidate {
	c := candidate{column: j, spread: 1}
	if p.Intercept {
		c.mean = sums[sumEntries]
	}
	if sums[sumSizes] > 0 {
		density := sums[sumSizes] * sums[sumSizes] / p.MeanSquares[j]
		c.spread = math.Sqrt(max(p.MeanSquares[j]-c.mean*c.mean, 1e-13*p.MeanSquares[j]) / density)
	}
	return c
}
