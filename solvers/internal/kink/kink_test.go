package kink

import (
	"math"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// task may spend so many passes, from zero.
func task(o *objective.Objective, passes float64) *Task {
	end := o.Passes() + passes
	return &Task{
		Objective: o, At: fixture.Point(o, 1, 0), Slopes: make([]float64, o.X.Rows()), Tolerance: 1e-8,
		Affords:  func(passes float64, _ int64) bool { return o.Passes()+passes < end },
		Continue: func() bool { return true },
	}
}

// The methods share no steps, so each one's objective checks the other's bound, also
// when that one was cut short. One rank has no rows.
func TestBothMethodsReachOneOptimumAndNeverOverstateIt(t *testing.T) {
	for _, l := range []loss.Loss{loss.Hinge(), loss.EpsilonInsensitive(0), loss.EpsilonInsensitive(0.4), loss.Quantile(0.8)} {
		for variant := range 4 {
			fixture.Run(t, 3, func(rank int) objective.Problem {
				p := fixture.Problem(rank, 100*rank, 12, []int{12, 3}[variant/2])
				p.Loss, p.Intercept, p.L2 = l, variant%2 == 1, 0.05
				for i := 0; i < len(p.Weights); i += 7 {
					p.Weights[i] = 0
				}
				return p
			}, func(o *objective.Objective) {
				best := task(o, 1000)
				if !best.Interior() {
					t.Errorf("%s %d: the interior point method ends between %v and %v", l.Name, variant, best.Lower, best.At.Value)
				}
				for _, passes := range []float64{30, 50, 1e5} {
					ascent, interior := task(o, passes), task(o, passes)
					converged := ascent.Ascend(1e5)
					interior.Interior()
					overstated := max(ascent.Lower, interior.Lower) > best.At.Value*(1+1e-14) || best.Lower > ascent.At.Value*(1+1e-14)
					if overstated || passes == 1e5 && !converged {
						t.Errorf("%s %d: %v passes end at %v, with bounds of %v and %v on %v",
							l.Name, variant, passes, ascent.At.Value, ascent.Lower, interior.Lower, best.At.Value)
					}
				}
			})
		}
	}
}

// A squared loss has a slope everywhere, so the conditions for its optimum can be read
// off the gradient.
func TestInteriorPointsEndAtTheOptimumWithExactZeros(t *testing.T) {
	for _, l := range []loss.Loss{loss.SquaredHinge(), loss.SquaredEpsilonInsensitive(0.4)} {
		for variant, penalty := range [][2]float64{{0.01, 0}, {0, 0.02}, {0, 0.02}, {0.01, 0.02}} {
			fixture.Run(t, 3, func(rank int) objective.Problem {
				p := fixture.Problem(rank, 100*rank, 12, 3)
				p.Loss, p.Intercept, p.L2, p.L1 = l, variant != 1, penalty[0], penalty[1]
				return p
			}, func(o *objective.Objective) {
				best, early := task(o, 1000), task(o, 35)
				early.Interior()
				if !best.Interior() || max(early.Lower, best.Lower) > best.At.Value*(1+1e-14) {
					t.Errorf("%s %d: it ends at %v, with bounds of %v and %v", l.Name, variant, best.At.Value, early.Lower, best.Lower)
				}
				for j, w := range best.At.W[:12] {
					g := best.At.Gradient[j]
					if w == 0 && math.Abs(g) > o.Lasso(j) || w != 0 && math.Abs(g+math.Copysign(o.Lasso(j), w)) > 1e-4 {
						t.Errorf("%s %d: the weight %v has a slope of %v", l.Name, variant, w, g)
					}
				}
			})
		}
	}
}

// A checkpoint may hold weights that separate the rows. F is then only the tiny penalty, however far they are from the optimum.
func TestInteriorPointsFinishFromWeightsThatSeparateTheRows(t *testing.T) {
	fixture.Run(t, 2, func(rank int) objective.Problem {
		p := fixture.Problem(rank, 30, 15, 15)
		p.Loss, p.Intercept, p.L2, p.L1 = loss.Hinge(), true, 0, 1e-12
		for i := range p.Labels {
			_, values := p.X.Row(i)
			p.Labels[i] = math.Copysign(1, values[0])
		}
		return p
	}, func(o *objective.Objective) {
		resumed := task(o, 200)
		resumed.At.W[0] = 1e4
		o.Evaluate(resumed.At)
		if resumed.At.Value > 2e-8 {
			t.Errorf("the start does not separate the rows: F is %v", resumed.At.Value)
		}
		if !resumed.Interior() {
			t.Errorf("it ends between %v and %v", resumed.Lower, resumed.At.Value)
		}
	})
}
