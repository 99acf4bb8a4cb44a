package advice

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
)

// moments are weighted sums over some rows, for each column.
type moments struct {
	nonzeros, sums, squares []float64
	weight                  float64 // of the rows
	// centred tells that the model has an intercept, so only a column's distance from its mean counts.
	centred bool
}

// localMoments reads this rank's rows once. Dense rows are shared among the threads. Sparse ones are
// not, as each thread would need vectors as long as the weights.
func (r *rows) localMoments() *moments {
	threads := 1
	if r.X.IsDense() {
		threads = parallel.Threads(r.threads, int64(len(r.Labels))*int64(r.X.Columns()))
	}
	parts := make([]*moments, threads)
	parallel.Do(threads, func(thread int) {
		parts[thread] = r.momentsOf(parallel.Share(len(r.Labels), thread, threads))
	})
	m := parts[0]
	for _, part := range parts[1:] {
		m.weight += part.weight
		kernel.AddFloat64(m.nonzeros, m.nonzeros, part.nonzeros)
		kernel.AddFloat64(m.sums, m.sums, part.sums)
		kernel.AddFloat64(m.squares, m.squares, part.squares)
	}
	return m
}

// momentsOf reads the rows lo:hi, in blocks that stay in the cache for all three sums.
func (r *rows) momentsOf(lo, hi int) *moments {
	const blockRows = 32
	d := r.X.Columns()
	m := &moments{nonzeros: make([]float64, d), sums: make([]float64, d), squares: make([]float64, d), centred: r.Intercept}
	count := r.countSparse
	if r.X.IsDense() {
		count = r.denseCounter()
	}
	block := make([]float64, blockRows)
	for first := lo; first < hi; first += blockRows {
		weights := block[:min(blockRows, hi-first)]
		for k := range weights {
			weights[k] = r.weight(first + k)
			m.weight += weights[k]
		}
		r.X.Accumulate(m.sums, first, weights)
		r.X.AccumulateSquares(m.squares, first, weights)
		count(m.nonzeros, first, weights)
	}
	return m
}

// countSparse adds the weight of each row from first on to the columns in which the row is not 0.
func (r *rows) countSparse(nonzeros []float64, first int, weights []float64) {
	for i, weight := range weights {
		indices, values := r.X.Row(first + i) // a row of ones has no values
		for k, j := range indices {
			if values == nil || values[k] != 0 {
				nonzeros[j] += weight
			}
		}
	}
}

// denseCounter returns what countSparse is for dense rows.
func (r *rows) denseCounter() func(nonzeros []float64, first int, weights []float64) {
	// The matrix's Row method would allocate a copy of each row that is stored as codes.
	row, once := make([]float64, r.X.Columns()), []float64{1}
	return func(nonzeros []float64, first int, weights []float64) {
		for i, weight := range weights {
			clear(row)
			r.X.Accumulate(row, first+i, once)
			if kernel.Count(row, 0) == 0 {
				kernel.Affine(nonzeros, 1, nonzeros, weight)
				continue
			}
			for j, value := range row {
				nonzeros[j] += weight * isNonzero(value)
			}
		}
	}
}

// isNonzero returns 1 or 0. It has no branch, because the zeros of a row are hard to predict.
func isNonzero(x float64) float64 {
	magnitude := int64(math.Float64bits(math.Abs(x)))
	return float64(min(magnitude, 1))
}

// sumMoments makes local moments those of all ranks' rows.
func (r *rows) sumMoments(m *moments) {
	r.sum(&m.weight)
	r.sumColumns(m.nonzeros)
	r.sumColumns(m.sums)
	r.sumColumns(m.squares)
}

// centre returns the column's mean, or 0 in a model without an intercept.
func (m *moments) centre(j int) float64 {
	if !m.centred {
		return 0
	}
	return m.sums[j] / m.weight
}

// variance returns the column's mean squared distance from its centre. It is 0 if that is lost in rounding.
func (m *moments) variance(j int) float64 {
	meanSquare := m.squares[j] / m.weight
	variance := meanSquare - m.centre(j)*m.centre(j)
	if !(variance > 1e-11*meanSquare) {
		return 0
	}
	return variance
}

// unit returns the size of a column's values in the rows that have one. For a full column that is
// its standard deviation. An indicator's unit is about 1, however rare it is.
func (m *moments) unit(j int) float64 {
	if m.nonzeros[j] == 0 {
		return 0
	}
	return math.Sqrt(m.variance(j) * m.weight / m.nonzeros[j])
}
