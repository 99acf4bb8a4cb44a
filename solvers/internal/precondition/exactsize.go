package precondition

import "github.com/ringopt/ringopt/solvers/objective"

// NewExactBlockOf is [NewExactBlock] for a block of at most so many columns, whatever they cost. It is for the interior
// point method, whose curvatures span so many digits that the factor must keep small pivots.
func NewExactBlockOf(o *objective.Objective, columns int) *ExactBlock {
	e := NewExactBlock(o)
	e.h.block.size, e.h.block.damped = columns, true
	return e
}
