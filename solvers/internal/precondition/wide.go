package precondition

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// With more columns than rows, most of the Hessian's eigenvalues are l2. Unscaled
// steps never stir those directions; scaling columns does, and spreads them. On
// text, L-BFGS took 25 iterations as it was and 33 to 59 with a block. Where
// scaling has little to offer, or l2 is so small that stirring is ruinous, Auto
// therefore levels: it centres the columns, and gives all the same curvature but
// those that dwarf the rest.
const (
	// typical is the curvature that a mild problem's steps meet, in units of l2.
	typical = 10
	dwarf   = 30
)

func wide(o *objective.Objective) bool {
	return int64(o.X.Columns()) >= o.Rows && o.PenaltyScales == nil && o.L1 == 0 && o.L2 > 0
}

// Mild reports whether a problem is wide and none of its columns has much more
// curvature than its penalty gives it, as with text in rows of norm 1.
func Mild(o *objective.Objective) bool {
	return wide(o) && o.X.Columns() > MaxBlock && o.Curvature*slices.Max(o.MeanSquares) <= 1000*o.L2
}

func shouldLevel(o *objective.Objective) bool {
	if !wide(o) {
		return false
	}
	ruinous := 1e6
	if o.X.Columns() <= MaxBlock {
		ruinous = 1 / smallestPivot // until then the factor is exact
	}
	alike := o.X.Columns() > MaxBlock && slices.Max(o.MeanSquares)*float64(o.X.Columns()) <= dwarf*kernel.Sum(o.MeanSquares)
	return alike || Mild(o) || o.Curvature*levelOf(o, o.MeanSquares) > ruinous*o.L2
}

// levelOf returns the mean eigenvalue that the columns add up to, given their
// curvatures, without those that dwarf it.
func levelOf(o *objective.Objective, curvatures []float64) float64 {
	for level := math.Inf(1); ; {
		var sum float64
		for _, c := range curvatures {
			if c <= dwarf*level {
				sum += c
			}
		}
		next := max(typical*o.L2, sum/float64(o.Rows))
		if !(next < level/2) {
			return next
		}
		level = next
	}
}
