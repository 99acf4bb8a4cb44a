package tuning

import (
	"cmp"
	"math"
)

// These values are for the interior point method.
const (
	// MaxInteriorOrder is the order of the largest matrix that it factors. That takes 128 MiB, and about half a second.
	MaxInteriorOrder = 4 * MaxBlock
	// FewestPrimalDualPasses is what the primal-dual method may always plan on.
	FewestPrimalDualPasses = 300
	// InteriorMaxIterations limits the conjugate gradients in a solve.
	InteriorMaxIterations = 200
	// InteriorSparseIterations does so after a sparse factor. More would only chase a tiny L1 penalty along dependent columns.
	InteriorSparseIterations = 6
	// InteriorLeastStart is the least product at the start for a squared loss, as a share of F at zero. From a nearly optimal
	// point, smaller ones let the steps jam. It did better than 0.001, 0.01 and 2.
	InteriorLeastStart = 0.1
	// SeparatingStart is the share of F at zero below which a start is worse than none.
	SeparatingStart = 1e-5
	// BalanceAfterFall is how far the gap must fall between two costly tries to balance the slopes.
	BalanceAfterFall = 30
	// TinyLasso, times the tolerance, is the share of F below which an L1 penalty need not leave exact zeros.
	TinyLasso = 300
	// InteriorDamping raises the diagonal of the rows' products above their rounding errors.
	InteriorDamping = 1e-14
	// InteriorSparseDamping does so in a sparse factor. With 1e-10, conjugate gradients took up to 100 passes a step.
	InteriorSparseDamping = 1e-14
	// InteriorBlockDamping does so in a dense factor of the columns. With 1e-14, rounding errors stopped some fits on dependent columns.
	InteriorBlockDamping = 1e-13
	// InteriorStart is the product at a cold start, in units of F, under bounds, a weak penalty or a quantile beyond LopsidedQuantile.
	// With the usual 2, such fits took up to seven times the steps. Others would take a quarter more with it.
	InteriorStart    = 20
	LopsidedQuantile = 0.2
	// Where need be, an unpenalised column has a ridge that stands in for none. It is InteriorFreeRidge times an L1 penalty's
	// curvature at a weight that makes a whole margin. It stops shrinking once the slacks' products are InteriorLeastProduct
	// times F at zero, or it would magnify the slopes' rounding errors.
	InteriorFreeRidge    = 1e-2
	InteriorLeastProduct = 1e-9
	// InteriorLassoRidge takes InteriorFreeRidge's place in a floor for a column with an L1 penalty, in the columns' matrix.
	InteriorLassoRidge = 1e-4
	// InteriorLeastRidge takes InteriorFreeRidge's place in a floor for the ridge of a column with an L1 penalty, in the rows' products.
	// A tiny penalty first gives all columns the same tiny ridge. Without the floor, the largest columns then drown the others, and
	// the steps jam on rounding errors. It holds back only weights that make over 10,000 margins, and does not move the optimum.
	InteriorLeastRidge = 1e-8
	// MaxMarginRounding is the most that the margins' rounding errors are taken to move F, as a share of F at zero.
	MaxMarginRounding = 1e-13
	// InteriorWeightError is the share of its size by which a weight is taken to be wrong, at most, when the
	// method has closed its own gap. A share of 1 would let the gradient's rounding error
	// add 4e-12 of F to the estimate, on the Belgian motor claims.
	InteriorWeightError = 0.01
)

// InteriorAim returns the share of the gap that a step aims at, given the share that its predictor left. That is Mehrotra's
// cube, but no more than a tenth, which saved a sixth of the iterations on w8a and ijcnn1. Steps that may jam centre more.
func InteriorAim(left float64, mayJam bool) float64 {
	if mayJam {
		return min(left*left*left, 0.3)
	}
	return min(left*left*left, InteriorPlainAim)
}

// InteriorPlainAim is that share in a step without a predictor.
const InteriorPlainAim = 0.1

// InteriorResidual returns the share of the squared residual at which conjugate gradients stop, given the slacks' products as a
// share of F. What they leave makes the slopes infeasible, so it must shrink with the gap.
func InteriorResidual(product float64) float64 { return min(max(1e-4*product*product, 1e-20), 1e-6) }

// InteriorStepShare returns how much of the way to the boundary that step goes.
func InteriorStepShare(left float64) float64 { return 1 - min(max(left/4, 0.005), 0.05) }

// These are for steps that go on beyond some ramps' boundaries.
const (
	// That is tried where the usual step would be shorter than OverstepBelow. It goes the share OverstepShare of the way to the others'.
	OverstepBelow = 0.8
	OverstepShare = 0.9
	// OverstepKeeps is the least share that it leaves of a slack or a multiplier. With 0.1 and 0.03 it took more iterations.
	OverstepKeeps = 0.3
)

