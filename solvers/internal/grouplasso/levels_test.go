package grouplasso_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
)

// newNestedTable has a category of 1,500 levels, and another that sorts those into 100 regions.
func newNestedTable(l loss.Loss, rows int) *example {
	const levels, regions = 1500, 100
	e := newTable(l, rows, 6, levels, 12)
	for i, row := range e.rows {
		e.rows[i] = append(row, entry{e.columns + (row[5].column-10)%regions, 1})
	}
	e.Groups = append(e.Groups, slices.Repeat([]int32{1}, regions)...)
	e.columns = len(e.Groups)
	return e
}

func TestNestedLevelsTakeFewPasses(t *testing.T) {
	for _, l := range []loss.Loss{loss.Squared(), loss.Poisson(), loss.Quantile(0.3)} {
		for k, v := range variants {
			if v.name == "dense" || l.HasKink() && k%4 != 0 {
				continue
			}
			// The fewer rows are fewer than the columns.
			rows, strength := []int{4000, 600}[k/4%2], []float64{2e-5, 1e-3, 0.01}[k%3]
			t.Run(fmt.Sprint(l.Name, ",", v.name), func(t *testing.T) {
				t.Parallel()
				e := newNestedTable(l, rows)
				e.GroupL1 = strength
				v.apply(e)
				e.L1 /= 100
				r := e.solve(t, 1+k%3, method.Options{Tolerance: 1e-10})
				if r.Passes > 300 || !(math.Abs(e.value(r.W)/r.Value-1) < 1e-12) {
					t.Errorf("it took %.0f passes to an F of %v, which is reported as %v", r.Passes, e.value(r.W), r.Value)
				}
				if !l.HasKink() && !(e.violation(r.W) < 0.01) {
					t.Errorf("the optimality conditions are off by %.2g of the penalty", e.violation(r.W))
				}
			})
		}
	}
}

// The levels of two large categories depend on each other, and the L1 penalty alone tells which of them keep a weight.
func TestALassoThatOutweighsTheGroupsTakesFewPasses(t *testing.T) {
	for _, c := range []struct {
		loss    loss.Loss
		rows    int
		groupL1 float64
	}{{loss.Squared(), 2500, 1e-5}, {loss.Squared(), 2500, 1e-8}, {loss.Poisson(), 1500, 1e-8}} {
		e := newTable(c.loss, c.rows, 1200, 900, 10)
		e.L1, e.GroupL1 = 1e-4, c.groupL1
		e.solve(t, 1, method.Options{MaxPasses: 600})
	}
}
