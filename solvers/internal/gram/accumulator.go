package gram

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// panelRows wait in a panel for the dense kernel, which needs so many to reach its speed. A rough panel's
// are no power of two, which would put all its strips in the same lines of the cache.
const panelRows, roughPanelRows = 128, 248

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

// An accumulator is one thread's part of a [Block]. It sums v v', where v is a row's shifted
// entries in the slots, times the square root of its weight.
type accumulator struct {
	*layout
	stride int
	sums   []float64 // a square of that stride

	v       []float64
	touched []int32 // the slots that a sparse row has set in v
	scratch []float64

	// The panel is one of these two.
	doublePanel []float64
	roughPanel  *kernel.RoughPanel
	waiting     int // rows in the panel

	onLevels *levelSum // nil, unless it has the sums for now
}

// newAccumulator reuses the memory of old, if that has the right size.
func newAccumulator(l *layout, old *accumulator) *accumulator {
	width := roundUp(l.order, kernel.Strip)
	if l.scales != nil {
		width = len(l.scales)
	}
	a := &accumulator{layout: l, stride: width, v: make([]float64, width)}
	if l.scales != nil || l.grid != nil {
		const cacheLine = 8 // keeps the stride from being a power of two
		a.stride = max(width, roundUp(l.order, kernel.IntegerStrip)) + cacheLine
	}
	if old != nil && old.stride == a.stride && len(old.v) == width {
		a.sums, a.doublePanel, a.roughPanel = old.sums, old.doublePanel, old.roughPanel
		clear(a.sums)
		clear(a.doublePanel) // addDense leaves the padding as it is
	} else {
		a.sums = pages.Make[float64](a.stride * a.stride)
	}
	if l.scales == nil && a.doublePanel == nil {
		a.doublePanel = make([]float64, panelRows*width)
	}
	if l.scales != nil && a.roughPanel == nil {
		a.roughPanel = kernel.NewRoughPanel(roughPanelRows, width)
	}
	return a
}

// add adds row i.
func (a *accumulator) add(x *matrix.Matrix, i int, weight float64) {
	if a.onLevels != nil && weight == a.onLevels.weight {
		a.onLevels.add(x, i)
		return
	}
	a.leaveLevels()
	root := math.Sqrt(weight)
	if x.IsDense() {
		a.addDense(a.chosenEntries(x, i), i, root)
		return
	}
	a.loadSparse(x, i, root)
	if a.scatter {
		a.addScattered()
	} else {
		a.enqueue()
	}
	for _, slot := range a.touched {
		a.v[slot] = 0
	}
}

func (a *accumulator) leaveLevels() {
	if a.onLevels != nil {
		a.onLevels.finish()
		a.onLevels = nil
	}
}

// chosenEntries returns a dense or coded row's entries in the block's columns.
func (a *accumulator) chosenEntries(x *matrix.Matrix, i int) []float64 {
	row := x.DenseRow(i, 0, x.Columns(), &a.scratch)
	if len(a.columns) == len(row) {
		return row
	}
	chosen := a.v[:len(a.columns)]
	for slot, j := range a.columns {
		chosen[slot] = row[j]
	}
	return chosen
}

// addDense takes row i's chosen entries. In double precision they go straight to the panel, which halves the cost of a short row.
func (a *accumulator) addDense(entries []float64, i int, root float64) {
	const width = kernel.Strip
	place := func(slot int) *float64 { return &a.doublePanel[(slot/width*panelRows+a.waiting)*width+slot%width] }
	if a.scales == nil {
		kernel.PackShifted(a.doublePanel, panelRows, a.waiting, entries, a.shifts, root)
		if a.extra != nil {
			*place(a.order - 2) = root * a.extra(i)
		}
		*place(a.order - 1) = root
		a.countRow()
		return
	}
	v := a.v[:len(entries)]
	kernel.Axpy(v, -1, a.shifts[:len(v)], entries)
	kernel.Scale(v, root, v)
	if a.extra != nil {
		a.v[a.order-2] = root * a.extra(i)
	}
	a.v[a.order-1] = root
	a.enqueue()
}

// loadSparse sets v, which must be all zeros, and touched from a sparse row.
func (a *accumulator) loadSparse(x *matrix.Matrix, i int, root float64) {
	v, shifts, targets := a.v, a.shifts, a.targets
	ones := a.order - 1
	v[ones] = root
	for _, slot := range a.shifted {
		v[slot] = -root * shifts[slot]
	}
	touched := append(a.touched[:0], int32(ones))
	touched = append(touched, a.shifted...)
	if a.extra != nil {
		v[ones-1] = root * a.extra(i)
		touched = append(touched, int32(ones-1))
	}

	indices, values := x.Row(i)
	kernel.PrefetchAt(targets, indices)
	for k, j := range indices {
		slot, value := targets[j].slot, float64(targets[j].coefficient)
		if values != nil {
			value *= values[k]
		}
		switch {
		case value == 0:
		case shifts[slot] != 0:
			v[slot] = root * (value - shifts[slot])
		case v[slot] == 0:
			v[slot] = root * value
			touched = append(touched, slot)
		default:
			// This is a pool's second entry. A sum of exactly 0 would get its slot listed twice.
			v[slot] = cmp.Or(v[slot]+root*value, math.SmallestNonzeroFloat64)
		}
	}
	a.touched = touched
}

// addScattered adds the products of v's touched slots. Each lands on one side of the
// diagonal or the other, and addTo folds the two sides together.
func (a *accumulator) addScattered() {
	values := a.scratch[:0]
	for _, slot := range a.touched {
		values = append(values, a.v[slot])
	}
	a.scratch = values
	for k, slot := range a.touched {
		a.sums[int(slot)*(a.stride+1)] += values[k] * values[k]
	}
	addPairs(a.sums, a.stride, a.touched, values, 1)
}

// enqueue copies v to the panel, and adds the panel to the sums when it is full.
func (a *accumulator) enqueue() {
	if a.scales == nil {
		kernel.Pack(a.doublePanel, panelRows, a.waiting, a.v)
	} else {
		a.roughPanel.Pack(a.waiting, a.v, a.scales)
	}
	a.countRow()
}

// countRow is for a row that has been written to the panel.
func (a *accumulator) countRow() {
	a.waiting++
	if a.waiting == panelRows && a.scales == nil || a.waiting == roughPanelRows {
		a.flush()
	}
}

// flush adds the rows that wait in the panel to the sums.
func (a *accumulator) flush() {
	a.leaveLevels()
	if a.scales == nil {
		kernel.Gram(a.sums, a.stride, 1, a.doublePanel, panelRows, a.waiting)
	} else {
		a.roughPanel.Gram(a.sums, a.stride, a.waiting)
	}
	a.waiting = 0
}

// addTo adds the upper triangle, a row after another, to packed. flush must come first.
func (a *accumulator) addTo(packed []float64) {
	var unscale []float64
	if a.scales != nil {
		for _, scale := range a.scales[:a.order] {
			unscale = append(unscale, 1/scale)
		}
	}
	for i := range a.order {
		row, factor := a.sums[i*a.stride:][i:a.order], 1.0
		if unscale != nil {
			kernel.Multiply(row, row, unscale[i:])
			factor = unscale[i]
		}
		kernel.Axpy(packed[:len(row)], factor, row, packed[:len(row)])
		if a.scatter {
			for j := 1; j < len(row); j++ {
				packed[j] += a.sums[(i+j)*a.stride+i]
			}
		}
		packed = packed[len(row):]
	}
}
