package activeset_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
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
			takeStep(solver.Minimise(w, g, terms), h, w, g, terms)
			checkOptimal(t, fmt.Sprintf("%d rows, l1 = %g", rows, l1), w, g, terms, 1e-7*l1)
		}
	}
}

// Without the interior point method, these take thousands of updates of the factor. Hurry is asked once for each
// that holds a weight, and once for each step through the interior.
func TestASingularMatrixTakesFewSteps(t *testing.T) {
	const rows, order = 150, 300
	open := penalty.Unbounded()
	for name, termOf := range map[string]func(j int) penalty.Term{
		"lasso":    func(int) penalty.Term { return penalty.Term{Abs: 1e-4, Interval: open} },
		"factors":  func(j int) penalty.Term { return penalty.Term{Abs: penalty.Abs(1e-4 * float64(j%20)), Interval: open} },
		"positive": func(int) penalty.Term { return penalty.Term{Abs: 1e-4, Interval: penalty.Interval{Upper: math.Inf(1)}} },
		"boxes": func(j int) penalty.Term {
			boxes := []penalty.Interval{{Lower: -0.1, Upper: 0.2}, {Lower: -1e9, Upper: 0}, {}, open, {Lower: -1, Upper: 1e9}}
			return penalty.Term{Abs: 1e-4, Interval: boxes[j%len(boxes)]}
		},
	} {
		h, g := leastSquares(rand.New(rand.NewPCG(3, 4)), rows, order)
		w, terms := make([]float64, order), make([]penalty.Term, order)
		for j := range terms {
			terms[j] = termOf(j)
		}
		asked := 0
		solver := activeset.Solver{Hurry: func() bool { asked++; return false }}
		solver.Reset(h, order)
		takeStep(solver.Minimise(w, g, terms), h, w, g, terms)
		checkOptimal(t, name, w, g, terms, 1e-10)
		if !solver.WasHard() || asked > 200 {
			t.Errorf("%s: %d steps, and WasHard is %v", name, asked, solver.WasHard())
		}
	}
}

// The interior has weights on both of two equal columns.
func TestOnlyOneOfTwoEqualColumnsGetsAWeight(t *testing.T) {
	const rows, half, order = 100, 150, 300
	single, pulls := leastSquares(rand.New(rand.NewPCG(5, 6)), rows, half)
	h, g := make([]float64, order*order), append(pulls, pulls...)
	for e := range h {
		h[e] = single[e/order%half*half+e%half]
	}
	for j := range order {
		h[j*order+j] *= 1 + 1e-14
	}
	w, terms := make([]float64, order), slices.Repeat([]penalty.Term{{Abs: 0.05, Interval: penalty.Unbounded()}}, order)
	var solver activeset.Solver
	solver.Reset(h, order)
	takeStep(solver.Minimise(w, g, terms), h, w, g, terms)
	checkOptimal(t, "twins", w, g, terms, 1e-9)
	nonzeros := len(slices.DeleteFunc(w, func(weight float64) bool { return math.Abs(weight) < 1e-9 }))
	if !solver.WasHard() || nonzeros > rows {
		t.Errorf("%d weights for %d rows, and WasHard is %v", nonzeros, rows, solver.WasHard())
	}
}

func TestAHurriedStepIsWithinTheBounds(t *testing.T) {
	const order = 120
	h, g := leastSquares(rand.New(rand.NewPCG(7, 8)), 50, order)
	terms := slices.Repeat([]penalty.Term{{Abs: 1e-4, Interval: penalty.Interval{Lower: -0.2, Upper: 1}}}, order)
	for patience := range 30 {
		solver := activeset.Solver{Hurry: func() bool { patience--; return patience < 0 }}
		solver.Reset(h, order)
		for j, step := range solver.Minimise(make([]float64, order), g, terms) {
			if !(math.Abs(step-terms[j].Nearest(step)) < 1e-12) {
				t.Fatalf("weight %d is %g", j, step)
			}
		}
	}
}

// takeStep moves w, and g with it.
func takeStep(step, h, w, g []float64, terms []penalty.Term) {
	for j, move := range step {
		w[j] = terms[j].Move(w[j], move)
		for k := range g {
			g[k] += h[j*len(g)+k] * move
		}
	}
}

func checkOptimal(t *testing.T, name string, w, g []float64, terms []penalty.Term, tolerance float64) {
	t.Helper()
	for j, term := range terms {
		up, down := g[j]+math.Copysign(float64(term.Abs), w[j]+1e-300), -g[j]-math.Copysign(float64(term.Abs), w[j]-1e-300)
		if w[j] < term.Upper && !(up >= -tolerance) || w[j] > term.Lower && !(down >= -tolerance) {
			t.Errorf("%s: weight %d is %g, with a slope of %g", name, j, w[j], g[j])
		}
	}
}
