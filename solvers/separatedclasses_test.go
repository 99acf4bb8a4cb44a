package solvers_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// clouds returns dense rows around a centre for each class. Class k's centre is about spread(k) from the origin.
func clouds(rows, columns, classes int, spread func(k int) float64) objective.Problem {
	random := rand.New(rand.NewPCG(8, uint64(rows)))
	centres := make([]float64, classes*columns)
	for e := range centres {
		centres[e] = spread(e/columns) * random.NormFloat64() / math.Sqrt(float64(columns))
	}
	problem := objective.Problem{Classes: classes, Intercept: true}
	problem.Loss, _ = loss.Named("multinomial")
	var values []float64
	for range rows {
		label, common := random.IntN(classes), random.NormFloat64()
		for j, centre := range centres[label*columns:][:columns] {
			values = append(values, float64(1+j%7)*(centre+common+random.NormFloat64()+3))
		}
		problem.Labels = append(problem.Labels, float64(label))
		problem.Weights = append(problem.Weights, float64(random.IntN(8)))
	}
	problem.X, _ = matrix.Dense(rows, columns, values) // well formed by construction
	return problem
}

// solveDense deals a dense problem's rows to some ranks, of which the first of several gets none. It insists that the solver converges.
func solveDense(t *testing.T, name string, ranks int, whole objective.Problem) (result method.Result) {
	t.Helper()
	m, _ := solvers.Choose(name, false)
	err := memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
		shard := whole
		shard.Labels, shard.Weights = []float64{}, []float64{}
		var values []float64
		for i, label := range whole.Labels {
			if ranks-1-i%max(ranks-1, 1) == comm.Rank() {
				_, row := whole.X.Row(i)
				values = append(values, row...)
				shard.Labels, shard.Weights = append(shard.Labels, label), append(shard.Weights, whole.Weights[i])
			}
		}
		shard.X, _ = matrix.Dense(len(shard.Labels), whole.X.Columns(), values) // well formed by construction
		own, err := m.Run(ctx, comm, shard, method.Options{Threads: 2, MaxPasses: 600})
		if comm.Rank() == 0 {
			result = own
		}
		return err
	})
	if err != nil || result.Status != method.Converged {
		t.Fatalf("%s on %d ranks is %s after %.0f passes, with the error %v", name, ranks, result.Status, result.Passes, err)
	}
	t.Logf("%s on %d ranks took %.0f passes to F = %.10g", name, ranks, result.Passes, result.Value)
	return result
}

// The first classes overlap, and the last can be separated or nearly so.
func TestNearlySeparatedClassesTakeFewPasses(t *testing.T) {
	problem := clouds(1200, 20, 8, func(k int) float64 { return 0.9 * float64(k) })
	for _, l2 := range []float64{0, 1e-10} {
		problem.L2 = l2
		want := solveDense(t, "prox-newton", 1, problem)
		for _, ranks := range []int{1, 3} {
			got := solveDense(t, "bet-newton", ranks, problem)
			if got.Passes > 150 || math.Abs(got.Value/want.Value-1) > 2e-6 {
				t.Errorf("l2 %g on %d ranks: %.0f passes gave %v, and prox-newton %v", l2, ranks, got.Passes, got.Value, want.Value)
			}
		}
	}
}

// The weights are too many for a matrix of all classes to pay.
func TestALassoOfManyDenseWeightsTakesFewPasses(t *testing.T) {
	const rows, columns, classes = 2000, 70, 40
	problem := clouds(rows, columns, classes, func(int) float64 { return 2 })
	problem.L1 = 0.3 / rows
	alone, shared := solveDense(t, "prox-newton", 1, problem), solveDense(t, "prox-newton", 3, problem)
	if max(alone.Passes, shared.Passes) > 120 || math.Abs(alone.Value/shared.Value-1) > 1e-6 {
		t.Errorf("one rank took %.0f passes to %v, and three %.0f to %v", alone.Passes, alone.Value, shared.Passes, shared.Value)
	}
}
