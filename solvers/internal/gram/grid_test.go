package gram

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// tableOf gives the codes their values in a shuffled order.
func tableOf(value func(level float64) float64) (table [256]float64) {
	for code, level := range rand.New(rand.NewPCG(1, 2)).Perm(256) {
		table[code] = value(float64(level))
	}
	return table
}

func printed(level float64) float64 { return float64(float32(level / 255)) }

func TestFindGrid(t *testing.T) {
	for name, c := range map[string]struct {
		table   [256]float64
		step    float64 // 0 for no grid
		isExact bool
	}{
		"genotypes":    {[256]float64{0, 2, 1}, 1, true},
		"ratings":      {[256]float64{0, 4.5, -1, 2}, 0.5, true},
		"pixels":       {tableOf(func(level float64) float64 { return level / 255 }), 1.0 / 255, true},
		"printed":      {tableOf(printed), 1.0 / 255, false},
		"too many":     {[256]float64{0, 1, 256}, 0, false},
		"uneven":       {tableOf(math.Sqrt), 0, false},
		"nearly zero":  {[256]float64{0, 1, 1e-9}, 0, false},
		"all zero":     {[256]float64{}, 0, false},
		"too large":    {[256]float64{0, 1e200}, 0, false},
		"not a number": {[256]float64{0, 1, math.NaN()}, 0, false},
	} {
		x, _ := matrix.Coded(0, 1, nil, c.table)
		g := findGrid(x)
		if g == nil {
			g = &grid{}
		}
		if math.Abs(g.step-c.step) > 1e-9 || g.isExact != c.isExact {
			t.Errorf("%s: the step is %g, and isExact is %v", name, g.step, g.isExact)
		}
	}
}

// gridShard has a constant column, and one that is far from zero. Rank 0 has no rows, and rank 2 enough for two threads.
func gridShard(rank int, table [256]float64) objective.Problem {
	const columns = 95
	rows, random := []int{0, 151, 4500}[rank], rand.New(rand.NewPCG(3, uint64(rank)))
	highest := byte(slices.Index(table[:], slices.Max(table[:])))
	codes := make([]byte, rows*columns)
	for k := range codes {
		codes[k] = byte(random.IntN(256))
		if k%columns == 5 || k%columns == 6 && random.IntN(50) > 0 {
			codes[k] = highest
		}
	}
	p := fixture.Problem(rank, rows, columns, columns)
	p.X, _ = matrix.Coded(rows, columns, codes, table)
	return p
}

func TestRowsOnAGridHaveTheMomentsOfPlainOnes(t *testing.T) {
	for name, value := range map[string]func(float64) float64{
		"exact": func(level float64) float64 { return (level - 100) / 10 }, "near": printed,
	} {
		fixture.Run(t, 3, func(rank int) objective.Problem { return gridShard(rank, tableOf(value)) }, func(o *objective.Objective) {
			// The weights are equal where they are not zero, until the last rows of rank 2.
			weights := slices.Repeat([]float64{0.3}, o.X.Rows())
			for i := 0; i < len(weights); i += 7 {
				weights[i] = float64(i / 4400)
			}
			shifts, coded := Shifts(o), o.X
			strict, rough := SumMoments(o, shifts, Weights(weights)), SumRoughMoments(o, shifts, Weights(weights))
			some := Block{Columns: []int{5, 6}, Shifts: []float64{1e3, -2}}
			for j := 20; j < 90; j++ {
				some.Columns = append(some.Columns, j)
			}
			Sum(&some, o, o.All(), Weights(weights))
			someCoded := slices.Clone(some.packed)
			usesGrid := some.layout.grid != nil

			o.X = coded.Expanded()
			want := SumMoments(o, shifts, Weights(weights))
			Sum(&some, o, o.All(), Weights(weights))
			if usesGrid != (name == "exact") || rough.IsRough != (name == "near") {
				t.Errorf("%s: the use of the grid is %v, and IsRough is %v", name, usesGrid, rough.IsRough)
			}
			fixture.Close(t, name+" columns", 1e-11, someCoded, some.packed)
			fixture.Close(t, name+" moments", 1e-11, strict.packed, want.packed)
			fixture.Close(t, name+" rough moments", 1e-5, rough.packed, want.packed)
			for j, square := range rough.Squares() {
				if square < want.Squares()[j]*(1-1e-12) {
					t.Errorf("%s: column %d has a square of %v, and a bound of %v", name, j, want.Squares()[j], square)
				}
			}
		})
	}
}
