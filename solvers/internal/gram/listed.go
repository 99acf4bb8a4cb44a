package gram

import (
	"iter"

	"github.com/ringopt/ringopt/solvers/matrix"
)

// SumListed sums some of this rank's rows, each with its weight, on one thread. It sets
// packed to the result's rows, one after another and each from its diagonal entry on.
func (b *Block) SumListed(packed []float64, x *matrix.Matrix, rows iter.Seq2[int, float64]) {
	b.begin(x, 1)
	sum := b.accumulatorOf(0, nil)
	for i, weight := range rows {
		sum.add(x, i, weight)
	}
	sum.flush()
	clear(packed)
	sum.addTo(packed)
}
