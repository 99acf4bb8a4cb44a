package gram

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A Block is X'DX on some columns. The rows and columns of the result are called slots.
// They are the chosen Columns, then the Pools, then any Extra column, and last a column of ones.
//
// The exported fields may change between one [Sum] and the next.
type Block struct {
	// Columns of dense rows must be in rising order. With sparse rows, -1 stands for a
	// column that none of this rank's rows has.
	Columns []int
	// Shifts, if not nil, has a number for each of the Columns, which is subtracted from it
	// before products are taken. A column that is far from zero needs that, or its variance
	// is lost to rounding. Each nonzero shift costs a sparse row one more entry.
	Shifts []float64
	// Pools are for sparse rows only.
	Pools Pools
	// Extra, if not nil, gives each of this rank's rows its entry in one more column, such as its label.
	Extra func(row int) float64

	// Scatter has sparse rows multiply their entries in pairs. That is cheaper than the dense
	// kernel if a row has few entries in the block.
	Scatter bool
	// Scales, if not nil, has the dense kernel round the rows to four digits: see [kernel.RoughPanel]. There
	// is one for each slot, which should bring its values near 1. The result is not scaled.
	Scales []float64
	// MaySnap lets coded entries be moved to a grid that they are near, by up to MaxGridError of their size.
	MaySnap bool

	layout  layout
	threads []*accumulator
	used    []bool
	packed  []float64
}

// Pools are further columns, each a weighted sum of columns outside the block.
type Pools struct {
	Count  int
	Ranges []Range
	// Coefficients has each column's weight in its pool. They are rounded to single precision.
	Coefficients []float64
}

// A Range is the columns Lo:Hi, which are all in one pool.
type Range struct{ Lo, Hi, Pool int }

// Order returns the number of slots.
func (b *Block) Order() int {
	order := len(b.Columns) + b.Pools.Count + 1
	if b.Extra != nil {
		order++
	}
	return order
}

// Row returns a row of the result, from its diagonal entry on. It lasts until the next sum.
func (b *Block) Row(slot int) []float64 {
	length := b.Order() - slot
	return b.packed[len(b.packed)-triangle(length):][:length]
}

// SumMatrix is [Sum] for rows that belong to no objective. It runs on one thread, and calls
// reduce to add up the ranks' sums.
func (b *Block) SumMatrix(x *matrix.Matrix, weights []float64, reduce func([]float64)) {
	b.begin(x, 1)
	sum := b.accumulatorOf(0, weights)
	for i, weight := range weights {
		sum.add(x, i, weight)
	}
	b.finish(reduce)
}

// A layout says how a row's entries reach the slots.
type layout struct {
	columns []int
	order   int
	shifts  []float64 // for each slot
	shifted []int32   // the slots whose shift is not 0
	targets []target  // for each column of sparse rows
	scales  []float64 // for each slot, padded; nil in double precision
	scatter bool
	grid    *grid // nil unless rows of equal weight are multiplied as bytes
	extra   func(row int) float64
}

// A target is a sparse column's slot, and what its entries are multiplied by there. A column
// in no slot has the zero target.
type target struct {
	slot        int32
	coefficient float32
}

func (b *Block) begin(x *matrix.Matrix, threads int) {
	l := &b.layout
	*l = layout{columns: b.Columns, order: b.Order(), scatter: b.Scatter, extra: b.Extra, targets: l.targets}
	l.shifts = make([]float64, l.order)
	for slot, shift := range b.Shifts {
		if shift != 0 {
			l.shifts[slot] = shift
			l.shifted = append(l.shifted, int32(slot))
		}
	}
	if b.Scales != nil {
		l.scales = make([]float64, roundUp(l.order, kernel.IntegerStrip))
		copy(l.scales, b.Scales)
	}
	if b.Scales == nil && len(b.Columns) >= leastGridColumns {
		l.grid = findGrid(x)
	}
	if l.grid != nil && !l.grid.isExact && !b.MaySnap {
		l.grid = nil
	}
	if !x.IsDense() {
		b.setTargets(x.Columns())
	}
	if len(b.threads) != threads {
		b.threads = make([]*accumulator, threads)
	}
	b.used = make([]bool, threads)
}

func (b *Block) setTargets(columns int) {
	if len(b.layout.targets) != columns {
		b.layout.targets = pages.Make[target](columns)
	}
	targets := b.layout.targets
	clear(targets)
	for _, r := range b.Pools.Ranges {
		for j := r.Lo; j < r.Hi; j++ {
			targets[j] = target{int32(len(b.Columns) + r.Pool), float32(b.Pools.Coefficients[j])}
		}
	}
	for slot, j := range b.Columns {
		if j >= 0 {
			targets[j] = target{int32(slot), 1}
		}
	}
}

// accumulatorOf clears a thread's sums when it first needs them, so that threads with no
// rows cost nothing. weights are those of the rows that come next, or nil.
func (b *Block) accumulatorOf(thread int, weights []float64) *accumulator {
	if !b.used[thread] {
		b.beginThread(thread, weights)
	}
	return b.threads[thread]
}

func (b *Block) beginThread(thread int, weights []float64) {
	sum := newAccumulator(&b.layout, b.threads[thread])
	weight := sharedWeight(weights)
	if b.layout.grid != nil && weight > 0 {
		sum.onLevels = newLevelSum(sum, b.layout.grid, weight)
	}
	b.threads[thread], b.used[thread] = sum, true
}

func (b *Block) add(thread int, x *matrix.Matrix, lo int, weights []float64) {
	sum := b.accumulatorOf(thread, weights)
	const stretch = 128 // rows
	for first := 0; first < len(weights); first += stretch {
		some := weights[first:min(first+stretch, len(weights))]
		prefetchSample(x, lo+first, some)
		for k, weight := range some {
			if weight != 0 {
				sum.add(x, lo+first+k, weight)
			}
		}
	}
}

// prefetchSample starts to load the sparse rows that have a weight and follow a gap, which the processor cannot foresee.
func prefetchSample(x *matrix.Matrix, lo int, weights []float64) {
	const mostEntries = 32 // it finds the rest of a long row by itself
	if x.IsDense() {
		return
	}
	before := 1.0
	for k, weight := range weights {
		if weight != 0 && before == 0 {
			indices, values := x.Row(lo + k)
			kernel.Prefetch(indices[:min(len(indices), mostEntries)])
			kernel.Prefetch(values[:min(len(values), mostEntries)])
		}
		before = weight
	}
}

func (b *Block) finish(reduce func([]float64)) {
	parallel.Do(len(b.threads), func(thread int) {
		if b.used[thread] {
			b.threads[thread].flush()
		}
	})
	if len(b.layout.targets) >= tuning.LongVector {
		pages.Release(b.layout.targets) // the next sum sets them all again
	}
	if len(b.packed) != triangle(b.Order()) {
		b.packed = pages.Make[float64](triangle(b.Order()))
	}
	clear(b.packed)
	for thread, sum := range b.threads {
		if b.used[thread] {
			sum.addTo(b.packed)
		}
	}
	reduce(b.packed)
}
