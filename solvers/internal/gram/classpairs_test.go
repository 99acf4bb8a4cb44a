package gram

import (
	"math"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

func TestClassPairsAreTheHessian(t *testing.T) {
	const classes, d = 5, 6
	for _, rowEntries := range []int{2, d} {
		fixture.Run(t, 3, func(rank int) objective.Problem {
			p := fixture.Problem(rank, 2000*rank, d, rowEntries)
			p.Loss, _ = loss.Named("multinomial")
			p.Classes, p.Offsets, p.L2 = classes, nil, 0
			clear(p.Labels)
			return p
		}, func(o *objective.Objective) {
			at := fixture.Point(o, 1, 1)
			probabilities := make([]float64, len(at.Margins))
			o.Sweep(o.All(), func(thread, lo, hi int) { copy(probabilities[lo*o.Stride():], o.Probabilities(at, thread, lo, hi)) })
			pairs := ClassPairs{Shifts: make([]float64, d)}
			pairs.Roots = make([][]float64, classes)
			for k := range classes {
				for i, weight := range o.Weights {
					pairs.Roots[k] = append(pairs.Roots[k], math.Sqrt(weight/o.Weight)*probabilities[i*o.Stride()+k])
				}
			}
			for e := range at.W {
				if e%3 != 0 && e/(d+1) != 2 { // each class lacks other columns, and one has none
					pairs.Entries = append(pairs.Entries, e)
				}
			}
			order := len(pairs.Entries)
			want, curved := make([]float64, order*order), o.Vector()
			for i, e := range pairs.Entries {
				unit := o.Vector()
				unit[e] = 1
				o.Curve(curved, at, unit, math.Inf(1))
				for j := i; j < order; j++ {
					want[i*order+j] = curved[pairs.Entries[j]]
				}
			}
			// There are 60,000 edges.
			for _, c := range []struct{ sample, tolerance float64 }{{1e6, 1e-12}, {10_000, 0.03}} {
				got := make([]float64, order*order)
				pairs.Sample = c.sample
				pairs.Sum(o, got, order)
				fixture.Close(t, "the matrix", c.tolerance, got, want)
			}
		})
	}
}
