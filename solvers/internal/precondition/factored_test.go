package precondition

import (
	"slices"
	"testing"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// The rows have weights and penalty scales, and one rank has none. The dense columns are far from zero.
func TestFactoredIsTheHessian(t *testing.T) {
	for _, shape := range [][3]int{{0, 6, 6}, {0, 300, 3}, {4, 6, 6}, {3, 90, 3}} {
		for _, intercept := range []bool{false, true} {
			fixture.Run(t, 3, func(rank int) objective.Problem {
				p := fixture.Problem(rank, 300*rank, shape[1], shape[2])
				p.Intercept = intercept
				for i := 0; i < p.X.Rows() && p.X.IsDense(); i++ {
					_, values := p.X.Row(i)
					values[2] += 10
				}
				if shape[0] > 0 {
					p.Loss, _ = loss.Named("multinomial")
					p.Classes, p.Offsets = shape[0], nil
					for i := range p.Labels {
						p.Labels[i] = float64(i % p.Classes)
					}
				}
				return p
			}, func(o *objective.Objective) {
				at, v := fixture.Point(o, 1, 0.01), fixture.Vector(o, 2, 1)
				if o.Classes > 0 {
					centreClasses(v, v, make([]float64, o.Columns()+1))
				}
				f := newFactored(o)
				f.design, f.allowance = newDesign(o, 1<<20), 1e9
				f.attempt(at, true)
				g, solved := o.Vector(), o.Vector()
				o.Curve(g, at, v, 0)
				f.solve(solved, g)
				fixture.Close(t, "the solution", 1e-6, solved, v)
				fixture.Close(t, "the squared norm", 1e-6, []float64{f.squaredNorm(slices.Clone(g))}, []float64{kernel.Dot(v, g)})
			})
		}
	}
}
