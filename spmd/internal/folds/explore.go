package folds

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers/method"
)

const (
	// strideDecades is the distance between the penalties beyond the first range, in powers of ten.
	strideDecades = 0.5
	// shortStrideDecades replaces it near the turn of an L1 path of many features. There each fit costs far more than
	// the one before, so the path should end soon after the best, and leave no gap to refine.
	shortStrideDecades = 0.24
	// The turn may be near once the training loss is below modestShare of the held-out loss.
	modestShare = 0.8
	// maxStrides ends a descent, should nothing else end it.
	maxStrides = 200
	// maxStalledStrides ends it when so many penalties below the best have fits that stall.
	// Such fits are slow, and weaker penalties are harder still.
	maxStalledStrides = 3
	// refinedDecades, divided among the search's steps, is the widest gap left beside the best
	// penalty. The first range is narrower than this unless the data's units are far from 1.
	refinedDecades = 12
)

// An explorer looks for the best penalty. Where that lies depends on the units of the columns
// and the labels, so it can be far outside the first range, and beyond a long plateau.
type explorer struct {
	*follower
	plan   *plan
	tried  curve
	floors []floor // by fold
}

// explore scores the plan's penalties, and then any others that could be better, unless the
// user set the range. It returns as many points as the search has steps.
func explore(ctx context.Context, f *follower, plan *plan) (path curve, notes []string, _ error) {
	if err := f.sumProducts(ctx); err != nil {
		return nil, nil, err
	}
	defer f.releaseProducts()
	first, err := f.follow(ctx, plan.penalties, func() (method.Method, error) { return f.problem.Solver, nil })
	if err != nil {
		return nil, nil, err
	}
	if slices.ContainsFunc(first, (*point).overflows) {
		return nil, nil, errors.New("the loss on a fold overflows; check the data for a huge value")
	}
	e := &explorer{follower: f, plan: plan, tried: first, floors: slices.Repeat([]floor{{lowest: math.Inf(1)}}, f.job.Search.Folds)}
	if f.job.Search.MinRatio == 0 {
		notes, err = e.widen(ctx)
	} else {
		notes, err = e.judgeRange(ctx)
	}
	if err != nil {
		return nil, nil, err
	}
	f.reportProgress()
	path = e.pathToShow(first)
	return path, append(stalledNotes(path), notes...), nil
}

// widen tries penalties below the first range, above it, and around the best one.
func (e *explorer) widen(ctx context.Context) (notes []string, _ error) {
	finished, err := e.descend(ctx)
	if err != nil {
		return nil, err
	}
	if err := e.climb(ctx); err != nil {
		return nil, err
	}
	if err := e.refine(ctx); err != nil {
		return nil, err
	}
	if !finished {
		notes = append(notes, e.cutShortNote())
	}
	return notes, nil
}

// try adds a penalty to the curve. It reports false, and adds nothing, if a fold's loss overflows there.
func (e *explorer) try(ctx context.Context, penalty float64) (bool, error) {
	p, err := e.followOne(ctx, penalty)
	if err != nil || p.overflows() {
		return false, err
	}
	e.tried = e.tried.with(p)
	return true, nil
}

// descend tries ever weaker penalties. It reports whether it went on until none could be better.
func (e *explorer) descend(ctx context.Context) (finished bool, _ error) {
	var strides, stalledStrides int
	for {
		mayGain, err := e.weakerMayGain(ctx)
		if err != nil || !mayGain {
			return true, err
		}
		if strides == maxStrides || stalledStrides == maxStalledStrides {
			return false, nil
		}
		added, err := e.try(ctx, e.nextPenalty())
		if err != nil || !added {
			return true, err
		}
		strides++
		if e.tried.best() == len(e.tried)-1 {
			stalledStrides = 0
		} else if e.weakest().stalled > 0 {
			stalledStrides++
		}
	}
}

// nextPenalty returns the one that a descent tries next. While the loss falls on an L1 path of many features, that depends
// on how near the curve is to its turn. If the last stride seems to have passed the turn, it goes back half way.
func (e *explorer) nextPenalty() float64 {
	isCostly := e.job.Search.L1Ratio > 0 && e.problem.Data.Shard.Features > manyFeatures
	before, last := e.tried[len(e.tried)-2], e.weakest()
	stride := strideDecades
	if isCostly && before.LossMean-last.LossMean > e.negligible() {
		toTurn := e.tried.decadesToTurn()
		switch {
		case toTurn < 0 && decadesApart(before, last) > 0.9*shortStrideDecades:
			stride = -decadesApart(before, last) / 2
		case toTurn > 3*shortStrideDecades && last.trainingMean > modestShare*last.LossMean:
			stride = 2 * shortStrideDecades
		default:
			stride = shortStrideDecades
		}
	}
	return last.penalty / math.Pow(10, stride)
}

