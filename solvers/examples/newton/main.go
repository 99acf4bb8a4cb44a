// Newton is ringopt with one more solver. Copy it into a module of your own:
//
//	go run . train -n 4 --solver newton-cg example:spam
package main

import (
	"slices"

	"github.com/ringopt/ringopt/cmd/cli"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
)

var newton = method.Method{
	Name: "newton-cg", Summary: "Newton's method, with steps from conjugate gradients",
	Settings: []method.Setting{{Key: "forcing", Default: 0.1, Help: "the share of the residual that a step may leave"}},
	Solve:    solve,
}

func main() {
	solvers.Register(newton)
	cli.Main()
}

// solve runs on every rank. Start, Curve and Search are the collectives.
func solve(run *method.Run) {
	diagonal := append(slices.Clone(run.MeanSquares), 1)
	for j := range run.MeanSquares {
		diagonal[j] += run.Ridge(j) + 1e-300
	}
	at, next, curved := run.Start(run.All()), run.NewPoint(), run.Vector()
	for run.Continue(at) {
		step, direction, residual := run.Vector(), run.Vector(), slices.Clone(at.Gradient)
		size := dot(residual, residual, diagonal)
		for k, keep, goal := 0, 0.0, size*run.Number("forcing")*run.Number("forcing"); k < 200 && size > goal; k++ {
			for j := range direction {
				direction[j] = keep*direction[j] - residual[j]/diagonal[j]
			}
			run.Curve(curved, at, direction, 0)
			t, before := size/dot(direction, curved, nil), size
			for j := range step {
				step[j], residual[j] = step[j]+t*direction[j], residual[j]+t*curved[j]
			}
			size = dot(residual, residual, diagonal)
			keep = size / before
		}
		if run.Search(next, at, step) == 0 {
			return
		}
		at, next = next, at
	}
}

// dot returns the sum of x*y, over the divisors if there are any.
func dot(x, y, divisors []float64) (sum float64) {
	for j := range x {
		if divisors == nil {
			sum += x[j] * y[j]
		} else {
			sum += x[j] * y[j] / divisors[j]
		}
	}
	return sum
}
