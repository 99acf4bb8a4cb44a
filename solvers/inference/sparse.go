package inference

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/keytable"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// This file builds sparse rows that are sums of other rows, and moves them between the ranks.

// A rowSum is a sparse row while it is being summed.
type rowSum struct {
	values []float64
	isSet  []bool
	set    []uint32

	// These are workspace for [slotRows.addRows].
	scratch []float64
	fetched [64]fetchedRow
}

func newRowSum(width int) *rowSum {
	return &rowSum{values: make([]float64, width), isSet: make([]bool, width)}
}

func (s *rowSum) add(slot uint32, value float64) {
	if !s.isSet[slot] {
		s.isSet[slot] = true
		s.set = append(s.set, slot)
	}
	s.values[slot] += value
}

// addRow adds a multiple of a row that buildRows made.
func (s *rowSum) addRow(x *matrix.Matrix, row int, multiple float64) {
	slots, values := x.Row(row)
	for k, slot := range slots {
		s.add(slot, multiple*values[k])
	}
}

// sort has take visit the entries in order of slot. Otherwise they come in the order in which they were first added to.
func (s *rowSum) sort() {
	const slotsPerComparison = 32 // that a scan reads in the same time
	if len(s.set)*slotsPerComparison < len(s.isSet) {
		slices.Sort(s.set)
		return
	}
	s.set = s.set[:0]
	for slot, isSet := range s.isSet {
		if isSet {
			s.set = append(s.set, uint32(slot))
		}
	}
}

// take visits the nonzero entries, and empties the sum.
func (s *rowSum) take(visit func(slot uint32, value float64)) {
	for _, slot := range s.set {
		if s.values[slot] != 0 {
			visit(slot, s.values[slot])
		}
		s.values[slot], s.isSet[slot] = 0, false
	}
	s.set = s.set[:0]
}

// buildRows returns a sparse matrix, each of whose rows is what fill adds to an empty sum.
func buildRows(rows, width, threads int, fill func(row int, sum *rowSum)) *matrix.Matrix {
	const piecesPerThread = 64 // rows differ greatly in cost
	type piece struct {
		slots  []uint32
		values []float64
	}
	pieces := make([]piece, min(rows, piecesPerThread*threads))
	sums, scratch := make([]*rowSum, threads), make([]piece, threads)
	starts := pages.Make[int64](rows + 1)
	parallel.Each(len(pieces), threads, func(thread, k int) {
		if sums[thread] == nil {
			sums[thread] = newRowSum(width)
		}
		slots, values := scratch[thread].slots[:0], scratch[thread].values[:0]
		lo, hi := parallel.Share(rows, k, len(pieces))
		for row := lo; row < hi; row++ {
			before := len(slots)
			fill(row, sums[thread])
			sums[thread].take(func(slot uint32, value float64) {
				slots = append(slots, slot)
				values = append(values, value)
			})
			starts[row+1] = int64(len(slots) - before)
		}
		scratch[thread] = piece{slots, values}
		pieces[k] = piece{append([]uint32(nil), slots...), append([]float64(nil), values...)}
	})
	for row := range rows {
		starts[row+1] += starts[row]
	}
	slots, values := pages.Make[uint32](int(starts[rows])), pages.Make[float64](int(starts[rows]))
	parallel.Each(len(pieces), threads, func(_, k int) {
		lo, _ := parallel.Share(rows, k, len(pieces))
		copy(slots[starts[lo]:], pieces[k].slots)
		copy(values[starts[lo]:], pieces[k].values)
		pages.Release(pieces[k].values)
	})
	return mustBeSparse(width, starts, slots, values)
}

func mustBeSparse(width int, starts []int64, slots []uint32, values []float64) *matrix.Matrix {
	x, err := matrix.Sparse(width, starts, slots, values)
	if err != nil {
		panic(err)
	}
	return x
}

// A grouping lists the members of each group, in rising order.
type grouping struct {
	starts  []int
	members []int
}

