package solvers_test

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Three such pairs, and no penalty. The fit must not take the lost differences for rounding error, and end early.
func TestUnpenalisedFitFindsTheDifferencesOfLargeColumns(t *testing.T) {
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 3))
		p := &writtenOut{Problem: objective.Problem{Loss: loss.Squared(), Intercept: true}}
		var truth float64 // F at the weights that made the labels
		for range 1000 {
			noise := random.NormFloat64()
			row, label := []float64{}, noise
			for _, longest := range []float64{100, 1000, 3000} {
				start, share := float64(random.Int64N(1e11)), random.Float64()
				row, label = append(row, start, start+share*longest), label+share*longest/100
			}
			p.rows, p.Labels = append(p.rows, row), append(p.Labels, label)
			p.Weights, p.Offsets = append(p.Weights, 1), append(p.Offsets, 0)
			truth += noise * noise / 2000
		}
		_, result, err := p.fit(t, "exact-newton", exactLayout{ranks: 1})
		if err != nil || result.Status == method.Converged && result.Value > truth {
			t.Errorf("seed %d: %s at F = %g, above %g: %v", seed, result.Status, result.Value, truth, err)
		}
	}
}

// The label depends on the difference of two times, which the columns' products have lost. A small budget must not keep
// the fit from going on by other steps.
func TestExactStepsGiveWayOnNearlyEqualColumns(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	p := &writtenOut{Problem: objective.Problem{Loss: loss.Squared(), Intercept: true, L1: 1e-3}}
	for range 1000 {
		start, duration, other := float64(random.Int64N(1e10)), float64(random.IntN(1000)), random.Float64()
		p.rows = append(p.rows, []float64{start, start + duration, other})
		p.Labels = append(p.Labels, duration/100+other+random.NormFloat64())
		p.Weights, p.Offsets = append(p.Weights, 1), append(p.Offsets, 0)
	}
	err := memory.Run(t.Context(), 2, func(ctx context.Context, comm *collective.Comm) error {
		mine, err := p.shard(comm, false)
		if err != nil {
			return err
		}
		exactNewton, err := solvers.Check("exact-newton", mine, nil)
		if err != nil {
			return err
		}
		result, err := exactNewton.Run(ctx, comm, mine, method.Options{MaxPasses: 150})
		if result.Status != method.Converged {
			t.Errorf("%s after %.0f passes, at F = %g: %s", result.Status, result.Passes, result.Value, result.Reason)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
