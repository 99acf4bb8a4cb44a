package saddle

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
)

const (
	// maxDepth limits the rounds of peeling.
	maxDepth = 6
	// leastPrivateShare is the share of its row's give below which a private column does not count.
	leastPrivateShare = 1e-3
)

// survey finds the columns' means and counts, and the rows' depths. It takes two passes, and two or three more on sparse rows.
func (s *Solver) survey() {
	b := &s.columns
	b.means = slices.Clone(s.sumOverRows(1, func(sum, _ []float64, lo, hi int) { s.X.Accumulate(sum, lo, s.shares[lo:hi]) }))
	s.rows.depths, s.rows.blames = pages.Make[uint8](s.X.Rows()), pages.Make[float64](s.X.Rows())
	if s.X.IsDense() {
		b.counts = slices.Repeat([]float64{float64(s.Rows)}, s.Columns())
		return
	}

	s.drawProjection()
	hashes := pages.Make[float64](s.X.Rows())
	b.counts = slices.Clone(s.sumOverRows(1, func(sum, _ []float64, lo, hi int) {
		s.X.Margins(hashes[lo:hi], lo, s.weights)
		for i := lo; i < hi; i++ {
			hashes[i] += math.E*s.Labels[i] + math.Pi*s.shares[i]*s.Weight
			if s.Offsets != nil {
				hashes[i] -= math.E * s.Offsets[i]
			}
			indices, _ := s.X.Row(i)
			for _, j := range indices {
				sum[j]++
			}
		}
	}))
	s.peel(hashes)
}

// drawProjection gives each column of X a random weight, the same on all ranks, which makes its entries about 1.
func (s *Solver) drawProjection() {
	random := rand.New(rand.NewPCG(0, 0))
	if s.IsSpread() {
		random = rand.New(rand.NewPCG(0, uint64(s.Comm.Rank())))
	}
	for j, square := range s.MeanSquares {
		s.weights[j] = (1 + random.Float64()) * math.Sqrt(inverse(square))
	}
	s.FillBorrowed(s.weights, 1)
}

// peel sets the depths. A row that has a column to itself can be fitted whatever the other rows need. Once those are gone, more
// rows have such a column. A row's depth is how many rounds of that it outlasts. Rows that depend on each other outlast them all.
//
// Rows with the same hash count as one. They have the same label too, so nothing ever sets them against each other.
func (s *Solver) peel(hashes []float64) {
	var left []int
	for i, share := range s.shares {
		if share > 0 {
			left = append(left, i)
		}
	}
	copy(s.weights, s.scales.columns[:s.Columns()])
	s.FillBorrowed(s.weights, 1)
	// For each column, these are the largest hash of the rows that have it, and the largest of minus those.
	extremes := pages.Make[float64](2 * s.X.Columns())
	defer pages.Release(extremes)
	hasNoPrivateColumn := func(i int) bool {
		indices, values := s.X.Row(i)
		for k, j := range indices {
			square := 1.0
			if values != nil {
				square = values[k] * values[k]
			}
			if extremes[2*j] == -extremes[2*j+1] && square*s.weights[j] >= leastPrivateShare*s.scales.gives[i] {
				return false
			}
		}
		return true
	}
	for range maxDepth {
		for e := range extremes {
			extremes[e] = math.Inf(-1)
		}
		for _, i := range left {
			indices, _ := s.X.Row(i)
			for _, j := range indices {
				extremes[2*j], extremes[2*j+1] = max(extremes[2*j], hashes[i]), max(extremes[2*j+1], -hashes[i])
			}
		}
		s.ReduceColumns(extremes, 2, collective.Max)
		s.FillBorrowed(extremes, 2)
		s.Visit(2 * len(left))
		before := len(left)
		left = slices.DeleteFunc(left, func(i int) bool { return !hasNoPrivateColumn(i) })
		for _, i := range left {
			s.rows.depths[i]++
		}
		counts := s.total(float64(len(left)), float64(before))
		if !(counts[0] < 0.9*counts[1]) {
			return
		}
	}
}
