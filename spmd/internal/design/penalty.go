package design

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/spmd/internal/fit"
	"github.com/ringopt/ringopt/spmd/internal/folds"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// This file chooses penalties.

// negligibleShare is the gain that is not worth a weaker penalty, or another fit. See [search.worth].
const negligibleShare = 0.0005

// tune moves a fitted model along one direction of its penalties, from low to high levels away, for as long as whole
// fits get better. It takes strides of a power of ten, and then half a stride if a parabola promises a gain.
func (s *search) tune(m *model, low, high level, move func(m *model, by level) *model) *model {
	best, bestAt := m, level(0)
	losses := map[level]float64{0: m.loss}
	try := func(at level) bool {
		_, isKnown := losses[at]
		if isKnown || at < low || at > high || s.isLate() {
			return false
		}
		fitted, err := s.refit(move(best, at-bestAt))
		if err != nil {
			return false
		}
		losses[at] = fitted.loss
		if fitted.loss > best.loss || at < bestAt && fitted.loss > best.loss-s.worth(best, negligibleShare) {
			return false
		}
		best, bestAt = fitted, at
		return true
	}
	for try(bestAt + 2) {
	}
	for try(bestAt - 2) {
	}
	weaker, hasWeaker := losses[bestAt-2]
	stronger, hasStronger := losses[bestAt+2]
	bend, tilt := (weaker+stronger-2*best.loss)/8, (stronger-weaker)/4
	if hasWeaker && hasStronger && math.Abs(tilt)-bend > s.worth(best, negligibleShare) {
		try(bestAt - level(math.Copysign(1, tilt)))
	}
	return best
}

// weakestBelowUnit is how many levels a penalty may lie below the curvature of one row.
const weakestBelowUnit = 24

// tuneShared chooses the penalty of the features that have none of their own.
func (s *search) tuneShared(m *model) *model {
	if s.hasFixedRidge {
		return m
	}
	strongest := s.strongest
	if !m.layout.standardize {
		strongest += weakestBelowUnit // the columns may be in any units
	}
	return s.tune(m, s.unit-weakestBelowUnit-m.level, strongest-m.level, func(m *model, by level) *model {
		moved := m.copy()
		moved.level += by
		return moved
	})
}

// tuneTerms gives each category or term the penalty that a trial finds best, where that pays. It takes out
// a term whose best penalty leaves nothing of it, as happens once later terms do its work.
func (s *search) tuneTerms(m *model) *model {
	if s.hasFixedRidge || len(m.base.spans)+len(m.added) < 2 {
		return m
	}
	tuned, changes := m.copy(), 0
	for _, tr := range s.retry(m, tunableSlots(m)) {
		name := tr.term.name
		at := slices.IndexFunc(tuned.added, func(t *term) bool { return t.name == name && t.kind != codeKind })
		switch {
		case at >= 0 && tr.level >= s.strongest-2:
			tuned.added = slices.Delete(slices.Clone(tuned.added), at, at+1)
			delete(tuned.levels, name)
		case tr.level != m.levelOf(name) && tr.gain.exceeds(s.worth(m, negligibleShare), 1):
			tuned.levels[name] = tr.level
		default:
			continue
		}
		changes++
	}
	if changes == 0 {
		return m
	}
	fitted, err := s.refit(tuned)
	if err != nil || fitted.loss > m.loss+float64(len(m.added)-len(tuned.added))*s.worth(m, leastTermShare) {
		return m
	}
	return fitted
}

// retry gives some of a model's own features a trial each. It leaves out those that are too wide for one.
func (s *search) retry(m *model, slots []slot) []*trial {
	trials := make([]*trial, len(slots))
	parallel.Each(len(slots), s.threads, func(_, k int) {
		if s.isLate() {
			return
		}
		own := slots[k]
		t := &term{name: own.name, block: own.block.part(own.lo, own.hi)}
		if own.hasNumbers && m.base.posed.PenaltyScales != nil {
			t.block = t.block.dividedBy(m.base.posed.PenaltyScales[own.lo:own.hi])
		}
		for _, added := range m.added {
			if added.name == own.name {
				t = added
			}
		}
		trials[k] = s.try(m, t, own)
	})
	return slices.DeleteFunc(trials, func(tr *trial) bool { return tr == nil })
}

