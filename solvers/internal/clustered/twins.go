package clustered

import (
	"math"
	"math/rand/v2"

	"github.com/ringopt/ringopt/internal/kernel"
)

// twins tells which columns are equal once they are divided by their penalties, as the rare words of one document are.
// Under the L1 penalty alone, one of them can have the weight of all.
type twins struct {
	// keys has the leading bits of each column's products with two random vectors.
	keys   []uint64
	firsts map[uint64]struct{}
	roles  []role
}

type role byte

const (
	unasked role = iota
	first
	copycat
)

// newTwins takes two passes over the store, and two rounds.
func newTwins(s *store, random *rand.Rand) twins {
	t := twins{keys: make([]uint64, s.Len()), firsts: map[uint64]struct{}{}, roles: make([]role, s.Len())}
	factors := make([]float64, s.o.X.Rows())
	for range 2 {
		for i := range factors {
			factors[i] = random.Float64()
		}
		if s.o.Weights != nil {
			kernel.Multiply(factors, factors, s.o.Weights)
		}
		products := s.sum(s.Len(), func(_ int, t *tile, sums []float64) { t.multiply(kernel.Plain, sums, 0, factors[t.lo:t.hi]) })
		for slot, product := range products {
			const lostBits, prime = 16, 0x9e3779b97f4a7c15
			t.keys[slot] = t.keys[slot]*prime + math.Float64bits(math.Abs(product)/s.lassos[slot])>>lostBits
		}
	}
	s.visit(s.entries)
	return t
}

// isCopycat reports whether it was asked about a twin of this column before it was first asked about this one.
func (t *twins) isCopycat(slot int) bool {
	if t.roles[slot] == unasked {
		_, isKnown := t.firsts[t.keys[slot]]
		t.roles[slot] = copycat
		if !isKnown {
			t.firsts[t.keys[slot]], t.roles[slot] = struct{}{}, first
		}
	}
	return t.roles[slot] == copycat
}
