package objective

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// A Point is a vector of weights with what an evaluation found there. Whoever
// changes W or Batch must evaluate the point again before using the rest.
type Point struct {
	W     []float64
	Batch Batch

	Value     float64   // F, with the mean loss taken over Batch
	Gradient  []float64 // of that mean loss and the L2 penalty
	Curvature float64   // the mean second derivative of the loss
	// Margins has an entry for each of this rank's rows, valid for those in Batch.
	// With the multinomial loss, see [Objective.RowMargins].
	Margins []float64
	// Spread is the mean over Batch of the rows' squared gradients, slope^2 * norm. It is 0
	// until [Objective.SetNorms] is called.
	Spread float64

	// Watch is empty, or a larger batch. Each evaluation also finds F on it, as WatchValue,
	// in the same round. It does not find the gradient there.
	Watch      Batch
	WatchValue float64

	weight float64 // of Batch
	fresh  bool
	// slopeRise is how much the slope along a search's direction rose on the way here.
	slopeRise float64
}

// Fresh reports whether the margins were computed from W itself. Otherwise they
// are sums of steps, and may have drifted by rounding.
func (p *Point) Fresh() bool { return p.fresh }

// NewPoint returns a point at zero on all rows, not yet evaluated.
func (o *Objective) NewPoint() *Point {
	return &Point{W: o.Vector(), Batch: o.All(), Gradient: o.Vector(), Margins: pages.Make[float64](o.X.Rows() * o.stride)}
}

// SetNorms gives each of this rank's rows a squared norm, from which later
// evaluations compute Spread, and so the variance of the rows' gradients.
func (o *Objective) SetNorms(norms []float64) { o.norms = norms }

// margins sets out to x_i.w + b + o_i for the rows from lo on.
func (o *Objective) margins(out []float64, lo int, packed []float64) {
	o.outputs.multiply(o, out, lo, packed)
	if o.Offsets != nil {
		kernel.AddFloat64(out, out, o.Offsets[lo:][:len(out)])
	}
}

// Evaluate evaluates p from its weights, in one round.
func (o *Objective) Evaluate(p *Point) {
	packed := o.outputs.pack(o, p.W)
	o.evaluate(p, func(lo, hi int) { o.margins(o.RowMargins(p, lo, hi), lo, packed) })
	p.fresh = true
}

// Step evaluates to at from.W + direction, on from's batch, in one round. It
// adds to from's margins, so that short steps are not lost in the rounding of
// large weights that cancel. to may be from.
func (o *Objective) Step(to, from *Point, direction []float64) {
	o.moveWeights(to, from, direction, 1)
	o.allocateDirectionMargins()
	packed := o.outputs.pack(o, direction)
	o.evaluate(to, func(lo, hi int) {
		moves := o.rowsOf(o.directionMargins, lo, hi)
		o.outputs.multiply(o, moves, lo, packed)
		kernel.AddFloat64(o.RowMargins(to, lo, hi), o.RowMargins(from, lo, hi), moves)
	})
}

// moveWeights gives to the weights from.W + t*direction, and from's batches.
func (o *Objective) moveWeights(to, from *Point, direction []float64, t float64) {
	to.Batch, to.Watch = from.Batch, from.Watch
	o.Axpy(to.W, t, direction, from.W)
}

func (o *Objective) allocateDirectionMargins() {
	if o.directionMargins == nil {
		o.directionMargins = pages.Make[float64](o.X.Rows() * o.stride)
	}
}

// lendDirectionMargins has the margins of to stand for the direction's during a search, which saves an
// array of all rows and outputs. The search overwrites each with its result. It returns what ends the loan.
func (o *Objective) lendDirectionMargins(to, from *Point) (end func()) {
	if o.directionMargins != nil || to == from {
		o.allocateDirectionMargins()
		return func() {}
	}
	o.directionMargins = to.Margins
	return func() { o.directionMargins = nil }
}

// evaluate fills in p, given a function that fills in a block of its margins.
func (o *Objective) evaluate(p *Point, fillMargins func(lo, hi int)) {
	o.addGradients(p, p.Batch.span, fillMargins)
	watched := p.Watch.beyond(p.Batch)
	if watched.count > 0 {
		o.Visit(watched.count)
		o.sumOverRows(watched, false, func(w *worker, lo, hi int) {
			fillMargins(lo, hi)
			value, _, _ := o.losses(w, o.RowMargins(p, lo, hi), lo)
			w.add(sumWatchLoss, kernel.Sum(value))
			w.add(sumWatchWeight, o.weightOf(lo, hi))
		})
	}
	total, penalty := o.reduceWithPenalty(true, p.W)
	p.weight = total[sumWeight]
	p.fresh = false
	scale := reciprocal(p.weight)
	o.outputs.gradient(o, p.Gradient, scale, 1, p.W)
	p.Value = total[sumLoss]*scale + penalty
	p.Curvature = total[sumCurvature] * scale
	p.Spread = total[sumSpread] * scale
	p.WatchValue = (total[sumLoss]+total[sumWatchLoss])*reciprocal(p.weight+total[sumWatchWeight]) + penalty
}

