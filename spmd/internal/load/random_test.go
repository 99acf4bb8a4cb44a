package load

import (
	"math/rand/v2"
	"testing"
)

// Other numbers would put the rows in another order than earlier versions did.
func TestPCGGivesTheLibrarysNumbers(t *testing.T) {
	ours, library := pcg{high: golden}, rand.NewPCG(golden, 0)
	for k := range 1000 {
		ours = ours.next()
		if ours.number() != library.Uint64() {
			t.Fatalf("number %d differs", k)
		}
	}
}
