package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file is for a degenerate problem, which has far more rows at a kink than weights. Labels of a few values do that, as do
// equal rows. The weights then say little about those rows' slopes, which only all columns' limits together hold in place. The iteration
// is very slow to meet those limits, and the best slopes for some of the columns do not suit the others. So the interior point
// method gets every column that could ever have a weight. It factors the heaviest, and the barrier's ridge outweighs the rest.

// degenerateOrder returns the order of the block that the interior point method should begin with. That is 0 unless the saddle is
// degenerate, and has few enough weights. It takes a round.
func (p *primalDual) degenerateOrder() int {
	if !p.Loss.HasKink() {
		return 0
	}
	const atKink, nonzero = 0, 1
	counts := make([]float64, 2)
	for k := range p.slopes {
		a := &p.slopes[k]
		if a.violation(a.residual, a.start) >= 0 && a.start > a.lowest && a.start < a.highest {
			counts[atKink]++
		}
	}
	for _, w := range p.weights {
		if w.start != 0 && (p.IsSpread() || p.Comm.Rank() == 0) {
			counts[nonzero]++
		}
	}
	p.Allreduce(counts, collective.Sum)
	return tuning.DegenerateOrder(counts[atKink], counts[nonzero], p.largestOrder())
}

// widen gives the saddle all columns that its rows can move. It also takes in more rows, as a second solve would be dear.
func (p *primalDual) widen() {
	defer p.Comm.SetPurpose(p.Comm.SetPurpose(collective.Preconditioner))
	p.chooseRows(tuning.DegenerateSpareRows * float64(p.shape.Rows))
	p.copyChosen(p.chooseColumns(math.Inf(1), p.hasSingles))
}
