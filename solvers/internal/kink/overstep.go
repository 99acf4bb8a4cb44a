package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file lengthens the steps of the interior point method. Among a hundred thousand ramps, a few always near their boundary ten
// times as fast as the others, and the usual step stops short for them. An overstep goes on, and holds only those few back. That
// leaves the slopes a little infeasible, which the next steps mend like any other infeasibility. Only a method with a guide
// oversteps. From a cold start on tall rows it saved a tenth of the steps in some fits, and doubled them in others.

// overstepLength returns the share of the step at which only a few ramps would pass their boundary, in a round.
func (p *interior) overstepLength() float64 {
	// The fourth powers of the rates get eight bins for each doubling.
	counts := make(histogram, histogramBins*p.Threads)
	count := func(thread int, r *ramp) {
		square := r.rate() * r.rate()
		counts[histogramBins*thread:].add(square * square)
	}
	p.eachRow(func(thread, _ int, ramps []ramp) {
		for k := range ramps {
			count(thread, &ramps[k])
		}
	})
	if p.IsSpread() || p.Comm.Rank() == 0 {
		for k := range p.weightRamps {
			count(0, &p.weightRamps[k])
		}
		for k := range p.walls {
			count(0, &p.walls[k].ramp)
		}
	}
	for k, count := range counts[histogramBins:] {
		counts[k%histogramBins] += count
	}
	counts = counts[:histogramBins]
	p.Allreduce(counts, collective.Sum)

	bin, room := histogramBins-1, tuning.Oversteppers(p.Rows)
	for ; bin > 0 && counts[bin] <= room; bin-- {
		room -= counts[bin]
	}
	return min(tuning.OverstepShare/math.Sqrt(math.Sqrt(endOfBin(bin))), 1)
}

// overstep is take for a length that some ramps cannot go.
func (p *interior) overstep(length float64) (gap float64) {
	p.eachRow(func(_, i int, ramps []ramp) {
		for k := range ramps {
			p.Slopes[i] += ramps[k].holdBack(length)
		}
	})
	for k := range p.weightRamps {
		p.weightRamps[k].holdBack(length)
	}
	for k := range p.walls {
		p.walls[k].holdBack(length)
	}
	return p.take(length)
}

// holdBack takes the step at once if it would leave too little of a slack or a multiplier, and keeps a share of each. The excess
// moves all the way, as it must follow the weights. holdBack returns what that adds to the slope's step.
// The ramp must be neither squared nor rounded.
func (r *ramp) holdBack(length float64) (change float64) {
	const kept = tuning.OverstepKeeps
	if length*r.rate() <= 1-kept {
		return 0
	}
	next := r.after(length)
	excess, slope := next.excess(), next.slope()
	if next.share < kept*r.share {
		next.share, next.rest = kept*r.share, 1-kept*r.share
	}
	if next.rest < kept*r.rest {
		next.share, next.rest = 1-kept*r.rest, kept*r.rest
	}
	next.under = max(next.under, kept*r.under, kept*r.over-excess)
	next.over = max(next.under+excess, kept*r.over)
	*r = next
	return next.slope() - slope
}
