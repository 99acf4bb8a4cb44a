package objective

import (
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// manyOutputs is for the multinomial loss. A vector of weights holds one class's weights and
// intercept after another's. Passes work on its transpose, in which each column, and then the
// intercept, has stride adjacent numbers: one for each class, padded to fill the kernels' lanes.
// Each row's margins are padded in the same way.
type manyOutputs struct{}

func (manyOutputs) check(p *Problem) error {
	if p.Classes < 2 || p.Offsets != nil {
		return fmt.Errorf("the %s loss needs two or more classes and no offsets; it has %d classes", p.Loss.Name, p.Classes)
	}
	for i, label := range pages.All(p.Labels) {
		if label < 0 || label != math.Trunc(label) || label >= float64(p.Classes) {
			return p.badLabel(i)
		}
	}
	return nil
}

func (manyOutputs) prepare(o *Objective) {
	o.stride = (o.Classes + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes
	o.blockRows = min(o.blockRows, max(tuning.PassBlockEntries/4/o.stride&^7, 8))
	o.packed = pages.Make[float64]((o.X.Columns() + 1) * o.stride)
}

func (manyOutputs) pack(o *Objective, w []float64) []float64 {
	d, intercepts := o.Columns(), o.X.Columns()*o.stride
	o.eachColumnStrip(func(lo, hi int) { kernel.Transpose(o.packed[lo*o.stride:], o.stride, w[lo:], d+1, o.Classes, hi-lo) })
	o.FillBorrowed(o.packed[:intercepts], o.stride)
	for k := range o.Classes {
		o.packed[intercepts+k] = o.Part(w, k)[d]
	}
	return o.packed
}

func (manyOutputs) multiply(o *Objective, out []float64, lo int, packed []float64) {
	intercepts := packed[len(packed)-o.stride:]
	for at := 0; at < len(out); at += o.stride {
		copy(out[at:], intercepts)
	}
	o.X.Products(out, lo, packed, o.stride)
}

// losses returns no curvature. A row's is a matrix, which follows from the probabilities left in w.
func (manyOutputs) losses(o *Objective, w *worker, z []float64, lo int) (value, slope, curvature []float64) {
	value, slope = o.softmax(w, z, lo)
	return value, slope, nil
}

func (manyOutputs) accumulate(o *Objective, w *worker, lo int, slopes []float64) {
	o.X.AccumulateProducts(w.vector, lo, slopes, o.stride)
	intercepts := w.vector[len(w.vector)-o.stride:]
	for at := 0; at < len(slopes); at += o.stride {
		kernel.AddFloat64(intercepts, intercepts, slopes[at:][:o.stride])
	}
}

func (manyOutputs) gradient(o *Objective, dst []float64, scale, share float64, w []float64) {
	d := o.Columns()
	o.eachColumnStrip(func(lo, hi int) {
		// Transposing would lose w if that were dst, so each number takes its ridge on the way.
		const tileColumns = 64 // whose lines stay in the L1 cache while all classes go by
		var ridges [tileColumns]float64
		for first := lo; first < hi; first += tileColumns {
			tile := ridges[:min(tileColumns, hi-first)]
			for j := range tile {
				tile[j] = share * o.Ridge(first+j)
			}
			for k := range o.Classes {
				sums := o.sums[first*o.stride+k:]
				to, from := dst[k*(d+1)+first:][:len(tile)], w[k*(d+1)+first:][:len(tile)]
				for j, ridge := range tile {
					to[j] = scale*sums[j*o.stride] + ridge*from[j]
				}
			}
		}
	})
	for k := range o.Classes {
		o.Part(dst, k)[d] = 0
		if o.Intercept {
			o.Part(dst, k)[d] = scale * o.sums[o.X.Columns()*o.stride+k]
		}
	}
}

func (manyOutputs) curve(o *Objective, w *worker, q, _, _ []float64, lo int, limit float64) (exceeded float64) {
	return o.softmaxHessianTimes(w, q, q, lo, limit)
}

func (manyOutputs) curveInto(o *Objective, w *worker, q, z, _ []float64, lo int) []float64 {
	o.softmaxHessianTimes(w, z, q, lo, math.Inf(1))
	return z
}

// eachColumnStrip is [Objective.EachStrip] over this rank's Columns, for work on all their classes.
func (o *Objective) eachColumnStrip(visit func(lo, hi int)) {
	threads := 1
	if o.Columns()*o.Classes >= tuning.LongVector {
		threads = o.Threads
	}
	parallel.Do(threads, func(thread int) { visit(parallel.Share(o.Columns(), thread, threads)) })
}

func (o *Objective) rowWeight(i int) float64 {
	if o.Weights == nil {
		return 1
	}
	return o.Weights[i]
}

// softmax returns the weighted losses and slopes of some rows, and leaves their probabilities in
// w.probabilities. It sums the exponentials of all classes but the label, so that a label
// that is nearly certain keeps the digits of its loss and its slope.
func (o *Objective) softmax(w *worker, z []float64, lo int) (value, slope []float64) {
	value, slope = w.value[:len(z)/o.stride], w.slope[:len(z)]
	probabilities := w.probabilities[:len(z)]

	// Find how far each margin is below its row's largest.
	for i := range value {
		margins, below := z[i*o.stride:][:o.Classes], probabilities[i*o.stride:][:o.Classes]
		_, top := kernel.Extremes(margins)
		kernel.Affine(below, -1, margins, top)
		value[i] = below[int(o.Labels[lo+i])]
	}
	kernel.Decay(probabilities)

	// Normalise the exponentials.
	for i := range value {
		p, slopes := o.rowsOf(probabilities, i, i+1), o.rowsOf(slope, i, i+1)
		label, weight := int(o.Labels[lo+i]), o.rowWeight(lo+i)
		for k := o.Classes; k < len(p); k++ {
			p[k] = 0
		}
		own := p[label]
		p[label] = 0
		others := kernel.Sum(p)
		share := 1 / (own + others)
		kernel.Scale(p, share, p)
		kernel.Scale(slopes, weight, p)
		p[label], slopes[label] = own*share, -weight*others*share
		value[i] = weight * (value[i] + math.Log1p(others+(own-1)))
	}
	return value, slope
}

// softmaxHessianTimes sets dst, which may be q, to the rows' weighted Hessians diag(p) - pp'
// times q. It follows softmax. It counts the rows in which q moves a probability's logarithm by more than limit.
func (o *Objective) softmaxHessianTimes(w *worker, dst, q []float64, lo int, limit float64) (exceeded float64) {
	for i := range len(q) / o.stride {
		p := o.rowsOf(w.probabilities, i, i+1)
		moves, out := o.rowsOf(q, i, i+1), o.rowsOf(dst, i, i+1)
		weight := o.rowWeight(lo + i)
		kernel.Affine(out, 1, moves, -kernel.Dot(p, moves))
		if !math.IsInf(limit, 1) && weight != 0 && movesFar(out, p, limit) {
			exceeded++
		}
		kernel.Multiply(out, out, p)
		kernel.Scale(out, weight, out)
	}
	return exceeded
}

// movesFar reports whether a class that is possible moves by more than limit.
func movesFar(moves, probabilities []float64, limit float64) bool {
	for k, move := range moves {
		if !(math.Abs(move) <= limit) && move*probabilities[k] != 0 {
			return true
		}
	}
	return false
}

// Probabilities returns the classes' probabilities for rows lo:hi at p, laid out as their
// margins are. It is for a visitor in [Objective.Sweep], as Derivatives is.
func (o *Objective) Probabilities(p *Point, thread, lo, hi int) []float64 {
	o.softmax(o.workers[thread], o.RowMargins(p, lo, hi), lo)
	return o.rowsOf(o.workers[thread].probabilities, 0, hi-lo)
}

// Chances is [Objective.Probabilities].
//
// Deprecated: Use Probabilities.
func (o *Objective) Chances(p *Point, thread, lo, hi int) []float64 {
	return o.Probabilities(p, thread, lo, hi)
}

// ClassHessian returns the Hessian in the intercepts, row by row, in one round.
func (o *Objective) ClassHessian(p *Point) []float64 {
	width := (o.stride + kernel.Strip - 1) / kernel.Strip * kernel.Strip
	sums := make([]*outerSum, len(o.workers))
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		if sums[thread] == nil {
			sums[thread] = newOuterSum(width)
		}
		probabilities := o.Probabilities(p, thread, lo, hi)
		for i := range hi - lo {
			sums[thread].add(o.rowWeight(lo+i)*reciprocal(p.weight), o.rowsOf(probabilities, i, i+1))
		}
	})
	sums = slices.DeleteFunc(sums, func(sum *outerSum) bool { return sum == nil })
	for _, sum := range sums {
		sum.flush()
	}

	hessian := make([]float64, o.Classes*o.Classes)
	for k := range o.Classes {
		row := hessian[k*o.Classes:][:o.Classes]
		for _, sum := range sums {
			kernel.Axpy(row[k+1:], -1, sum.upper[k*width:][k+1:o.Classes], row[k+1:])
		}
		for l := range k {
			row[l] = hessian[l*o.Classes+k]
		}
		// A row adds up to zero, which gives its diagonal entry with no cancellation.
		row[k] = -kernel.Sum(row)
	}
	o.Allreduce(hessian, collective.Sum)
	return hessian
}

// An outerSum adds up the weighted outer products of vectors. They wait in a panel for the Gram kernel.
type outerSum struct {
	upper, panel, scaled []float64
	waiting              int
}

const outerPanelRows = 128

func newOuterSum(width int) *outerSum {
	return &outerSum{upper: make([]float64, width*width), panel: make([]float64, outerPanelRows*width), scaled: make([]float64, width)}
}

func (s *outerSum) add(weight float64, x []float64) {
	kernel.Scale(s.scaled[:len(x)], math.Sqrt(weight), x)
	kernel.Pack(s.panel, outerPanelRows, s.waiting, s.scaled)
	s.waiting++
	if s.waiting == outerPanelRows {
		s.flush()
	}
}

func (s *outerSum) flush() {
	kernel.Gram(s.upper, len(s.scaled), 1, s.panel, outerPanelRows, s.waiting)
	s.waiting = 0
}
