package objective

import (
	"fmt"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// outputs is the part of a pass that depends on whether a row has one margin, or one for each
// class. Its methods work on a block of rows that starts at row lo. They keep no state.
type outputs interface {
	// check tests a problem's classes and labels.
	check(p *Problem) error
	// prepare sets o.stride, and adjusts o's other workspace to it.
	prepare(o *Objective)
	// pack returns a vector of weights in the layout that multiply reads. The result is
	// valid until the next call. It takes a round if the problem is spread.
	pack(o *Objective, w []float64) []float64
	// multiply sets out to x_i.w + b.
	multiply(o *Objective, out []float64, lo int, packed []float64)
	// losses evaluates the rows at the margins z, times their weights.
	losses(o *Objective, w *worker, z []float64, lo int) (value, slope, curvature []float64)
	// accumulate adds each row, with a 1 for the intercept, times its slopes to w.vector.
	accumulate(o *Objective, w *worker, lo int, slopes []float64)
	// gradient sets dst to scale times the vector that the last round reduced, plus share
	// times the ridge's slope at w.
	gradient(o *Objective, dst []float64, scale, share float64, w []float64)
	// curve multiplies q, a move of the margins, by the rows' second derivatives, in place. It
	// follows losses, and gets that call's margins and curvature. It counts the curved margins
	// that q moves by more than limit.
	curve(o *Objective, w *worker, q, z, curvature []float64, lo int, limit float64) (exceeded float64)
	// curveInto is curve without the count, and leaves q as it is. It overwrites z or curvature.
	curveInto(o *Objective, w *worker, q, z, curvature []float64, lo int) (product []float64)
}

func outputsOf(p *Problem) outputs {
	if p.Loss.Multiclass {
		return manyOutputs{}
	}
	return oneOutput{}
}

// oneOutput is for every loss but the multinomial.
type oneOutput struct{}

func (oneOutput) check(p *Problem) error {
	if p.Classes != 0 {
		return fmt.Errorf("the %s loss is given %d classes, but has one margin for each row; leave Classes at 0", p.Loss.Name, p.Classes)
	}
	if p.Loss.Labels == nil {
		return nil
	}
	for i, label := range pages.All(p.Labels) {
		if !p.Loss.Labels.Contains(label) {
			return p.badLabel(i)
		}
	}
	return nil
}

func (oneOutput) prepare(o *Objective) {
	o.stride = 1
	if o.IsSpread() {
		o.packed = pages.Make[float64](o.X.Columns() + 1)
	}
}

func (oneOutput) pack(o *Objective, w []float64) []float64 {
	if !o.IsSpread() {
		return w
	}
	own, held := o.Columns(), o.X.Columns()
	o.Copy(o.packed[:own], w)
	o.FillBorrowed(o.packed[:held], 1)
	o.packed[held] = w[own]
	return o.packed
}

func (oneOutput) multiply(o *Objective, out []float64, lo int, w []float64) {
	o.X.Margins(out, lo, w)
	intercept := w[len(w)-1]
	if intercept != 0 {
		kernel.Affine(out, 1, out, intercept)
	}
}

func (oneOutput) losses(o *Objective, w *worker, z []float64, lo int) (value, slope, curvature []float64) {
	value, slope, curvature = w.value[:len(z)], w.slope[:len(z)], w.curvature[:len(z)]
	o.Loss.Evaluate(value, slope, curvature, z, o.Labels[lo:][:len(z)])
	o.weigh(value, lo)
	o.weigh(slope, lo)
	o.weigh(curvature, lo)
	return value, slope, curvature
}

func (oneOutput) accumulate(o *Objective, w *worker, lo int, slopes []float64) {
	o.X.Accumulate(w.vector, lo, slopes)
	w.vector[len(w.vector)-1] += kernel.Sum(slopes)
}

func (oneOutput) gradient(o *Objective, dst []float64, scale, share float64, w []float64) {
	d := o.Columns()
	o.EachStrip(d, func(lo, hi int) {
		if o.PenaltyScales == nil && o.PenaltyFactors == nil {
			kernel.Scale(dst[lo:hi], scale, o.sums[lo:hi])
			kernel.Axpy(dst[lo:hi], share*o.L2, w[lo:hi], dst[lo:hi])
			return
		}
		for j := lo; j < hi; j++ {
			dst[j] = scale*o.sums[j] + share*o.Ridge(j)*w[j]
		}
	})
	dst[d] = 0
	if o.Intercept {
		dst[d] = scale * o.sums[o.X.Columns()]
	}
}

func (oneOutput) curve(o *Objective, _ *worker, q, z, curvature []float64, lo int, limit float64) (exceeded float64) {
	for k, c := range curvature {
		unit := 1.0
		if c > 0 && o.Loss.Room != nil {
			unit = o.Loss.Room(z[k], o.Labels[lo+k])
		}
		if c > 0 && !(math.Abs(q[k]) <= limit*unit) {
			exceeded++
		}
		q[k] *= c
	}
	return exceeded
}

func (oneOutput) curveInto(_ *Objective, _ *worker, q, _, curvature []float64, _ int) []float64 {
	kernel.Multiply(curvature, curvature, q)
	return curvature
}

// RowMargins returns p's margins for rows lo:hi. Each row has [Objective.Stride]
// numbers, of which the first Outputs count.
func (o *Objective) RowMargins(p *Point, lo, hi int) []float64 { return o.rowsOf(p.Margins, lo, hi) }

// Stride is 1, or the number of classes rounded up.
func (o *Objective) Stride() int { return o.stride }

// rowsOf returns rows lo:hi of a slice that has stride numbers for each row.
func (o *Objective) rowsOf(x []float64, lo, hi int) []float64 { return x[lo*o.stride : hi*o.stride] }
