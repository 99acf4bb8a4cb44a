package objective

import (
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A columnCopy says which columns a restriction has. For RestrictOver it is also their storage.
// That is reused, because getting fresh pages would cost as much as filling them does.
type columnCopy struct {
	origin origin

	starts  []int64
	indices []uint32
	values  []float64
	chosen  []byte   // 1 for each column that is copied; bytes, so that it stays in the cache
	places  []uint32 // each chosen column's number in the copy
}

// fill is [matrix.Matrix.SelectWeighted].
func (c *columnCopy) fill(x *matrix.Matrix, columns []int, weights []float64, threads int) (*matrix.Matrix, error) {
	if x.IsDense() {
		return c.fillDense(x, columns, weights, parallel.Threads(threads, int64(x.Rows()*len(columns))))
	}
	if c.starts == nil {
		c.allocateSparse(x)
	}
	clear(c.chosen)
	for k, j := range columns {
		if j >= 0 {
			c.chosen[j] = 1
			c.places[j] = uint32(k)
		}
	}

	// Each thread but the first must know where its rows begin.
	threads = parallel.Threads(threads, x.Stored())
	firsts := make([]int64, threads)
	for thread := 1; thread < threads; thread++ {
		lo, hi := parallel.Share(x.Rows(), thread-1, threads)
		firsts[thread] = firsts[thread-1] + c.count(x, weights, lo, hi, threads)
	}
	parallel.Do(threads, func(thread int) {
		lo, hi := parallel.Share(x.Rows(), thread, threads)
		c.copyRows(x, weights, lo, hi, firsts[thread])
	})
	stored := c.starts[x.Rows()]
	if c.values == nil {
		return matrix.Sparse(len(columns), c.starts, c.indices[:stored], nil)
	}
	return matrix.Sparse(len(columns), c.starts, c.indices[:stored], c.values[:stored])
}

// allocateSparse makes room for all of x. Only the pages that a copy touches cost memory.
func (c *columnCopy) allocateSparse(x *matrix.Matrix) {
	c.starts = pages.Make[int64](x.Rows() + 1)
	c.chosen, c.places = make([]byte, x.Columns()), pages.Make[uint32](x.Columns())
	c.indices = pages.Make[uint32](int(x.Stored()))
	if x.Rows() == 0 {
		return
	}
	_, values := x.Row(0)
	if values != nil {
		c.values = pages.Make[float64](len(c.indices))
	}
}

// count returns the number of chosen entries in the rows lo:hi.
func (c *columnCopy) count(x *matrix.Matrix, weights []float64, lo, hi, threads int) (total int64) {
	counts := make([]int64, threads)
	parallel.Do(threads, func(thread int) {
		first, end := parallel.Share(hi-lo, thread, threads)
		chosen, count := c.chosen, int64(0)
		for i := lo + first; i < lo+end; i++ {
			if weights != nil && weights[i] == 0 {
				continue
			}
			indices, _ := x.Row(i)
			for _, j := range indices {
				count += int64(chosen[j])
			}
		}
		counts[thread] = count
	})
	for _, count := range counts {
		total += count
	}
	return total
}

// copyRows copies the chosen entries of the rows lo:hi, to the place end and on.
func (c *columnCopy) copyRows(x *matrix.Matrix, weights []float64, lo, hi int, end int64) {
	var positions []uint32
	chosen, places := c.chosen, c.places
	for i := lo; i < hi; i++ {
		c.starts[i+1] = end
		if weights != nil && weights[i] == 0 {
			continue
		}
		indices, values := x.Row(i)
		if len(indices) > len(positions) {
			positions = make([]uint32, 2*len(indices))
		}
		// To avoid a branch, every position is written, and the next one overwrites it unless its column is chosen.
		n := 0
		for at, j := range indices {
			positions[n] = uint32(at)
			n += int(chosen[j])
		}
		row := c.indices[end:][:n]
		for k, at := range positions[:n] {
			row[k] = places[indices[at]]
		}
		if values != nil {
			kept := c.values[end:][:n]
			for k, at := range positions[:n] {
				kept[k] = values[at]
			}
		}
		end += int64(n)
		c.starts[i+1] = end
	}
}

// fillDense leaves zeros in the rows whose weight is 0.
func (c *columnCopy) fillDense(x *matrix.Matrix, columns []int, weights []float64, threads int) (*matrix.Matrix, error) {
	size := x.Rows() * len(columns)
	if size > cap(c.values) {
		pages.Release(c.values)
		c.values = pages.Make[float64](min(4*size, int(x.Stored())))
	}
	parallel.Do(threads, func(thread int) {
		lo, hi := parallel.Share(x.Rows(), thread, threads)
		for i := lo; i < hi; i++ {
			row := c.values[i*len(columns):][:len(columns)]
			if weights != nil && weights[i] == 0 {
				clear(row)
				continue
			}
			_, values := x.Row(i)
			for k, j := range columns {
				row[k] = values[j]
			}
		}
	})
	return matrix.Dense(x.Rows(), len(columns), c.values[:size])
}
