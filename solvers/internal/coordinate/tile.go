package coordinate

import (
	"math"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A place is a column's batch, and its slot among that batch's columns.
type place struct{ batch, slot uint32 }

// An entry's row counts from the first of its tile.
type entry struct{ row, slot uint32 }

// A tile is one thread's rows lo:hi, copied a batch after another. Within a batch the entries are in
// the order of their rows, so numbers for each row are read in order, and only those for a few columns at random.
type tile struct {
	lo, hi  int
	starts  []int // batch b has the entries starts[b]:starts[b+1]
	entries []entry
	values  []float64 // nil if all are 1
	crowds  []uint16  // how many entries the entry's row has in its batch
	sums    []float64 // this thread's part of a sum for each slot
}

// fill copies the rows lo:hi, into the memory that the tile has if that is enough.
func (t *tile) fill(x *matrix.Matrix, lo, hi int, places []place, batches int) {
	t.lo, t.hi, t.starts = lo, hi, make([]int, batches+1)
	hasValues := false
	for i := lo; i < hi; i++ {
		indices, values := x.Row(i)
		hasValues = hasValues || len(values) > 0
		for _, j := range indices {
			t.starts[places[j].batch+1]++
		}
	}
	for b := range batches {
		t.starts[b+1] += t.starts[b]
	}
	size := t.starts[batches]
	t.entries, t.crowds = resize(t.entries, size), resize(t.crowds, size)
	if hasValues {
		t.values = resize(t.values, size)
	} else {
		t.values = nil
	}

	ends, crowds := append([]int(nil), t.starts...), make([]int, batches)
	for i := lo; i < hi; i++ {
		indices, values := x.Row(i)
		for _, j := range indices {
			crowds[places[j].batch]++
		}
		for k, j := range indices {
			p := places[j]
			at := ends[p.batch]
			ends[p.batch]++
			t.entries[at] = entry{uint32(i - lo), p.slot}
			t.crowds[at] = uint16(min(crowds[p.batch], math.MaxUint16))
			if hasValues {
				t.values[at] = values[k]
			}
		}
		for _, j := range indices {
			crowds[places[j].batch] = 0
		}
	}
}

// resize returns n elements that may hold anything, in x's memory if that is enough. Fresh pages would
// cost as much as filling them does, and spare ones are free until they are touched.
func resize[T any](x []T, n int) []T {
	if n > cap(x) {
		pages.Release(x)
		x = pages.Make[T](n + n/2)
	}
	return x[:n]
}

// gather sets sums to the batch's columns times curvatures times moves, which have a number for each of the rank's rows.
func (t *tile) gather(sums []float64, batch int, curvatures, moves []float64) {
	clear(sums)
	first, end := t.starts[batch], t.starts[batch+1]
	moves = moves[t.lo:t.hi]
	curvatures = curvatures[t.lo:t.hi][:len(moves)]
	if t.values == nil {
		for _, e := range t.entries[first:end] {
			sums[e.slot] += moves[e.row] * curvatures[e.row]
		}
		return
	}
	entries := t.entries[first:end]
	values := t.values[first:end][:len(entries)]
	for k, e := range entries {
		sums[e.slot] += moves[e.row] * curvatures[e.row] * values[k]
	}
}

// scatter adds the batch's columns times their steps to moves.
func (t *tile) scatter(moves []float64, batch int, steps []float64) {
	first, end := t.starts[batch], t.starts[batch+1]
	moves = moves[t.lo:t.hi]
	if t.values == nil {
		for _, e := range t.entries[first:end] {
			moves[e.row] += steps[e.slot]
		}
		return
	}
	entries := t.entries[first:end]
	values := t.values[first:end][:len(entries)]
	for k, e := range entries {
		moves[e.row] += steps[e.slot] * values[k]
	}
}

// Moments are sums over a column's entries x, whose rows have the curvatures c.
const (
	sumMean   = iota // of c x times the constant's entry
	sumSquare        // of c x^2
	sumBound         // of c x^2 times the entry's crowd
	moments
)

// addMoments adds those of the batch's columns to sums, which has them side by side for each slot.
func (t *tile) addMoments(sums []float64, batch int, curvatures, pulls []float64) {
	curvatures, pulls = curvatures[t.lo:t.hi], pulls[t.lo:t.hi]
	for k := t.starts[batch]; k < t.starts[batch+1]; k++ {
		e, x := t.entries[k], 1.0
		if t.values != nil {
			x = t.values[k]
		}
		square := curvatures[e.row] * x * x
		sum := (*[moments]float64)(sums[moments*int(e.slot):])
		sum[sumMean] += pulls[e.row] * x
		sum[sumSquare] += square
		sum[sumBound] += square * float64(t.crowds[k])
	}
}
