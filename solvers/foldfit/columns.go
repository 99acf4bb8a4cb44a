package foldfit

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/quadratic"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// maxAddedParts is the most parts whose moments a run adds up. With more, it subtracts the others from the
// total. That is quicker, but a huge value in one of those then costs the run its digits.
const maxAddedParts = 20

// A columnFitter solves least squares from the moments of each part. A run's state is its weights.
type columnFitter struct {
	problem objective.Problem
	runs    []Run
	parts   []gram.Moments
	total   gram.Moments // unless the parts are few
}

// newColumnFitter reads each row once, and takes two rounds. o need not know its columns' squares yet.
func newColumnFitter(o *objective.Objective, task Task) *columnFitter {
	parts := gram.SumMomentsByPart(o, gram.Shifts(o), exact.RowWeights(o), task.PartOf, task.Parts)
	f := &columnFitter{problem: o.Problem, runs: task.Runs, parts: parts}
	if task.Parts > maxAddedParts {
		f.total = f.parts[0].Empty()
		for _, part := range f.parts {
			f.total.Add(1, part)
		}
	}
	return f
}

// squares returns each column's weighted sum of squares.
func (f *columnFitter) squares() []float64 {
	squares := make([]float64, f.problem.Columns())
	for _, part := range f.parts {
		kernel.AddFloat64(squares, squares, part.Squares())
	}
	return squares
}

func (f *columnFitter) stateLength() int { return f.problem.Columns() + 1 }

func (f *columnFitter) weights(state []float64) []float64 { return state }

func (f *columnFitter) release() {
	for _, part := range f.parts {
		part.Release()
	}
}

// modelOf returns the model of the rows that a run trains on.
func (f *columnFitter) modelOf(run Run) *quadratic.Model {
	sum := f.parts[0].Empty()
	defer sum.Release()
	if len(run.Trains) <= maxAddedParts {
		for _, part := range run.Trains {
			sum.Add(1, f.parts[part])
		}
		return quadratic.NewModel(sum, sum, sum.Weight(), f.problem.Intercept)
	}
	sum.Add(1, f.total)
	for part, moments := range f.parts {
		if !slices.Contains(run.Trains, part) {
			sum.Add(-1, moments)
		}
	}
	return quadratic.NewModel(sum, f.total, sum.Weight(), f.problem.Intercept)
}

func (f *columnFitter) follow(run int, path Path, start []float64) (fits []Fit, state []float64) {
	if path.mustStop() {
		return nil, start
	}
	problem, d := f.problem, f.problem.Columns()
	set := quadratic.NewActiveSet(f.modelOf(f.runs[run]))
	defer set.Release()
	var ridge *quadratic.RidgePath
	if isPlainRidge(&problem) && len(path.L2) >= tuning.TridiagonalSteps {
		ridge = quadratic.NewRidgePath(set.Model, unitRidges(problem))
		defer ridge.Release()
	}

	state = slices.Clone(start)
	w, gradient := slices.Clone(start), make([]float64, d)
	for step := range path.L2 {
		problem.L2, problem.L1 = path.L2[step], path.L1[step]
		terms := exact.Terms(&problem)
		var fit Fit
		isSolved := false
		if ridge != nil {
			ridge.Solve(w[:d], problem.L2)
			fit = describe(set.Model, terms, w[:d], gradient)
			isSolved = ridgeGap(terms, w, gradient) <= path.Tolerance*path.Tolerance*(fit.Loss+fit.Penalty)
		}
		if !isSolved {
			copy(w, state)
			set.Gradient(gradient, w[:d])
			isSolved = set.Minimise(terms, w[:d], gradient, path.mustStop)
			problem.Confine(w)
			fit = describe(set.Model, terms, w[:d], gradient)
		}
		w[d] = set.Intercept(w[:d])

		least := fit.Loss + fit.Penalty
		if f.runs[run].Scored >= 0 {
			scored := f.parts[f.runs[run].Scored]
			fit.Unseen = scored.SquaredErrors(w) / (2 * scored.Weight())
			least = min(least, fit.Unseen)
		}
		if !isSolved || !(set.Rounding(w[:d]) <= path.Tolerance*least) || math.IsInf(fit.Unseen, 0) || path.mustStop() {
			break
		}
		if !f.problem.HoldsWeights() {
			fit.Nonzeros = 0
		}
		fits = append(fits, fit)
		copy(state, w)
	}
	return fits, state
}

// unitRidges returns each column's ridge where l2 is 1.
func unitRidges(problem objective.Problem) []float64 {
	problem.L2 = 1
	ridges := make([]float64, problem.Columns())
	for j := range ridges {
		ridges[j] = problem.Ridge(j)
	}
	return ridges
}

// describe returns the fit at w, without its score. It sets the model's gradient there.
func describe(model *quadratic.Model, terms []penalty.Term, w, gradient []float64) Fit {
	fit := Fit{Loss: max(model.Gradient(gradient, w), 0)}
	for j, weight := range w {
		if weight != 0 {
			fit.Penalty += terms[j].Value(weight)
			fit.Nonzeros++
		}
	}
	return fit
}

// ridgeGap bounds how far the objective is above its minimum, given the model's gradient. A score's error
// is about the root of that.
func ridgeGap(terms []penalty.Term, w, gradient []float64) (gap float64) {
	for j, term := range terms {
		slope := gradient[j] + term.Ridge*w[j]
		gap += slope * slope / (2 * term.Ridge)
	}
	return gap
}
