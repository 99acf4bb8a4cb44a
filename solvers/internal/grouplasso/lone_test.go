package grouplasso_test

import (
	"context"
	"math"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/internal/grouplasso"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
)

// followByAuto follows a path on two ranks, by the method that auto picks. It returns that method's name, and F at each step.
func followByAuto(t *testing.T, e *example, path method.Path) (name string, values []float64) {
	err := memory.Run(t.Context(), 2, func(ctx context.Context, comm *collective.Comm) error {
		shard, path := e.shard(comm.Rank(), 2), path
		m, err := solvers.Fastest(ctx, comm, shard, 1)
		if err != nil {
			return err
		}
		path.Each = func(_ int, fit method.Result, _ float64) error {
			if comm.Rank() == 0 {
				name, values = m.Name, append(values, fit.Value)
			}
			return nil
		}
		return m.Follow(ctx, comm, shard, path, method.Options{})
	})
	if err != nil {
		t.Fatal(err)
	}
	return name, values
}

func TestAutoFitsSingleWeightsAsAnL1Penalty(t *testing.T) {
	path := method.Path{L2: []float64{0, 0.001}, L1: []float64{0, 0.002}, GroupL1: []float64{0.02, 0.005}}
	for _, l := range []loss.Loss{loss.Squared(), loss.Hinge(), loss.Multinomial()} {
		for _, groups := range []string{"none", "numbered", "several columns"} {
			e := newTable(l, 300, 6, 12)
			addScales(e)
			addFactors(e)
			e.GroupL1 = 1
			if groups == "none" {
				e.Groups = nil
			}
			if groups == "numbered" {
				for j := range e.Groups {
					e.Groups[j] = int32(-3 * j)
				}
			}
			name, values := followByAuto(t, e, path)
			if (name == grouplasso.Method.Name) != (l.Multiclass || groups == "several columns") {
				t.Errorf("%s, groups: %s: auto picked %s", l.Name, groups, name)
			}
			for step, value := range values {
				e.L2, e.L1, e.GroupL1 = path.L2[step], path.L1[step], path.GroupL1[step]
				want := e.value(e.solve(t, 1, method.Options{}).W)
				if !(math.Abs(value/want-1) < 1e-6) {
					t.Errorf("%s, groups: %s: step %d reached %v, and group-newton %v", l.Name, groups, step, value, want)
				}
			}
		}
	}
}
