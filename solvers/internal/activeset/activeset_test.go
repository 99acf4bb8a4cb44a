package activeset_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/activeset"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
)

// leastSquares returns the Hessian and the gradient at zero of a random problem.
func leastSquares(random *rand.Rand, rows, order int) (h, g []float64) {
	h, g = make([]float64, order*order), make([]float64, order)
	for range rows {
		x, y := make([]float64, order), random.NormFloat64()
		for j := range x {
			x[j] = random.NormFloat64()
			g[j] -= x[j] * y
		}
		for e := range h {
			h[e] += x[e/order] * x[e%order]
		}
	}
	for j := range order {
		h[j*order+j] *= 1 + 1e-13
	}
	return h, g
}

// Each penalty starts from the last one's weights and factor. With 12 rows the matrix is singular but for its ridge.
func TestEveryWeightMeetsItsOptimalityCondition(t *testing.T) {
	const order = 60
	random := rand.New(rand.NewPCG(1, 2))
	for _, rows := range []int{12, 200} {
		h, g := leastSquares(random, rows, order)
		var solver activeset.Solver
		solver.Reset(h, order)
		w, terms := make([]float64, order), make([]penalty.Term, order)
		for _, l1 := range []float64{5, 4.9, 1, 1e-4} {
			for j := range terms {
				terms[j] = penalty.Term{Abs: penalty.Abs(l1 * float64(min(j, 1))), Interval: penalty.Unbounded()}
				if j%5 == 4 {
					terms[j].Interval = penalty.Interval{Lower: -0.02, Upper: 0}
				}
			}
			for j, step := range solver.Minimise(w, g, terms) {
				w[j] = terms[j].Move(w[j], step)
				for k := range g {
					g[k] += h[j*order+k] * step
				}
			}
			for j, term := range terms {
				up, down := g[j]+math.Copysign(float64(term.Abs), w[j]+1e-300), -g[j]-math.Copysign(float64(term.Abs), w[j]-1e-300)
				if w[j] < term.Upper && up < -1e-7*l1 || w[j] > term.Lower && down < -1e-7*l1 {
					t.Errorf("%d rows, l1 = %g: weight %d is %g, with a slope of %g", rows, l1, j, w[j], g[j])
				}
			}
		}
	}
}