// decadesToTurn returns how far below the last penalty a parabola through the last three points is lowest, or +Inf.
func (c curve) decadesToTurn() float64 {
	if len(c) < 3 {
		return math.Inf(1)
	}
	first, middle, last := c[len(c)-3], c[len(c)-2], c[len(c)-1]
	earlierFall := (first.LossMean - middle.LossMean) / decadesApart(first, middle)
	laterFall := (middle.LossMean - last.LossMean) / decadesApart(middle, last)
	slowing := (earlierFall - laterFall) / (decadesApart(first, last) / 2)
	if !(slowing > 0) {
		return math.Inf(1)
	}
	return laterFall/slowing - decadesApart(middle, last)/2
}

// climb tries ever stronger penalties, until none could be chosen.
func (e *explorer) climb(ctx context.Context) error {
	for e.strongerMayGain() {
		added, err := e.try(ctx, e.tried[0].penalty*math.Pow(10, strideDecades))
		if err != nil || !added {
			return err
		}
	}
	return nil
}

// refine halves the gaps on either side of the best penalty, until they are narrow or the curve is flat across them.
func (e *explorer) refine(ctx context.Context) error {
	for {
		penalty, found := e.middleOfWideGap()
		if !found {
			return nil
		}
		added, err := e.try(ctx, penalty)
		if err != nil || !added {
			return err
		}
	}
}

func (e *explorer) middleOfWideGap() (penalty float64, found bool) {
	widest := refinedDecades / float64(e.job.Search.Steps-1)
	best := e.tried.best()
	around := e.tried[max(best-1, 0):min(best+2, len(e.tried))]
	isFlat := !slices.ContainsFunc(around, func(p *point) bool { return p.LossMean > e.tried[best].LossMean+e.negligible() })
	if isFlat {
		return 0, false
	}
	for i, weaker := range around[1:] {
		stronger := around[i]
		if decadesApart(stronger, weaker) > widest {
			return math.Sqrt(stronger.penalty) * math.Sqrt(weaker.penalty), true
		}
	}
	return 0, false
}

func (e *explorer) weakest() *point { return e.tried[len(e.tried)-1] }

// pathToShow returns the first range if it holds both choices and the turn of the curve.
// Otherwise it returns as many points from all that were tried.
func (e *explorer) pathToShow(first curve) curve {
	best, oneStandardError := e.tried[e.tried.best()], e.tried[e.tried.oneStandardError()]
	if slices.Contains(first[:len(first)-1], best) && slices.Contains(first, oneStandardError) {
		return first
	}
	return e.tried.thinned(len(first))
}

const minRatioField option.Field = "Search.MinRatio"

// judgeRange returns a note if the range that the user set may miss the best penalty.
func (e *explorer) judgeRange(ctx context.Context) (notes []string, _ error) {
	weakerMayGain, err := e.weakerMayGain(ctx)
	var fault string
	switch {
	case err != nil:
		return nil, err
	case weakerMayGain && e.tried.best() == len(e.tried)-1:
		fault = "the last penalty is the best, so a smaller one may be better"
	case weakerMayGain:
		fault = "the last penalty still holds some columns back, so a smaller one may be better"
	case e.strongerMayGain():
		fault = "the first penalty is too weak to make the weights vanish, so a larger one may be better"
	default:
		return nil, nil
	}
	return []string{fmt.Sprintf("%s; leave out %v, and the path goes as far as it can gain", fault, minRatioField)}, nil
}

func (e *explorer) cutShortNote() string {
	note := fmt.Sprintf("the path had to end at the penalty %.2g, though a smaller one may be better", e.weakest().penalty)
	if e.job.Standardize {
		return fmt.Sprintf("%s; to go further, give a %v below %.2g", note, minRatioField, e.weakest().penalty/e.plan.penalties[0])
	}
	return fmt.Sprintf("%s; if the columns differ in scale, give %v", note, option.Field("Options.Standardize"))
}

func stalledNotes(path curve) []string {
	var stalled int
	for _, p := range path {
		stalled += p.stalled
	}
	if stalled == 0 {
		return nil
	}
	return []string{fmt.Sprintf("warning: %d fits of the path stalled short of their tolerance, and their best weights were scored", stalled)}
}
