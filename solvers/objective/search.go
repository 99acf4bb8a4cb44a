package objective

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/line"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// Rounding is the relative error that every comparison of two values of F must
// allow. On raw data the certificate keeps improving long after F has stopped.
const Rounding = line.Rounding

// wolfe is the largest share of the slope that a unit step may leave, and be kept.
const wolfe = 0.9

// Search evaluates to at a good step from from, along a direction whose length
// is about right, and returns that step. A unit step that passes the strong
// Wolfe test takes one round; otherwise Search goes on as [Objective.Minimise].
// It returns 0, with to undefined, if no step goes down. The problem must have
// no L1 penalty and no bounds.
func (o *Objective) Search(to, from *Point, direction []float64) float64 {
	o.moveWeights(to, from, direction, 1)
	dots := []float64{o.shareOfDot(from.Gradient, direction), o.shareOfDot(to.W, to.W)}
	o.OverColumns(dots, collective.Sum)
	slope, squaredWeights := dots[0], dots[1]
	if !(slope < 0) {
		return 0
	}
	if o.roundsHarmlessly(squaredWeights, from.Value) {
		o.Evaluate(to)
	} else {
		o.Step(to, from, direction)
	}
	endSlope := o.Dot(to.Gradient, direction)
	if line.Acceptable(1, from.Value, slope, to.Value, endSlope, wolfe) {
		to.slopeRise = endSlope - slope
		return 1
	}
	defer o.lendDirectionMargins(to, from)()
	if to.fresh {
		// Step would have left the direction's margins. After Evaluate, they are a difference.
		o.Sweep(from.rowsWithMargins(), func(_, lo, hi int) {
			kernel.Axpy(o.rowsOf(o.directionMargins, lo, hi), -1, o.RowMargins(from, lo, hi), o.RowMargins(to, lo, hi))
		})
	}
	return o.searchOnMargins(to, from, direction, 0.1)
}

// SlopeRise returns how much the slope along a direction rose in the search that has just led from
// one point to another. It takes no round.
func (o *Objective) SlopeRise(to, from *Point, direction []float64) float64 {
	if o.IsSpread() {
		return to.slopeRise
	}
	return o.Dot(to.Gradient, direction) - o.Dot(from.Gradient, direction)
}

// roundsHarmlessly reports whether margins computed from weights of this squared norm have
// rounding errors too small to show in F, whose value is about as given, or in its certificate.
func (o *Objective) roundsHarmlessly(squaredWeights, value float64) bool {
	const epsilon = 0x1p-53
	marginSquare := squaredWeights * (o.trace + 1) // a bound on its mean
	hiddenInValue := marginSquare <= 100*float64(o.Rows)*value
	hiddenInCertificate := epsilon*epsilon*marginSquare*(o.trace+1) <= epsilon*o.L2*value
	return o.PenaltyScales == nil && o.PenaltyFactors == nil && hiddenInValue && hiddenInCertificate
}

// Minimise is Search for a direction of any length. It reads the rows once for
// the direction's margins. On those, Newton's method finds a step that leaves at
// most share of the slope, at one round of scalars per trial. One more round gives
// the gradient.
func (o *Objective) Minimise(to, from *Point, direction []float64, share float64) float64 {
	defer o.lendDirectionMargins(to, from)()
	rows := from.rowsWithMargins()
	packed := o.outputs.pack(o, direction)
	o.VisitBatch(rows)
	o.Sweep(rows, func(_, lo, hi int) { o.outputs.multiply(o, o.rowsOf(o.directionMargins, lo, hi), lo, packed) })
	return o.searchOnMargins(to, from, direction, share)
}

func (p *Point) rowsWithMargins() Batch {
	if p.Watch.rows > p.Batch.rows {
		return p.Watch
	}
	return p.Batch
}

// searchOnMargins finishes a search once o.directionMargins is filled in.
func (o *Objective) searchOnMargins(to, from *Point, direction []float64, share float64) float64 {
	// Along the line, the ridge is ww/2 + t wd + t^2 dd/2.
	ridge := [3]float64{o.ridgeDot(from.W, from.W), o.ridgeDot(from.W, direction), o.ridgeDot(direction, direction)}
	t, slopeRise := line.Minimum(share, func(t float64) (value, slope, curvature float64) {
		value, slope, curvature, dots := o.lossAlong(from, t, ridge)
		ww, wd, dd := dots[0], dots[1], dots[2]
		return value + ww/2 + t*(wd+t*dd/2), slope + wd + t*dd, curvature + dd
	})
	to.slopeRise = slopeRise
	if t > 0 {
		o.moveWeights(to, from, direction, t)
		o.evaluate(to, func(lo, hi int) {
			kernel.Axpy(o.RowMargins(to, lo, hi), t, o.rowsOf(o.directionMargins, lo, hi), o.RowMargins(from, lo, hi))
		})
	}
	return t
}

// ridgeDot returns the sum of l2 f_j p_j^2 x_j y_j over this rank's columns.
func (o *Objective) ridgeDot(x, y []float64) float64 {
	d := o.Columns()
	if o.PenaltyFactors != nil {
		return o.SumStrips(d, func(lo, hi int) (sum float64) {
			for first := 0; first < len(x); first += d + 1 {
				for j := lo; j < hi; j++ {
					sum += o.Ridge(j) * x[first+j] * y[first+j]
				}
			}
			return sum
		})
	}
	if d < tuning.LongVector {
		return penalty.RidgeDot(o.L2, o.PenaltyScales, d, x, y)
	}
	return o.SumStrips(d, func(lo, hi int) (sum float64) {
		var scales []float64
		if o.PenaltyScales != nil {
			scales = o.PenaltyScales[lo:hi]
		}
		for k := range o.Outputs() {
			sum += penalty.RidgeDot(o.L2, scales, hi-lo, o.Part(x, k)[lo:hi], o.Part(y, k)[lo:hi])
		}
		return sum
	})
}

// lossAlong returns the mean loss at step t and its derivatives in t, in one round. In the same
// round, it turns three sums over this rank's Columns into sums over all columns.
func (o *Objective) lossAlong(from *Point, t float64, own [3]float64) (value, slope, curvature float64, sums [3]float64) {
	const firstFree = sumSpread // that slot and the next two are free in this round
	o.sumOverRows(from.Batch.span, false, func(w *worker, lo, hi int) {
		z, q := o.rowsOf(w.margins, 0, hi-lo), o.rowsOf(o.directionMargins, lo, hi)
		kernel.Axpy(z, t, q, o.RowMargins(from, lo, hi))
		value, slope, curvature := o.losses(w, z, lo)
		curved := o.outputs.curveInto(o, w, q, z, curvature, lo)
		w.add(sumLoss, kernel.Sum(value))
		w.add(sumSlope, kernel.Dot(slope, q))
		w.add(sumCurvature, kernel.Dot(curved, q))
	})
	sums = own
	copy(o.scalars()[firstFree:], own[:])
	total := o.reduce(false)
	if o.IsSpread() {
		copy(sums[:], total[firstFree:])
	}
	scale := reciprocal(from.weight)
	return total[sumLoss] * scale, total[sumSlope] * scale, total[sumCurvature] * scale, sums
}
