package design

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A band is the lower half of a symmetric matrix whose entries lie within reach of its diagonal. The Hessian of a
// category, a spline or a cross is one, since the features of a row are close together.
type band struct {
	size, reach int
	// entries has reach+1 numbers for each row, of which the last is on the diagonal.
	entries []float64
}

// row returns the entries of row i up to the diagonal, and the column of the first.
func (b band) row(i int) (entries []float64, first int) {
	first = max(i-b.reach, 0)
	end := (i + 1) * (b.reach + 1)
	return b.entries[end-(i-first+1) : end], first
}

// factor adds a ridge to each entry of the diagonal, and replaces that sum with its Cholesky factor. It returns the
// logarithm of the sum's determinant, divided by that of the ridges alone.
func (b band) factor(ridges []float64) (logRatio float64) {
	for i, ridge := range ridges {
		own, first := b.row(i)
		for j := first; j < i; j++ {
			other, _ := b.row(j)
			shared := j - first
			own[shared] = (own[shared] - dot(own[:shared], other[len(other)-1-shared:])) / other[len(other)-1]
		}
		last := len(own) - 1
		pivot := max(own[last]-dot(own[:last], own), 0) + ridge
		own[last] = math.Sqrt(pivot)
		logRatio += math.Log(pivot / ridge)
	}
	return logRatio
}

// solve overwrites x with the solution of the system that was factored.
func (b band) solve(x []float64) {
	for i := range b.size {
		own, first := b.row(i)
		x[i] = (x[i] - dot(x[first:i], own)) / own[len(own)-1]
	}
	for i := b.size - 1; i >= 0; i-- {
		own, first := b.row(i)
		x[i] /= own[len(own)-1]
		addScaled(x[first:i], -x[i], own)
	}
}

// dot multiplies x by the start of y.
func dot(x, y []float64) (sum float64) {
	const worthAKernel = 24
	y = y[:len(x)]
	if len(x) >= worthAKernel {
		return kernel.Dot(x, y)
	}
	for k, v := range x {
		sum += v * y[k]
	}
	return sum
}
