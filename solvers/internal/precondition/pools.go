package precondition

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/objective"
)

// The one-hot columns of a category add up to a constant, so raising all its
// weights and lowering another category's meets no curvature but the penalty's.
// A diagonal misses those directions, and so does a block, which lacks the rare
// levels: on 25 categories L-BFGS took 150 iterations. So the columns outside the
// block are pooled by category, and each pool joins the block as one more column.
type pools struct {
	runs []run
	// found tells that the rows fell into categories. Otherwise there is one pool.
	found  bool
	sums   []pooled
	shares []float64 // of each column in its pool; 0 in the block
}

// A run is columns lo:hi, which are in one pool.
type run struct{ lo, hi, pool int }

// pooled describes a pool's column. Its curvature leaves out its members' overlap.
type pooled struct{ curvature, ridge, centre float64 }

// findPools takes a pass and a round. Entries come in the order of the input's
// columns, so a category is a place in the row: each column goes one place after
// the last that ever preceded it.
func findPools(o *objective.Objective) (p pools) {
	d, most := o.X.Columns(), byte(min(4*o.Stored/o.Rows+4, math.MaxUint8-1))
	tables, hopeless := make([][]byte, o.Threads), make([]bool, o.Threads)
	o.VisitBatch(o.All())
	o.Sweep(o.All(), func(thread, lo, hi int) {
		if tables[thread] == nil {
			tables[thread] = pages.Make[byte](d)
		}
		places := tables[thread]
		for i := lo; i < hi && !hopeless[thread]; i++ {
			var place byte
			indices, _ := o.X.Row(i)
			for _, j := range indices {
				place = max(min(place+1, most), places[j])
				places[j] = place
			}
			if place == most {
				hopeless[thread] = true
			}
		}
	})
	p.shares = pages.Make[float64](d)
	for _, places := range tables {
		for j, place := range places {
			p.shares[j] = float64(max(byte(p.shares[j]), place))
		}
	}
	o.Allreduce(p.shares, collective.Max)
	count := int(slices.Max(p.shares))
	if p.found = count > 0 && count < int(most); !p.found {
		p.runs, p.sums = []run{{0, d, 0}}, make([]pooled, 1)
		return p
	}
	for j, place := range p.shares {
		if pool, last := max(int(place)-1, 0), len(p.runs)-1; last >= 0 && p.runs[last].pool == pool {
			p.runs[last].hi++
		} else {
			p.runs = append(p.runs, run{j, j + 1, pool})
		}
	}
	p.sums = make([]pooled, count)
	return p
}

// weighPools gives each column the share that best imitates a constant.
func (p *Preconditioner) weighPools(m moments) {
	shares := p.pools.shares
	if shares == nil {
		return
	}
	for j := range shares {
		shares[j] = float64(float32(m.means[j] / positive(m.squares[j]+p.o.Ridge(j))))
	}
	for _, j := range p.block {
		shares[j] = 0
	}
	clear(p.pools.sums)
	for _, r := range p.pools.runs {
		sum := p.pools.sums[r.pool]
		for j := r.lo; j < r.hi; j++ {
			if !(math.Abs(shares[j]) < math.MaxFloat32) {
				shares[j] = 0
			}
			square := shares[j] * shares[j]
			sum.curvature, sum.ridge = sum.curvature+square/p.inverse[j], sum.ridge+square*p.o.Ridge(j)
		}
		if p.centre != nil {
			sum.centre += kernel.Dot(shares[r.lo:r.hi], p.centre[r.lo:r.hi])
		}
		p.pools.sums[r.pool] = sum
	}
}

func (p *pools) enrol(members []member, firstSlot int) {
	for _, r := range p.runs {
		for j := r.lo; j < r.hi; j++ {
			members[j] = member{int32(firstSlot + r.pool), float32(p.shares[j])}
		}
	}
}

// gather sets each pool's entry of the gradient g.
func (p *pools) gather(entries, g []float64) {
	clear(entries)
	for _, r := range p.runs {
		entries[r.pool] += kernel.Dot(p.shares[r.lo:r.hi], g[r.lo:r.hi])
	}
}

// spread adds each pool's step to its columns'.
func (p *pools) spread(w, steps []float64) {
	for _, r := range p.runs {
		kernel.Axpy(w[r.lo:r.hi], steps[r.pool], p.shares[r.lo:r.hi], w[r.lo:r.hi])
	}
}

// clone returns the same pools, to be weighed apart.
func (p pools) clone() pools {
	p.sums, p.shares = slices.Clone(p.sums), slices.Clone(p.shares)
	return p
}
