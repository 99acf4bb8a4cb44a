package solvers_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Each row has ten fields, and most levels of the last few occur once.
func TestCountsOnIdsUnderAWeakPenaltyTakeFewPasses(t *testing.T) {
	const rows, fields = 3000, 10
	random := rand.New(rand.NewPCG(6, 6))
	problem := objective.Problem{L2: 0.05 / rows, Intercept: true}
	starts, indices, columns := []int64{0}, []uint32{}, 0
	for i := range rows {
		columns = 0
		for field := range fields {
			levels := 16 << field
			indices = append(indices, uint32(columns+random.IntN(levels)))
			columns += levels
		}
		starts = append(starts, int64(len(indices)))
		problem.Labels = append(problem.Labels, float64(random.IntN(4)))
		problem.Weights = append(problem.Weights, float64(i%3))
		problem.Offsets = append(problem.Offsets, random.NormFloat64()/2)
	}
	var err error
	if problem.X, err = matrix.Sparse(columns, starts, indices, nil); err != nil {
		t.Fatal(err)
	}
	for _, problem.Loss = range []loss.Loss{loss.Poisson(), loss.Tweedie(1.5)} {
		got := solveAlone(t, "bet-newton", problem, method.Options{})
		want := solveAlone(t, "lbfgs", problem, method.Options{})
		if got.Passes > want.Passes/2 || math.Abs(got.Value/want.Value-1) > 2e-6 {
			t.Errorf("%s: %.0f passes gave %v; L-BFGS took %.0f for %v", problem.Loss.Name, got.Passes, got.Value, want.Passes, want.Value)
		}
	}
}
