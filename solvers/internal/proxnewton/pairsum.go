package proxnewton

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/coordinate"
)

// A target is where one weight's products go: its slot in its block, and the start of its row in the storage.
type target struct {
	slot, output, start int32
	// summer is the thread that sums that row, or -1 if the weight's products with others of its kind are known.
	summer int32
}

// A pairSum multiplies the entries of sparse rows in pairs.
type pairSum struct {
	*matrixModel
	rows coordinate.Curvatures
	// Column j's weights have targets[firsts[j]:firsts[j+1]].
	targets []target
	firsts  []int32
	// isNew is 1 for each column that has a weight with a summer, and isKnown for each that has one without.
	isNew, isKnown []byte
	// heads lists the columns that every row has once they are shifted, with the intercept's. headOf is a place in that list, plus 1.
	heads  []int
	headOf []int32
}

// sumPairs is for short sparse rows. Each thread reads all of them, and sums some rows of the blocks.
// It leaves out the products of two weights that have known slots.
func (m *matrixModel) sumPairs(rows coordinate.Curvatures, knownSlots []int, threads int) {
	d := m.o.Columns()
	p := &pairSum{matrixModel: m, rows: rows, firsts: make([]int32, d+3), headOf: make([]int32, d+1)}
	p.isNew, p.isKnown = make([]byte, d+1), make([]byte, d+1)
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
	p.targets = make([]target, len(m.entries)+1)
	for _, b := range m.blocks {
		for slot, e := range b.entries {
			j := e % (d + 1)
			t := target{slot: int32(slot), output: int32(e / (d + 1)), start: int32(b.start + slot*len(b.entries)), summer: -1}
			if knownSlots == nil || knownSlots[slot] < 0 {
				t.summer, p.isNew[j] = int32(slot%threads), 1
			} else {
				p.isKnown[j] = 1
			}
			p.targets[p.firsts[j+1]] = t
			p.firsts[j+1]++
		}
	}
	parallel.Do(threads, func(thread int) { p.sum(int32(thread)) })
	m.o.Allreduce(m.storage, collective.Sum)
}

// A rowList has the weights of one row's entries, with the values of those. Each slice has room for one more than all weights.
type rowList struct {
	targets, newTargets []target
	values, newValues   []float64
	headValues          []float64 // by headOf
}

func (p *pairSum) sum(thread int32) {
	room := len(p.targets)
	list := rowList{make([]target, room), make([]target, room), make([]float64, room), make([]float64, room), make([]float64, len(p.heads)+1)}
	listRow := p.list
	if p.rows.Coupling == nil && !slices.ContainsFunc(p.heads, func(j int) bool { return p.shifts[j] != 0 }) {
		listRow = p.listPlain
	}
	everyRowIsNew := slices.ContainsFunc(p.heads, func(j int) bool { return p.isNew[j] == 1 })
	var weighted []float64
	for i, curvature := range p.rows.Diagonal[0] {
		if curvature == 0 || !everyRowIsNew && !p.hasNew(i) {
			continue
		}
		targets, values := listRow(&list, i)
		for a, t := range targets {
			if t.summer != thread {
				continue
			}
			factor, others := values[a]*curvature, values[:a+1]
			if p.rows.Coupling != nil {
				weighted = p.weighByClass(weighted[:0], i, targets[:a+1], others)
				factor, others = values[a], weighted
			}
			addProducts(p.storage[t.start:], factor, targets[:a+1], others)
		}
	}
}

func addProducts(sums []float64, factor float64, targets []target, values []float64) {
	values = values[:len(targets)]
	for k := range targets {
		sums[targets[k].slot] += factor * values[k]
	}
}

func (p *pairSum) hasNew(i int) bool {
	indices, _ := p.o.X.Row(i)
	isNew, found := p.isNew, byte(0)
	for _, j := range indices {
		found |= isNew[j]
	}
	return found != 0
}

// list returns the weights of row i's shifted entries, and their values. Those with no summer come first.
func (p *pairSum) list(l *rowList, i int) (targets []target, values []float64) {
	targets, values = l.targets, l.values
	clear(l.headValues)
	l.headValues[p.headOf[len(p.headOf)-1]] = 1
	indices, row := p.o.X.Row(i)
	n := 0
	for k, j := range indices {
		value := 1.0
		if row != nil {
			value = row[k]
		}
		if p.headOf[j] > 0 {
			l.headValues[p.headOf[j]] = value
			continue
		}
		for _, t := range p.targets[p.firsts[j]:p.firsts[j+1]] {
			targets[n], values[n] = t, value
			n++
		}
	}
	for k, j := range p.heads {
		for _, t := range p.targets[p.firsts[j]:p.firsts[j+1]] {
			targets[n], values[n] = t, l.headValues[k+1]-p.shifts[j]
			n++
		}
	}

	known := n
	for k := n - 1; k >= 0; k-- {
		if targets[k].summer >= 0 {
			known--
			targets[k], targets[known] = targets[known], targets[k]
			values[k], values[known] = values[known], values[k]
		}
	}
	return targets[:n], values[:n]
}

// listPlain is list for one output and no shifts. To avoid branches, it writes every entry to
// both lists, where the next overwrites it unless it belongs there.
func (p *pairSum) listPlain(l *rowList, i int) (targets []target, values []float64) {
	targets, values = l.targets, l.values
	indices, row := p.o.X.Row(i)
	known, fresh := 0, 0
	add := func(j int, value float64) {
		t := p.targets[p.firsts[j]]
		targets[known], values[known] = t, value
		l.newTargets[fresh], l.newValues[fresh] = t, value
		known += int(p.isKnown[j])
		fresh += int(p.isNew[j])
	}
	for k, j := range indices {
		value := 1.0
		if row != nil {
			value = row[k]
		}
		add(int(j), value)
	}
	add(len(p.isNew)-1, 1)
	copy(targets[known:], l.newTargets[:fresh])
	copy(values[known:], l.newValues[:fresh])
	return targets[:known+fresh], values[:known+fresh]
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
