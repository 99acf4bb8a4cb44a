package proxnewton

import (
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/objective"
)

// boundsOf returns the bounds on each entry of a vector, or nil if there are none.
func boundsOf(o *objective.Objective) []penalty.Interval {
	if !o.HasBounds() {
		return nil
	}
	d := o.Columns()
	bounds := make([]penalty.Interval, d+1)
	for j := range d {
		bounds[j].Lower, bounds[j].Upper = o.Bounds(j)
	}
	bounds[d] = penalty.Unbounded()
	return slices.Repeat(bounds, o.Outputs())
}

// term returns the L1 penalty and the bounds on weight j.
func (m *model) term(j int) penalty.Term {
	if m.bounds == nil {
		return penalty.Term{Abs: m.l1[j], Interval: penalty.Unbounded()}
	}
	return penalty.Term{Abs: m.l1[j], Interval: m.bounds[j]}
}

// land sets to, which is w+step but for rounding, exactly on each bound that the step reaches.
func (m *model) land(to, w, step []float64) {
	for j, bounds := range m.bounds {
		to[j] = bounds.Move(w[j], step[j])
	}
}
