package grouplasso_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
)

// randomTable mixes the variants at any strength. It may have more columns than rows, a group that
// repeats another, and a group that no row has.
func randomTable(random *rand.Rand) (e *example, description string) {
	losses := loss.All()
	l := losses[random.IntN(len(losses))]
	rows, levels := []int{30, 300, 1500}[random.IntN(3)], []int{4, 40, 1200}[random.IntN(3)]
	e = newTable(l, rows, 6, levels)
	e.GroupL1 = math.Pow(10, -4*random.Float64())
	description = fmt.Sprintf("%s,%dx%d,%.2g", l.Name, rows, levels, e.GroupL1)
	if random.IntN(3) == 0 {
		description += ",repeated"
		for i, row := range e.rows {
			e.rows[i] = append(row, entry{e.columns + row[4].column - 4, 1})
		}
		e.Groups = slices.Concat(e.Groups, slices.Repeat([]int32{1}, 6), []int32{2, 2})
		e.columns = len(e.Groups)
	}
	for _, v := range variants[1 : len(variants)-1] {
		if random.IntN(4) == 0 {
			v.apply(e)
			description += "," + v.name
		}
	}
	return e, description
}

func TestRandomTablesConverge(t *testing.T) {
	trials := uint64(12)
	if testenv.Long() {
		trials = 300
	}
	for seed := range trials {
		e, description := randomTable(rand.New(rand.NewPCG(seed, 4)))
		t.Run(fmt.Sprint(seed, ",", description), func(t *testing.T) {
			t.Parallel()
			one, three := e.solve(t, 1, method.Options{}), e.solve(t, 3, method.Options{})
			if max(one.Passes, three.Passes) > 200 {
				t.Errorf("one rank took %.0f passes, and three %.0f", one.Passes, three.Passes)
			}
			if !(math.Abs(e.value(one.W)/e.value(three.W)-1) <= max(one.Gap, three.Gap)+1e-12) {
				t.Errorf("one rank reached %v within %.2g, and three %v within %.2g", one.Value, one.Gap, three.Value, three.Gap)
			}
		})
	}
}
