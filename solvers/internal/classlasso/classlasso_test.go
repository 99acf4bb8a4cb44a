package classlasso

import (
	"math"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// With all pairs, the model has the true Hessian. Steps on it must then end where no weight is pulled, however its blocks are cut.
func TestStepsReachTheMinimum(t *testing.T) {
	const classes, d = 5, 9
	for _, maxOrder := range []int{d, 4} {
		for _, intercept := range []bool{false, true} {
			fixture.Run(t, 3, func(rank int) objective.Problem {
				p := fixture.Problem(rank, 200*rank, d, d)
				p.Loss, _ = loss.Named("multinomial")
				p.Classes, p.Offsets, p.Intercept, p.L1, p.L2 = classes, nil, intercept, 0.004, 1e-4
				for i := range p.Labels {
					p.Labels[i] = float64(i % classes)
				}
				return p
			}, func(o *objective.Objective) {
				at, m := o.NewPoint(), New(o, make([]float64, d), maxOrder)
				var terms []penalty.Term
				for j := range d {
					terms = append(terms, o.Penalties().Term(j))
				}
				terms = append(terms, penalty.Term{Interval: penalty.Unbounded()})
				terms[0].Upper = 0
				var entries []int
				for e := range at.W {
					entries = append(entries, e)
				}
				probabilities := func(thread, lo, hi int) []float64 { return o.Probabilities(at, thread, lo, hi) }
				o.Evaluate(at)
				for range 10 {
					for e, move := range m.Minimise(at, probabilities, entries, terms, Effort{Pairs: 1e3, Products: 100}).Step {
						at.W[e] = terms[e%(d+1)].Move(at.W[e], move)
					}
					o.Evaluate(at)
				}
				zeros := 0
				for e, w := range at.W {
					term := terms[e%(d+1)]
					pull, _ := term.Pull(w, at.Gradient[e])
					if pull > 1e-8 || w > term.Upper || math.IsNaN(pull) {
						t.Errorf("blocks of %d: weight %d is %g, and is pulled by %g", maxOrder, e, w, pull)
					}
					if w == 0 && term.Abs > 0 {
						zeros++
					}
				}
				if zeros == 0 || zeros == classes*d {
					t.Errorf("blocks of %d: %d weights are zero", maxOrder, zeros)
				}
			})
		}
	}
}
