package kink

import "math"

// A wall is a bound on a weight, as the interior point method sees it: a ramp that rises beyond
// the bound. It is steeper than the rest of F can be, so the optimum stays within the bound. Unlike
// a barrier, it needs no start strictly inside, which two equal bounds would not have.
type wall struct {
	ramp
	column           int
	bound, steepness float64
}

// buildWalls makes a wall for each finite bound. Each slack times its multiplier counts as product does in one row.
func (p *interior) buildWalls(product float64) {
	slopeSize, groups := p.slopeSize(), p.Penalties().Grouping(1)
	for j, w := range p.w[:p.Columns()] {
		lower, upper := p.Bounds(j)
		for k, bound := range []float64{lower, upper} {
			rise := float64(2*k - 1)
			steepness := 2 * (slopeSize*math.Sqrt(p.MeanSquares[j]) + p.Lasso(j) + groups.Strength(j) + p.Ridge(j)*max(-rise*bound, 0))
			if math.IsInf(bound, 0) || steepness == 0 {
				continue
			}
			ramp := newRamp(rise, rise*(w-bound), 0, product/(float64(p.Rows)*steepness))
			p.walls = append(p.walls, wall{ramp: ramp, column: j, bound: bound, steepness: steepness})
		}
	}
}

// putOnBounds moves each weight that a wall holds exactly onto its bound. Of the distance to the
// bound and the wall's slope, one is zero at the optimum; it takes that to be the smaller. value is about F.
func (p *interior) putOnBounds(w []float64, value float64) {
	for _, wall := range p.walls {
		if wall.steepness*math.Abs(w[wall.column]-wall.bound) < value*wall.share {
			w[wall.column] = wall.bound
		}
	}
}
