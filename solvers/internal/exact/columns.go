package exact

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/quadratic"
	"github.com/ringopt/ringopt/solvers/objective"
)

// maxFlatSteps in a row that do not lower F end a fit. They give a sharpened certificate its turn.
const maxFlatSteps = 6

// maxRoughSteps may be taken on rough moments before exact ones replace them. Each normally gains five digits or so.
const maxRoughSteps = 3

// takesRoughMoments holds for least squares with a penalty on every weight. Only the certificate then judges a point.
func takesRoughMoments(p *objective.Problem) bool {
	return IsLeastSquares(p.Loss) && p.IsPenalised() && !slices.Contains(p.PenaltyFactors, 0) && !slices.Contains(p.PenaltyScales, 0)
}

// maxGainingSteps returns how many steps may lower F before the fit is left to another method. Where two columns are
// equal to six digits, as an event's start and end times are, the matrix has lost their difference, and the steps crawl.
func maxGainingSteps(p *objective.Problem) int {
	switch {
	case IsLeastSquares(p.Loss) && p.HoldsWeights():
		return 4 // the first is exact but for rounding
	case IsLeastSquares(p.Loss):
		return 40 // the search can lengthen a step, and so make up for the matrix
	case p.HoldsWeights():
		return 100
	}
	return math.MaxInt
}

// A columnSolver takes the steps by columns. A step takes a pass and a round for the Hessian, and usually
// one more of each for the search. Least squares has only one Hessian, and its first step needs no gradient.
type columnSolver struct {
	*objective.Objective
	shifts  []float64
	moments *gram.Moments // that have been summed, and are not in the set yet
	set     *quadratic.ActiveSet
	// curvature is the Hessian's entry for the intercept.
	curvature float64
	isRough   bool // the set is of rough moments
}

func (s *columnSolver) solve(start []float64, judge Judge) {
	isLeastSquares := IsLeastSquares(s.Loss)
	at := s.NewPoint()
	copy(at.W, start)
	if s.moments != nil {
		s.takeMoments()
	}
	if isLeastSquares && s.set != nil {
		s.solveFromMoments(at.W)
	}
	s.Evaluate(at)

	var trial *objective.Point
	damper := damper{share: 1}
	gainingSteps, roughSteps := 0, 0
	for flat := 0; judge.Continue(at) && flat < maxFlatSteps && gainingSteps < maxGainingSteps(&s.Problem); flat++ {
		isTooRough := s.isRough && (roughSteps == maxRoughSteps || !takesRoughMoments(&s.Problem))
		if !isLeastSquares || s.set == nil || isTooRough {
			s.sumMoments(s.curvatures(at, damper))
			s.takeMoments()
		}
		if s.Err() != nil {
			return
		}
		direction, settled := s.direction(at)
		canEstimate := isLeastSquares && settled && !certificate.Exists(s.Objective) && s.resolves(at, judge.Tolerance())
		if canEstimate && !judge.Estimate(at, -kernel.Dot(at.Gradient, direction)/2) {
			return
		}
		if trial == nil {
			trial = s.NewPoint()
		}
		length := s.search(trial, at, direction)
		if length == 0 && s.isRough {
			roughSteps = maxRoughSteps
			continue
		}
		if length == 0 {
			return
		}
		if s.isRough {
			flat = -1
			roughSteps++
			if length < 0.5 {
				roughSteps = maxRoughSteps // a rough matrix that is good enough has steps of length 1
			}
		} else if trial.Value < at.Value*(1-objective.Rounding) {
			flat = -1
			gainingSteps++
		}
		damper.adapt(length)
		at, trial = trial, at
	}
}

// resolves reports whether the matrix has the digits to judge a point. Where the weights of nearly equal columns
// cancel, any slope would pass for rounding error.
func (s *columnSolver) resolves(at *objective.Point, tolerance float64) bool {
	return s.set.Rounding(at.W[:s.Columns()]) <= tolerance*at.Value
}

// solveFromMoments moves w to the minimum of a least-squares problem, as far as the rounding of its matrix allows.
func (s *columnSolver) solveFromMoments(w []float64) {
	d := s.Columns()
	gradient := make([]float64, d)
	s.set.Gradient(gradient, w[:d])
	s.set.Minimise(Terms(&s.Problem), w[:d], gradient, nil)
	s.Confine(w)
	w[d] = s.set.Intercept(w[:d])
}