// freeNumbers gives a weaker penalty to each number that the shared one clearly holds back, as it does
// where a few columns matter among many. A spline would otherwise get the credit for that.
func (s *search) freeNumbers(m *model) *model {
	const rounds = 4
	for range rounds {
		slots := m.largestNumbers(s.outputs)
		if s.hasFixedRidge || len(m.base.spans) < 2 {
			break
		}
		freed := m.copy()
		for _, tr := range s.retry(m, slots) {
			own, isFreed := m.levels[tr.term.name]
			isHeldBack := tr.level < m.level && tr.evidence > bar(len(m.base.spans)) && tr.gain.exceeds(s.worth(m, leastTermShare), 1)
			if isFreed && tr.level < own || !isFreed && isHeldBack {
				freed.levels[tr.term.name] = tr.level
			}
		}
		if maps.Equal(freed.levels, m.levels) {
			break
		}
		fitted, err := s.refit(freed)
		if err != nil || fitted.loss > m.loss {
			break
		}
		m = s.tuneShared(fitted)
	}
	return m
}

// largestNumbers lists the numbers that have the largest weights, in the units of the penalty.
func (m *model) largestNumbers(outputs int) (slots []slot) {
	const most = 12
	sizes := map[string]float64{}
	for _, own := range m.base.spans {
		if !own.hasNumbers || own.isPinned {
			continue
		}
		weights := m.fits[0].byBlock[m.base.block][own.lo*outputs:][:outputs]
		sizes[own.name] = math.Sqrt(dot(weights, weights))
		if m.base.posed.PenaltyScales != nil {
			sizes[own.name] *= m.base.posed.PenaltyScales[own.lo]
		}
		slots = append(slots, slot{m.base.block, own})
	}
	slices.SortStableFunc(slots, func(a, b slot) int { return cmp.Compare(sizes[b.name], sizes[a.name]) })
	return slots[:min(len(slots), most)]
}

// tuneTexts chooses the penalty of each text, which is too wide for a trial, by whole fits.
func (s *search) tuneTexts(m *model) *model {
	const mostTexts = 4
	slots := slices.DeleteFunc(tunableSlots(m), func(own slot) bool { return !strings.HasPrefix(own.name, textKind+"(") })
	if s.hasFixedRidge || len(m.base.spans)+len(m.added) < 2 {
		return m
	}
	for _, own := range slots[:min(len(slots), mostTexts)] {
		now := m.levelOf(own.name)
		m = s.tune(m, s.unit-weakestBelowUnit-now, s.strongest-now, func(m *model, by level) *model {
			moved := m.copy()
			moved.levels[own.name] = m.levelOf(own.name) + by
			return moved
		})
	}
	return m
}

// tunableSlots lists the widest of the columns and terms that may have a penalty of their own. It leaves numbers to freeNumbers.
func tunableSlots(m *model) (slots []slot) {
	const most = 64
	for _, own := range m.base.spans {
		if own.name != "" && !own.hasNumbers && !own.isPinned && m.replacing(own.name) == nil {
			slots = append(slots, slot{m.base.block, own})
		}
	}
	for _, t := range m.added {
		if !t.isHashed {
			slots = append(slots, slot{t.block, span{name: t.name, hi: t.block.width}})
		}
	}
	slices.SortStableFunc(slots, func(a, b slot) int { return (b.hi - b.lo) - (a.hi - a.lo) })
	return slots[:min(len(slots), most)]
}