// groupBy takes the group of each member. It leaves out those whose group is count or more.
func groupBy(groups []uint32, count int) grouping {
	starts := make([]int, count+2)
	for _, group := range groups {
		if int(group) < count {
			starts[group+2]++
		}
	}
	for group := range count {
		starts[group+2] += starts[group+1]
	}
	members := pages.Make[int](starts[count+1])
	for member, group := range groups {
		if int(group) < count {
			members[starts[group+1]] = member
			starts[group+1]++
		}
	}
	return grouping{starts: starts[:count+1], members: members}
}

func (g grouping) of(group int) []int { return g.members[g.starts[group]:g.starts[group+1]] }

// numberKeys numbers keys from 0, in the order in which they first come.
func numberKeys(keys []uint64) (numbers []uint32, distinct []uint64) {
	table := keytable.New(0)
	numbers = pages.Make[uint32](len(keys))
	table.Add(numbers, keys)
	return numbers, table.Finish()
}

// keyedRows are sparse rows with a key for each. Keys may repeat.
type keyedRows struct {
	keys []uint64
	x    *matrix.Matrix
}

// merge adds up the rows of each group.
func (r keyedRows) merge(groups []uint32, count, threads int) *matrix.Matrix {
	members := groupBy(groups, count)
	return buildRows(count, r.x.Columns(), threads, func(group int, sum *rowSum) {
		for _, row := range members.of(group) {
			sum.addRow(r.x, row, 1)
		}
	})
}

// sendToKeepers moves each row to the rank whose number is its key modulo the number of ranks. It takes two rounds.
func (d *design) sendToKeepers(r keyedRows) keyedRows {
	ranks := d.Comm.Size()
	keepers := make([]uint32, len(r.keys))
	for row, key := range r.keys {
		keepers[row] = uint32(key % uint64(ranks))
	}
	byKeeper := groupBy(keepers, ranks)
	words, counts := r.newMessage(), make([]int, ranks)
	defer pages.Release(words)
	for rank := range ranks {
		before := len(words)
		for _, row := range byKeeper.of(rank) {
			words = r.appendRow(words, row)
		}
		counts[rank] = len(words) - before
	}
	var received []int64
	if d.Err() == nil {
		var err error
		received, _, err = collective.AllToAllAppend(d.ctx, d.Comm, nil, words, counts)
		d.Fail(err)
	}
	return d.readMessage(received, r.x.Columns())
}

// sendToAll gives every rank the rows of all ranks. It takes two rounds.
func (d *design) sendToAll(r keyedRows) keyedRows {
	words := r.newMessage()
	for row := range r.keys {
		words = r.appendRow(words, row)
	}
	var received []int64
	if d.Err() == nil {
		var err error
		received, _, err = collective.AllgatherAppend(d.ctx, d.Comm, nil, words)
		d.Fail(err)
	}
	return d.readMessage(received, r.x.Columns())
}

// A row travels as its key, its length, and a slot and a value for each entry.

func (r keyedRows) newMessage() []int64 {
	return pages.Make[int64](2 * (len(r.keys) + int(r.x.Stored())))[:0]
}

func (r keyedRows) appendRow(words []int64, row int) []int64 {
	slots, values := r.x.Row(row)
	words = append(words, int64(r.keys[row]), int64(len(slots)))
	for k, slot := range slots {
		words = append(words, int64(slot), int64(math.Float64bits(values[k])))
	}
	return words
}

// readMessage returns no rows after a failure. It releases the words.
func (d *design) readMessage(words []int64, width int) keyedRows {
	defer pages.Release(words)
	if d.Err() != nil {
		words = nil
	}
	var keys []uint64
	starts := []int64{0}
	slots, values := pages.Make[uint32](len(words) / 2)[:0], pages.Make[float64](len(words) / 2)[:0]
	for len(words) > 0 {
		keys = append(keys, uint64(words[0]))
		end := 2 + 2*int(words[1])
		for at := 2; at < end; at += 2 {
			slots = append(slots, uint32(words[at]))
			values = append(values, math.Float64frombits(uint64(words[at+1])))
		}
		starts = append(starts, int64(len(slots)))
		words = words[end:]
	}
	return keyedRows{keys, mustBeSparse(width, starts, slots, values)}
}
