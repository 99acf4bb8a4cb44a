package kink

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A guide is a nearly optimal set of slopes, from which the interior point method starts. Where many slopes are optimal, the
// method would end at their centre. With a guide it follows a weighted path, and ends at those that are nearest to the guide's.
type guide struct {
	weights  []float64
	slopes   []float64
	gradient []float64 // of the slopes, for each of the task's columns
	gap      float64   // about, as a share of F
}

// followGuide replaces the ramps with ones that lean toward the guide, each slack times its multiplier being about product.
func (p *interior) followGuide(product float64) {
	p.eachRow(func(_, i int, ramps []ramp) {
		for k, r := range ramps {
			share := r.sign*p.guide.slopes[i] + p.Loss.Quantile
			if p.perRow == 2 && p.corner(i).epsilon == 0 {
				share = (1 + share) / 2 // the two ramps share one kink
			}
			ramps[k] = newLeaningRamp(r.sign, r.excess(), product, share)
		}
	})
	p.sumEachRow(p.Slopes, -p.Loss.Quantile, (*ramp).slope)
	for k, r := range p.weightRamps {
		j := p.lassoColumns[k/2]
		slope := -(p.guide.gradient[j] + p.Ridge(j)*p.w[j]) / p.Lasso(j)
		p.weightRamps[k] = newLeaningRamp(r.sign, r.sign*p.w[j], product*p.scale(j), (1+r.sign*slope)/2)
	}
}

// finishesEarly certifies the point once its true gap is below the wanted one, and reports whether that succeeded. Where most
// rows are at a kink, the sum of the products overstates that gap fiftyfold. The slopes are first made feasible, by steps that leave
// the products as they are.
func (p *interior) finishesEarly(wanted float64) bool {
	gap := p.sum((*ramp).fenchelGap)
	if !(gap < tuning.EarlyFinishBelow*wanted) || p.triedEarly > 0 && gap > p.triedEarly/tuning.EarlyFinishAgain {
		return false
	}
	p.triedEarly = gap
	defer func() { p.finalResidual = 0 }()
	p.finalResidual = tuning.FinalResidual
	for step := 0; step < tuning.MaxFinalSteps && p.Affords(interiorPasses, interiorRounds); step++ {
		p.factor()
		length := p.solve()
		if !(length > 1e-8) {
			p.dropStep()
			return false
		}
		if length < 1 {
			p.overstep(p.overstepLength())
			continue
		}
		p.take(1)
		if p.certify(true) {
			return true
		}
		// If the slopes are feasible and it is the weights that fall short, the path must go on.
		if p.At.Value-p.Lower < tuning.NearlyCertified*wanted {
			return false
		}
		p.finalResidual /= tuning.FinalTightening
	}
	return false
}

// newLeaningRamp is [newRamp] for a ramp that would have about that share at its kink.
func newLeaningRamp(sign, r, product, share float64) ramp {
	lean := min(max(2*share-1, -tuning.MaxLean), tuning.MaxLean)
	ofUnder, ofOver := product*(1+lean), product*(1-lean)
	// smaller returns the multiplier of the larger slack, which solves a quadratic equation.
	smaller := func(ofLarger float64) float64 {
		b := 2*product + math.Abs(r)
		return 2 * ofLarger / (b + math.Sqrt(b*b-4*math.Abs(r)*ofLarger))
	}
	leaning := ramp{sign: sign, lean: lean}
	if r < 0 {
		leaning.share = smaller(ofUnder)
		leaning.rest = 1 - leaning.share
	} else {
		leaning.rest = smaller(ofOver)
		leaning.share = 1 - leaning.rest
	}
	leaning.under, leaning.over = ofUnder/leaning.share, ofOver/leaning.rest
	return leaning
}
