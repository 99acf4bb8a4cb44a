package tests

import (
	"math"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/spmd/job"
)

// crossedHousing has labels near 200,000, and features that depend on each other.
const crossedHousing = "tables/housing.csv --label median_house_value --bins longitude,latitude=40 --cross longitude:latitude " +
	"--spline median_income"

// crossedBank has rare levels that separate their rows.
const crossedBank = "tables/bank-additional.csv --label y --cross job:month --cross education:job --spline age,duration"

func TestAwkwardFitsOnRealDataFinish(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, arguments string
		passes          float64
	}{
		{"a negligible lasso", crossedHousing + " --loss squared --l1 0.03/n --l2 0", 30},
		{"a negligible lasso on a piecewise loss", crossedHousing + " --loss squared-epsilon-insensitive --l1 0.03/n --l2 0", 60},
		{"a median on which dual ascent stalls", "tables/housing.csv --label median_house_value --loss quantile", 350},
		{"huber with no penalty", crossedHousing + " --loss huber --l2 0", 200},
		{"a hinge with no penalty and rare levels", "sets/a9a --loss hinge --l2 0", 250},
		{"an extreme quantile with bounds", "sets/space_ga --loss quantile --quantile 0.95 --l2 0 --lower all=0", 200},
		{"a hinge between bounds", crossedBank + " --loss hinge --l2 0 --lower all=-0.1 --upper all=0.1", 250},
		{"a hinge under a tiny ridge", crossedBank + " --loss hinge --class-weight balanced --l2 1e-8/n", 500},
		{"a hinge under a tiny lasso", crossedBank + " --loss hinge --l1 1e-6/n --l2 0", 500},
	} {
		t.Run(c.name, func(t *testing.T) {
			arguments := strings.Fields(c.arguments)
			arguments[0] = testenv.Data(t, arguments[0])
			one := train(t, append(arguments, "--threads", "1")...)
			three := train(t, append(arguments, "-n", "3")...)
			for _, s := range []job.Summary{one, three} {
				if s.Status != "converged" || s.Passes > c.passes {
					t.Errorf("on %d ranks, the status is %s after %.0f passes", s.Ranks, s.Status, s.Passes)
				}
			}
			if !(math.Abs(*one.Objective / *three.Objective - 1) <= 1e-6) {
				t.Errorf("one rank reached %v, and three %v", *one.Objective, *three.Objective)
			}
		})
	}
}
