package foldfit

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// maxRowSteps ends a fit in the row space, should nothing else end it.
const maxRowSteps = 1000

// A rowFitter makes all runs' fits in one row space. That has the margins of the rows that a run leaves
// out, too. A run's state is its coefficients, and then its heavy weights.
type rowFitter struct {
	space  *exact.RowSpace
	rows   exact.AllRows
	loss   loss.Loss
	partOf []float64
	runs   []Run
	// fits has those of the runs that this rank has begun. Each goes on from its last penalty.
	fits []*exact.RowFit
}

func newRowFitter(o *objective.Objective, task Task) *rowFitter {
	space := exact.NewRowSpace(o)
	parts := make([]float64, len(task.PartOf))
	for i, part := range task.PartOf {
		parts[i] = float64(part)
	}
	return &rowFitter{
		space: space, rows: space.GatherRows(), loss: o.Loss, partOf: space.Gather(parts, 0),
		runs: task.Runs, fits: make([]*exact.RowFit, len(task.Runs)),
	}
}

func (f *rowFitter) stateLength() int { return len(f.partOf) + len(f.space.Ridges) }

func (f *rowFitter) weights(state []float64) []float64 {
	return f.space.Weights(state[:len(f.partOf)], state[len(f.partOf):])
}

func (f *rowFitter) release() { f.space.Products.Release() }

// sharesOf returns the weights of the rows in some parts, scaled to add up to 1, and 0 for the other rows.
func (f *rowFitter) sharesOf(parts ...int) []float64 {
	shares := make([]float64, len(f.partOf))
	for i, part := range f.partOf {
		if slices.Contains(parts, int(part)) {
			shares[i] = f.rows.Shares[i]
		}
	}
	kernel.Scale(shares, 1/kernel.Sum(shares), shares)
	return shares
}

func (f *rowFitter) follow(run int, path Path, _ []float64) (fits []Fit, state []float64) {
	if f.fits[run] == nil {
		rows := f.rows
		rows.Shares = f.sharesOf(f.runs[run].Trains...)
		f.fits[run] = exact.NewRowFit(f.space, rows)
	}
	at := f.fits[run]
	defer at.Release()
	for _, l2 := range path.L2 {
		if l2 == 0 || !minimise(at, l2, path) {
			break
		}
		fit := Fit{Loss: at.Loss(), Penalty: at.Penalty(l2)}
		if !(at.Rounding() <= path.Tolerance*(fit.Loss+fit.Penalty)) {
			break
		}
		if f.runs[run].Scored >= 0 {
			fit.Unseen = f.loss.WeightedMean(at.Margins, f.rows.Labels, f.sharesOf(f.runs[run].Scored))
		}
		fits = append(fits, fit)
	}
	return fits, slices.Concat(at.Coefficients, at.Heavy)
}

// minimise reports whether it reached the minimum.
func minimise(at *exact.RowFit, l2 float64, path Path) bool {
	for range maxRowSteps {
		if path.mustStop() {
			return false
		}
		outcome := at.Minimise(l2, exact.SolvedShare*path.Tolerance, 1)
		if outcome != exact.Unfinished {
			return outcome == exact.Solved && at.Definite
		}
	}
	return false
}
