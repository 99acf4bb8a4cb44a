package proxnewton

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/coordinate"
	"github.com/ringopt/ringopt/solvers/internal/gram"
)

// This file has three ways to sum a matrixModel's blocks over the rows. Each takes a round, and leaves a product
// on one side of the diagonal or the other. The storage must be all zeros before.

// sumDense is for one block and one output.
func (m *matrixModel) sumDense(curvatures []float64) {
	o, b, order := m.o, &m.product, len(m.entries)
	b.Columns, b.Shifts = m.entries, b.Shifts[:0]
	if o.Intercept {
		b.Columns = m.entries[:order-1]
	}
	for _, j := range b.Columns {
		b.Shifts = append(b.Shifts, m.shifts[j])
	}
	gram.Sum(b, o, o.All(), gram.Weights(curvatures))
	for i := range order {
		copy(m.storage[i*order+i:(i+1)*order], b.Row(i))
	}
}

// sumDenseClasses is for one block of the multinomial loss. The entries between two classes and those within
// one come from two products, because their difference would lose the digits of a class that is nearly certain.
func (m *matrixModel) sumDenseClasses(rows coordinate.Curvatures) {
	const depth = 64
	o, d, order := m.o, m.o.Columns(), len(m.entries)
	stride := (order + kernel.Strip - 1) / kernel.Strip * kernel.Strip
	between, within := make([]float64, stride*stride), make([]float64, stride*stride)
	betweenPanel, withinPanel := make([]float64, depth*stride), make([]float64, depth*stride)
	x, betweenRow, withinRow := make([]float64, d+1), make([]float64, stride), make([]float64, stride)
	for lo := 0; lo < o.X.Rows(); lo += depth {
		count := min(depth, o.X.Rows()-lo)
		for i := lo; i < lo+count; i++ {
			kernel.Scale(x, -1, m.shifts)
			o.X.Accumulate(x, i, []float64{1})
			x[d] = 1
			class, root := -1, 0.0
			for slot, e := range m.entries {
				if e >= (class+1)*(d+1) {
					class = e / (d + 1)
					root = math.Sqrt(rows.Diagonal[class][i])
				}
				value := x[e-class*(d+1)]
				betweenRow[slot], withinRow[slot] = rows.Coupling[class][i]*value, root*value
			}
			kernel.Pack(betweenPanel, depth, i-lo, betweenRow)
			kernel.Pack(withinPanel, depth, i-lo, withinRow)
		}
		kernel.Gram(between, stride, -1, betweenPanel, depth, count)
		kernel.Gram(within, stride, 1, withinPanel, depth, count)
	}
	for i, e := range m.entries {
		classEnd, _ := slices.BinarySearch(m.entries, (e/(d+1)+1)*(d+1))
		copy(m.storage[i*order+i:], within[i*stride:][i:classEnd])
		copy(m.storage[i*order+classEnd:], between[i*stride:][classEnd:order])
	}
	o.Allreduce(m.storage, collective.Sum)
}

// A target is where one weight's products go: its slot in its block, and the start of its row in the storage.
type target struct {
	slot, output int32
	start        int
}

// A pairSum multiplies the entries of sparse rows in pairs.
type pairSum struct {
	*matrixModel
	rows coordinate.Curvatures
	// Column j's weights have targets[firsts[j]:firsts[j+1]].
	targets []target
	firsts  []int32
	// heads lists the columns that every row has once they are shifted, with the intercept's. headOf is a place in that list, plus 1.
	heads  []int
	headOf []int32
}

// sumPairs is for short sparse rows. Each thread reads all of them, and sums some rows of the blocks.
func (m *matrixModel) sumPairs(rows coordinate.Curvatures, threads int) {
	d := m.o.Columns()
	p := &pairSum{matrixModel: m, rows: rows, firsts: make([]int32, d+3), headOf: make([]int32, d+1)}
	for _, e := range m.entries {
		p.firsts[e%(d+1)+2]++
	}
	for j := range d + 1 {
		if p.firsts[j+2] > 0 && (m.shifts[j] != 0 || j == d) {
			p.heads = append(p.heads, j)
			p.headOf[j] = int32(len(p.heads))
		}
		p.firsts[j+2] += p.firsts[j+1]
	}
	p.targets = make([]target, len(m.entries))
	for _, b := range m.blocks {
		for slot, e := range b.entries {
			next := &p.firsts[e%(d+1)+1]
			p.targets[*next] = target{int32(slot), int32(e / (d + 1)), b.start + slot*len(b.entries)}
			*next++
		}
	}
	parallel.Do(threads, func(thread int) { p.sum(thread, threads) })
	m.o.Allreduce(m.storage, collective.Sum)
}

func (p *pairSum) sum(thread, threads int) {
	x := p.o.X
	isMine := make([]bool, len(p.entries)) // by slot
	for slot := thread; slot < len(isMine); slot += threads {
		isMine[slot] = true
	}
	var list []target
	var values, weighted []float64
	add := func(j int, value float64) {
		for _, t := range p.targets[p.firsts[j]:p.firsts[j+1]] {
			list, values = append(list, t), append(values, value)
		}
	}
	headValues := make([]float64, len(p.heads)+1)
	for i := range x.Rows() {
		if p.rows.Diagonal[0][i] == 0 {
			continue
		}
		list, values = list[:0], values[:0]
		clear(headValues)
		headValues[p.headOf[x.Columns()]] = 1
		indices, row := x.Row(i)
		for k, j := range indices {
			value := 1.0
			if row != nil {
				value = row[k]
			}
			if p.headOf[j] > 0 {
				headValues[p.headOf[j]] = value
			} else {
				add(int(j), value)
			}
		}
		for k, j := range p.heads {
			add(j, headValues[k+1]-p.shifts[j])
		}

		for a, t := range list {
			if !isMine[t.slot] {
				continue
			}
			factor, others := values[a]*p.rows.Diagonal[0][i], values[:a+1]
			if p.rows.Coupling != nil {
				weighted = p.weighByClass(weighted[:0], i, list[:a+1], others)
				factor, others = values[a], weighted
			}
			sums := p.storage[t.start:]
			for b, other := range list[:a+1] {
				sums[other.slot] += factor * others[b]
			}
		}
	}
}

// weighByClass appends the values times row i's second derivative in their output and in the last one's.
func (p *pairSum) weighByClass(weighted []float64, i int, list []target, values []float64) []float64 {
	output := list[len(list)-1].output
	for b, other := range list {
		curvature := p.rows.Diagonal[output][i]
		if other.output != output {
			curvature = -p.rows.Coupling[output][i] * p.rows.Coupling[other.output][i]
		}
		weighted = append(weighted, curvature*values[b])
	}
	return weighted
}

// fold sets both sides of a square's diagonal to their sum. It goes down narrow strips, which stay in the cache.
func fold(h []float64, order int) {
	const width = 16
	for lo := 0; lo < order; lo += width {
		for i := lo + 1; i < order; i++ {
			for j := lo; j < min(lo+width, i); j++ {
				sum := h[i*order+j] + h[j*order+i]
				h[i*order+j], h[j*order+i] = sum, sum
			}
		}
	}
}