// reduceWithPenalty is reduce that also finds the penalty at w. If the weights are spread, the
// ranks' parts of that travel with the scalars.
func (o *Objective) reduceWithPenalty(vector bool, w []float64) (total [scalars]float64, _ float64) {
	const sumPenalty = sumSlope // that slot is free in these rounds
	if !o.IsSpread() {
		return o.reduce(vector), o.Penalty(w)
	}
	o.scalars()[sumPenalty] = o.ownPenalty(w)
	total = o.reduce(vector)
	return total, total[sumPenalty]
}

// reciprocal returns 0 for 0, so that a batch of no weight has no loss.
func reciprocal(weight float64) float64 {
	if weight == 0 {
		return 0
	}
	return 1 / weight
}

func (o *Objective) addGradients(p *Point, rows span, fillMargins func(lo, hi int)) {
	o.Visit(rows.count)
	o.sumOverRows(rows, true, func(w *worker, lo, hi int) {
		fillMargins(lo, hi)
		value, slope, curvature := o.losses(w, o.RowMargins(p, lo, hi), lo)
		o.outputs.accumulate(o, w, lo, slope)
		w.add(sumLoss, kernel.Sum(value))
		w.add(sumCurvature, kernel.Sum(curvature))
		w.add(sumWeight, o.weightOf(lo, hi))
		if o.norms != nil {
			kernel.Multiply(value, slope, slope)
			w.add(sumSpread, kernel.Dot(value, o.norms[lo:hi]))
		}
	})
}

// Grow evaluates to at from's weights on a larger batch with the same start. It
// reads only the new rows, in one round. to must not be from. from gets the new
// rows' margins too, so that it can watch the larger batch.
func (o *Objective) Grow(to, from *Point, batch Batch) {
	o.Copy(to.W, from.W)
	to.Batch, to.Watch = batch, Batch{}
	to.fresh = from.fresh
	o.Sweep(from.Batch, func(_, lo, hi int) { copy(o.RowMargins(to, lo, hi), o.RowMargins(from, lo, hi)) })
	packed := o.outputs.pack(o, to.W)
	o.addGradients(to, batch.beyond(from.Batch), func(lo, hi int) {
		o.margins(o.RowMargins(to, lo, hi), lo, packed)
		copy(o.RowMargins(from, lo, hi), o.RowMargins(to, lo, hi))
	})
	total, penalty := o.reduceWithPenalty(true, to.W)
	to.weight = from.weight + total[sumWeight]
	scale := reciprocal(to.weight)
	oldShare := from.weight * scale
	o.outputs.gradient(o, to.Gradient, scale, 1-oldShare, to.W)
	o.Axpy(to.Gradient, oldShare, from.Gradient, to.Gradient)
	to.Value = oldShare*from.Value + total[sumLoss]*scale + (1-oldShare)*penalty
	to.Curvature = oldShare*from.Curvature + total[sumCurvature]*scale
	to.Spread = oldShare*from.Spread + total[sumSpread]*scale
}

// Value returns F at w over all rows, in one round of scalars.
func (o *Objective) Value(w []float64) float64 {
	o.VisitBatch(o.All())
	packed := o.outputs.pack(o, w)
	o.sumOverRows(o.All().span, false, func(worker *worker, lo, hi int) {
		z := o.rowsOf(worker.margins, 0, hi-lo)
		o.margins(z, lo, packed)
		value, _, _ := o.losses(worker, z, lo)
		worker.add(sumLoss, kernel.Sum(value))
	})
	total, penalty := o.reduceWithPenalty(false, w)
	return total[sumLoss]/o.Weight + penalty
}

// Curve sets dst to the Hessian at p times v, in one round. It reports whether
// v moves any margin at which the loss is curved by more than limit, in the unit
// of the loss's Reach.
func (o *Objective) Curve(dst []float64, p *Point, v []float64, limit float64) (exceeded bool) {
	const sumExceeded = sumSpread // that slot is free in this round
	o.VisitBatch(p.Batch)
	packed := o.outputs.pack(o, v)
	o.sumOverRows(p.Batch.span, true, func(w *worker, lo, hi int) {
		q, z := o.rowsOf(w.margins, 0, hi-lo), o.RowMargins(p, lo, hi)
		o.outputs.multiply(o, q, lo, packed)
		_, _, curvature := o.losses(w, z, lo)
		w.sums[sumExceeded] += o.outputs.curve(o, w, q, z, curvature, lo, limit)
		o.outputs.accumulate(o, w, lo, q)
	})
	total := o.reduce(true)
	o.outputs.gradient(o, dst, reciprocal(p.weight), 1, v)
	return total[sumExceeded] > 0
}

// MeanLoss returns the mean loss at w under other weights of the rows, in one round
// of scalars. It reads only the rows whose weight is not zero.
func (o *Objective) MeanLoss(w, weights []float64) float64 {
	reweighted := *o
	reweighted.Weights = weights
	packed := o.outputs.pack(o, w)
	o.sumOverRows(o.All().span, false, func(worker *worker, lo, hi int) {
		z := o.rowsOf(worker.margins, 0, hi-lo)
		clear(z)
		for i := lo; i < hi; i++ {
			if weights[i] != 0 {
				o.margins(o.rowsOf(z, i-lo, i-lo+1), i, packed)
			}
		}
		value, _, _ := reweighted.losses(worker, z, lo)
		worker.add(sumLoss, kernel.Sum(value))
		worker.add(sumWeight, reweighted.weightOf(lo, hi))
	})
	total := o.reduce(false)
	return total[sumLoss] / total[sumWeight]
}
