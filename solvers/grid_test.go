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

// pixelShard has values k/255 with errors of up to 5e-5. On the grid, column 2 is the sum of the first two, and column 3
// is constant. The labels depend on those columns' errors too, as much as hidden says. Rank 1 has no rows.
func pixelShard(rank int, p objective.Problem, hidden float64, coded bool) objective.Problem {
	const columns = 70
	rows, random := []int{700, 0, 500}[rank], rand.New(rand.NewPCG(7, uint64(rank)))
	var table [256]float64
	for level := range 255 {
		table[level] = float64(level) / 255 * (1 + 5e-5*math.Sin(float64(level*level)))
	}
	table[255] = 1
	codes := make([]byte, rows*columns)
	for i := range rows {
		row := codes[i*columns:][:columns]
		for j := range row {
			row[j] = byte(random.IntN(128))
		}
		row[2], row[3] = row[0]+row[1], 200
		missed := table[row[2]] - table[row[0]] - table[row[1]]
		p.Labels = append(p.Labels, 5+table[row[0]]-table[row[9]]+hidden*missed+random.NormFloat64()/10)
	}
	p.X, _ = matrix.Coded(rows, columns, codes, table)
	if !coded {
		p.X = p.X.Expanded()
	}
	p.Loss, p.Intercept = loss.Squared(), true
	return p
}

func TestLeastSquaresNearAGridReachesTheOptimumOfTheTrueValues(t *testing.T) {
	for name, c := range map[string]struct {
		problem        objective.Problem
		hidden, passes float64
	}{
		"lasso":      {objective.Problem{L1: 1e-4}, 0, 5},
		"ridge":      {objective.Problem{L2: 1e-4}, 0, 4},
		"tiny ridge": {objective.Problem{L2: 1e-14}, 1e4, 9},
		"tiny lasso": {objective.Problem{L1: 1e-8}, 1e4, 20},
		"no penalty": {objective.Problem{}, 1e4, 12},
	} {
		fit := func(coded bool) (result method.Result) {
			err := memory.Run(t.Context(), 3, func(ctx context.Context, comm *collective.Comm) error {
				problem := pixelShard(comm.Rank(), c.problem, c.hidden, coded)
				chosen, err := solvers.Select(ctx, comm, "exact-newton", problem, method.Options{})
				if err != nil {
					return err
				}
				r, err := chosen.Method.Run(ctx, comm, problem, method.Options{})
				if comm.Rank() == 0 {
					result = r
				}
				return err
			})
			if err != nil || result.Status != method.Converged {
				t.Fatalf("%s: %s, as %s (%v)", name, result.Status, result.Reason, err)
			}
			return result
		}
		got, want := fit(true), fit(false)
		if math.Abs(got.Value/want.Value-1) > 1e-6 || got.Passes > c.passes {
			t.Errorf("%s: %v after %.0f passes, and %v on plain rows", name, got.Value, got.Passes, want.Value)
		}
	}
}
