package proxnewton

import (
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/precondition"
)

// A face is the weights that are free to move, with about the inverse of H on them.
type face struct {
	free  []float64 // 1 or 0
	parts []part    // for each block
}

type part struct {
	slots  []int // that the factor covers
	factor precondition.Factor
}

// choose frees the weights that are not zero. A large factor that is a few weights
// out of date costs fewer iterations than a new one would.
func (f *face) choose(m *model, at []float64) {
	f.free = m.vector()
	for j, w := range at {
		if w != 0 || m.lassos[j] == 0 {
			f.free[j] = 1
		}
	}
	var slots []int
	for k, b := range m.Blocks {
		p, kept := &f.parts[k], 0
		slots = slots[:0]
		for slot, j := range b.Columns {
			if f.free[j] == 1 {
				slots = append(slots, slot)
				if _, covered := slices.BinarySearch(p.slots, slot); covered {
					kept++
				}
			}
		}
		if len(slots) < 2 {
			p.slots = p.slots[:0]
		} else if len(slots)+len(p.slots)-2*kept > len(slots)/64 {
			p.slots = append(p.slots[:0], slots...)
			p.factor.Set(b, slots)
		}
	}
}

func (f *face) solve(m *model, dst, g []float64) {
	for j, free := range f.free {
		dst[j] = free * g[j] / m.Diagonal[j]
	}
	var x []float64
	for k, b := range m.Blocks {
		p := &f.parts[k]
		x = x[:0]
		for _, slot := range p.slots {
			x = append(x, f.free[b.Columns[slot]]*g[b.Columns[slot]])
		}
		p.factor.Solve(x)
		for i, slot := range p.slots {
			dst[b.Columns[slot]] = f.free[b.Columns[slot]] * x[i]
		}
	}
}
