package saddle

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// A system is Newton's equations for a rise u in the weights and a fall v in the dual variables:
//
//	D v + X u     = (D + give) misses
//	ridge u - X'v = -(ridge w + X'a)
//
// D has the inverses of the rows' curvatures. The preconditioner is a sweep of Gauss and Seidel: the rows
// correct v by their scales, and then the columns correct u by theirs, given the new v. So one pass does both.
type system struct {
	*Solver
	// These are the roots of the columns' scales and of the rows' gives. They are 0 within the blocks.
	columnRoots, rowRoots []float64
	// multiples has a number for each of this rank's rows, which is 0 outside the row block.
	multiples []float64
	// interceptSums has a number for the first row of each block in a sweep.
	interceptSums []float64
}

// A vector has a u and a v, in the coordinates in which the preconditioner's diagonal blocks are the identity.
type vector struct {
	all []float64 // the others are its parts
	// columns and rows are for this rank's, and 0 within the blocks.
	columns, rows []float64
	// Every rank has these. blockRows is the row block's v as it is, and blockProducts is that times the block.
	blockColumns, blockRows, blockProducts []float64
}

// reset makes a vector 0, with room for the system's blocks.
func (s *system) reset(v *vector) {
	d, n, columns, rows := s.Columns(), s.X.Rows(), s.columns.factor.Order, s.rows.order
	if v.all == nil {
		v.all = pages.Make[float64](d + n + 1 + s.shape().SaddleColumns() + 2*s.shape().SaddleRows())
	}
	rest := v.all[:d+n+columns+2*rows]
	v.all = rest
	clear(rest)
	next := func(length int) (part []float64) {
		part, rest = rest[:length], rest[length:]
		return part
	}
	v.columns, v.rows, v.blockColumns, v.blockRows, v.blockProducts = next(d), next(n), next(columns), next(rows), next(rows)
}

// begin takes the solver's scales and blocks.
func (s *system) begin(solver *Solver) {
	if s.Solver == nil {
		n := solver.X.Rows()
		s.columnRoots = pages.Make[float64](solver.Columns())
		s.rowRoots, s.multiples, s.interceptSums = pages.Make[float64](n), pages.Make[float64](n), pages.Make[float64](n)
	}
	s.Solver = solver
	for j := range s.columnRoots {
		s.columnRoots[j] = math.Sqrt(s.scales.columns[j])
	}
	for _, j := range s.columns.Own {
		s.columnRoots[j] = 0
	}
	for i, give := range s.scales.gives {
		s.rowRoots[i] = math.Sqrt(give)
	}
	for _, i := range s.rows.own {
		s.rowRoots[i] = 0
	}
	clear(s.multiples)
}

// products returns this rank's part of two products of x and y. The preconditioned system is symmetric in the first, in which
// the rows count negatively. The second gives a norm.
func (s *system) products(x, y *vector) (signed, plain float64) {
	dot := func(x, y []float64) float64 {
		return s.SumStrips(len(x), func(lo, hi int) float64 { return kernel.Dot(x[lo:hi], y[lo:hi]) })
	}
	var columns, diagonal float64
	rows := dot(x.rows, y.rows)
	if s.countsColumns() {
		columns = dot(x.columns, y.columns)
	}
	if s.Comm.Rank() == 0 {
		columns += kernel.Dot(x.blockColumns, y.blockColumns)
		rows += kernel.Dot(x.blockRows, y.blockProducts)
		for k, entry := range s.rows.diagonal {
			diagonal += entry * x.blockRows[k] * y.blockRows[k]
		}
	}
	return columns - (rows - diagonal), columns + rows
}

// weightsOf sets u, which has this rank's Columns, to a vector's. It returns the intercept.
func (s *system) weightsOf(u []float64, v *vector) (intercept float64) {
	s.EachStrip(len(v.columns), func(lo, hi int) { kernel.Multiply(u[lo:hi], v.columns[lo:hi], s.columnRoots[lo:hi]) })
	return s.fromBlock(u, v.blockColumns)
}

