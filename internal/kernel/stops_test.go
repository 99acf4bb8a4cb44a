package kernel

import (
	"math/rand/v2"
	"testing"
)

func TestMarkStops(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for separator := range 256 {
			stops := make([]uint64, separator%20)
			text := make([]byte, 64*len(stops))
			for k := range text {
				text[k] = byte(rng.IntN(256))
			}
			MarkStops(stops, text, byte(separator))
			for k, c := range text {
				marked := stops[k/64]>>(k%64)&1 == 1
				if marked != (c == byte(separator) || c <= '\r') {
					t.Fatalf("with the separator %d, whether byte %d is marked is %v", separator, c, marked)
				}
			}
		}
	})
}
