package quadratic_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/quadratic"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// withModel calls check on a least-squares problem with correlated columns, of which some repeat and one is constant.
func withModel(t *testing.T, rows, columns int, check func(*objective.Objective, *quadratic.Model)) {
	random := rand.New(rand.NewPCG(uint64(rows), uint64(columns)))
	p := fixture.Problem(0, rows, columns, columns)
	values := make([]float64, rows*columns)
	for i := range rows {
		row, x := values[i*columns:][:columns], 0.0
		for j := range row {
			x = 0.9*x + random.NormFloat64()
			row[j] = x*float64(1+j%4) + float64(100*(j%3))
			if j%7 == 6 {
				row[j] = row[j-3]
			}
			p.Labels[i] += math.Sin(float64(j)) * x
		}
		row[columns/2] = 3
	}
	p.X, _ = matrix.Dense(rows, columns, values)
	p.Loss = loss.Squared()
	fixture.Run(t, 1, func(int) objective.Problem { return p }, func(o *objective.Objective) {
		moments := gram.SumMoments(o, gram.Shifts(o), exact.RowWeights(o))
		check(o, quadratic.NewModel(moments, moments, o.Weight, true))
	})
}

// checkOptimal tests the conditions for a minimum on the rows themselves.
func checkOptimal(t *testing.T, o *objective.Objective, model *quadratic.Model, w []float64) {
	t.Helper()
	at := o.NewPoint()
	copy(at.W, w)
	at.W[len(w)] = model.Intercept(w)
	o.Evaluate(at)
	value := model.Gradient(make([]float64, len(w)), w) + o.Penalty(at.W)
	if math.Abs(value/at.Value-1) > 1e-8 || math.Abs(at.Gradient[len(w)]) > 1e-9 {
		t.Fatalf("the model has %v and the rows %v, with the slope %g in the intercept", value, at.Value, at.Gradient[len(w)])
	}
	for j, term := range exact.Terms(&o.Problem) {
		// A proximal step of length 1 moves no weight at the minimum.
		moved := term.Nearest(term.Abs.Prox(w[j]-at.Gradient[j], 1))
		if !(math.Abs(moved-w[j]) < 1e-7) {
			t.Fatalf("at l2 = %g and l1 = %g, weight %d is %g and has the slope %g", o.L2, o.L1, j, w[j], at.Gradient[j])
		}
	}
}

func TestActiveSetFollowsPaths(t *testing.T) {
	for _, size := range [][2]int{{300, 90}, {40, 90}, {50, 1}} {
		for variant := range 4 {
			withModel(t, size[0], size[1], func(o *objective.Objective, model *quadratic.Model) {
				d := o.Columns()
				if variant >= 2 {
					o.Lower, o.Upper, o.PenaltyFactors = make([]float64, d), make([]float64, d), make([]float64, d)
					for j := range d {
						o.Lower[j], o.Upper[j] = []float64{-0.1, 0, 0.02, math.Inf(-1)}[j%4], []float64{0.3, math.Inf(1), 0.02}[j%3]
						o.PenaltyFactors[j] = float64(j%5) / 2
					}
				}
				set, w, g := quadratic.NewActiveSet(model), o.Vector(), make([]float64, d)
				o.Confine(w)
				for _, strength := range []float64{100, 10, 3, 1, 0.9, 0.1, 1e-4, 5, 1e-2} {
					o.L1, o.L2 = strength, strength*float64(variant%2)
					model.Gradient(g, w[:d])
					if !set.Minimise(exact.Terms(&o.Problem), w[:d], g, nil) {
						t.Errorf("%v, variant %d: not settled at %g", size, variant, strength)
					}
					checkOptimal(t, o, model, w[:d])
				}
			})
		}
	}
}

func TestRidgePathSolvesEveryStrength(t *testing.T) {
	for _, columns := range []int{1, 2, 3, 50} {
		withModel(t, 120, columns, func(o *objective.Objective, model *quadratic.Model) {
			ridges := slices.Clone(o.PenaltyScales)
			for j := range ridges {
				ridges[j] *= ridges[j]
			}
			path, w := quadratic.NewRidgePath(model, ridges), make([]float64, columns)
			for _, o.L2 = range []float64{1e3, 1, 1e-4} {
				path.Solve(w, o.L2)
				checkOptimal(t, o, model, w)
			}
		})
	}
}
