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
	squares := slices.Clone(o.MeanSquares)
	if !KeepNearlyConstant(means, squares, 0.98) {
		return squares
	}
	for j, mean := range means {
		squares[j] = max(squares[j]-mean*mean, 0)
	}
	f.X = Centred(o.X, means)
	f.hessian.Centre(means)
	return squares
}

// KeepNearlyConstant zeroes each mean whose square is not above a share of its
// column's mean square, and reports whether any is left.
func KeepNearlyConstant(means, meanSquares []float64, share float64) (left bool) {
	for j, mean := range means {
		if means[j] = 0; mean*mean > share*meanSquares[j] {
			means[j], left = mean, true
		}
	}
	return left
}

// Centred returns sparse rows less means, which may be wider than they are.
func Centred(x *matrix.Matrix, means []float64) *matrix.Matrix {
	var centred []uint32
	for j, mean := range means {
		if mean != 0 {
			centred = append(centred, uint32(j))
		}
	}
	starts, indices, values, full := []int64{0}, make([]uint32, 0, x.Stored()), make([]float64, 0, x.Stored()), make([]float64, len(means))
	for _, row := range newSparseRows(x).rows {
		for k, value := range row.values {
			j := uint32(k)
			if !x.IsDense() {
				j = row.indices[k]
			}
			if full[j] = value; means[j] == 0 {
				indices, values = append(indices, j), append(values, value)
			}
		}
		for _, j := range centred {
			indices, values, full[j] = append(indices, j), append(values, full[j]-means[j]), 0
		}
		starts = append(starts, int64(len(indices)))
	}
	result, _ := matrix.Sparse(len(means), starts, indices, values) // well formed, as x is
	return result
}
