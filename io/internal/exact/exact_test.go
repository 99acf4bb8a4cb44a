package exact

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestSumsAreExactInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	values := make([]float64, 1000)
	total := new(big.Float).SetPrec(precision)
	for k := range values {
		values[k] = math.Ldexp(random.NormFloat64(), random.IntN(200))
		total.Add(total, big.NewFloat(values[k]))
	}
	var forward, backward Sum
	for k, x := range values {
		forward.Add(x)
		backward.Add(values[len(values)-1-k])
	}
	want, _ := total.Float64()
	if forward.Value() != want || backward.Value() != want {
		t.Errorf("the sums are %v and %v, not %v", forward.Value(), backward.Value(), want)
	}
}

func TestRunningSumsAreExact(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var running Running
	var direct, moved Sum
	for k := range 1000 {
		x := math.Ldexp(random.NormFloat64(), random.IntN(400))
		running.Add(x)
		direct.Add(-x)
		if k%300 == 0 {
			running.MoveTo(&moved)
		}
	}
	running.MoveTo(&moved)
	moved.Merge(direct)
	if moved.Value() != 0 {
		t.Errorf("a running sum is off by %v", moved.Value())
	}
	running.Add(math.MaxFloat64)
	running.Add(math.MaxFloat64)
	running.MoveTo(&moved)
	if !math.IsInf(moved.Value(), 1) {
		t.Errorf("after an overflow the sum is %v", moved.Value())
	}
}
