package precondition

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// FaceSolver returns a function that multiplies by about the inverse of the Hessian in some of
// the weights, at a point. free is 1 for those and for the intercepts, and 0 for the others. The
// function's gradients must be 0 where free is, and so are its results.
//
// Where the free weights are few, it is the exact inverse. For the multinomial loss, it may spend
// about so many passes on that. Along dependent columns it magnifies nothing, so conjugate
// gradients can bring a residual down to its rounding error.
func FaceSolver(o *objective.Objective, at *objective.Point, free []float64, passes float64) (solve func(dst, g []float64)) {
	if o.Classes > 0 {
		return solverOnFreeColumns(o, at, free, passes)
	}
	return NewExactBlock(o).faceSolver(at, free)
}

// WholeFaceSolver is FaceSolver with all the free weights in its block, whatever that costs. It is nil if FaceSolver has that
// already, if there is no room for it, and for the multinomial loss. Deciding takes a round or two.
func WholeFaceSolver(o *objective.Objective, at *objective.Point, free []float64) (solve func(dst, g []float64)) {
	if o.Classes > 0 {
		return nil
	}
	count := int(o.TotalOverColumns(kernel.Sum(free[:o.Columns()]), collective.Sum))
	if count <= affordableBlockSize(o) || count > tuning.MaxExactOrder {
		return nil
	}
	// Each thread sums a matrix of its own.
	if !o.HaveSpare(8 * int64(o.Threads+2) * int64(count*count)) {
		return nil
	}
	return NewExactBlockOf(o, count).faceSolver(at, free)
}

func (e *ExactBlock) faceSolver(at *objective.Point, free []float64) (solve func(dst, g []float64)) {
	e.h.block.independent = true
	e.Update(at, func(j int) bool { return free[j] != 0 })
	return func(dst, g []float64) {
		if e.h.diagonal.o.Err() == nil {
			e.solveFree(dst, g, free)
		}
	}
}

// solverOnFreeColumns works on a copy of the columns that have a free weight, if they are few.
// The Hessian in all classes may then be affordable, though that of all columns is not.
func solverOnFreeColumns(o *objective.Objective, at *objective.Point, free []float64, passes float64) (solve func(dst, g []float64)) {
	var columns []int
	for j := range o.Columns() {
		for k := range o.Classes {
			if o.Part(free, k)[j] != 0 {
				columns = append(columns, j)
				break
			}
		}
	}
	count := int(o.TotalOverColumns(float64(len(columns)), collective.Sum))
	if count > tuning.MaxBlock || count == o.AllColumns() && !o.IsSpread() {
		return multinomialFaceSolver(o, at, free, passes)
	}
	part := o.Restrict(columns)
	partFree, x := part.Vector(), part.Vector()
	o.Narrow(part, partFree, free)
	partPasses := passes * float64(o.Stored+o.Rows) / float64(part.Stored+o.Rows)
	solvePart := multinomialFaceSolver(part, at, partFree, partPasses) // which reads only the point's margins
	return func(dst, g []float64) {
		o.Narrow(part, x, g)
		solvePart(x, x)
		clear(dst)
		o.Widen(part, dst, x)
	}
}

func multinomialFaceSolver(o *objective.Objective, at *objective.Point, free []float64, passes float64) (solve func(dst, g []float64)) {
	h := &multinomialInverse{multinomial: newMultinomial(o)}
	h.options.MaxColumns = ClassBlockSize(o, tuning.InverseBlockBytes)
	h.credit += passes
	h.jointForm = jointForm{free: free, independent: true}
	h.build(at, 0)
	return func(dst, g []float64) {
		if o.Err() == nil {
			h.solve(dst, g)
		}
	}
}

// solveFree is Solve with the columns where free is 0 held at zero. None of those may be in the block.
func (e *ExactBlock) solveFree(dst, g, free []float64) {
	d := len(g) - 1
	interceptSlope := g[d]
	e.h.reduce(dst[:d], g)
	kernel.Multiply(dst[:d], dst[:d], free[:d])
	e.h.diagonal.divide(dst[:d])
	e.h.solveReduced(dst[:d])
	e.h.diagonal.solveIntercept(dst, interceptSlope)
}
