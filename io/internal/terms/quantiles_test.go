package terms

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// sketchOf merges the sketches of some pieces.
func sketchOf(numbers []float64, piece int) histogram {
	var whole sketch
	for chunk := range slices.Chunk(numbers, piece) {
		var part sketch
		for _, x := range chunk {
			part.add(x)
		}
		part.flush()
		whole.merge(&part)
	}
	return whole.histogram()
}

func TestQuantilesAreCloseAndIgnoreTheOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, draw := range map[string]func() float64{
		"normal":     random.NormFloat64,
		"long tail":  func() float64 { return math.Exp(8 * random.NormFloat64()) },
		"timestamps": func() float64 { return 1.7e9 + 1000*random.Float64() },
	} {
		numbers := []float64{-1e12}
		for len(numbers) < 30_000 {
			numbers = append(numbers, draw())
		}
		h := sketchOf(numbers, 700)
		slices.Sort(numbers)
		if !slices.Equal(h, sketchOf(numbers, 20_000)) {
			t.Errorf("%s: the order of the rows changes the histogram", name)
		}
		edges := h.edges(10)
		for k := range 9 {
			below, _ := slices.BinarySearch(numbers, edges[k])
			if math.Abs(float64(below)-3000*float64(k+1)) > 60 {
				t.Errorf("%s: edge %d has %d rows below it", name, k, below)
			}
		}
	}
}

func TestAFrequentValueTakesOneBin(t *testing.T) {
	numbers := make([]float64, 900)
	for x := range 90 {
		numbers = append(numbers, float64(x+1))
	}
	edges := sketchOf(numbers, 100).edges(4)
	if !slices.Equal(edges, []float64{1, 31, 61}) {
		t.Errorf("the edges are %v", edges)
	}
}

// Marsden's identity: B-splines add up to 1, and those of degree 3 give back x and its cube.
func TestSplinesReproducePolynomials(t *testing.T) {
	slot := factorSlot{&Entry{Numbers: map[string][]float64{}}, 0}
	slot.set("knots", -1, 0, 0.1, 2, 7)
	slot.set("degree", 3)
	b, err := loadSpline(slot)
	if err != nil {
		t.Fatal(err)
	}
	knots := b.(*spline).knots
	for x := -2.0; x < 9; x += 0.25 {
		var one, same, cube float64
		s := b.at(x)
		for k, value := range s.value[:s.count] {
			inner := knots[s.function[k]+1:]
			one += value
			same += value * (inner[0] + inner[1] + inner[2]) / 3
			cube += value * inner[0] * inner[1] * inner[2]
		}
		want := min(max(x, -1), 7)
		if math.Abs(one-1)+math.Abs(same-want)+math.Abs(cube-want*want*want) > 1e-12 {
			t.Errorf("at %v the sums are %v, %v and %v", x, one, same, cube)
		}
	}
}
