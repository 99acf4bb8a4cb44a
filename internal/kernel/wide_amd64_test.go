package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// Ranks on different processors may work together only because of this.
func TestAVX512GivesTheBitsOfAVX2(t *testing.T) {
	defer func(before set) { active = before }(active)
	sets := available()
	if len(sets) < 3 {
		t.Skip("this processor has no AVX-512")
	}
	for seed := range uint64(400) {
		active = sets[1]
		want := resultsOfWideKernels(seed)
		active = sets[2]
		for name, got := range resultsOfWideKernels(seed) {
			if !slices.EqualFunc(got, want[name], func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }) {
				t.Fatalf("seed %d: %s gives\n%v, and with AVX2\n%v", seed, name, got, want[name])
			}
		}
	}
}

func resultsOfWideKernels(seed uint64) map[string][]float64 {
	rng := rand.New(rand.NewPCG(seed, 3))
	numbers := func(n int) []float64 {
		x := make([]float64, n)
		for i := range x {
			x[i] = rng.NormFloat64() * math.Pow(10, 5*rng.Float64()-2.5)
		}
		return x
	}
	rows := 1 + rng.IntN(40)
	z := numbers(rows)
	results := map[string][]float64{}
	result := func(name string, n int) []float64 {
		results[name] = numbers(n)
		return results[name]
	}
	Logistic(result("value", rows), result("slope", rows), result("curvature", rows), z, slices.Repeat([]float64{-1}, rows))
	active.exp(result("exp", rows), 0.5, z)
	active.log(result("log", rows), results["exp"])
	active.aboveTangents(result("above tangents", rows), numbers(rows), 0.5, z, results["exp"])
	results["decay"] = slices.Clone(results["value"][:rows&^3])
	Decay(results["decay"])

	const side = 3 * IntegerStrip
	rough := NewRoughPanel(40, side)
	for i := range rows {
		rough.Pack(i, numbers(side), numbers(side))
	}
	Gram(result("gram", side*side), side, -1, numbers(rows*side), rows, rows)
	rough.Gram(result("rough gram", side*side), side, rows)
	return results
}
