package objective

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/loss"
)

// With the multinomial loss, a vector of weights is one such vector after another,
// a class each. Passes work on its transpose, in which each column, and then the
// intercept, has a run of stride numbers. So has each row among the margins.

// Outputs returns how many margins a row has.
func (p *Problem) Outputs() int { return max(p.Classes, 1) }

// Part returns the weights and the intercept of output k in a vector.
func (p *Problem) Part(w []float64, k int) []float64 {
	length := p.X.Columns() + 1
	return w[k*length:][:length]
}

// RowMargins returns p's margins for rows lo:hi. Each row has [Objective.Stride]
// numbers, of which the first Outputs count.
func (o *Objective) RowMargins(p *Point, lo, hi int) []float64 { return o.runs(p.Margins, lo, hi) }

// Stride is 1, or the number of classes rounded up.
func (o *Objective) Stride() int { return o.stride }

func (o *Objective) runs(x []float64, lo, hi int) []float64 { return x[lo*o.stride : hi*o.stride] }

// spread returns w as a pass needs it, which lasts until the next call.
func (o *Objective) spread(w []float64) []float64 {
	if o.Classes == 0 {
		return w
	}
	length := o.X.Columns() + 1
	for j := range length {
		for k := range o.Classes {
			o.packed[j*o.stride+k] = w[k*length+j]
		}
	}
	return o.packed
}

func (o *Objective) multiplyClasses(out []float64, lo int, packed []float64) {
	for at := 0; at < len(out); at += o.stride {
		copy(out[at:], packed[len(packed)-o.stride:])
	}
	o.X.Products(out, lo, packed, o.stride)
}

// accumulate adds the rows from lo on, and their intercepts, times slopes.
func (o *Objective) accumulate(w *worker, lo int, slopes []float64) {
	if o.Classes == 0 {
		o.X.Accumulate(w.vector, lo, slopes)
		w.vector[len(w.vector)-1] += kernel.Sum(slopes)
		return
	}
	o.X.AccumulateProducts(w.vector, lo, slopes, o.stride)
	last := w.vector[len(w.vector)-o.stride:]
	for at := 0; at < len(slopes); at += o.stride {
		for k, slope := range slopes[at:][:len(last)] {
			last[k] += slope
		}
	}
}

func (o *Objective) scaleAndPenaliseClasses(dst []float64, scale, share float64, w []float64) {
	d := o.X.Columns()
	for j := range d {
		ridge := share * o.Ridge(j)
		for k, sum := range o.sums[j*o.stride:][:o.Classes] {
			dst[k*(d+1)+j] = scale*sum + ridge*w[k*(d+1)+j]
		}
	}
	for k := range o.Classes {
		if o.Part(dst, k)[d] = 0; o.Intercept {
			o.Part(dst, k)[d] = scale * o.sums[d*o.stride+k]
		}
	}
}

func (o *Objective) rowWeight(i int) float64 {
	if o.Weights == nil {
		return 1
	}
	return o.Weights[i]
}

// softmax is losses for classes, and leaves the probabilities in w.chances. A class
// that is nearly certain keeps the digits of its loss and its slope.
func (o *Objective) softmax(w *worker, z []float64, lo int) (value, slope []float64) {
	const never = 1e3 // decays to 0
	value, slope = w.value[:len(z)/o.stride], w.slope[:len(z)]
	chances := w.chances[:len(z)]
	var tops [MaxBlockRows]int32
	for i := range value {
		margins, below, top := z[i*o.stride:][:o.Classes], o.runs(chances, i, i+1), 0
		for k, margin := range margins {
			if margin > margins[top] {
				top = k
			}
		}
		for k, margin := range margins {
			below[k] = margins[top] - margin
		}
		for k := len(margins); k < len(below); k++ {
			below[k] = never
		}
		value[i], below[top], tops[i] = below[int(o.Labels[lo+i])], never, int32(top)
	}
	kernel.Decay(chances)
	for i := range value {
		p, slopes, label, weight := o.runs(chances, i, i+1), o.runs(slope, i, i+1), int(o.Labels[lo+i]), o.rowWeight(lo+i)
		var others float64
		for _, e := range p {
			others += e
		}
		share := 1 / (1 + others)
		p[tops[i]] = 1
		for k := range p {
			p[k] *= share
			slopes[k] = weight * p[k]
		}
		if slopes[label] -= weight; label == int(tops[i]) {
			slopes[label] = -weight * others * share
		}
		value[i] = weight * (value[i] + math.Log1p(others))
	}
	return value, slope
}

// bend sets dst, which may be q, to the rows' weighted Hessians diag(p) - pp' times
// q, after softmax. It counts the rows in which q moves the logarithm of some
// probability by more than limit.
func (o *Objective) bend(w *worker, dst, q []float64, lo int, limit float64) (exceeded float64) {
	for i := range len(q) / o.stride {
		p, moves, out, weight := o.runs(w.chances, i, i+1), o.runs(q, i, i+1), o.runs(dst, i, i+1), o.rowWeight(lo+i)
		var mean float64
		for k, move := range moves {
			mean += p[k] * move
		}
		for k, move := range moves {
			if out[k] = weight * p[k] * (move - mean); !(math.Abs(move-mean) <= limit) && out[k] != 0 {
				exceeded++
			}
		}
	}
	return exceeded
}

// Chances returns the classes' probabilities for rows lo:hi at p, laid out as their
// margins are. It is for a visitor in [Objective.Sweep], as Derivatives is.
func (o *Objective) Chances(p *Point, thread, lo, hi int) []float64 {
	o.softmax(o.workers[thread], o.RowMargins(p, lo, hi), lo)
	return o.runs(o.workers[thread].chances, 0, hi-lo)
}

// ClassHessian returns the Hessian in the intercepts, a row after another, in one round.
func (o *Objective) ClassHessian(p *Point) []float64 {
	sums := make([][]float64, len(o.workers))
	for thread := range sums {
		sums[thread] = make([]float64, o.stride*o.stride)
	}
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		chances := o.Chances(p, thread, lo, hi)
		weighted := o.workers[thread].slope[:len(chances)]
		for i := range hi - lo {
			kernel.Scale(o.runs(weighted, i, i+1), -o.rowWeight(lo+i)*reciprocal(p.weight), o.runs(chances, i, i+1))
		}
		kernel.DenseOuter(sums[thread], chances, weighted, o.stride)
	})
	hessian := make([]float64, o.Classes*o.Classes)
	for k := range o.Classes {
		row := hessian[k*o.Classes:][:o.Classes]
		for _, sum := range sums {
			kernel.AddFloat64(row, row, sum[k*o.stride:][:o.Classes])
		}
		// A row adds up to zero, which gives its diagonal entry with no cancellation.
		row[k] = 0
		row[k] = -kernel.Sum(row)
	}
	o.Allreduce(hessian, collective.Sum)
	return hessian
}

// Curvatures returns an objective of one output on the same rows, whose loss has
// each point's margins for its curvatures. Whatever builds a Hessian for one output
// can so build a class's. The two share what [Objective.Restrict] shares.
func (o *Objective) Curvatures() *Objective {
	view := *o
	view.Classes, view.along = 0, nil
	view.Loss = loss.Loss{Reach: 1, MaxCurvature: o.Curvature, Evaluate: func(_, _, curvature, margins, _ []float64) { copy(curvature, margins) }}
	view.prepareWorkers()
	return &view
}
