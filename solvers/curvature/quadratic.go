// Package curvature keeps a quadratic in place of rows that are gone. It stands for the sum of their losses,
//
//	Q(w) = Slope.(w - W) + (w - W)' Hessian (w - W) / 2
//
// and holds no penalty, so that one may change as more rows come. [Quadratic.Update] fits new rows
// beside it, and then takes them in. For least squares with a whole Hessian, that loses nothing.
package curvature

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Quadratic is the same on all ranks. The names of its fields, and of those within, are part of the checkpoint format.
type Quadratic struct {
	// Weight is the total weight of the rows.
	Weight   float64
	W, Slope Vector
	Hessian  Hessian
	// Scales multiply the weights in the penalty. Slots beyond its end have the scale 1.
	Scales []float64
	// Caution has the least ridge of each slot, in units of the sum of the losses. Slots beyond its end are new.
	Caution []float64
}

// New returns the quadratic of no rows, at zero.
func New(outputs, slots int) *Quadratic {
	return &Quadratic{
		W:       newVector(outputs, slots),
		Slope:   newVector(outputs, slots),
		Hessian: newHessian(formFor(outputs, slots), outputs, slots),
	}
}

// Bytes returns about the most memory that a quadratic takes while it is updated or stored, by so many rows on a rank.
func Bytes(outputs, slots int, rows int64) int64 {
	const vectors, squares, rowVectors = 20, 5, 3
	weights := int64(outputs) * int64(slots)
	numbers := vectors*weights + rowVectors*rows*int64(outputs)
	switch formFor(outputs, slots) {
	case ByOutput:
		numbers += squares * weights * int64(slots)
	case Coupled:
		numbers += squares * weights * weights
	}
	return 8 * numbers
}

// Grow adds outputs and slots. A new output starts at the mean of the others, where it is never the likeliest class.
func (q *Quadratic) Grow(outputs, slots int) {
	for k := range q.W {
		q.W[k], q.Slope[k] = padded(q.W[k], slots), padded(q.Slope[k], slots)
	}
	for len(q.W) < outputs {
		mean := make([]float64, slots)
		for _, w := range q.W {
			kernel.Axpy(mean, 1/float64(len(q.W)), w, mean)
		}
		q.W, q.Slope = append(q.W, mean), append(q.Slope, make([]float64, slots))
	}
	q.Hessian.grow(outputs, slots)
}

// AddRows adds the quadratic that touches the loss of some rows at W. slots has the slot of each of
// their columns, and the objective must have no penalty. It is a collective, of at most four rounds.
func (q *Quadratic) AddRows(o *objective.Objective, slots []uint32) error {
	r := newRows(o, slots)
	at := o.NewPoint()
	r.evaluate(at, q.W)
	q.takeIn(r, at, nil)
	q.Caution = padded(q.Caution, q.Hessian.Slots)
	return o.Err()
}

// takeIn adds rows that have been evaluated at W. fitted is the diagonal metric that they were fitted in, or nil.
func (q *Quadratic) takeIn(r rows, at *objective.Point, fitted *metric) {
	r.addSlope(q.Slope, at)
	hessian := r.hessian(at, q.Hessian.Form, fitted)
	q.Hessian.add(&hessian, r.places)
	q.Weight += r.Weight
}

// Pick returns a copy that has only some slots, in their order. The first must be 0.
func (q *Quadratic) Pick(slots []int) *Quadratic {
	picked := &Quadratic{Weight: q.Weight, W: q.W.pick(slots), Slope: q.Slope.pick(slots), Hessian: q.Hessian.pick(slots)}
	picked.Caution = make([]float64, len(slots))
	for j, slot := range slots {
		picked.Caution[j] = q.caution(slot)
		if q.Scales != nil {
			picked.Scales = append(picked.Scales, q.scale(slot))
		}
	}
	return picked
}

// Unscale is for a quadratic whose columns were divided by some scales, one for each slot. It restates
// that in the columns' own units, and leaves the scales in the penalty.
func (q *Quadratic) Unscale(scales []float64) {
	q.Scales = scales
	for slot, scale := range scales {
		for k := range q.W {
			q.W[k][slot] /= scale
			q.Slope[k][slot] *= scale
		}
		q.Caution[slot] *= scale * scale
		for _, t := range q.Hessian.each() {
			t.Means[slot] *= scale
			if q.Hessian.Form == Diagonal {
				t.Scatter[slot] *= scale * scale
				continue
			}
			row := q.Hessian.row(t, slot)
			kernel.Multiply(row, row, scales)
			kernel.Scale(row, scale, row)
		}
	}
}

// A Penalty is in units of the sum of the losses, and not of their mean.
type Penalty struct{ L2, L1 float64 }

func (q *Quadratic) scale(slot int) float64 {
	if slot < len(q.Scales) {
		return q.Scales[slot]
	}
	return 1
}

func (q *Quadratic) caution(slot int) float64 {
	if slot < len(q.Caution) {
		return q.Caution[slot]
	}
	return 0
}

// strengths returns the penalty on one slot's weights.
func (q *Quadratic) strengths(p Penalty, slot int) (ridge, lasso float64) {
	if slot == 0 {
		return 0, 0
	}
	scale := q.scale(slot)
	return max(p.L2*scale*scale, q.caution(slot)), p.L1 * scale
}

// Balance sets the slope to that at which W is the minimum under a ridge penalty.
func (q *Quadratic) Balance(l2 float64) {
	for k, w := range q.W {
		for slot := range w {
			ridge, _ := q.strengths(Penalty{L2: l2}, slot)
			q.Slope[k][slot] = -ridge * w[slot]
		}
	}
}

// moveTo changes the weights of some slots, and the slope with them. It stays the same quadratic.
func (q *Quadratic) moveTo(w Vector, slots []int) {
	step := newVector(len(w), q.Hessian.Slots)
	for k := range w {
		for j, slot := range slots {
			step[k][slot] = w[k][j] - q.W[k][slot]
			q.W[k][slot] = w[k][j]
		}
	}
	q.Hessian.addProduct(q.Slope, step)
}

// settleOthers moves all slots but some to their minimum under a penalty. It needs the Diagonal
// form, in which they are independent as long as the intercept keeps the mean margin where it is.
func (q *Quadratic) settleOthers(p Penalty, but []int) {
	skipped := make([]bool, q.Hessian.Slots)
	for _, slot := range but {
		skipped[slot] = true
	}
	for at, t := range q.Hessian.each() {
		w, slope := q.W[at.output], q.Slope[at.output]
		for slot, scatter := range t.Scatter {
			ridge, lasso := q.strengths(p, slot)
			if skipped[slot] || scatter+ridge == 0 {
				continue
			}
			centredSlope := slope[slot] - t.Means[slot]*slope[0]
			best := shrink(scatter*w[slot]-centredSlope, lasso) / (scatter + ridge)
			slope[slot] += scatter * (best - w[slot])
			w[0] -= t.Means[slot] * (best - w[slot])
			w[slot] = best
		}
	}
}

// shrink moves x toward zero, and stops there.
func shrink(x, by float64) float64 {
	if math.Abs(x) <= by {
		return 0
	}
	return x - math.Copysign(by, x)
}
