package design

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// A variable is a column, a part of a date or a small cross, with its values in a few bins.
type variable struct {
	// factor is how a cross names the variable. For an amount, a size must follow it.
	factor  string
	columns []int
	// isAmount tells that a cross can take the variable as a line or as a spline. hasCategory tells that hashing applies to its crosses.
	isAmount, hasCategory bool
	// bins has each row's bin, from 0 to count-1.
	bins  []uint8
	count int
	// places is set if the bins have an order. It has each one's mean rank, from -1 to 1, and 0 for that of missing values.
	places []float64
	// hasMissing tells that the last of such bins is that of missing values.
	hasMissing bool
}

func (v *variable) isMissing(row int32) bool { return v.hasMissing && int(v.bins[row]) == v.count-1 }

// A pair of variables is screened in pairBins for each amount, and a single one in fineBins. No variable has more than those, and a bin
// for missing values.
const pairBins, fineBins = 8, 32

// binAmounts returns a variable with about equal rows in so many bins. A value never lies in two.
func binAmounts(values []float64, count int) *variable {
	const enoughForQuantiles = 4096
	var sorted []float64
	for _, x := range values {
		if len(sorted) < enoughForQuantiles && !math.IsNaN(x) {
			sorted = append(sorted, x)
		}
	}
	slices.Sort(sorted)
	v := &variable{bins: make([]uint8, len(values))}
	var tops []float64
	hasFewValues := len(slices.Compact(slices.Clone(sorted))) <= count
	for start := 0; start < len(sorted); {
		end := start + 1
		if !hasFewValues {
			end = start + max((len(sorted)-start)/(count-len(tops)), 1)
		}
		top := sorted[end-1]
		end = sort.Search(len(sorted), func(k int) bool { return sorted[k] > top })
		tops = append(tops, top)
		v.places = append(v.places, float64(start+end)/float64(len(sorted))-1)
		start = end
	}
	v.count = len(tops)
	for i, x := range values {
		bin, _ := slices.BinarySearch(tops[:max(len(tops)-1, 0)], x)
		if math.IsNaN(x) {
			bin, v.count, v.hasMissing = len(tops), len(tops)+1, true
		}
		v.bins[i] = uint8(bin)
	}
	v.places = append(v.places, 0)[:v.count]
	return v
}

// numberLevels gives each distinct value a code, and the missing value one too.
func numberLevels(values []float64) (codes []int32, count int) {
	known := map[uint64]int32{}
	codes = make([]int32, len(values))
	for i, x := range values {
		key := math.Float64bits(x)
		if math.IsNaN(x) {
			key = math.MaxUint64
		}
		code, ok := known[key]
		if !ok {
			code = int32(len(known))
			known[key] = code
		}
		codes[i] = code
	}
	return codes, len(known)
}

// binLevels returns a variable with a bin for each of the most frequent values, and one for all others.
func binLevels(values []float64) *variable {
	codes, count := numberLevels(values)
	rows, byRows := make([]int, count), make([]int, count)
	for _, code := range codes {
		rows[code]++
	}
	for code := range byRows {
		byRows[code] = code
	}
	slices.SortStableFunc(byRows, func(a, b int) int { return cmp.Compare(rows[b], rows[a]) })
	binOf := make([]uint8, count)
	for place, code := range byRows {
		binOf[code] = uint8(min(place, fineBins))
	}
	v := &variable{bins: make([]uint8, len(values)), count: min(count, fineBins+1)}
	for i, code := range codes {
		v.bins[i] = binOf[code]
	}
	return v
}

// mostJoinedBins bounds a cross of two groupings that may be crossed again.
const mostJoinedBins = 64

// join returns the variable of a cross of two groupings, or nil if it would be too large.
func join(a, b *variable) *variable {
	isSimple := len(a.columns) == 1 && len(b.columns) == 1 && a.places == nil && b.places == nil
	if !isSimple || a.count*b.count > mostJoinedBins {
		return nil
	}
	v := &variable{
		factor: a.factor + ":" + b.factor, columns: slices.Concat(a.columns, b.columns), hasCategory: a.hasCategory || b.hasCategory,
		bins: make([]uint8, len(a.bins)), count: a.count * b.count,
	}
	for i := range v.bins {
		v.bins[i] = a.bins[i]*uint8(b.count) + b.bins[i]
	}
	return v
}
