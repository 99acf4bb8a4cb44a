package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file takes singles out of the primal-dual method. A single is a column that only one row has. Under an L1 penalty alone, it
// can take that row to its kink at a price for each unit. So the row's loss rises no faster than that price, which caps its slope.
// The method solves for the capped losses, and the singles' weights follow from the others'.

// A single is the cheapest of those that a row has.
type single struct {
	column int
	value  float64
	cap    float64 // on the size of the row's slope; infinite if it has no single
	part   float64 // of the row's margin at At
}

// findSingles gives the rows their singles, if enough have one, and reports whether they do. It takes a pass and up to two rounds.
func (p *primalDual) findSingles(sums []float64) bool {
	prices := pages.Make[float64](p.X.Columns())
	defer pages.Release(prices)
	found := 0.0
	for _, c := range p.candidates {
		if sums[columnSums*c.column+sumRows] == 1 && p.hasLassoAlone(c.column) {
			prices[c.column] = p.Lasso(c.column)
			found++
		}
	}
	if p.TotalOverColumns(found, collective.Sum) < tuning.LeastSingleShare*float64(p.Rows) {
		return false
	}
	p.FillBorrowed(prices, 1)
	for k := range p.candidates {
		p.candidates[k].isSingle = prices[p.candidates[k].column] > 0
	}

	p.singles, p.hasSingles = pages.Make[single](len(p.Slopes)), true
	reader := rowReader{x: p.X}
	for i := range pages.All(p.singles) {
		best := single{cap: math.Inf(1)}
		indices, values := reader.read(i)
		for k, j := range indices {
			if prices[j] == 0 {
				continue
			}
			limit := prices[j] * p.Weight / (p.weight(i) * math.Abs(values[k]))
			if limit < best.cap {
				best = single{column: int(j), value: values[k], cap: limit}
			}
		}
		p.singles[i] = best
	}
	p.VisitBatch(p.All())
	return true
}

// hasLassoAlone reports whether a column has an L1 penalty, and no ridge or bound.
func (t *Task) hasLassoAlone(j int) bool {
	term := t.term(j)
	return term.Abs > 0 && term.Ridge == 0 && math.IsInf(term.Lower, -1) && math.IsInf(term.Upper, 1)
}

// capped returns row i's corner, as its single leaves it.
func (p *primalDual) capped(i int) corner {
	c := p.corner(i)
	if p.hasSingles {
		c.lowest, c.highest = max(c.lowest, -p.singles[i].cap), min(c.highest, p.singles[i].cap)
	}
	return c
}

// residual returns how far row i's margin at At is above its label, without its single.
func (p *primalDual) residual(i int) float64 {
	if p.hasSingles {
		return p.At.Margins[i] - p.singles[i].part - p.Labels[i]
	}
	return p.At.Margins[i] - p.Labels[i]
}

// evaluate gives the singles their best weights for the others', and evaluates At.
func (p *primalDual) evaluate() {
	if p.hasSingles {
		p.fitSingles()
	}
	p.Evaluate(p.At)
}

// fitSingles takes half a pass and a round, or two if the problem is spread. It overwrites At's margins.
func (p *primalDual) fitSingles() {
	for _, c := range p.candidates {
		if c.isSingle {
			p.At.W[c.column] = 0
		}
	}
	p.Task.margins(p.At.Margins, p.At.W)
	weights := pages.Make[float64](p.X.Columns())
	defer pages.Release(weights)
	softness := p.softness()
	for i := range pages.All(p.singles) {
		s, c := &p.singles[i], p.corner(i)
		r := p.At.Margins[i] - p.Labels[i]
		if p.Offsets != nil {
			r += p.Offsets[i]
		}
		// The single takes over where the loss's slope passes the cap.
		s.part = 0
		if c.highest > s.cap {
			s.part += min(c.epsilon+softness*s.cap-r, 0)
		}
		if c.lowest < -s.cap {
			s.part += max(-c.epsilon-softness*s.cap-r, 0)
		}
		if s.part != 0 {
			weights[s.column] = s.part / s.value
		}
	}
	p.ReduceColumns(weights, 1, collective.Sum)
	for _, c := range p.candidates {
		if c.isSingle {
			p.At.W[c.column] = weights[c.column]
		}
	}
}

// meanSlopeRange returns the geometric mean of the largest size that a row's slope can have, in a round.
func (p *primalDual) meanSlopeRange() float64 {
	sum := []float64{0}
	for i := range pages.All(p.singles) {
		sum[0] += p.weight(i) / p.Weight * math.Log(min(p.singles[i].cap, p.Loss.MaxSlope))
	}
	p.Allreduce(sum, collective.Sum)
	return math.Exp(sum[0])
}
