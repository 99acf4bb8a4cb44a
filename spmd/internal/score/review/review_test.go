package review

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// Bins of weighted rows are those that a sort finds among copies of the rows.
func TestBinsAgreeWithASort(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 300 {
		values, weights, copies := []float64{0}, []float64{1}, []float64{0}
		for range trial {
			x, weight := float64(random.IntN(1+trial%40*3)), random.IntN(4)
			values, weights = append(values, x), append(weights, float64(weight))
			copies = append(copies, slices.Repeat([]float64{x}, weight)...)
		}
		slices.Sort(copies)
		count := 1 + trial%11
		for i, bin := range Bins(values, weights, count) {
			var want int32
			for k := 1; k < count && copies[k*(len(copies)-1)/count] < values[i]; k++ {
				want++
			}
			if bin != want {
				t.Fatalf("in trial %d, %v is in bin %d and not %d", trial, values[i], bin, want)
			}
		}
	}
}

// Each cut has the figures of its own threshold, and the cuts are few enough to draw.
func TestCutsAgreeWithCounting(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var o Outcomes
	var scores []float64
	for range 3000 {
		score := max(math.Round(200*random.NormFloat64()), -30) // many rows tie at the bottom
		scores = append(scores, score)
		o.Actual = append(o.Actual, math.Floor(min(max(score/300+random.Float64(), 0), 1)))
		o.Weights = append(o.Weights, float64(random.IntN(3)))
	}
	cuts := o.Curve(scores)
	if len(cuts) < 50 || len(cuts) > 150 || cuts[len(cuts)-1].Share != 1 {
		t.Fatalf("there are %d cuts: %v", len(cuts), cuts)
	}
	for _, cut := range cuts {
		var above, all [2]float64
		for i, score := range scores {
			all[int(o.Actual[i])] += o.Weights[i]
			if score >= cut.Score {
				above[int(o.Actual[i])] += o.Weights[i]
			}
		}
		chosen := above[0] + above[1]
		want := Cut{cut.Score, chosen / (all[0] + all[1]), above[1] / all[1], above[1] / chosen, above[0] / all[0]}
		if cut != want {
			t.Fatalf("got %+v, want %+v", cut, want)
		}
	}
}
