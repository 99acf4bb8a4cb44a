package saddle

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file has the fits with no penalty. They follow a ridge of their own toward 0, which is the same for all columns once those
// are scaled. Its strength is a share of a row's curvature.

const (
	firstStrength = 1e-6
	// leastStrength leaves errors that are below the rounding of the margins.
	leastStrength = 1e-16
	// The ridge falls by fastFall while the loss falls with it, and otherwise by slowFall after each fit.
	fastFall, slowFall = 1e-5, 1e-2
	// gapOverPenalty is how many times the ridge's penalty is taken to be left of the loss.
	gapOverPenalty = 4
)

// setOwnRidge sets the ridges for a strength.
func (f *fit) setOwnRidge(strength float64) {
	f.strength = strength
	kernel.Scale(f.ridges, strength*f.Curvature*float64(f.AllColumns())/float64(f.Rows), f.MeanSquares)
	for j, ridge := range f.ridges {
		if ridge == 0 {
			f.ridges[j] = 1 // the column is empty
		}
	}
	f.scales.isStale = true
}

// showUnpenalised is [fit.show] for such a fit.
func (f *fit) showUnpenalised() verdict {
	at := f.at
	if f.Loss.Classifies && at.Value*float64(f.Rows) < 1 {
		at = f.separate(at)
	}
	if !f.judge.Continue(at) {
		return stop
	}
	var penalty float64
	for j, ridge := range f.ridges {
		penalty += ridge * f.at.W[j] * f.at.W[j] / 2
	}
	penalty = f.TotalOverColumns(penalty, collective.Sum)
	fall := max(fastFall, leastStrength/f.strength)
	if f.at.Value < penalty {
		if fall > 0.5 {
			return goOn
		}
		kernel.Scale(f.next.duals, fall, f.next.duals)
		kernel.Scale(f.scales.columns, 1/fall, f.scales.columns)
		return f.weakenRidge(fall)
	}
	gap := f.gap(f.at, f.next.duals, max(penalty, f.judge.Tolerance()*at.Value/4))
	f.progress.noteGap(min(gap, at.Value), f.Passes())
	if !f.judge.Estimate(f.at, gap+gapOverPenalty*penalty) {
		return stop
	}
	if gap <= penalty && fall <= slowFall {
		return f.weakenRidge(slowFall)
	}
	return goOn
}

// weakenRidge goes on from the end of the step, under a ridge that is multiplied by a factor.
func (f *fit) weakenRidge(fall float64) verdict {
	f.moveToward(f.next, 1)
	f.setOwnRidge(fall * f.strength)
	f.progress = newProgress(f.Passes())
	return startAgain
}

// separate doubles a classifier's weights for as long as that halves its loss, as it does once every row is on the right side.
func (f *fit) separate(at *objective.Point) *objective.Point {
	const maxDoublings = 4
	best := at
	for range maxDoublings {
		doubled := f.NewPoint()
		kernel.Scale(doubled.W, 2, best.W)
		f.Evaluate(doubled)
		if !(doubled.Value < best.Value/2) {
			break
		}
		best = doubled
	}
	return best
}
