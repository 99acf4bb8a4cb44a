package kink

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// This file has the two halves of a pass. Each counts as half, for the rows that it reads.

// slopesGradient sets dst to what F's gradient at w would be, without the L1 penalty, if the rows had the given slopes.
// It takes a round, or two if the problem is spread.
func (t *Task) slopesGradient(dst, w, slopes []float64) {
	t.meanRow(dst, slopes)
	t.EachStrip(t.Columns(), func(lo, hi int) {
		for j := lo; j < hi; j++ {
			dst[j] += t.Ridge(j) * w[j]
		}
	})
}

// meanRow sets dst, a vector of weights, to the weighted mean of the rows, each times its slope. It skips those whose slope is 0.
func (t *Task) meanRow(dst, slopes []float64) {
	d := t.X.Columns()
	if t.threadSums == nil {
		t.threadSums = make([][]float64, t.Threads)
		t.threadSums[0] = pages.Make[float64](d + 1)
	}
	visits := make([]int, threadStride*t.Threads)
	t.Sweep(t.All(), func(thread, lo, hi int) {
		if t.threadSums[thread] == nil {
			t.threadSums[thread] = pages.Make[float64](d + 1)
		}
		visits[threadStride*thread] += t.addRows(t.threadSums[thread], lo, slopes[lo:hi])
	})
	visited := 0
	for _, count := range visits {
		visited += count
	}
	t.Visit((visited + 1) / 2)

	total := t.threadSums[0]
	t.EachStrip(d+1, func(lo, hi int) {
		for _, sums := range t.threadSums[1:] {
			if sums != nil {
				kernel.AddFloat64(total[lo:hi], total[lo:hi], sums[lo:hi])
				clear(sums[lo:hi])
			}
		}
	})
	if t.IsSpread() {
		t.ReduceColumns(total[:d], 1, collective.Sum)
		t.Allreduce(total[d:], collective.Sum)
	} else {
		t.Allreduce(total, collective.Sum)
	}
	t.Copy(dst[:t.Columns()], total)
	dst[t.Columns()] = 0
	if t.Intercept {
		dst[t.Columns()] = total[d]
	}
	clear(total)
}

// addRows adds the rows from first on to sums, in runs whose slopes are not 0. It returns how many it read.
func (t *Task) addRows(sums []float64, first int, slopes []float64) (read int) {
	var buffer [64]float64
	run, perWeight, total := buffer[:0], 1/t.Weight, 0.0
	for k, slope := range slopes {
		if slope != 0 {
			run = append(run, slope*t.weight(first+k)*perWeight)
			total += run[len(run)-1]
		}
		if len(run) > 0 && (slope == 0 || len(run) == len(buffer) || k == len(slopes)-1) {
			end := first + k + 1
			if slope == 0 {
				end--
			}
			t.X.Accumulate(sums, end-len(run), run)
			read += len(run)
			run = run[:0]
		}
	}
	sums[len(sums)-1] += total
	return read
}

// margins sets dst to the product of each row with a vector of weights, with the intercept but without the offset.
// It takes a round if the problem is spread.
func (t *Task) margins(dst, w []float64) {
	intercept := w[len(w)-1]
	if t.IsSpread() {
		held := pages.Make[float64](t.X.Columns())
		defer pages.Release(held)
		copy(held, w[:t.Columns()])
		t.FillBorrowed(held, 1)
		w = held
	}
	t.Sweep(t.All(), func(_, lo, hi int) {
		t.X.Margins(dst[lo:hi], lo, w)
		for i := lo; i < hi; i++ {
			dst[i] += intercept
		}
	})
	t.Visit((len(dst) + 1) / 2)
}

// threadStride keeps the threads' sums off each other's cache lines.
const threadStride = 16
