package kink

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file finds twins, which are columns that are multiples of each other. Text has many: all words that occur in just one row,
// and the same one, are twins. With an L1 penalty alone, the twin that is cheapest for its size can do the work of all. Leaving the others
// out makes the saddle smaller, and lets their rows take longer steps. A proof looks at all columns, so it does not depend on this.

// A signature has a column's products with two random vectors, over the sum of its entries' sizes. Twins have the same.
type signature [2]uint64

// newSignature takes those three sums. It drops the digits that rounding errors would reach.
func newSignature(size float64, products []float64) signature {
	const droppedBits = 12
	size = math.Copysign(size, products[0])
	rounded := func(x float64) uint64 { return (math.Float64bits(x) + 1<<(droppedBits-1)) >> droppedBits }
	return signature{rounded(products[0] / size), rounded(products[1] / size)}
}

// dropTwins removes the candidates that have a cheaper twin on this rank, unless those are few.
// It takes each column's sums, as sumColumns has them.
func (p *primalDual) dropTwins(sums []float64) {
	type entry struct {
		signature
		price     float64
		candidate int
	}
	entries := pages.Make[entry](len(p.candidates))[:0]
	defer pages.Release(entries)
	for k, c := range p.candidates {
		own := sums[columnSums*c.column:][:columnSums]
		if p.hasLassoAlone(c.column) && own[sumSizes] > 0 {
			entries = append(entries, entry{newSignature(own[sumSizes], own[sumSignature:]), p.Lasso(c.column) / own[sumSizes], k})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		if a.signature != b.signature {
			return slices.Compare(a.signature[:], b.signature[:])
		}
		return cmp.Or(cmp.Compare(a.price, b.price), a.candidate-b.candidate)
	})
	var needless []int
	for k := 1; k < len(entries); k++ {
		c := p.candidates[entries[k].candidate]
		if entries[k].signature == entries[k-1].signature && p.At.W[c.column] == 0 {
			needless = append(needless, entries[k].candidate)
		}
	}
	if float64(len(needless)) < tuning.LeastTwinShare*float64(len(p.candidates)) {
		return
	}
	const dropped = -1
	for _, k := range needless {
		p.candidates[k].column = dropped
	}
	p.candidates = slices.DeleteFunc(p.candidates, func(c candidate) bool { return c.column == dropped })
}
