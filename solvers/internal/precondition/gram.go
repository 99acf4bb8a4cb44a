package precondition

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// panelDepth rows of a thousand columns fit the L2 cache.
const panelDepth = 64

// A layout says how rows enter the Gram matrix of the block.
type layout struct {
	block []int
	slots []int32 // each column's place in the block, plus 1; 0 if it has none
	// A column that is far from zero is shifted by its centre before products
	// are taken, which would otherwise lose its variance to rounding.
	shifts  []float64
	shifted []int32
	// scattered tells that rows have so few entries in the block that it is
	// cheaper to multiply those than to use the dense kernel.
	scattered  bool
	sampleRows float64
}

func (p *Preconditioner) layOut(m moments) *layout {
	o, k := p.o, float64(len(p.block))
	l := &layout{block: p.block, shifts: make([]float64, len(p.block))}
	for i, j := range p.block {
		if p.centre != nil && p.centre[j]*m.means[j] > 0.9*m.squares[j] {
			l.shifts[i], l.shifted = p.centre[j], append(l.shifted, int32(i))
		}
	}
	if !o.X.IsDense() {
		l.slots = make([]int32, o.X.Columns())
		for i, j := range p.block {
			l.slots[j] = int32(i + 1)
		}
	}
	// Costs per row in nanoseconds, measured on a Zen 5 core. All ranks must
	// agree on the sample, so these depend on the shape of the data alone.
	entries := float64(o.Stored) / float64(o.Rows)
	inBlock := min(entries, k) + 1
	if len(p.block) < o.X.Columns() {
		inBlock = min(entries/2, k) + 1
	}
	dense, scattered, pass := 0.025*k*k+1.5*k+entries, 0.6*inBlock*inBlock+2*entries, 0.5*entries+3
	l.scattered = !o.X.IsDense() && scattered < dense
	cost := dense
	if l.scattered {
		cost = scattered
	}
	// Eight rows a column at least; more while they cost less than a pass.
	l.sampleRows = math.Ceil(min(max(8*k, 256, float64(p.batch.Rows())*pass/cost), 2000*k))
	return l
}

// A gram is one thread's sum of weight * v v', where v is a row's shifted
// entries in the block, followed by 1.
type gram struct {
	*layout
	sum     *symmetric
	credit  float64
	rows    int
	v, row  []float64
	touched []int32
	panel   []float64
	waiting int // rows in the panel
}

// newGram reuses the memory of old, if it can.
func (l *layout) newGram(old *gram) *gram {
	g := &gram{layout: l, credit: 0.5}
	if old != nil && old.sum.n == len(l.block)+1 {
		g.sum, g.panel = old.sum, old.panel
		clear(g.sum.data)
	} else {
		g.sum = newSymmetric(len(l.block) + 1)
		g.panel = make([]float64, panelDepth*g.sum.stride)
	}
	g.v = make([]float64, g.sum.stride)
	return g
}

var one = []float64{1}

func (g *gram) add(x *matrix.Matrix, i int, weight float64) {
	g.rows++
	k, root := len(g.block), math.Sqrt(weight)
	g.v[k] = root
	if x.IsDense() {
		g.row = append(g.row[:0], make([]float64, x.Columns())...)
		x.Accumulate(g.row, i, one)
		for slot, j := range g.block {
			g.v[slot] = root * (g.row[j] - g.shifts[slot])
		}
		g.pack()
		return
	}
	indices, values := x.Row(i)
	g.touched = append(append(g.touched[:0], int32(k)), g.shifted...)
	for _, slot := range g.shifted {
		g.v[slot] = -root * g.shifts[slot]
	}
	for at, j := range indices {
		if slot := g.slots[j] - 1; slot >= 0 {
			value := 1.0
			if values != nil {
				value = values[at]
			}
			if g.v[slot] = root * (value - g.shifts[slot]); g.shifts[slot] == 0 {
				g.touched = append(g.touched, slot)
			}
		}
	}
	if g.scattered {
		g.scatter()
	} else {
		g.pack()
	}
	for _, slot := range g.touched {
		g.v[slot] = 0
	}
}

// scatter puts each product on either side of the diagonal; addTo folds them.
func (g *gram) scatter() {
	for at, a := range g.touched {
		row, left := g.sum.data[int(a)*g.sum.stride:], g.v[a]
		for _, b := range g.touched[at:] {
			row[b] += left * g.v[b]
		}
	}
}

func (g *gram) pack() {
	kernel.Pack(g.panel, panelDepth, g.waiting, g.v)
	if g.waiting++; g.waiting == panelDepth {
		g.flush()
	}
}

func (g *gram) flush() {
	kernel.Gram(g.sum.data, g.sum.stride, 1, g.panel, panelDepth, g.waiting)
	g.waiting = 0
}

// addTo adds the upper triangle, row after row, to packed.
func (g *gram) addTo(packed []float64) {
	g.flush()
	for i := range g.sum.n {
		row := g.sum.row(i)
		kernel.AddFloat64(packed[:len(row)], packed[:len(row)], row)
		for j := 1; g.scattered && j < len(row); j++ {
			packed[j] += g.sum.data[(i+j)*g.sum.stride+i]
		}
		packed = packed[len(row):]
	}
}
