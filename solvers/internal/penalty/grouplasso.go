package penalty

import "math"

// grouped is the group lasso, beside any ridge, L1 penalty and bounds.
type grouped struct{ separable }

func (g *grouped) Value(w []float64) float64 {
	return g.separable.Value(w) + g.Grouping(g.outputs(w)).Value(w)
}

func (g *grouped) Prox(w []float64, step float64, units []float64) {
	for group := range g.Grouping(g.outputs(w)).All() {
		x, pull, curvature := make([]float64, len(group)), make([]float64, len(group)), make([]float64, len(group))
		for k, m := range group {
			curvature[k] = 1 / (step * units[m.Entry%(g.Columns+1)])
			pull[k] = curvature[k] * w[m.Entry]
		}
		group.Prox(x, pull, curvature)
		for k, m := range group {
			w[m.Entry] = x[k]
		}
	}
}

// Gap returns a bound on the share. That is convex in the scale, and at most the penalty where the scale is 0.
func (g *grouped) Gap(w, gradient []float64) (gap, scale float64) {
	gaps := g.gaps(&Dual{W: w, Gradient: gradient})
	scale = gaps.scaled.scale
	gap = scale*gaps.scaled.gap + (1-scale)*g.Value(w)
	if gaps.direct < gap {
		return gaps.direct, 1
	}
	return gap, scale
}

func (g *grouped) Bound(dual Dual) float64 {
	gap := g.gaps(&dual)
	return min(dual.addUp(gap.direct), gap.scaled.bound(&dual))
}

func (g *grouped) gaps(dual *Dual) groupGap {
	gap := groupGap{scaled: scaledDual{scale: 1, gap: dual.firstTerm()}, direct: dual.firstTerm()}
	for group := range g.Grouping(g.outputs(dual.W)).All() {
		if group[0].Strength > 0 {
			gap.addGroup(group, dual)
		} else {
			gap.addAlone(&group[0], dual)
		}
	}
	return gap
}

// A groupGap is the penalty's share of a duality gap, in two forms.
//
// Split the pull -u on a group's weights w into t + z, where t is a subgradient at w of their
// Terms. Those then add nothing to the gap. With c for the strengths, the norm adds |c w| - z.w,
// provided that |z/c| <= 1. The two forms differ in how they make that so.
type groupGap struct {
	// scaled shrinks all dual variables by one factor, which needs no ridge.
	scaled scaledDual
	// direct shrinks z alone, and leaves the rest e to the ridge, at a cost of e^2/(2 ridge).
	direct float64
}

func (gap *groupGap) addGroup(group Group, dual *Dual) {
	norm := group.Norm(dual.W)
	divisor := norm
	squaredSize, aligned, held := group.split(dual, divisor)
	if squaredSize > 1 && squaredSize-1 < held/4 {
		// The bounds take up the excess, at a cost that is only of second order.
		divisor /= math.Sqrt(1 - (squaredSize-1)/held)
		squaredSize, aligned, _ = group.split(dual, divisor)
	}
	shrink := 1 / max(math.Sqrt(squaredSize), 1)
	gap.scaled.scale = min(gap.scaled.scale, shrink)
	gap.scaled.gap += norm - aligned
	gap.direct += norm - shrink*aligned
	if shrink == 1 {
		return
	}
	for k := range group {
		lowest, highest := group[k].share(dual, divisor)
		rest := (1 - shrink) * max(-lowest, highest)
		if rest != 0 {
			gap.direct += rest / group[k].Ridge * rest / 2
		}
	}
}

// split describes the z that is nearest to c^2 w/divisor. Of all z that the doubt allows, squaredSize is the
// largest |z/c|^2, and aligned the least z.w. held is the part of squaredSize from the weights that a bound holds.
func (g Group) split(dual *Dual, divisor float64) (squaredSize, aligned, held float64) {
	for k := range g {
		m := &g[k]
		lowest, highest := m.share(dual, divisor)
		w, size := dual.W[m.Entry], square(max(-lowest, highest)/m.Strength)
		squaredSize += size
		aligned += min(lowest*w, highest*w)
		if w != 0 && !m.Inside(w) && lowest == m.ownSlope(w, divisor) && highest == lowest {
			held += size
		}
	}
	return squaredSize, aligned, held
}

// addAlone is for a weight that the group lasso leaves out.
func (gap *groupGap) addAlone(m *Member, dual *Dual) {
	w, doubt := dual.W[m.Entry], m.doubt(dual)
	u := dual.Gradient[m.Entry] - m.Ridge*w
	share := max(m.Gap(w, u-doubt), m.Gap(w, u+doubt))
	gap.scaled.gap += share
	gap.direct += share
}

// share returns the range of the member's z, which is as near to the norm's own slope as t allows.
func (m *Member) share(dual *Dual, norm float64) (lowest, highest float64) {
	w, doubt := dual.W[m.Entry], m.doubt(dual)
	own := m.ownSlope(w, norm)
	pull := -dual.Gradient[m.Entry] - own
	return own + m.Excess(w, pull-doubt), own + m.Excess(w, pull+doubt)
}

// ownSlope returns the slope of the group's norm in the member's weight.
func (m *Member) ownSlope(w, norm float64) float64 {
	if w == 0 || !(norm > 0) {
		return 0
	}
	return m.Strength * m.Strength * w / norm
}

func (m *Member) doubt(dual *Dual) float64 {
	if dual.Radius == 0 {
		return 0
	}
	return dual.doubt(m.Entry % (len(dual.MeanSquares) + 1))
}