// RowWeights returns the Diagonal that has the weights of an objective's rows.
func RowWeights(o *objective.Objective) gram.Diagonal {
	if o.Weights != nil {
		return gram.Weights(o.Weights)
	}
	ones := slices.Repeat([]float64{1}, objective.MaxBlockRows)
	return func(_, lo, hi int) []float64 { return ones[:hi-lo] }
}

// curvatures returns the Diagonal that has the rows' damped curvatures at a point, times their weights.
func (s *columnSolver) curvatures(at *objective.Point, damper damper) gram.Diagonal {
	type block [3][objective.MaxBlockRows]float64
	blocks, weights := make([]block, s.Threads), RowWeights(s.Objective)
	return func(thread, lo, hi int) []float64 {
		values, slopes, curvatures := blocks[thread][0][:hi-lo], blocks[thread][1][:hi-lo], blocks[thread][2][:hi-lo]
		s.Loss.Evaluate(values, slopes, curvatures, at.Margins[lo:hi], s.Labels[lo:hi])
		for k, weight := range weights(thread, lo, hi) {
			curvatures[k] = weight * damper.curvature(values[k], slopes[k], curvatures[k])
		}
		return curvatures
	}
}

// sumFirstMoments is for least squares, whose later steps make up for rough moments.
func (s *columnSolver) sumFirstMoments() {
	if !takesRoughMoments(&s.Problem) {
		s.sumMoments(RowWeights(s.Objective))
		return
	}
	s.shifts = gram.Shifts(s.Objective)
	s.VisitBatch(s.All())
	moments := gram.SumRoughMoments(s.Objective, s.shifts, RowWeights(s.Objective))
	s.moments = &moments
}

func (s *columnSolver) sumMoments(diagonal gram.Diagonal) {
	if s.set == nil {
		s.shifts = gram.Shifts(s.Objective)
	} else {
		s.set.Release()
	}
	s.VisitBatch(s.All())
	moments := gram.SumMoments(s.Objective, s.shifts, diagonal)
	s.moments = &moments
}

// takeMoments makes the set from the moments, and frees those.
func (s *columnSolver) takeMoments() {
	moments := *s.moments
	s.moments = nil
	defer moments.Release()
	s.set = quadratic.NewActiveSet(quadratic.NewModel(moments, moments, s.Weight, s.Intercept))
	s.curvature, s.isRough = moments.Weight()/s.Weight, moments.IsRough
	s.set.SetThreads(s.Threads)
}

// direction returns the step to the minimum of the penalty plus the loss's quadratic model, and whether that is exact.
func (s *columnSolver) direction(at *objective.Point) (direction []float64, settled bool) {
	d, terms := s.Columns(), Terms(&s.Problem)
	w, gradient := slices.Clone(at.W[:d]), make([]float64, d)
	for j := range gradient {
		gradient[j] = at.Gradient[j] - s.set.Means[j]*at.Gradient[d] - terms[j].Ridge*w[j]
	}
	settled = s.set.Minimise(terms, w, gradient, nil)
	direction = s.Vector()
	copy(direction, s.set.Step)
	if s.HoldsWeights() {
		kernel.Axpy(direction[:d], -1, at.W[:d], w) // so that a held weight lands exactly
	}
	if s.Intercept && s.curvature > 0 {
		direction[d] = -at.Gradient[d]/s.curvature - kernel.Dot(s.set.Means[:d], direction[:d])
	}
	return direction, settled
}

// search evaluates to along a direction, and returns the step's length, or 0 if none goes down.
func (s *columnSolver) search(to, from *objective.Point, direction []float64) float64 {
	if !s.HoldsWeights() {
		return s.Search(to, from, direction)
	}
	const shortening, shortest = 0.25, 1e-12
	for length := 1.0; length > shortest && s.Err() == nil; length *= shortening {
		s.Step(to, from, direction)
		if to.Value <= from.Value*(1+objective.Rounding) {
			s.Confine(to.W)
			return length
		}
		kernel.Scale(direction, shortening, direction)
	}
	return 0
}
