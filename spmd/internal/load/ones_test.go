package load

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestMostlyOnesGiveBackAnyRange(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{1, 64, 65, 256, 300} {
		values := slices.Repeat([]float64{1}, n)
		for range n / 8 {
			values[random.IntN(n)] = random.NormFloat64()
		}
		b := &block{}
		a := &arena{book: &codebook{full: true}}
		a.keepValues(b, values)
		if b.mostlyOnes == nil {
			t.Fatalf("%d values are not kept as mostly ones", n)
		}
		for lo := range n + 1 {
			for hi := lo; hi <= n; hi++ {
				got := make([]float64, hi-lo)
				b.copyValues(got, lo)
				if !slices.Equal(got, values[lo:hi]) {
					t.Fatalf("values %d to %d of %d are %v, not %v", lo, hi, n, got, values[lo:hi])
				}
			}
		}
	}
}
