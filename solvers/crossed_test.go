package solvers_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// workersInFirms returns a rank's share of a panel in which only neighbouring firms share workers. Its number is a time stamp.
func workersInFirms(comm *collective.Comm, l loss.Loss, l2 float64) (objective.Problem, error) {
	const rows, years, firms = 12_000, 4, 601
	const workers = rows / years
	random := rand.New(rand.NewPCG(4, 4))
	problem := objective.Problem{Loss: l, L2: l2, Intercept: true}
	starts, indices, values := []int64{0}, []uint32{}, []float64{}
	for k, i := range random.Perm(rows) {
		x, noise := random.NormFloat64(), random.Float64()
		if k%comm.Size() != comm.Rank() {
			continue
		}
		worker, firm := i/years, i%firms
		indices = append(indices, 0, uint32(1+worker), uint32(1+workers+i%years), uint32(1+workers+years+firm))
		values = append(values, 1e6+x, 1, 1, 1)
		starts = append(starts, int64(len(indices)))
		problem.Labels = append(problem.Labels, math.Exp(x/4+math.Sin(float64(worker*worker))+math.Sin(float64(firm)/50))*(0.5+noise))
	}
	var err error
	problem.X, err = matrix.Sparse(1+workers+years+firms, starts, indices, values)
	return problem, err
}

// Without the factor of the whole Hessian, these take from 460 to over 1,000 passes.
func TestBarelyConnectedCategoriesTakeFewPasses(t *testing.T) {
	m, _ := solvers.Choose("bet-newton", false)
	for _, c := range []struct {
		loss loss.Loss
		l2   float64
	}{{loss.Squared(), 0}, {loss.Poisson(), 1e-8}} {
		var results []method.Result
		for _, layout := range []struct {
			ranks  int
			spread bool
		}{{1, false}, {1, false}, {3, false}, {3, true}} {
			err := memory.Run(t.Context(), layout.ranks, func(ctx context.Context, comm *collective.Comm) error {
				problem, err := workersInFirms(comm, c.loss, c.l2)
				if err == nil && layout.spread {
					problem, _, err = fixture.Spread(ctx, comm, problem)
				}
				if err != nil {
					return err
				}
				result, err := m.Run(ctx, comm, problem, method.Options{Threads: 2, MaxPasses: 100})
				if comm.Rank() == 0 {
					results = append(results, result)
				}
				return err
			})
			if err != nil {
				t.Fatal(err)
			}
			r := results[len(results)-1]
			if r.Status != method.Converged || math.Abs(r.Value/results[0].Value-1) > 1e-6 {
				t.Errorf("%s on %+v is %s at %v after %.0f passes", c.loss.Name, layout, r.Status, r.Value, r.Passes)
			}
		}
		if !slices.Equal(results[0].W, results[1].W) {
			t.Errorf("%s: a second run has other weights", c.loss.Name)
		}
	}
}
