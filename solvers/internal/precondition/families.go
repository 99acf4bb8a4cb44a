package precondition

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A family is sparse columns that tend to occur together, as a word and its stem
// do. An L1 penalty moves weight between them at almost no change in F, which
// takes a diagonal model thousands of steps. So each family gets a block.
type families struct {
	blocks []Block
	places []relative // for each column
	common []int      // the columns that are for the main block
	// The blocks one after another. Their cosines hardly depend on the point, so
	// they are measured once.
	entries, cosines []float64
}

// A relative's family counts from 1. It has a slot in their block, and a row that
// starts at an entry.
type relative struct{ family, slot, row int32 }

func newFamilies(o *objective.Objective) *families {
	f, size := &families{places: make([]relative, o.X.Columns())}, 0
	firsts := signatures(o)
	var rare []int
	f.common, rare = sortOut(o, firsts)
	for _, columns := range kin(o, firsts, rare) {
		f.blocks = append(f.blocks, Block{Columns: columns})
		for slot, j := range columns {
			f.places[j], size = relative{int32(len(f.blocks)), int32(slot), int32(size)}, size+len(columns)
		}
	}
	f.entries = make([]float64, size)
	for k, b := range f.blocks {
		f.blocks[k].entries = f.entries[f.places[b.Columns[0]].row:]
	}
	return f
}

// sumFamilies adds up the products of relatives, each on one side of the
// diagonal, in a pass and a round.
func (p *Preconditioner) sumFamilies() {
	// The entries of a row that are in one family form a chain.
	type link struct {
		value        float64
		slot, before int32
	}
	o, f := p.o, p.families
	sums, heads := make([][]float64, o.Threads), make([][]int32, o.Threads)
	o.VisitBatch(p.batch)
	o.Sweep(p.batch, func(thread, lo, hi int) {
		if heads[thread] == nil {
			sums[thread], heads[thread] = make([]float64, len(f.entries)), make([]int32, len(f.blocks)+1)
		}
		sums, heads, links := sums[thread], heads[thread], make([]link, 1, 256)
		for i := lo; i < hi; i++ {
			indices, values := o.X.Row(i)
			links = links[:1]
			for k, j := range indices {
				r, value := f.places[j], 1.0
				if values != nil {
					value = values[k]
				}
				for at := heads[r.family]; at != 0; at = links[at].before {
					sums[r.row+links[at].slot] += p.curvatures[i] * value * links[at].value
				}
				links = append(links, link{value, r.slot, heads[r.family]})
				heads[r.family] = int32(len(links) - 1)
				heads[0] = 0
			}
			for _, j := range indices {
				heads[f.places[j].family] = 0
			}
		}
	})
	for _, part := range sums {
		kernel.AddFloat64(f.entries[:len(part)], f.entries[:len(part)], part)
	}
	o.Allreduce(f.entries, collective.Sum)
}

// fillFamilies sets each family's block to its Hessian. Its columns are rare enough
// to go without centring, which keeps it definite.
func (p *Preconditioner) fillFamilies(m moments) {
	f := p.families
	first := f.cosines == nil
	if first && len(f.blocks) > 0 {
		p.sumFamilies()
	}
	at := 0
	for _, b := range f.blocks {
		for s, j := range b.Columns {
			for t, k := range b.Columns[:s] {
				size := math.Sqrt(m.squares[j]) * math.Sqrt(m.squares[k])
				if first {
					f.cosines = append(f.cosines, (b.Row(s)[t]+b.Row(t)[s])*m.scale/positive(size))
				}
				entry := f.cosines[at] * size
				b.Row(s)[t], b.Row(t)[s], at = entry, entry, at+1
			}
			b.Row(s)[s] = positive(m.squares[j]*(1+10*smallestPivot) + p.o.Ridge(j))
		}
	}
}

// clone returns the same families with blocks of their own.
func (f *families) clone() *families {
	if f == nil {
		return nil
	}
	c := *f
	c.entries, c.blocks = make([]float64, len(f.entries)), nil
	for _, b := range f.blocks {
		c.blocks = append(c.blocks, Block{b.Columns, c.entries[f.places[b.Columns[0]].row:]})
	}
	return &c
}
