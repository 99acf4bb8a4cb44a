package matrix

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/internal/pages"
)

func TestALimitChangesNoProductAndKeepsShuffledRowsTogether(t *testing.T) {
	const rows, columns = 30_001, 7
	random := rand.New(rand.NewPCG(1, 2))
	values, indices, starts := make([]float64, rows*columns), make([]uint32, rows*columns), make([]int64, rows+1)
	for k := range values {
		values[k], indices[k], starts[k/columns+1] = random.NormFloat64(), uint32(k%columns), int64(k+1)
	}
	dense, _ := Dense(rows, columns, values)
	sparse, _ := Sparse(columns, starts, indices, values)
	products := func() (all []float64) {
		for _, m := range []*Matrix{dense, sparse} {
			margins, sum := make([]float64, 4*(rows-3)), make([]float64, 4*columns)
			m.Margins(margins[:rows-3], 3, values)
			m.Accumulate(sum, 3, values[:rows-3])
			m.Products(margins, 3, values, 4)
			m.AccumulateProducts(sum, 3, margins, 4)
			all = slices.Concat(all, margins, sum)
		}
		return all
	}
	want := products()
	_, spill, err := pages.Open(t.Context(), 4<<20, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer spill.Close()
	if !slices.Equal(products(), want) {
		t.Error("the products changed")
	}

	var listed []int32
	for row := int32(0); row < rows; row += 3 {
		listed = append(listed, row)
	}
	shuffled := slices.Clone(listed)
	Shuffle(dense, random, shuffled)
	leaps := 0
	for k := 1; k < len(shuffled); k++ {
		if max(shuffled[k]-shuffled[k-1], shuffled[k-1]-shuffled[k]) > rows/20 {
			leaps++
		}
	}
	if leaps == 0 || leaps > 30 || !slices.Equal(slices.Sorted(slices.Values(shuffled)), listed) {
		t.Errorf("the order has %d leaps, or other rows", leaps)
	}
}
