package method

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Path is a list of penalties for one problem. Each fit starts from the last.
type Path struct {
	L2, L1 []float64
	// GroupL1 may be nil, to keep the problem's own at every step.
	GroupL1 []float64
	// Unseen, if set, gives each of this rank's rows a weight in a mean loss that is
	// measured after each fit. In the problem, those rows should have a weight of 0.
	Unseen []float64
	// Each gets the fits in turn. Their passes and rounds count from the path's start.
	Each func(step int, fit Result, unseenLoss float64) error
}

// Follow solves a problem at each of a path's penalties, which replace its own.
// Budgets are for the whole path.
func (m Method) Follow(ctx context.Context, comm *collective.Comm, problem objective.Problem, path Path, options Options) error {
	unseenFits := path.Unseen == nil || len(path.Unseen) == len(problem.Labels)
	if len(path.L2) == 0 || len(path.L1) != len(path.L2) || !unseenFits {
		return errors.New("a path needs an l2 and an l1 for each step, and an unseen weight for each row or for none")
	}
	if path.GroupL1 == nil {
		path.GroupL1 = slices.Repeat([]float64{problem.GroupL1}, len(path.L2))
	}
	if len(path.GroupL1) != len(path.L2) {
		return errors.New("a path needs a strength of the group lasso for each step or for none")
	}
	if !(min(slices.Min(path.L2), slices.Min(path.L1), slices.Min(path.GroupL1)) >= 0) {
		return errors.New("a path's penalties must not be negative")
	}
	problem.L2, problem.L1, problem.GroupL1 = slices.Max(path.L2), slices.Max(path.L1), slices.Max(path.GroupL1)
	posed := m.pose(problem)
	if posed.GroupL1 < problem.GroupL1 {
		path.L1 = floats.AddTo(make([]float64, len(path.L1)), path.L1, path.GroupL1)
		path.GroupL1 = make([]float64, len(path.L1))
	}
	r, err := m.begin(ctx, comm, posed, options)
	if err != nil {
		return err
	}
	r.Kept = new(any)
	defer func() {
		if kept, ok := (*r.Kept).(interface{ Release() }); ok {
			kept.Release() // so that the next path gets its memory
		}
	}()
	held := heldOut{weights: path.Unseen}
	for step := range path.L2 {
		r.L2, r.L1, r.GroupL1 = path.L2[step], path.L1[step], path.GroupL1[step]
		fit, err := r.solve(ctx)
		if err != nil {
			return err
		}
		copy(r.Resume.W, fit.W)
		r.Resume.W[len(fit.W)-1] -= r.shift
		r.Resume.BatchRows = r.Rows
		unseen := math.NaN()
		if path.Unseen != nil {
			r.Monitor(func() { unseen = held.loss(r) })
		}
		if r.Err() != nil {
			return r.Err()
		}
		if err := path.Each(step, fit, unseen); err != nil {
			return err
		}
	}
	return nil
}

// A workingSet is what a method may store in [Run.Kept] to say which columns have weights.
type workingSet interface {
	// Columns returns this rank's columns outside which every weight is zero. ok is the same on
	// all ranks, and false if there is no such set.
	Columns() (columns []int, ok bool)
}

// heldOut measures the loss on the unseen rows. If the method has a working set of sparse
// columns, or of few rows, heldOut reads a copy of only those, which several fits can share.
type heldOut struct {
	weights []float64
	columns []int
	part    *objective.Objective // on the copy
}

func (h *heldOut) loss(r *Run) float64 {
	var columns []int
	set, ok := (*r.Kept).(workingSet)
	if ok {
		columns, ok = set.Columns()
	}
	// The best point may be from an earlier working set.
	if !ok || r.X.IsDense() && r.Rows > int64(r.AllColumns()) || onAnyRank(r, hasWeightsOutside(r, columns)) {
		return r.MeanLoss(r.Resume.W, h.weights)
	}
	if h.part == nil || onAnyRank(r, !slices.Equal(h.columns, columns)) {
		h.columns = columns
		unseen := *r.Objective
		unseen.Weights = h.weights
		h.part = unseen.RestrictOver(h.part, columns)
	}
	w := h.part.Vector()
	r.Narrow(h.part, w, r.Resume.W)
	return h.part.MeanLoss(w, h.weights)
}

// hasWeightsOutside reports whether the last fit has a nonzero weight in any other of this rank's columns.
func hasWeightsOutside(r *Run, columns []int) bool {
	for k := range r.Outputs() {
		w := r.Part(r.Resume.W, k)[:r.Columns()]
		outside := len(w) - kernel.Count(w, 0)
		for _, j := range columns {
			if w[j] != 0 {
				outside--
			}
		}
		if outside > 0 {
			return true
		}
	}
	return false
}

// onAnyRank reports whether something holds for any rank's columns. It takes a round if they are spread.
func onAnyRank(r *Run, holds bool) bool {
	var count float64
	if holds {
		count = 1
	}
	return r.TotalOverColumns(count, collective.Sum) > 0
}
