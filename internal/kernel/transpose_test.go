package kernel

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTranspose(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for range 300 {
			rows, columns := rng.IntN(20), rng.IntN(80)
			srcStride, dstStride := columns+rng.IntN(3), rows+rng.IntN(3)
			src, dst := whole(rng, rows*srcStride), whole(rng, columns*dstStride)
			want := slices.Clone(dst)
			for e := range rows * columns {
				want[e%columns*dstStride+e/columns] = src[e/columns*srcStride+e%columns]
			}
			Transpose(dst, dstStride, src, srcStride, rows, columns)
			same(t, "Transpose", dst, want)
		}
	})
}
