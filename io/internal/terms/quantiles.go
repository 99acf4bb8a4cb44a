package terms

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
)

const (
	// maxBuckets bounds a sketch. A column with at most so many distinct numbers is counted exactly.
	maxBuckets = 8192
	// maxPending is how many numbers may wait before they are counted.
	maxPending = 1 << 16
)

// A sketch finds the quantiles of a column. It counts the numbers in buckets, each of which holds
// those that agree in all but their last Shift bits. Shift is the least that leaves at most
// maxBuckets in use. So the result depends on the numbers alone, and not on their order or division.
type sketch struct {
	Shift   uint
	Buckets map[uint64]*bucket
	// Pending has numbers that are not counted yet. The sketch of one frame leaves that to the merged one.
	Pending []float64
	Missing int64
}

type bucket struct {
	Rows     int64
	Min, Max float64
}

func (s *sketch) add(x float64) {
	s.Pending = append(s.Pending, x+0) // which turns -0 into 0
	if len(s.Pending) == maxPending {
		s.flush()
	}
}

func (s *sketch) flush() {
	s.countAll(s.Pending)
	s.Pending = s.Pending[:0]
}

func (s *sketch) countAll(numbers []float64) {
	for _, x := range numbers {
		s.count(bucket{Rows: 1, Min: x, Max: x})
		s.coarsen()
	}
}

// count adds the rows of a bucket that is no wider than those of s.
func (s *sketch) count(b bucket) {
	key := math.Float64bits(b.Min) >> s.Shift
	known := s.Buckets[key]
	if known != nil {
		*known = bucket{Rows: known.Rows + b.Rows, Min: min(known.Min, b.Min), Max: max(known.Max, b.Max)}
		return
	}
	if s.Buckets == nil {
		s.Buckets = map[uint64]*bucket{}
	}
	s.Buckets[key] = new(b)
}

// coarsen widens the buckets until there are few enough.
func (s *sketch) coarsen() {
	if len(s.Buckets) <= maxBuckets {
		return
	}
	keys := slices.Sorted(maps.Keys(s.Buckets))
	more := uint(0)
	for len(keys) > maxBuckets {
		for k := range keys {
			keys[k] >>= 1
		}
		keys = slices.Compact(keys)
		more++
	}
	s.setShift(s.Shift + more)
}

func (s *sketch) setShift(shift uint) {
	old := s.Buckets
	s.Shift, s.Buckets = shift, make(map[uint64]*bucket, len(old))
	for _, b := range old {
		s.count(*b)
	}
}

func (s *sketch) merge(other *sketch) {
	s.Missing += other.Missing
	if other.Shift > s.Shift {
		s.setShift(other.Shift)
	}
	for _, b := range other.Buckets {
		s.count(*b)
	}
	s.coarsen()
	s.countAll(other.Pending)
}

// A histogram is the buckets of a sketch, in rising order. It has at least one.
type histogram []bucket

// histogram takes a column without numbers to have a single 0.
func (s *sketch) histogram() (h histogram) {
	s.flush()
	for _, b := range s.Buckets {
		h = append(h, *b)
	}
	if h == nil {
		return histogram{{Rows: 1}}
	}
	slices.SortFunc(h, func(a, b bucket) int { return cmp.Compare(a.Min, b.Min) })
	return h
}

func (h histogram) min() float64 { return h[0].Min }
func (h histogram) max() float64 { return h[len(h)-1].Max }

func (h histogram) rows() (rows int64) {
	for _, b := range h {
		rows += b.Rows
	}
	return rows
}

func (h histogram) median() float64 {
	left := (h.rows() + 1) / 2
	for _, b := range h {
		left -= b.Rows
		if left <= 0 {
			return b.Min
		}
	}
	return h.max()
}

// moments returns the mean and the standard deviation, with each bucket's rows at its middle.
// The deviation of a constant is given as 1, so that it can be divided by.
func (h histogram) moments() (mean, deviation float64) {
	if len(h) == 1 {
		return h.min(), 1
	}
	rows := float64(h.rows())
	for _, b := range h {
		mean += float64(b.Rows) / rows * (b.Min + b.Max) / 2
	}
	for _, b := range h {
		deviation = math.Hypot(deviation, math.Sqrt(float64(b.Rows)/rows)*((b.Min+b.Max)/2-mean))
	}
	return mean, max(deviation, math.SmallestNonzeroFloat64)
}

// edges divides the numbers into at most so many bins, and returns where each but the first starts.
// The bins have about equal rows, except that a frequent value counts for no more than one bin.
// Otherwise a column that is mostly zeros would have no bins left for its other values.
func (h histogram) edges(bins int) (edges []float64) {
	limit := h.binRows(bins)
	before, previous := 0.0, 0
	for k, b := range h {
		rows := min(float64(b.Rows), limit)
		bin := min(int((before+rows/2)/limit), bins-1)
		if k > 0 && bin > previous {
			edges = append(edges, roundest(h[k-1].Max, b.Min))
		}
		before += rows
		previous = bin
	}
	return edges
}

// binRows returns the rows of one bin, if each bucket with more than that fills just one.
func (h histogram) binRows(bins int) float64 {
	if len(h) <= bins {
		return 1
	}
	counts := make([]int64, len(h))
	for k, b := range h {
		counts[k] = b.Rows
	}
	slices.Sort(counts)
	rows := h.rows()
	for last := len(counts) - 1; counts[last]*int64(bins) > rows; last-- {
		rows -= counts[last]
		bins--
	}
	return float64(rows) / float64(bins)
}

// roundest returns a number with few digits that is above low, and at most high.
func roundest(low, high float64) float64 {
	for digits := 1; digits < 17; digits++ {
		x := rounded(high, digits)
		if x > low && x <= high {
			return x
		}
	}
	return high
}

// rounded returns x with so many significant digits.
func rounded(x float64, digits int) float64 {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', digits-1, 64), 64)
	return short
}

// appendNumber writes a number with as few digits as identify it, as package table does.
func appendNumber(text []byte, x float64) []byte {
	size := math.Abs(x)
	if size >= 1e-4 && size < 1e21 {
		return strconv.AppendFloat(text, x, 'f', -1, 64)
	}
	return strconv.AppendFloat(text, x+0, 'g', -1, 64)
}

func formatNumber(x float64) string { return string(appendNumber(nil, x)) }
