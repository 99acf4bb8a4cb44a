package advice

import (
	"math"

	"github.com/ringopt/ringopt/internal/pages"
)

// moments are weighted sums over some rows, for each column.
type moments struct {
	nonzeros, sums, squares []float64
	weight                  float64 // of the rows
	// centred tells that the model has an intercept, so only a column's distance from its mean counts.
	centred bool
}

// localMoments reads this rank's rows once.
func (r *rows) localMoments() *moments {
	d := r.X.Columns()
	m := &moments{nonzeros: make([]float64, d), sums: make([]float64, d), squares: make([]float64, d), centred: r.Intercept}
	weights := pages.Make[float64](len(r.Labels))
	for i := range pages.All(weights) {
		weights[i] = r.weight(i)
		m.weight += weights[i]
	}
	if r.X.IsDense() {
		r.countDense(m.nonzeros, weights)
	} else {
		r.countSparse(m.nonzeros, weights)
	}
	r.X.Accumulate(m.sums, 0, weights)
	r.X.AccumulateSquares(m.squares, 0, weights)
	return m
}

// countDense adds each row's weight to the columns in which it is not 0.
func (r *rows) countDense(nonzeros, weights []float64) {
	// The matrix's Row method would allocate a copy of each row that is stored as codes.
	row, once := make([]float64, len(nonzeros)), []float64{1}
	for i, weight := range weights {
		clear(row)
		r.X.Accumulate(row, i, once)
		for j, value := range row {
			nonzeros[j] += weight * isNonzero(value)
		}
	}
}

// countSparse is countDense for sparse rows.
func (r *rows) countSparse(nonzeros, weights []float64) {
	for i, weight := range weights {
		indices, values := r.X.Row(i) // a row of ones has no values
		for k, j := range indices {
			if values == nil || values[k] != 0 {
				nonzeros[j] += weight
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