// Oversteppers returns how many ramps may be held back in a problem of so many rows. With 300 of 70,000 the gap rose again and again.
func Oversteppers(rows int64) float64 { return min(float64(rows/1000), 30) }

// An InteriorShape is what the cost of the interior point method depends on. Counts are over all ranks.
type InteriorShape struct {
	Rows, Stored int64
	Columns      int
	Dense        bool
	SparseCost   float64 // of a sparse factor of all columns, or 0 if none is known
	Radials      int     // the group lasso's groups of several columns, each of which costs a solve
}

// SolvesByRows reports whether the matrix to factor is that of the rows.
func (s InteriorShape) SolvesByRows() bool {
	return s.SparseCost == 0 && s.Rows <= int64(min(s.Columns, MaxInteriorOrder))
}

// Order returns the order of that matrix.
func (s InteriorShape) Order() int { return int(min(s.Rows, int64(min(s.Columns, MaxInteriorOrder)))) }

// IsDirect reports whether the matrix has all the rows or all the columns.
func (s InteriorShape) IsDirect() bool {
	return s.SparseCost > 0 || s.SolvesByRows() || s.Columns <= MaxInteriorOrder
}

// assumedSteps stands for the method's 10 to 100 iterations.
const assumedSteps = 30

// Cost returns about how many nanoseconds the method takes on one core.
func (s InteriorShape) Cost() float64 {
	return assumedSteps * (cmp.Or(s.SparseCost, s.denseCost()) + s.stepCost())
}

// SparseAllowance returns what a sparse factor may cost, or 0 if none is worth a look.
func (s InteriorShape) SparseAllowance() float64 {
	const longestRow, passes, unnoticed = 20, 200, 1e8
	if s.Stored > longestRow*s.Rows || s.IsQuick() || s.SolvesByRows() {
		return 0
	}
	if s.IsDirect() {
		return s.denseCost() / 3
	}
	return max(passes*s.passCost(), unnoticed)
}

// stepCost returns the cost of an iteration, without its matrix.
func (s InteriorShape) stepCost() float64 { return 5*s.passCost() + 60*float64(s.Rows) }

// denseCost returns the cost of summing and factoring a dense matrix.
func (s InteriorShape) denseCost() float64 {
	order, outer := float64(s.Order()), float64(s.Rows) // the matrix is a sum of so many outer products
	if s.SolvesByRows() {
		outer = float64(s.Columns)
	}
	entries := float64(s.Stored) / outer
	sum := outer * min(0.6*entries*entries, 0.015*order*order)
	factor := order * order * (order/100 + 10)
	return sum + factor + float64(s.Radials)*order*order/2
}

func (s InteriorShape) passCost() float64 { return 0.7*float64(s.Stored) + 5*float64(s.Rows) }

// Passes returns about how many passes take as long as the method does.
func (s InteriorShape) Passes() float64 { return s.Cost() / s.passCost() }

// IsQuick reports whether the method takes so little time that no other is worth a try.
func (s InteriorShape) IsQuick() bool { return s.IsDirect() && s.Cost() < 3e7 }

// TakesSeconds reports whether the method is a safe way out, so that others need not be given long.
func (s InteriorShape) TakesSeconds() bool { return s.IsDirect() && s.Cost() < 5e9 }

// AscentPasses returns how many passes the dual ascent may take before the interior point method gets its turn.
func (s InteriorShape) AscentPasses() float64 {
	const fewest, most = 200, 2000
	if s.TakesSeconds() {
		return fewest
	}
	return min(max(s.Passes(), fewest), most)
}

// PrimalDualPasses is the same for the primal-dual method.
func (s InteriorShape) PrimalDualPasses() float64 {
	const aSecond = 1.5e9
	if s.Cost() < aSecond {
		return FewestPrimalDualPasses
	}
	return max(s.Passes(), FewestPrimalDualPasses)
}

// StagePasses is the same for stages, where the ascent does not apply. On many rows of few columns they are often the fastest.
// On sparse rows their passes take several times as long as plain ones.
func (s InteriorShape) StagePasses() float64 {
	const tall, passes = 20, 150
	switch {
	case s.IsQuick():
		return 0
	case !s.TakesSeconds():
		return max(s.Passes()/4, passes)
	case s.Rows >= tall*int64(s.Columns):
		return passes
	}
	return 0
}

// SquaredLossPasses is the same for a method on a squared hinge or a squared epsilon-insensitive loss.
func (s InteriorShape) SquaredLossPasses() float64 {
	const fewest = 150
	if !s.IsDirect() {
		return math.Inf(1)
	}
	if s.TakesSeconds() {
		return fewest
	}
	return max(2*s.Passes(), fewest)
}
