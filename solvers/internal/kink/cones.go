package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// cones is the group lasso's part in the interior point method. Every rank has all of them, so nothing here takes a round.
type cones []cone

// newCones makes a cone for each group that has a strength, on the path at a row's product.
func newCones(o *objective.Objective, w []float64, product float64) (all cones) {
	if o.GroupL1 == 0 {
		return nil
	}
	groups := o.Penalties().Grouping(1)
	for columns := range groups.ByColumns() {
		var strengths []float64
		for _, j := range columns {
			strengths = append(strengths, groups.Strength(j))
		}
		if strengths[0] > 0 {
			all = append(all, newCone(slices.Clone(columns), strengths, w, tuning.ConeRows(len(columns))/float64(o.Rows), product))
		}
	}
	return all
}

// radialCount returns how many groups have several columns.
func radialCount(o *objective.Objective) (count int) {
	if o.GroupL1 == 0 {
		return 0
	}
	for columns := range o.Penalties().Grouping(1).ByColumns() {
		if len(columns) > 1 {
			count++
		}
	}
	return count
}

func (all cones) sum(term func(*cone) float64) (sum float64) {
	for k := range all {
		sum += term(&all[k])
	}
	return sum
}

func (all cones) value() float64 {
	return all.sum(func(c *cone) float64 { return tailNorm(c.x) })
}

// leastGap returns a gap that the steps can still reach.
func (all cones) leastGap() float64 { return 2 * leastConeProduct * all.value() }

// leastAim returns the least share of a gap that the next step may aim at. Far below [tuning.LastSoundGap], rounding errors
// make the cones' slopes infeasible. So the path stops there once, which may be enough. With cones, it takes a round.
func (p *interior) leastAim(gap float64) float64 {
	if p.cones == nil {
		return 0
	}
	share := tuning.LastSoundGap * p.value() / gap
	if !(share < 0.5) {
		return 0
	}
	return share
}

func (all cones) gapAfter(length float64) float64 {
	return all.sum(func(c *cone) float64 { return c.gapAfter(length) })
}

// take takes so much of the step, and returns the sum of the products.
func (all cones) take(length float64) (gap float64) {
	for k := range all {
		all[k].take(length)
	}
	return all.gapAfter(0)
}

func (all cones) aim(product float64) {
	for k := range all {
		all[k].aim(product)
	}
}

// addCurvatures adds the diagonal of each cone's Hessian to the ridges, and returns the radials that complete those.
func (all cones) addCurvatures(ridges []float64) (radials []precondition.Radial) {
	for k := range all {
		c := &all[k]
		c.rescale()
		if len(c.columns) == 1 {
			ridges[c.columns[0]] += c.ridge(0) / c.flatness()
			continue
		}
		radial := precondition.Radial{Entries: c.columns, Values: make([]float64, len(c.columns))}
		for m, j := range c.columns {
			ridges[j] += c.ridge(m)
		}
		kernel.Multiply(radial.Values, c.strengths, c.axis[1:])
		kernel.Scale(radial.Values, c.size*math.Sqrt(2/c.flatness()), radial.Values)
		radials = append(radials, radial)
	}
	return radials
}

// ridge returns the diagonal term of the Hessian for member m's weight.
func (c *cone) ridge(m int) float64 { return c.size * c.size * c.strengths[m] * c.strengths[m] }

// addPulls adds the norms' slopes after a step that leaves the weights as they are.
func (all cones) addPulls(pulls []float64) {
	for k := range all {
		c := &all[k]
		for m, j := range c.columns {
			pulls[j] -= c.strengths[m] * (c.s[1+m] + c.shift(1+m))
		}
	}
}

// setStep is [cone.setStep] for all.
func (all cones) setStep(step []float64) (rate float64) {
	for k := range all {
		rate = max(rate, all[k].setStep(step))
	}
	return rate
}

// putOnZeros zeroes the groups that the penalty holds. Of a group's norm and the distance from its slope to the
// cone's surface, one is zero at the optimum; it takes that to be the smaller. value is about F.
func (all cones) putOnZeros(w []float64, value float64) {
	for _, c := range all {
		if tailNorm(c.x) < value*(1-tailNorm(c.s))/float64(2*len(w)) {
			for _, j := range c.columns {
				w[j] = 0
			}
		}
	}
}

// inverseRadials returns a vector p for each cone of several columns. The inverse of the ridges less
// the cones' radial terms is the inverse of the ridges, plus each p p'.
func (all cones) inverseRadials(inverses []float64) (radials []precondition.Radial) {
	for _, c := range all {
		if len(c.columns) == 1 {
			continue
		}
		radial := precondition.Radial{Entries: c.columns, Values: make([]float64, len(c.columns))}
		remainder := 0.5 // Sherman and Morrison's denominator times flatness/2, as a sum that loses no digits
		for m, j := range c.columns {
			radial.Values[m] = c.size * c.strengths[m] * c.axis[1+m] * inverses[j]
			others := 1 - c.ridge(m)*inverses[j]
			if others > 0x1p-50 {
				remainder += others * c.axis[1+m] * c.axis[1+m]
			}
		}
		kernel.Scale(radial.Values, 1/math.Sqrt(remainder), radial.Values)
		radials = append(radials, radial)
	}
	return radials
}

// addRadialProducts adds X p p'X' to the products of all ranks' rows, for each radial p. It takes half a pass and a round.
// first is this rank's place among the rows.
func (t *Task) addRadialProducts(products *cholesky.Matrix, radials []precondition.Radial, first int) {
	if len(radials) == 0 {
		return
	}
	rows := int(t.Rows)
	owners, values := make([]int, t.Columns()), make([]float64, t.Columns())
	for k, p := range radials {
		for m, j := range p.Entries {
			owners[j], values[j] = k, p.Values[m]
		}
	}
	margins := make([]float64, len(radials)*rows)
	for i := range t.X.Rows() {
		indices, entries := t.X.Row(i)
		for k := range max(len(indices), len(entries)) {
			j, entry := k, 1.0
			if !t.X.IsDense() {
				j = int(indices[k])
			}
			if entries != nil {
				entry = entries[k]
			}
			margins[owners[j]*rows+first+i] += entry * values[j]
		}
	}
	t.Visit((t.X.Rows() + 1) / 2)
	t.Allreduce(margins, collective.Sum)
	for i := range rows {
		row := products.Row(i)
		for ofRadial := range slices.Chunk(margins, rows) {
			kernel.Axpy(row, ofRadial[i], ofRadial[i:], row)
		}
	}
}

// multiplyByInverses sets dst, which may be v, to R v, without the intercept.
func (s *rowSystem) multiplyByInverses(dst, v []float64) {
	lengths := make([]float64, len(s.inverseRadials))
	for k, p := range s.inverseRadials {
		lengths[k] = p.Dot(v)
	}
	kernel.Multiply(dst[:len(s.inverses)], v[:len(s.inverses)], s.inverses)
	for k, p := range s.inverseRadials {
		p.AddTo(dst, lengths[k])
	}
}
