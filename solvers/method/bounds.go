package method

import (
	"errors"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file is what bounds on the weights change in a run, chiefly its starting point.

// leastWeights returns the weights that are nearest to zero within their bounds.
func (r *Run) leastWeights() []float64 {
	w := r.Vector()
	r.Confine(w)
	return w
}

// boundsExcludeZero takes a round if there are bounds and the weights are spread.
func (r *Run) boundsExcludeZero() bool {
	if !r.HasBounds() {
		return false
	}
	excluded := false
	for j := range r.Columns() {
		lower, upper := r.Bounds(j)
		excluded = excluded || lower > 0 || upper < 0
	}
	return onAnyRank(r, excluded)
}

// startWithinBounds moves the start to the least weights. On raw columns their margins may be far
// from zero, so the intercept cancels the mean of those. It takes three rounds.
//
// F there takes the place of F at zero, if it is higher, as the measure of what is large.
func (r *Run) startWithinBounds() error {
	w := r.leastWeights()
	if r.Intercept && !r.Loss.Multiclass { // whose classes' margins are all alike
		w[r.Columns()] = -r.meanMargin(w)
	}
	r.Resume.W = w
	r.AtZero = max(r.AtZero, r.Value(w))
	if r.Err() == nil && !(r.AtZero < 1e90) {
		return errors.New("the loss overflows even at the smallest weights that the bounds allow; move the bounds nearer to 0")
	}
	return r.Err()
}

// meanMargin returns the weighted mean of x_i.w, in two rounds.
func (r *Run) meanMargin(w []float64) float64 {
	p := r.NewPoint()
	copy(p.W, w)
	r.Evaluate(p)
	sum := []float64{0}
	for i, margin := range pages.All(p.Margins) {
		if r.Offsets != nil {
			margin -= r.Offsets[i]
		}
		if r.Weights != nil {
			margin *= r.Weights[i]
		}
		sum[0] += margin
	}
	r.Allreduce(sum, collective.Sum)
	return sum[0] / r.Weight
}

// growingWeights returns w with only the weights that can grow for ever: no penalty bears on
// them, and no bound lies on their side of zero. The others are as near to zero as they may be.
func (r *Run) growingWeights(w []float64) []float64 {
	growing, d, penalties := r.leastWeights(), r.Columns(), r.Penalties()
	for e, weight := range w {
		j := e % (d + 1)
		if j == d || r.IsUnpenalised(j) && math.IsInf(penalties.Term(j).End(weight), 0) {
			growing[e] = weight
		}
	}
	return growing
}

// A liftedBound is the only bound on an unpenalised column of a multinomial model. Adding one number
// to that column's weights in all classes changes nothing, so it can be met after the fit. During the
// fit it would only hinder: a class that it holds could fall behind only if all the others rose together.
type liftedBound struct {
	column int
	bound  float64
	side   float64 // 1 for a lower bound, and -1 for an upper one
}

// liftBounds takes such bounds out of a problem, and returns them. What is wrong with the problem is for its check to report.
func liftBounds(p *objective.Problem) (lifted []liftedBound) {
	if !p.Loss.Multiclass || !p.HasBounds() || p.X == nil {
		return nil
	}
	for _, field := range [][]float64{p.Lower, p.Upper, p.PenaltyFactors} {
		if field != nil && len(field) != p.Columns() {
			return nil
		}
	}
	p.Lower, p.Upper = slices.Clone(p.Lower), slices.Clone(p.Upper)
	for j := range p.Columns() {
		lower, upper := p.Bounds(j)
		switch {
		case !p.IsUnpenalised(j):
		case math.Abs(lower) < math.MaxFloat64 && math.IsInf(upper, 1):
			lifted = append(lifted, liftedBound{column: j, bound: lower, side: 1})
			p.Lower[j] = math.Inf(-1)
		case math.Abs(upper) < math.MaxFloat64 && math.IsInf(lower, -1):
			lifted = append(lifted, liftedBound{column: j, bound: upper, side: -1})
			p.Upper[j] = math.Inf(1)
		}
	}
	return lifted
}

// meet shifts the column's weights in w by as little as brings them all within the bound.
func (l liftedBound) meet(w []float64, columns int) {
	outermost := l.bound
	for e := l.column; e < len(w); e += columns + 1 {
		outermost = l.side * min(l.side*outermost, l.side*w[e])
	}
	if outermost == l.bound {
		return
	}
	for e := l.column; e < len(w); e += columns + 1 {
		w[e] = l.bound + (w[e] - outermost)
	}
}
