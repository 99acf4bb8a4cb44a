package objective

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file is the arithmetic on vectors of weights. It hides whether they are whole or
// spread, and divides the work on long ones among the rank's threads.

// Vector returns a new vector of weights, all zero.
func (o *Objective) Vector() []float64 { return pages.Make[float64]((o.Columns() + 1) * o.Outputs()) }

// EachStrip cuts n entries into strips, and calls visit on them from several threads.
// The strips do not depend on the number of threads.
func (o *Objective) EachStrip(n int, visit func(lo, hi int)) {
	if n < tuning.LongVector {
		visit(0, n)
		return
	}
	strips := (n + tuning.VectorStrip - 1) / tuning.VectorStrip
	threads := min(o.Threads, 2*n/tuning.LongVector)
	parallel.Do(threads, func(thread int) {
		first, end := parallel.Share(strips, thread, threads)
		for strip := first; strip < end; strip++ {
			pages.Pace()
			visit(strip*tuning.VectorStrip, min((strip+1)*tuning.VectorStrip, n))
		}
	})
}

// SumStripsInto is [Objective.EachStrip] for a visitor that adds to some sums. It sets total to
// the strips' sums, added in order. It does not communicate.
func (o *Objective) SumStripsInto(total []float64, n int, add func(sums []float64, lo, hi int)) {
	clear(total)
	if n < tuning.LongVector {
		add(total, 0, n)
		return
	}
	width := len(total)
	sums := make([]float64, (n/tuning.VectorStrip+1)*width)
	o.EachStrip(n, func(lo, hi int) { add(sums[lo/tuning.VectorStrip*width:][:width], lo, hi) })
	for at := 0; at < len(sums); at += width {
		kernel.AddFloat64(total, total, sums[at:][:width])
	}
}

// SumStrips is [Objective.SumStripsInto] for one sum.
func (o *Objective) SumStrips(n int, sum func(lo, hi int) float64) float64 {
	if n < tuning.LongVector {
		return sum(0, n)
	}
	var total [1]float64
	o.SumStripsInto(total[:], n, func(sums []float64, lo, hi int) { sums[0] = sum(lo, hi) })
	return total[0]
}

// Copy sets dst to x.
func (o *Objective) Copy(dst, x []float64) {
	o.EachStrip(len(dst), func(lo, hi int) { copy(dst[lo:hi], x[lo:hi]) })
}

// Axpy sets dst, which may be x or y, to a x + y.
func (o *Objective) Axpy(dst []float64, a float64, x, y []float64) {
	o.EachStrip(len(dst), func(lo, hi int) { kernel.Axpy(dst[lo:hi], a, x[lo:hi], y[lo:hi]) })
}

// Dot returns the dot product of two vectors of weights. It takes a round if they are spread.
func (o *Objective) Dot(x, y []float64) float64 {
	return o.TotalOverColumns(o.shareOfDot(x, y), collective.Sum)
}

// shareOfDot returns what this rank adds to [Objective.Dot], so that several products can share a round.
func (o *Objective) shareOfDot(x, y []float64) float64 {
	if !o.IsSpread() {
		return o.localDot(x, y)
	}
	// Every rank has the intercepts, which must count only once.
	var sum float64
	d := o.Columns()
	for first := 0; first < len(x); first += d + 1 {
		sum += o.localDot(x[first:][:d], y[first:][:d])
		if o.Comm.Rank() == 0 {
			sum += x[first+d] * y[first+d]
		}
	}
	return sum
}

// DotColumns is [Objective.Dot] for two slices with a number for each of this rank's Columns,
// and no intercept.
func (o *Objective) DotColumns(x, y []float64) float64 {
	return o.TotalOverColumns(o.localDot(x, y), collective.Sum)
}

func (o *Objective) localDot(x, y []float64) float64 {
	return o.SumStrips(len(x), func(lo, hi int) float64 { return kernel.Dot(x[lo:hi], y[lo:hi]) })
}
