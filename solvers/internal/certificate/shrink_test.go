package certificate

import (
	"math"
	"testing"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Under a weak L1 penalty the bound holds, and is far below that of scaling all dual variables at the price of F.
func TestShrinkingBoundHoldsAndIsSharp(t *testing.T) {
	for _, l := range []loss.Loss{loss.Logistic(), loss.Squared()} {
		for _, intercept := range []bool{false, true} {
			fixture.Run(t, 1, func(int) objective.Problem {
				p := fixture.Problem(0, 200, 4, 4)
				p.Loss, p.L2, p.L1, p.Intercept = l, 0, 1e-5, intercept
				return p
			}, func(o *objective.Objective) { checkShrinking(t, o) })
		}
	}
}

func checkShrinking(t *testing.T, o *objective.Objective) {
	best, p := minimise(o), o.NewPoint()
	var sharp int
	for seed := range uint64(40) {
		kernel.AddFloat64(p.W, best.W, fixture.Vector(o, seed, math.Pow(10, -6-float64(seed%4))))
		o.Evaluate(p)
		bound, gap := proveByShrinking(o, p), p.Value-best.Value
		if bound < gap-1e-15 {
			t.Errorf("%s, intercept %v: the bound is %g and the gap %g", o.Loss.Name, o.Intercept, bound, gap)
		}
		if bound < Prove(o, p, math.Inf(1))/10 {
			sharp++
		}
	}
	if sharp < 10 {
		t.Errorf("%s, intercept %v: only %d bounds are sharp", o.Loss.Name, o.Intercept, sharp)
	}
}
