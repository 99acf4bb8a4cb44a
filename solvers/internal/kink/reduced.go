package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file solves a saddle of few columns by the interior point method. As in Portnoy and Koenker's "The Gaussian Hare and
// the Laplacian Tortoise", the other rows that have a slope are merged into two, one for each sign. Those stand for them exactly, as
// long as none of them comes to its kink.

// solveExactly sets the saddle's latest slopes and weights to its optimum. It reports whether it found that, or at least came nearer.
// gap is the estimate at the start, as a share of F. firstOrder is as in [Task].
func (p *primalDual) solveExactly(gap float64, firstOrder int) bool {
	problem, slopes, ok := p.reducedProblem()
	if !ok {
		return false
	}
	reduced := p.Another(problem)
	if reduced == nil {
		return false
	}
	reduced.L1, reduced.L2 = p.L1*p.Weight/reduced.Weight, p.L2*p.Weight/reduced.Weight

	var counted float64 // of the reduced problem's passes
	affords := func(passes float64, rounds int64) bool {
		p.Fail(reduced.Err())
		p.Visit(int(math.Ceil((reduced.Passes() - counted) * p.share * float64(p.X.Rows()))))
		counted = reduced.Passes()
		p.ShareNews()
		return counted < tuning.MaxReducedPasses && p.Affords(epochPasses+passes*p.share, epochRounds+rounds)
	}
	task := &Task{Objective: reduced, At: reduced.NewPoint(), Tolerance: p.Tolerance * tuning.ExactTolerance, Affords: affords}
	task.LacksMemory, task.firstOrder = p.LacksMemory, firstOrder
	task.Slopes = pages.Make[float64](len(problem.Labels))
	for slot, w := range p.weights {
		task.At.W[slot] = w.start
	}
	task.At.W[p.owned] = p.firstIntercept
	reduced.Evaluate(task.At)
	if p.Loss.HasKink() {
		task.guide = &guide{weights: slices.Clone(task.At.W), slopes: slopes, gradient: picked(p.gradient, p.own), gap: gap}
		kernel.Scale(task.guide.gradient, p.Weight/reduced.Weight, task.guide.gradient)
	}
	before := task.At.Value
	converged := task.Interior()
	affords(0, 0)
	if !converged {
		p.exactSolves = tuning.MaxExactSolves
	}
	if p.Err() != nil || !converged && !(task.At.Value < before) {
		return false
	}

	for k := range p.slopes {
		p.slopes[k].latest = p.slopes[k].clip(task.Slopes[k])
	}
	for slot := range p.weights {
		p.weights[slot].latest, p.weights[slot].mean = task.At.W[slot], 0
	}
	p.intercept.latest = task.At.W[p.owned] - p.firstIntercept
	return true
}

// reducedProblem returns the problem of the saddle's rows and the merged ones, but for the penalties' strengths, and their
// slopes. It takes half a pass and a round, or two if the problem is spread.
func (p *primalDual) reducedProblem() (problem objective.Problem, slopes []float64, ok bool) {
	problem = objective.Problem{Loss: p.Loss, L1: p.L1, L2: p.L2, Intercept: p.Intercept, Exchange: p.exchange}
	problem.PenaltyScales, problem.PenaltyFactors = picked(p.PenaltyScales, p.own), picked(p.PenaltyFactors, p.own)
	problem.Lower, problem.Upper = picked(p.Problem.Lower, p.own), picked(p.Upper, p.own)
	// The merged rows follow the copy's, in its storage.
	starts, indices := p.starts, p.indices
	if !p.hasValues {
		p.values = resized(p.values, len(indices)+2*len(p.columns))
		for k := range pages.All(p.values) {
			p.values[k] = 1
		}
	}
	values := p.values[:len(indices)]
	for _, i := range p.rows {
		problem.Labels, problem.Weights = append(problem.Labels, p.Labels[i]), append(problem.Weights, p.weight(int(i)))
		problem.Offsets, slopes = append(problem.Offsets, p.At.Margins[i]), append(slopes, p.Slopes[i])
	}
	for _, row := range p.mergeRows() {
		for slot, j := range p.columns {
			if row.entries[j] != 0 {
				indices, values = append(indices, uint32(slot)), append(values, row.entries[j]/row.weight)
			}
		}
		pages.Release(row.entries)
		starts = append(starts, int64(len(indices)))
		problem.Labels, problem.Weights = append(problem.Labels, row.label/row.weight), append(problem.Weights, row.weight)
		problem.Offsets, slopes = append(problem.Offsets, row.margin/row.weight), append(slopes, row.slope)
	}
	x, err := matrix.Sparse(len(p.columns), starts, indices, values)
	p.Fail(err)
	rows := []float64{float64(len(problem.Labels))}
	p.Allreduce(rows, collective.Sum)
	if p.Err() != nil || rows[0] == 0 {
		return problem, nil, false
	}
	problem.X = x

	// An offset is what the columns that were left out add to a margin.
	for slot, w := range p.weights {
		p.vector[slot] = w.start
	}
	p.fillBorrowed(p.vector)
	margins := make([]float64, x.Rows())
	x.Margins(margins, 0, p.vector)
	for k, margin := range margins {
		problem.Offsets[k] -= margin + p.firstIntercept
	}
	return problem, slopes, true
}

// A mergedRow has the weighted sums of some rows.
type mergedRow struct {
	weight, label, margin float64
	entries               []float64
	slope                 float64 // that each of them has
}

// mergeRows returns the sums of this rank's rows outside the saddle, for each sign of slope that some have.
func (p *primalDual) mergeRows() (merged []mergedRow) {
	for _, sign := range []float64{-1, 1} {
		row := mergedRow{entries: pages.Make[float64](p.X.Columns())}
		weight, count := make([]float64, 1), 0
		for i, slope := range pages.All(p.Slopes) {
			if sign*slope > 0 && p.weight(i) > 0 && !p.rowStates[i].isCopied {
				// A row with a capped slope is like a lighter one.
				row.slope = p.corner(i).clip(sign * math.MaxFloat64)
				weight[0] = p.weight(i) * slope / row.slope
				row.weight += weight[0]
				row.label += weight[0] * p.Labels[i]
				row.margin += weight[0] * (p.Labels[i] + p.residual(i))
				p.X.Accumulate(row.entries, i, weight)
				count++
			}
		}
		p.Visit(count / 2)
		if count > 0 {
			merged = append(merged, row)
		}
	}
	return merged
}

// picked returns some entries of x, or nil if x is.
func picked(x []float64, indices []int) []float64 {
	if x == nil {
		return nil
	}
	entries := make([]float64, len(indices))
	for k, j := range indices {
		entries[k] = x[j]
	}
	return entries
}