// tryLasso replaces the ridge penalties with a lasso, if that is clearly better. It can be where the features
// are many for the rows, and few of them matter.
func (s *search) tryLasso(m *model) *model {
	const leastFeatures, rowsPerFeature = 20, 50
	rows, features := len(s.runs[0].training), 0
	for _, own := range m.base.spans {
		if own.hasNumbers {
			features++
		}
	}
	if s.table == nil && (m.layout.standardize || m.base.width < 2*rows) {
		features = m.base.width
	}
	isWide := features >= leastFeatures && features*rowsPerFeature > rows
	if !isWide || s.isLate() || s.Job.StdErrorKind() != "" || !s.solverTakes(s.task, &settings.Penalty{Value: 1}) {
		return m
	}
	s.say("trying the lasso")
	// By chance alone, a standardised feature has a slope of about this size.
	q := s.expand(s.runs[0].training, s.constant[0].training)
	chance := math.Sqrt(dot(q.slopes, q.slopes)/float64(s.outputs)) / s.weightOf(s.runs[0].training)
	withL1 := func(m *model, l1 float64) *model {
		lasso := m.copy()
		lasso.levels, lasso.stated = nil, &penalties{L1: &settings.Penalty{Value: l1}}
		return lasso
	}
	first := withL1(m, chance)
	first.fits = nil
	lasso, err := s.refit(first)
	if err != nil {
		return m
	}
	// The lasso is sensitive to its penalty, so a level here is a quarter as long.
	lasso = s.tune(lasso, -16, 8, func(m *model, by level) *model { return withL1(m, m.stated.L1.Value*math.Pow(by.strength(), 0.25)) })
	if lasso.added != nil {
		// A term may only have made up for what the ridge held back.
		bare := lasso.copy()
		bare.added = nil
		bare, err = s.refit(bare)
		if err == nil && !s.gain(bare, lasso).exceeds(s.worth(m, leastTermShare), 2) {
			lasso = bare
		}
	}
	g := s.gain(m, lasso)
	if !g.exceeds(s.worth(m, leastTermShare), 1.5) || !s.jury.compare(s.constantLosses, lasso.losses).exceeds(0, 2) {
		return m
	}
	lasso = withL1(lasso, lasso.stated.L1.Value*math.Sqrt(s.weightOf(s.runs[0].training)/s.sample.AllWeight))
	return lasso.because("penalty", "lasso", fmt.Sprintf("its loss on unseen rows is %s below the ridge's", percent(g.mean/m.loss)))
}

// followPath chooses the penalty as a cross-validation does, on the path that the options describe.
func (s *search) followPath(m *model) (*model, error) {
	s.say("following the path of penalties")
	search := s.Job.Search
	m = m.copy()
	if search.L1Ratio+search.GroupRatio > 0 || s.Given.GroupL1 != nil {
		m.levels = nil
	}
	m.stated = &penalties{L2: s.Job.L2, L1: s.Job.L1, GroupL1: s.Job.GroupL1}
	posed := s.pose(m, s.division.rows)
	data := s.asData(s.division.rows, posed.X)
	data.Shard.Folds, data.Split = s.division.parts, s.division.Split

	job := s.Job.WithFolds(data.Split.Runs())
	job.Threads, job.Solver, job.Settings = s.threads, "", nil
	job.MaxTime = s.Job.MaxTime * 3 / 4
	job.Search.OnValidation, job.Search.OnFit = false, nil
	var choice *folds.Choice
	err := memory.Run(s.ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
		problem, err := (&fit.Problem{Data: data, Objective: posed}).WithPenalties(ctx, comm, job, posed.L2/s.task.RidgeFactor, posed.L1)
		if err == nil {
			choice, err = folds.Choose(ctx, comm, job, problem)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	// A ridge penalty falls with the number of rows, and one that zeroes weights with the root of that.
	root := math.Sqrt(data.Weight / s.sample.AllWeight)
	m.stated = &penalties{L2: &settings.Penalty{Value: choice.L2 * data.Weight, OverN: true}, GroupL1: s.Given.GroupL1}
	if search.L1Ratio > 0 {
		m.stated.L1 = &settings.Penalty{Value: choice.L1 * root}
	}
	if search.GroupRatio > 0 {
		m.stated.GroupL1 = &settings.Penalty{Value: choice.GroupL1 * root}
	}
	return m.because("penalty", "path", "chosen as cv does"), nil
}
