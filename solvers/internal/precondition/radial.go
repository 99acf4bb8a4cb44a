package precondition

import (
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A Radial is a vector q that is 0 outside one group's entries. The Hessian of a group's norm is a
// ridge less q q', because the norm does not curve along the group's own weights.
type Radial struct {
	Entries []int
	Values  []float64
}

// Dot returns the product with a whole vector.
func (q Radial) Dot(x []float64) (sum float64) {
	for k, e := range q.Entries {
		sum += q.Values[k] * x[e]
	}
	return sum
}

// AddTo adds a multiple of q to a whole vector.
func (q Radial) AddTo(x []float64, times float64) {
	for k, e := range q.Entries {
		x[e] += times * q.Values[k]
	}
}

// SubtractRadials subtracts q q'v from sum, for each radial q.
func SubtractRadials(sum []float64, radials []Radial, v []float64) {
	for _, q := range radials {
		q.AddTo(sum, -q.Dot(v))
	}
}

// WithoutRadials takes a function that sets dst, which may be g, to the inverse of a matrix times g. It returns
// the same for that matrix less each q q', by Woodbury's formula. The vectors have the given length.
//
// It calls solve once for each radial, and its result calls solve twice.
func WithoutRadials(solve func(dst, g []float64), radials []Radial, length int) func(dst, g []float64) {
	if len(radials) == 0 {
		return solve
	}
	scratch, lengths := make([]float64, length), make([]float64, len(radials))
	capacitance := cholesky.New(len(radials)) // the identity less Q' inverse Q
	for i, q := range radials {
		clear(scratch)
		q.AddTo(scratch, 1)
		solve(scratch, scratch)
		row := capacitance.Row(i)
		for k, other := range radials[i:] {
			row[k] = -other.Dot(scratch)
		}
		row[0] = max(1+row[0], 0) + tuning.RadialDamping
	}
	capacitance.Factor(tuning.RadialDamping)

	return func(dst, g []float64) {
		solve(scratch, g)
		for i, q := range radials {
			lengths[i] = q.Dot(scratch)
		}
		capacitance.Solve(lengths)
		copy(dst, g)
		for i, q := range radials {
			q.AddTo(dst, lengths[i])
		}
		solve(dst, dst)
	}
}
