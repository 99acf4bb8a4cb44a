package review

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Bins cuts values into at most count ranges of about equal weight, and returns each value's range.
// Equal values stay together, and a NaN gets the number count. Without weights, the ranges are
// those of scikit-learn's calibration_curve with strategy="quantile".
func Bins(values, weights []float64, count int) []int32 {
	items := make([]weighed, 0, len(values))
	total, unit := 0.0, 1.0
	for i, x := range values {
		weight := weightOf(weights, i)
		if weight > 0 && !math.IsNaN(x) {
			items = append(items, weighed{x, weight})
			total += weight
			unit = min(unit, weight)
		}
	}
	var ranks []float64
	for k := 1; k < count; k++ {
		ranks = append(ranks, float64(k)*(total-unit)/float64(count))
	}
	edges := appendQuantiles(nil, items, 0, ranks, rand.New(rand.NewPCG(1, 1)))
	bins := make([]int32, len(values))
	for i, x := range values {
		bin, _ := slices.BinarySearch(edges, x)
		if math.IsNaN(x) {
			bin = count
		}
		bins[i] = int32(bin)
	}
	return bins
}

type weighed struct{ value, weight float64 }

// appendQuantiles appends, for each of some rising ranks, the least value at which the running weight
// exceeds it. That weight starts at before. It is a quickselect, and so spares the time of a sort.
func appendQuantiles(edges []float64, items []weighed, before float64, ranks []float64, random *rand.Rand) []float64 {
	if len(ranks) == 0 || len(items) == 0 {
		return edges
	}
	pivot := items[random.IntN(len(items))].value
	var below, equal float64
	low, high := 0, len(items)
	for at := 0; at < high; {
		item := items[at]
		switch {
		case item.value < pivot:
			items[at], items[low] = items[low], item
			below += item.weight
			low++
			at++
		case item.value > pivot:
			high--
			items[at], items[high] = items[high], item
		default:
			equal += item.weight
			at++
		}
	}
	first, _ := slices.BinarySearch(ranks, before+below)
	end, _ := slices.BinarySearch(ranks, before+below+equal)
	edges = appendQuantiles(edges, items[:low], before, ranks[:first], random)
	for range end - first {
		edges = append(edges, pivot)
	}
	return appendQuantiles(edges, items[high:], before+below+equal, ranks[end:], random)
}
