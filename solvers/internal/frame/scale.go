package frame

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// scaleColumns gives sparse columns a largest value near 1, if that lengthens
// their steps by much: text in rows of norm 1 took 2.5 times the passes when
// scaled. It uses powers of two, so that columns share their lazy updates' tables.
func (f *Frame) scaleColumns() {
	o, d := f.o, f.o.X.Columns()
	squares := f.centreColumns()
	largest := make([]float64, d)
	for i := range o.X.Rows() {
		indices, values := f.X.Row(i)
		for k := range max(len(indices), len(values)) {
			j, value := k, 1.0
			if !f.X.IsDense() {
				j = int(indices[k])
			}
			if values != nil {
				value = values[k]
			}
			if square := value * value; square > largest[j] {
				largest[j] = square
			}
		}
	}
	o.Allreduce(largest, collective.Max)
	scaled := make([]float64, d, d+1)
	for j, square := range largest {
		_, exponent := math.Frexp(max(square, o.Ridge(j)/o.Loss.MaxCurvature, 1e-200))
		if scaled[j] = math.Ldexp(1, 1-exponent); square == 0 {
			scaled[j] = 1
		}
	}
	norm, scaledNorm := kernel.Sum(squares), kernel.Dot(squares, scaled)
	var typical, most float64 // gain in step size, as a logarithm
	for _, unit := range scaled {
		gain := math.Log(unit * norm / scaledNorm)
		typical, most = typical+gain/float64(d), max(most, gain)
	}
	if typical > math.Log(8) || most > math.Log(1e4) {
		copy(f.Units, scaled)
		norm = scaledNorm
	}
	// The intercept is in every row, so a tenth of a row's norm is enough for it.
	for j, unit := range f.Units[:d] {
		norm = max(norm, unit*o.Ridge(j)/o.Loss.MaxCurvature)
	}
	if norm > 0 {
		f.Units[d] *= norm / 10
	}
}

// centreColumns centres, in a copy, the sparse columns that are nearly constant
// beside their size, as years are, and so nearly the intercept's. Almost every row
// has those, so the copy stays sparse. It returns all columns' mean squares.
func (f *Frame) centreColumns() []float64 {
	o, d := f.o, f.o.X.Columns()
	if !o.Intercept || o.X.IsDense() {
		return o.MeanSquares
	}
	means, weights := make([]float64, d), o.Weights
	if weights == nil {
		weights = slices.Repeat([]float64{1}, o.X.Rows())
	}
	o.X.Accumulate(means, 0, weights)
	o.Allreduce(means, collective.Sum)
	kernel.Scale(means, 1/o.Weight, means)
	squares, centred := slices.Clone(o.MeanSquares), []uint32(nil)
	for j, mean := range means {
		if means[j] = 0; mean*mean > 0.98*squares[j] {
			means[j], squares[j], centred = mean, max(squares[j]-mean*mean, 0), append(centred, uint32(j))
		}
	}
	if centred == nil {
		return squares
	}
	starts, indices, values, full := []int64{0}, []uint32{}, []float64{}, make([]float64, d)
	for _, row := range newSparseRows(o.X).rows {
		for k, j := range row.indices {
			if full[j] = row.values[k]; means[j] == 0 {
				indices, values = append(indices, j), append(values, row.values[k])
			}
		}
		for _, j := range centred {
			indices, values, full[j] = append(indices, j), append(values, full[j]-means[j]), 0
		}
		starts = append(starts, int64(len(indices)))
	}
	f.X, _ = matrix.Sparse(d, starts, indices, values) // well formed, as o.X is
	f.hessian.Centre(means)
	return squares
}