// rightSide sets dst, which must be 0, to the preconditioned right side. It takes a pass.
func (s *system) rightSide(dst *vector) {
	misses, block := s.model.misses, &s.rows
	for k, i := range block.own {
		dst.blockProducts[block.first+k] = (block.diagonal[block.first+k] + s.scales.gives[i]) * misses[i]
	}
	s.solveRowBlock(dst)
	for k, i := range block.own {
		s.multiples[i] = dst.blockRows[block.first+k] - misses[i]
	}
	kernel.Multiply(dst.rows, misses, s.rowRoots)
	kernel.Scale(s.weights[:s.Columns()], -1, s.w[:s.Columns()])
	s.solveColumns(dst, func(multiples []float64, lo, hi int) {
		for i := lo; i < hi; i++ {
			multiples[i-lo] = misses[i] - s.duals[i] + s.multiples[i]
		}
	})
}

// multiply sets dst to the preconditioned system times x. It takes a pass.
func (s *system) multiply(dst, x *vector) {
	block := &s.rows
	intercept := s.weightsOf(s.weights, x)
	s.FillBorrowed(s.weights, 1)
	clear(dst.blockProducts)
	for k, i := range block.own {
		slot := block.first + k
		s.X.Margins(dst.blockProducts[slot:slot+1], i, s.weights)
		dst.blockProducts[slot] += intercept + block.diagonal[slot]*x.blockRows[slot]
	}
	s.solveRowBlock(dst)
	for k, i := range block.own {
		s.multiples[i] = dst.blockRows[block.first+k] - x.blockRows[block.first+k]
	}
	s.solveColumns(dst, func(multiples []float64, lo, hi int) {
		s.X.Margins(multiples, lo, s.weights)
		for k, margin := range multiples {
			i := lo + k
			root := s.rowRoots[i]
			if root == 0 {
				multiples[k] = s.multiples[i]
				continue
			}
			multiples[k] = s.scales.rows[i] * (margin + intercept - root*x.rows[i])
			dst.rows[i] = x.rows[i] + root*multiples[k]
		}
	})
}

// solveRowBlock completes the row block's part of dst, given this rank's slots of its blockProducts.
func (s *system) solveRowBlock(dst *vector) {
	if s.rows.order == 0 || s.Err() != nil {
		return
	}
	s.total(dst.blockProducts...)
	copy(dst.blockRows, dst.blockProducts)
	s.rows.factor.Solve(dst.blockRows)
}

// solveColumns sets the columns' part of dst from the ridges times the solver's weights, plus X' times some multiples of the rows.
func (s *system) solveColumns(dst *vector, fill func(multiples []float64, lo, hi int)) {
	sums := s.sumOverRows(1, func(sum, multiples []float64, lo, hi int) {
		fill(multiples, lo, hi)
		s.X.Accumulate(sum, lo, multiples)
		s.interceptSums[lo] = kernel.Sum(multiples)
	})
	s.EachStrip(len(sums), func(lo, hi int) {
		kernel.Multiply(dst.columns[lo:hi], s.ridges[lo:hi], s.weights[lo:hi])
		kernel.AddFloat64(sums[lo:hi], sums[lo:hi], dst.columns[lo:hi])
		kernel.Multiply(dst.columns[lo:hi], sums[lo:hi], s.columnRoots[lo:hi])
	})
	s.toBlock(dst.blockColumns, sums, kernel.Sum(s.interceptSums))
}

// add sets dst's weights and dual variables to the solver's, plus a step.
func (s *system) add(dst state, step *vector) {
	dst.w[s.Columns()] = s.weightsOf(dst.w, step)
	s.Axpy(dst.w, 1, dst.w, s.w)
	for i, root := range s.rowRoots {
		if root > 0 {
			dst.duals[i] = s.duals[i] - step.rows[i]/root
		}
	}
	for k, i := range s.rows.own {
		dst.duals[i] = s.duals[i] - step.blockRows[s.rows.first+k]
	}
}
