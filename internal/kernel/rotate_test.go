package kernel

import (
	"math/rand/v2"
	"testing"
)

func TestRotate(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 20 {
			dst, x, y := whole(rng, n), whole(rng, n), whole(rng, n)
			wantDst, wantY := make([]float64, n), make([]float64, n)
			for i := range n {
				wantDst[i], wantY[i] = 3*x[i]+2*y[i], 3*y[i]-2*x[i]
			}
			Rotate(dst, x, y, 3, 2)
			same(t, "dst", dst, wantDst)
			same(t, "y", y, wantY)
		}
	})
}
