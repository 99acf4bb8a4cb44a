package gram

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Sparse rows have 7 entries, which reaches both the groups of four and the rest.
const columns, entries = 28, 7

var layouts = []string{"dense", "coded", "sparse", "ones"}

// shard returns random rows in a layout. Rank 0 has none, and rank 2 enough for two threads.
func shard(layout string, rank int) objective.Problem {
	rows := []int{0, 150, 3000}[rank]
	if layout == "dense" {
		return fixture.Problem(rank, rows, columns, columns)
	}
	p := fixture.Problem(rank, rows, columns, entries)
	switch layout {
	case "coded":
		random := rand.New(rand.NewPCG(1, uint64(rank)))
		codes := make([]byte, rows*columns)
		for k := range codes {
			codes[k] = byte(random.IntN(3))
		}
		p.X, _ = matrix.Coded(rows, columns, codes, [256]float64{0, 1.5, -2})
	case "ones":
		starts, all := []int64{0}, []uint32{}
		for i := range rows {
			indices, _ := p.X.Row(i)
			all = append(all, indices...)
			starts = append(starts, int64(len(all)))
		}
		p.X, _ = matrix.Sparse(columns, starts, all, nil)
	}
	return p
}

// eachLayout runs a check on three ranks, with row weights of which every fifth is 0.
func eachLayout(t *testing.T, layouts []string, check func(t *testing.T, o *objective.Objective, weights []float64)) {
	for _, layout := range layouts {
		t.Run(layout, func(t *testing.T) {
			fixture.Run(t, 3, func(rank int) objective.Problem { return shard(layout, rank) }, func(o *objective.Objective) {
				weights := slices.Clone(o.Weights)
				for i := 0; i < len(weights); i += 5 {
					weights[i] = 0
				}
				check(t, o, weights)
			})
		})
	}
}

// naive returns the sum of weight * v v' over all ranks, where v is a function of the dense row.
func naive(o *objective.Objective, weights []float64, transform func(row []float64) []float64) [][]float64 {
	order := len(transform(make([]float64, columns)))
	sums := make([]float64, order*order)
	for i, weight := range weights {
		row := make([]float64, columns)
		o.X.Accumulate(row, i, one)
		v := transform(row)
		for a := range v {
			for b := range v {
				sums[a*order+b] += weight * v[a] * v[b]
			}
		}
	}
	o.Allreduce(sums, collective.Sum)
	return slices.Collect(slices.Chunk(sums, order))
}

func unchanged(row []float64) []float64 { return row }

// slotsOf returns a row as a block sees it.
func slotsOf(b *Block, row []float64) []float64 {
	v := make([]float64, b.Order())
	for slot, j := range b.Columns {
		v[slot] = row[j]
	}
	for slot, shift := range b.Shifts {
		v[slot] -= shift
	}
	for _, r := range b.Pools.Ranges {
		for j := r.Lo; j < r.Hi; j++ {
			v[len(b.Columns)+r.Pool] += b.Pools.Coefficients[j] * row[j]
		}
	}
	v[len(v)-1] = 1
	return v
}

func TestBlockEqualsTheDefinition(t *testing.T) {
	eachLayout(t, layouts, func(t *testing.T, o *objective.Objective, weights []float64) {
		var b Block // one for all cases, so that stale memory would show
		check := func(what string, tolerance float64) {
			Sum(&b, o, o.All(), Weights(weights))
			for slot, want := range naive(o, weights, func(row []float64) []float64 { return slotsOf(&b, row) }) {
				fixture.Close(t, what, tolerance, b.Row(slot), want[slot:])
			}
		}
		for j := range columns {
			b.Columns = append(b.Columns, j)
		}
		check("all columns", 1e-12)

		b.Columns, b.Shifts = []int{1, 4, 5, 9}, []float64{0, 2, 0, -1}
		if !o.X.IsDense() {
			b.Pools = Pools{2, []Range{{10, 18, 1}, {18, columns, 0}}, slices.Repeat([]float64{0.5, -2}, columns/2)}
			b.Scatter = true
			check("scattered products", 1e-12)
			b.Scatter = false
		}
		check("some shifted columns", 1e-12)
		b.Scales = slices.Repeat([]float64{0.3}, b.Order())
		check("a rough sum", 1e-4)
	})
}

func TestSquareAndClustersEqualTheDefinition(t *testing.T) {
	eachLayout(t, []string{"sparse", "ones"}, func(t *testing.T, o *objective.Objective, weights []float64) {
		want := naive(o, weights, unchanged)
		groups := [][]int{{20, 3, 9}, {0, 27}}
		square, clusters := Square{Entries: make([]float64, columns*columns)}, NewClusters(columns, groups)
		for range 2 {
			Sum(&square, o, o.All(), Weights(weights))
			Sum(clusters, o, o.All(), Weights(weights))
		}
		square.Mirror()
		for j := range columns {
			square.Entries[j*columns+j] = want[j][j]
		}
		fixture.Close(t, "the square", 1e-12, square.Entries, slices.Concat(want...))
		for _, group := range groups {
			for slot, j := range group {
				for _, k := range group[:slot] {
					fixture.Close(t, "a cluster's entry", 1e-12, []float64{clusters.At(j, k)}, []float64{want[j][k]})
				}
			}
		}
	})
}

// A rough sum has only four digits in each entry, but its errors cancel where the columns do.
func TestARoughSumKeepsASmallPivot(t *testing.T) {
	const rows, difference = 2000, 3e-3
	random := rand.New(rand.NewPCG(5, 6))
	values := make([]float64, 2*rows)
	for i := range rows {
		values[2*i] = random.NormFloat64()
		values[2*i+1] = 1.7 * (values[2*i] + difference*random.NormFloat64())
	}
	x, _ := matrix.Dense(rows, 2, values)
	pivot := func(scales []float64) []float64 {
		b := Block{Columns: []int{0, 1}, Scales: scales}
		SumRows(&b, x, slices.Repeat([]float64{1}, rows), 1)
		return []float64{b.Row(1)[0] - b.Row(0)[1]*b.Row(0)[1]/b.Row(0)[0]}
	}
	fixture.Close(t, "a pivot of 1e-5 of its entry", 0.01, pivot([]float64{1, 1, 1}), pivot(nil))
}
