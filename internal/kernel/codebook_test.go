package kernel

import (
	"math/rand/v2"
	"testing"
)

func TestCodebook(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		var table [256]float64
		for code := range table {
			table[code] = rng.NormFloat64()
		}
		book := NewCodebook(&table)
		for n := range 300 {
			codes, want, got := make([]byte, n), make([]float64, n), whole(rng, n)
			for i := range codes {
				codes[i] = byte(rng.IntN(256))
				want[i] = table[codes[i]]
			}
			book.Decode(got, codes)
			same(t, "Decode", got, want)
		}
	})
}
