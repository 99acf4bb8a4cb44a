package folds

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/advice"
)

// This file decides whether a penalty outside the curve could beat the best one on it.
//
// The held-out loss cannot tell: it stays flat for as many decades as lie between the units
// of two columns. The training loss can. It only falls as the penalty weakens, down to its
// value with no penalty, and that value does not depend on the columns' units.

const (
	// negligibleShare is the part of the best held-out loss that is not worth another fit.
	negligibleShare = 1e-4
	// A loss that tends to zero is always falling by a good part of itself. So a change is also
	// negligible below these shares of the constant model's loss, in a regression and with classes.
	exactFitShare, separatedShare = 1e-12, 1e-5
	// constantShare is the gain, in standard errors, below which a model is as good as constant.
	constantShare = 0.1
	// memorisedShare is the training loss, as a share of the held-out loss, below which the fits
	// may be learning their rows by heart.
	memorisedShare = 0.1
	// Up to manyFeatures, the solvers factor the whole Hessian, so even the weakest penalties are quick to try.
	manyFeatures = 1000
)

// negligible returns the largest change in the held-out loss that does not matter.
func (e *explorer) negligible() float64 {
	share := exactFitShare
	if e.problem.Objective.Loss.Classifies {
		share = separatedShare
	}
	return negligibleShare*e.tried[e.tried.best()].LossMean + share*e.plan.constant.loss
}

// strongerMayGain reports whether a penalty above the curve could be within a standard error of the
// best. Its training loss would be higher than the first point's, and its held-out loss higher still.
func (e *explorer) strongerMayGain() bool {
	strongest, best := e.tried[0], e.tried[e.tried.best()]
	gainOverConstant := e.plan.constant.loss - strongest.trainingMean
	isConstant := strongest.penalty >= e.plan.ceiling || gainOverConstant < constantShare*best.LossStderr
	return !isConstant && strongest.trainingMean < best.LossMean+best.LossStderr
}

// weakerMayGain reports whether a penalty below the curve could be better than the best. All ranks call it.
func (e *explorer) weakerMayGain(ctx context.Context) (bool, error) {
	before, last := e.tried[len(e.tried)-2], e.weakest()
	decades := decadesApart(before, last)
	toBeat := e.tried[e.tried.best()].LossMean - e.negligible()
	if toBeat <= 0 {
		return false, nil
	}
	fallPerStride := (before.LossMean - last.LossMean) * strideDecades / decades
	if fallPerStride > e.negligible() {
		return true, nil
	}

	// A column enters when its slope outgrows the penalty. Once the fits learn their rows by heart,
	// the training loss and its slopes shrink along with the penalty, so no slope ever does.
	shrinksWithPenalty := last.trainingMean <= before.trainingMean*math.Pow(10, -decades/2)
	if shrinksWithPenalty && last.trainingMean < memorisedShare*last.LossMean {
		return false, nil
	}

	// The fold with the highest training loss stands for all, since others may be separable by chance.
	fold := floats.MaxIdx(last.training)

	// Many features can always lower the training loss, by fitting its noise, and such fits are the slowest.
	// So once they overfit, the path goes on only for a column that is held back and is plainly no noise.
	overfits := -fallPerStride > e.negligible()
	if overfits && e.problem.Data.Shard.Features > manyFeatures {
		problem, _ := e.problemOfRun(fold)
		hasSignal, err := advice.HasSignalLeft(ctx, e.comm, problem, e.latest[fold])
		if err != nil || !hasSignal {
			return false, err
		}
	}

	// At best, what the columns have left to explain lowers both losses by the same factor.
	return e.canReach(ctx, fold, last.training[fold]*toBeat/last.LossMean)
}

// A floor is what is known about a fold's least training loss, which is that with no penalty.
type floor struct {
	lowest  float64 // the least loss seen so far
	isFinal bool    // a fit with no penalty got no lower
}

// canReach reports whether a fold's training loss is below a target with no penalty. It solves that
// problem only as far as the answer needs, and for no more passes than the fold's path has taken.
func (e *explorer) canReach(ctx context.Context, fold int, target float64) (bool, error) {
	const leastPassBudget = 300
	known := &e.floors[fold]
	if target <= 0 || known.isFinal || known.lowest < target {
		return known.lowest < target, nil
	}
	least, isKnown, err := e.leastLoss(fold)
	if err != nil || isKnown {
		*known = floor{lowest: least, isFinal: true}
		return least < target, err
	}
	problem, _ := e.problemOfRun(fold)
	problem.L2, problem.L1 = 0, 0
	if e.job.Search.GroupRatio > 0 {
		problem.GroupL1, problem.Groups = 0, nil
	}
	solver, err := solvers.Fastest(ctx, e.comm, problem, e.job.Threads)
	if err != nil {
		return false, err
	}
	answered := errors.New("the fit has gone far enough")
	result, err := solver.Run(ctx, e.comm, problem, method.Options{
		Tolerance: negligibleShare / 10,
		Seed:      e.job.Seed,
		Threads:   e.job.Threads,
		Poll:      e.job.Poll,
		Resume:    method.State{W: e.latest[fold], BatchRows: e.problem.Data.Rows},
		Observe: func(progress method.Progress) error {
			known.lowest = min(known.lowest, progress.Value)
			if progress.Value < target || progress.Passes > max(e.passes[fold], leastPassBudget) {
				return answered
			}
			return nil
		},
	})
	if errors.Is(err, method.ErrSeparable) {
		known.lowest = 0
	} else if err != nil && !errors.Is(err, answered) {
		return false, err
	}
	known.isFinal = known.lowest >= target
	return known.lowest < target, checkNotCutShort(result.Status)
}
