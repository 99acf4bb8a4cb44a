package coordinate

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// maskedBatches is how many batches can be searched for one that shares no row with a column.
const maskedBatches = 64

// chooseBatches returns each batch's columns. The rank with the most rows chooses for all, in a pass and a round.
func (d *Descent) chooseBatches() (batches [][]int32) {
	o := d.o
	leader := slices.Index(o.ShardRows, slices.Max(o.ShardRows))
	batchOf := make([]float64, o.Columns())
	if o.Comm.Rank() == leader {
		count, entries := leadingRows(o.X, tuning.ColouredEntries*o.Columns())
		o.Visit(count)
		d.transposed = resize(d.transposed, entries)
		colour(batchOf, o.X, count, d.transposed)
	}
	o.Broadcast(batchOf, leader)
	if o.Err() != nil {
		return nil
	}
	for j, batch := range batchOf {
		for len(batches) <= int(batch) {
			batches = append(batches, nil)
		}
		batches[int(batch)] = append(batches[int(batch)], int32(j))
	}
	slices.Reverse(batches) // the certificate asks most of the frequent columns, so a sweep ends on those
	return slices.DeleteFunc(batches, func(columns []int32) bool { return columns == nil })
}

// leadingRows returns how many of the first rows it takes to have so many entries, and how many they have.
func leadingRows(x *matrix.Matrix, wanted int) (count, entries int) {
	for ; count < x.Rows() && entries < wanted; count++ {
		indices, _ := x.Row(count)
		entries += len(indices)
	}
	return count, entries
}

// colour gives each column a batch, the most frequent column first. It takes the fullest batch with which it
// shares no row, so the levels of a category end up together. If there is none, it takes the next that has room.
// It goes by the first rowCount rows. rows is scratch, with a number for each of their entries.
func colour(batchOf []float64, x *matrix.Matrix, rowCount int, rows []uint32) {
	starts := transpose(rows, x, rowCount)
	count := func(j int) int { return starts[j+1] - starts[j] }
	order := make([]int, len(batchOf))
	for j := range order {
		order[j] = j
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(count(b)-count(a), a-b) })

	loads := make([]int, max(maskedBatches, tuning.DescentBatches(typicalRowEntries(x))))
	meanLoad := len(rows) / len(loads)
	taken := pages.Make[uint64](rowCount) // a bit for each batch that has an entry in the row
	defer pages.Release(taken)
	next := len(loads) - 1
	for _, j := range order {
		column := rows[starts[j]:starts[j+1]]
		batch := fullestFreeBatch(loads, taken, column)
		if batch < 0 {
			next = (next + 1) % len(loads)
			for loads[next] > meanLoad {
				next = (next + 1) % len(loads)
			}
			batch = next
		}
		batchOf[j] = float64(batch)
		loads[batch] += len(column)
		if batch < maskedBatches {
			for _, i := range column {
				taken[i] |= 1 << batch
			}
		}
	}
}

// fullestFreeBatch returns -1 if every masked batch has one of the column's rows, or if it has no rows to tell by.
func fullestFreeBatch(loads []int, taken []uint64, column []uint32) int {
	if len(column) == 0 {
		return -1
	}
	free := ^uint64(0)
	for _, i := range column {
		free &^= taken[i]
		if free == 0 {
			return -1
		}
	}
	fullest := bits.TrailingZeros64(free)
	for ; free != 0; free &= free - 1 {
		batch := bits.TrailingZeros64(free)
		if loads[batch] > loads[fullest] {
			fullest = batch
		}
	}
	return fullest
}

// transpose lists each column's rows among the first rowCount. Those of column j are at starts[j]:starts[j+1].
func transpose(rows []uint32, x *matrix.Matrix, rowCount int) (starts []int) {
	starts = make([]int, x.Columns()+2)
	for i := range rowCount {
		indices, _ := x.Row(i)
		for _, j := range indices {
			starts[j+2]++
		}
	}
	for j := range x.Columns() {
		starts[j+2] += starts[j+1]
	}
	for i := range rowCount {
		indices, _ := x.Row(i)
		for _, j := range indices {
			rows[starts[j+1]] = uint32(i)
			starts[j+1]++
		}
	}
	return starts
}

// typicalRowEntries returns the mean, over the entries, of the length of their row.
func typicalRowEntries(x *matrix.Matrix) float64 {
	var squares float64
	for i := range x.Rows() {
		indices, _ := x.Row(i)
		squares += float64(len(indices) * len(indices))
	}
	return squares / float64(max(x.Stored(), 1))
}
