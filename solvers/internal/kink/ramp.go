package kink

import "math"

// A ramp is one term max(0, r) of a loss or of an L1 penalty, as the interior point method sees
// it. There r = sign (z - y) - epsilon. A hinge is one ramp. An epsilon-insensitive loss is two,
// and so is the absolute value of a weight. A quantile loss is one ramp and a straight line.
//
// The term is the least value of over such that r = over - under, where the two slacks over and
// under are not negative. The multiplier of under is share, which is the size of the term's slope.
// That of over is rest, and the two add up to 1.
//
// In the square of a term, over would be softness times share. There the field holds the
// softness instead, and rest stays 1. That leaves Newton's formulas as they are.
//
// Huber's loss is two rounded ramps. In those, r = over - under + rounding share, and the multipliers add up to the largest slope.
type ramp struct {
	sign        float64
	over, under float64
	share, rest float64
	// aimUnder and aimOver are what the step is to add to share*under and to rest*over.
	aimUnder, aimOver float64
	shareStep         float64
	rounding          float64
	// The path has share*under at 1+lean times the mean product, and rest*over at 1-lean times it. See [guide].
	lean    float64
	squared bool
}

// newRamp returns a ramp at r in which each slack times its multiplier is product.
// softness is 0, except in a square.
func newRamp(sign, r, softness, product float64) ramp {
	if softness > 0 {
		root := math.Abs(r)/2 + math.Hypot(r/2, math.Sqrt(softness*product))
		share := root / softness
		if r < 0 {
			share = product / root
		}
		return ramp{sign: sign, over: softness, under: product / share, share: share, rest: 1, squared: true}
	}
	over := product + math.Abs(r)/2 + math.Hypot(product, r/2)
	under := product / (1 - product/over)
	if r < 0 {
		over, under = under, over
	}
	return ramp{sign: sign, over: over, under: under, share: product / under, rest: product / over}
}

// newRoundedRamp is newRamp for a term whose slope rises from 0 to maxSlope, by 1/softness for each unit of r.
func newRoundedRamp(sign, r, softness, maxSlope, product float64) ramp {
	rounded := newRamp(sign, r, 0, product/maxSlope)
	rounded.share, rounded.rest, rounded.rounding = maxSlope*rounded.share, maxSlope*rounded.rest, softness
	rounded.under += softness * rounded.share
	return rounded
}

func (r *ramp) value() float64 {
	if r.rounding > 0 {
		slope := min(max(r.excess()/r.rounding, 0), r.share+r.rest)
		return slope * (r.excess() - r.rounding*slope/2)
	}
	if r.squared {
		return r.over * r.share * r.share / 2
	}
	return max(r.over-r.under, 0)
}

// excess returns r.
func (r *ramp) excess() float64 {
	if r.squared {
		return r.over*r.share - r.under
	}
	return r.over - r.under + r.rounding*r.share
}

// follow makes up for the rounding errors by which r has left its true value. The larger slack takes them. The ramp must not be squared.
func (r *ramp) follow(excess float64) {
	drift := excess - r.excess()
	switch {
	case math.Abs(drift) > max(r.over, r.under)/2:
	case r.over > r.under:
		r.over += drift
	default:
		r.under -= drift
	}
}

func (r *ramp) slope() float64 { return r.sign * r.share }

func (r *ramp) curvature() float64 { return r.share * r.rest / r.stiffness() }

// stiffness is the denominator of Newton's step in share.
func (r *ramp) stiffness() float64 { return r.over*r.share + (r.under+r.rounding*r.share)*r.rest }

// gap returns the sum of each slack times its multiplier.
func (r *ramp) gap() float64 {
	if r.squared {
		return r.share * r.under
	}
	return r.share*r.under + r.rest*r.over
}

// fenchelGap returns the ramp's part in the duality gap of its excess and its share. That is at most [ramp.gap]. The
// ramp must be neither squared nor rounded.
func (r *ramp) fenchelGap() float64 { return r.value() - r.share*r.excess() }

// shareStepFor returns the Newton step in share, if z moves by dz.
func (r *ramp) shareStepFor(dz float64) float64 {
	return (r.share*r.rest*r.sign*dz + r.aimUnder*r.rest - r.aimOver*r.share) / r.stiffness()
}

// shift is how far the slope moves in a step that leaves z as it is.
func (r *ramp) shift() float64 { return r.sign * r.shareStepFor(0) }

// aimedSlope is the slope after such a step.
func (r *ramp) aimedSlope() float64 { return r.sign * (r.share + r.shareStepFor(0)) }

// otherSteps returns the steps that go with shareStep.
func (r *ramp) otherSteps() (under, over, rest float64) {
	under = (r.aimUnder - r.under*r.shareStep) / r.share
	if r.squared {
		return under, 0, 0
	}
	return under, (r.aimOver + r.over*r.shareStep) / r.rest, -r.shareStep
}

// aim makes the next step aim at a product of each slack and its multiplier. It allows for the
// second-order terms of the step that is set, as Mehrotra's corrector does.
func (r *ramp) aim(product float64) {
	under, over, rest := r.otherSteps()
	r.aimUnder = product*(1+r.lean) - r.share*r.under - r.shareStep*under
	if !r.squared {
		r.aimOver = product*(1-r.lean) - r.rest*r.over - rest*over
	}
}

// setStep sets the step in which z moves by dz, and returns its rate.
func (r *ramp) setStep(dz float64) float64 {
	r.shareStep = r.shareStepFor(dz)
	return r.rate()
}

// rate returns 1 over the length of the step at which a slack or a multiplier would reach zero.
func (r *ramp) rate() float64 {
	under, over, rest := r.otherSteps()
	return max(-r.shareStep/r.share, -rest/r.rest, -under/r.under, -over/r.over)
}

// after returns the ramp after length times its step, with no step set.
func (r *ramp) after(length float64) ramp {
	under, over, rest := r.otherSteps()
	return ramp{
		sign:     r.sign,
		over:     r.over + length*over,
		under:    r.under + length*under,
		share:    r.share + length*r.shareStep,
		rest:     r.rest + length*rest,
		squared:  r.squared,
		rounding: r.rounding,
		lean:     r.lean,
	}
}
