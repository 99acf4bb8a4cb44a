package kernel

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestUpdateAndMultiply(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 40 {
			row, u, v, x, sum := whole(rng, n), whole(rng, n), whole(rng, n), whole(rng, n), whole(rng, n)
			wantRow, wantSum := slices.Clone(row), slices.Clone(sum)
			Axpy(wantRow, 2, u, wantRow)
			Axpy(wantRow, -3, v, wantRow)
			Axpy(wantSum, 5, wantRow, wantSum)
			dot := UpdateAndMultiply(row, 2, u, -3, v, x, sum, 5)
			same(t, "the row", row, wantRow)
			same(t, "the sum", sum, wantSum)
			if dot != Dot(wantRow, x) {
				t.Fatalf("n=%d: the product is %v, want %v", n, dot, Dot(wantRow, x))
			}
		}
	})
}
