package precondition

import "github.com/ringopt/ringopt/solvers/objective"

// NewExactBlockOf is [NewExactBlock] for a block of at most so many columns, whatever they cost.
func NewExactBlockOf(o *objective.Objective, columns int) *ExactBlock {
	e := NewExactBlock(o)
	e.h.block.size = columns
	return e
}
