package elimination

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/internal/kernel"
)

var generous = Limits{Entries: 1 << 24, Cost: 1e10, Threads: 2}

// laplacian returns that of a graph, plus a small diagonal. Each node has so many edges to the nodes that neighbour picks.
func laplacian(order, edges int, neighbour func(random *rand.Rand, j int) int) *Matrix {
	random := rand.New(rand.NewPCG(1, uint64(order)))
	rows := make([]Row, order)
	add := func(j, k int, value float64) {
		rows[j].Columns = append(rows[j].Columns, uint32(k))
		rows[j].Values = append(rows[j].Values, value)
	}
	for j := range order {
		add(j, j, 1e-3)
		for range edges {
			k, weight := neighbour(random, j), random.Float64()
			add(j, k, -weight)
			add(k, j, -weight)
			add(j, j, weight)
			add(k, k, weight)
		}
	}
	return Build(order, 2, math.MaxInt64, func(j uint32, sum *Sum) { sum.AddRow(1, rows[j], 0) })
}

func (m *Matrix) times(x []float64) []float64 {
	product := make([]float64, len(x))
	for j, row := range m.Rows {
		product[j] = m.Diagonal[j] * x[j]
		for k, column := range row.Columns {
			product[j] += row.Values[k] * x[column]
		}
	}
	return product
}

func waves(n int, speed float64) []float64 {
	x := make([]float64, n)
	for j := range x {
		x[j] = math.Sin(speed * float64(j*j))
	}
	return x
}

func solved(f *Factor, g []float64) []float64 {
	x := slices.Clone(g)
	f.Solve(x)
	return x
}

func TestAnExactFactorInvertsTheMatrix(t *testing.T) {
	for name, m := range map[string]*Matrix{
		"one row":  laplacian(1, 0, nil),
		"diagonal": laplacian(5000, 0, nil),
		"ring":     laplacian(9000, 3, func(r *rand.Rand, j int) int { return (j + r.IntN(9)) % 9000 }),
		"crossed":  laplacian(6000, 4, func(r *rand.Rand, _ int) int { return r.IntN(200) }),
		"cliques":  laplacian(6000, 30, func(r *rand.Rand, j int) int { return j/60*60 + r.IntN(60) }),
	} {
		f, err := Exact(m, generous)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want := waves(len(m.Rows), 1)
		want[0] = 1
		g := m.times(want)
		got := solved(f, g)
		for j := range got {
			if !(math.Abs(got[j]-want[j]) < 1e-8) {
				t.Fatalf("%s: entry %d is %v, not %v", name, j, got[j], want[j])
			}
		}
		norm := f.SquaredNorm(slices.Clone(g))
		if !(math.Abs(norm/kernel.Dot(g, want)-1) < 1e-9) {
			t.Errorf("%s: the squared norm is %v, not %v", name, norm, kernel.Dot(g, want))
		}
		alone, _ := Exact(m, Limits{Entries: generous.Entries, Cost: generous.Cost, Threads: 1})
		if !slices.Equal(solved(alone, g), got) {
			t.Errorf("%s: one thread gives other bits", name)
		}
	}
}

func TestAFactorKeepsToItsLimits(t *testing.T) {
	const order = 8000
	tangle := laplacian(order, 10, func(r *rand.Rand, _ int) int { return r.IntN(order) })
	if _, err := Exact(tangle, Limits{Entries: 1 << 19, Cost: 1e12, Threads: 1}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("with little memory, the error is %v", err)
	}
	if _, err := Exact(tangle, Limits{Entries: 1 << 40, Cost: 1e6, Threads: 1}); !errors.As(err, new(CostError)) {
		t.Errorf("with little time, the error is %v", err)
	}
	if _, err := Approximate(tangle, generous); !errors.Is(err, ErrTooLarge) {
		t.Errorf("with no short rows, the error is %v", err)
	}
}

// Most nodes hang on to a tangle of 2,000.
func TestAnApproximateFactorIsSymmetricAndNeverOvershoots(t *testing.T) {
	m := laplacian(20_000, 2, func(r *rand.Rand, _ int) int { return r.IntN(2000) })
	f, err := Approximate(m, generous)
	if err != nil {
		t.Fatal(err)
	}
	x, y := waves(len(m.Rows), 1), waves(len(m.Rows), 2)
	xy, yx := kernel.Dot(x, solved(f, y)), kernel.Dot(y, solved(f, x))
	if !(math.Abs(xy/yx-1) < 1e-9) {
		t.Errorf("the products are %v and %v", xy, yx)
	}
	g := m.times(x)
	share := f.SquaredNorm(slices.Clone(g)) / kernel.Dot(g, x)
	if !(0.9 < share && share < 1) {
		t.Errorf("the squared norm is %v of the true one", share)
	}
}
