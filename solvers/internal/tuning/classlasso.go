package tuning

import "slices"

// This file is for the multinomial model that has only some pairs of a row and a class.

const (
	// PairSurveyRows of all ranks together tell how heavy the pairs are.
	PairSurveyRows = 2048
	// MaxSampledProbability is the most that a sampled pair may stand for. A row's curvature is not linear in its probabilities.
	MaxSampledProbability = 0.1
	// LeastPairShare of a sampled pair's curvature is the least that a weight has.
	LeastPairShare = 0.01
	// ClassMetricScale is a little above the 2 that keeps the blocks above the Hessian.
	ClassMetricScale = 2.1
	// A step takes at most ClassLassoProducts, and a line search between two of them at most ClassLassoTrials.
	ClassLassoProducts = 100
	ClassLassoTrials   = 10
	// The products end when the squared residual has shrunk to ClassLassoResidual, and the trials when the slope has to ClassLassoSlope.
	ClassLassoResidual = 0.02
	ClassLassoSlope    = 0.1
	// ClassLassoRidge times the blocks is added to the Hessian, which a sample may leave singular.
	ClassLassoRidge = 1e-5
)

// ClassLassoPairs returns how many pairs a class should have, beside those in which it is nearly certain.
func ClassLassoPairs(weights float64, rows int64) float64 {
	return max(6*weights, 0.1*float64(rows))
}

// MaxPairDoublings limits how often that number doubles in a fit.
const MaxPairDoublings = 4

// PairsAreTooFew reports whether it should double, given the shares of F that the last two steps promised, and whether the last was cut.
// Near the minimum, only a poor sample can keep the steps from converging fast.
func PairsAreTooFew(promise, before float64, wasCut bool) bool {
	return promise < 1e-4 && (wasCut || before > 0 && promise > 0.3*before)
}

// FirstClassLassoWork guesses the work of a first step, in the weights of a matrix of that shape.
func (s PairsShape) FirstClassLassoWork() float64 {
	weights := s.Order / s.Classes
	pairs := float64(s.Classes) * min(ClassLassoPairs(float64(weights), s.Rows), float64(s.Rows))
	return ClassLassoShape{Pairs: pairs, Columns: s.Columns, Orders: slices.Repeat([]int{weights}, s.Classes)}.Work(3)
}

// ReplacesPairs reports whether to step on the matrix of all classes, given the work of the last step on pairs, and the passes of all of
// them. Steps on the matrix converge faster, and the more so the more the others have needed.
func (s PairsShape) ReplacesPairs(work, passes float64) bool {
	return s.Order <= MaxNewtonClassOrder && s.Work() <= work*(2+passes*passes/1000)
}

// A ClassLassoShape describes one step's model.
type ClassLassoShape struct {
	Pairs   float64
	Columns int
	Orders  []int // of its blocks
}

// Work returns that of a step with so many products, in about nanoseconds of one core.
func (s ClassLassoShape) Work(products int) float64 {
	product := s.Pairs * (20 + 0.3*float64(s.Columns))
	var build float64
	for _, order := range s.Orders {
		k := float64(order)
		edge, _ := EdgeWork(order, float64(s.Columns), true)
		build += edge*s.Pairs/float64(len(s.Orders)) + k*k*(k/150+15)
		product += 1.5 * k * k
	}
	return build + float64(products)*product
}
