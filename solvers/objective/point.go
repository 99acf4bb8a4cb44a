package objective

import (
	"math"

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
	// Spread is the mean of slope^2 * norm over Batch; see [Objective.SetNorms].
	Spread float64

	// Watch is empty, or a larger batch over which each evaluation also finds
	// the value, though not the gradient, in the same round.
	Watch      Batch
	WatchValue float64

	weight float64 // of Batch
	fresh  bool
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

// multiply sets out to x_i.w + b for the rows from lo on, where w is spread.
func (o *Objective) multiply(out []float64, lo int, w []float64) {
	if o.Classes > 0 {
		o.multiplyClasses(out, lo, w)
		return
	}
	o.X.Margins(out, lo, w)
	if b := w[len(w)-1]; b != 0 {
		for k := range out {
			out[k] += b
		}
	}
}

func (o *Objective) margins(out []float64, lo int, w []float64) {
	if o.multiply(out, lo, w); o.Offsets != nil {
		kernel.AddFloat64(out, out, o.Offsets[lo:][:len(out)])
	}
}

// Evaluate evaluates p from its weights, in one round.
func (o *Objective) Evaluate(p *Point) {
	w := o.spread(p.W)
	o.evaluate(p, func(lo, hi int) { o.margins(o.runs(p.Margins, lo, hi), lo, w) })
	p.fresh = true
}

// Step evaluates to at from.W + direction, on from's batch, in one round. It
// adds to from's margins, so that short steps are not lost in the rounding of
// large weights that cancel. to may be from.
func (o *Objective) Step(to, from *Point, direction []float64) {
	o.aim(to, from, direction, 1)
	along, direction := o.roomAlong(), o.spread(direction)
	o.evaluate(to, func(lo, hi int) {
		o.multiply(o.runs(along, lo, hi), lo, direction)
		kernel.AddFloat64(o.runs(to.Margins, lo, hi), o.runs(from.Margins, lo, hi), o.runs(along, lo, hi))
	})
}

// aim sets to's weights and batches.
func (o *Objective) aim(to, from *Point, direction []float64, t float64) {
	to.Batch, to.Watch = from.Batch, from.Watch
	kernel.Axpy(to.W, t, direction, from.W)
}

// tame reports whether the rounding errors of margins computed from w are too
// small to show in F, whose value is about as given, or in its certificate.
func (o *Objective) tame(w []float64, value float64) bool {
	const epsilon = 0x1p-53
	bound := kernel.Dot(w, w) * (o.trace + 1) // of a margin's square, on average
	return o.PenaltyScales == nil && bound <= 100*float64(o.Rows)*value && epsilon*epsilon*bound*(o.trace+1) <= epsilon*o.L2*value
}

// roomAlong returns the room for a direction's margins.
func (o *Objective) roomAlong() []float64 {
	if o.along == nil {
		o.along = pages.Make[float64](o.X.Rows() * o.stride)
	}
	return o.along
}

// evaluate fills in p, given a function that fills in a block of its margins.
func (o *Objective) evaluate(p *Point, margins func(lo, hi int)) {
	o.addGradients(p, p.Batch.span, margins)
	if watched := p.Watch.beyond(p.Batch); watched.count > 0 {
		o.Visit(watched.count)
		o.gather(watched, false, func(w *worker, lo, hi int) {
			margins(lo, hi)
			value, _, _ := o.losses(w, o.runs(p.Margins, lo, hi), lo)
			w.add(sumWatchLoss, kernel.Sum(value))
			w.add(sumWatchWeight, o.weightOf(lo, hi))
		})
	}
	total := o.reduce(true)
	p.weight, p.fresh = total[sumWeight], false
	scale, penalty := reciprocal(p.weight), o.Penalty(p.W)
	o.scaleAndPenalise(p.Gradient, scale, 1, p.W)
	p.Value = total[sumLoss]*scale + penalty
	p.Curvature, p.Spread = total[sumCurvature]*scale, total[sumSpread]*scale
	p.WatchValue = (total[sumLoss]+total[sumWatchLoss])*reciprocal(p.weight+total[sumWatchWeight]) + penalty
}

// reciprocal lets a batch of no weight have no loss.
func reciprocal(weight float64) float64 {
	if weight == 0 {
		return 0
	}
	return 1 / weight
}

func (o *Objective) addGradients(p *Point, rows span, margins func(lo, hi int)) {
	o.Visit(rows.count)
	o.gather(rows, true, func(w *worker, lo, hi int) {
		margins(lo, hi)
		value, slope, curvature := o.losses(w, o.runs(p.Margins, lo, hi), lo)
		o.accumulate(w, lo, slope)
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
// reads only the new rows, in one round. to must not be from, which is left
// able to watch the larger batch.
func (o *Objective) Grow(to, from *Point, batch Batch) {
	copy(to.W, from.W)
	to.Batch, to.Watch, to.fresh = batch, Batch{}, from.fresh
	o.Sweep(from.Batch, func(_, lo, hi int) { copy(o.runs(to.Margins, lo, hi), o.runs(from.Margins, lo, hi)) })
	w := o.spread(to.W)
	o.addGradients(to, batch.beyond(from.Batch), func(lo, hi int) {
		o.margins(o.runs(to.Margins, lo, hi), lo, w)
		copy(o.runs(from.Margins, lo, hi), o.runs(to.Margins, lo, hi))
	})
	total := o.reduce(true)
	to.weight = from.weight + total[sumWeight]
	scale := reciprocal(to.weight)
	old := from.weight * scale
	o.scaleAndPenalise(to.Gradient, scale, 1-old, to.W)
	kernel.Axpy(to.Gradient, old, from.Gradient, to.Gradient)
	to.Value = old*from.Value + total[sumLoss]*scale + (1-old)*o.Penalty(to.W)
	to.Curvature = old*from.Curvature + total[sumCurvature]*scale
	to.Spread = old*from.Spread + total[sumSpread]*scale
}

// Value returns F at w over all rows, in one round of scalars.
func (o *Objective) Value(w []float64) float64 {
	o.VisitBatch(o.All())
	spread := o.spread(w)
	o.gather(o.All().span, false, func(worker *worker, lo, hi int) {
		z := o.runs(worker.margins, 0, hi-lo)
		o.margins(z, lo, spread)
		value, _, _ := o.losses(worker, z, lo)
		worker.add(sumLoss, kernel.Sum(value))
	})
	return o.reduce(false)[sumLoss]/o.Weight + o.Penalty(w)
}

// Curve sets dst to the Hessian at p times v, in one round. It reports whether
// v moves any margin at which the loss is curved by more than limit, in the unit
// of the loss's Reach.
func (o *Objective) Curve(dst []float64, p *Point, v []float64, limit float64) (exceeded bool) {
	o.VisitBatch(p.Batch)
	spread := o.spread(v)
	o.gather(p.Batch.span, true, func(w *worker, lo, hi int) {
		q := o.runs(w.margins, 0, hi-lo)
		o.multiply(q, lo, spread)
		_, _, curvature := o.losses(w, o.runs(p.Margins, lo, hi), lo)
		if o.Classes > 0 {
			w.sums[sumSpread] += o.bend(w, q, q, lo, limit)
		}
		for k, c := range curvature {
			unit := 1.0
			if c > 0 && o.Loss.Room != nil {
				unit = o.Loss.Room(p.Margins[lo+k], o.Labels[lo+k])
			}
			if c > 0 && !(math.Abs(q[k]) <= limit*unit) {
				w.sums[sumSpread]++
			}
			q[k] *= c
		}
		o.accumulate(w, lo, q)
	})
	total := o.reduce(true)
	o.scaleAndPenalise(dst, reciprocal(p.weight), 1, v)
	return total[sumSpread] > 0
}

// MeanLoss returns the mean loss at w under other weights of the rows, in one round
// of scalars. It reads only the rows whose weight is not zero.
func (o *Objective) MeanLoss(w, weights []float64) float64 {
	other, spread := *o, o.spread(w)
	other.Weights = weights
	o.gather(o.All().span, false, func(worker *worker, lo, hi int) {
		z := o.runs(worker.margins, 0, hi-lo)
		clear(z)
		for i := lo; i < hi; i++ {
			if weights[i] != 0 {
				o.margins(o.runs(z, i-lo, i-lo+1), i, spread)
			}
		}
		value, _, _ := other.losses(worker, z, lo)
		worker.add(sumLoss, kernel.Sum(value))
		worker.add(sumWeight, other.weightOf(lo, hi))
	})
	total := o.reduce(false)
	return total[sumLoss] / total[sumWeight]
}
