package design

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/spmd/internal/baseline"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A search chooses a model for one task, from some of the sample's rows.
type search struct {
	*study
	*labels
	// rows are those that the search may train on, and isTraining marks them.
	rows       []int32
	isTraining []bool
	// The runs are some of the division's. The jury is the rows that score them.
	division division
	runs     []run
	jury     jury
	// isQuiet is set for a search that only serves the estimate.
	isQuiet bool

	// constant has each run's best constant, with its losses as in a model.
	constant       []*weights
	constantLosses []float64
	constantLoss   float64
	// A penalty at the level unit is as strong as one row, and one at strongest leaves no weight of any size.
	unit, strongest level
	// hasFixedRidge tells that the options give the ridge penalty, and no other.
	hasFixedRidge bool

	// isPinned marks the columns whose penalty or bounds an option sets. No term is added for them.
	isPinned []bool
	// refused has the specs of the terms that failed a trial.
	refused map[string]bool
}

func (s *study) newSearch(rows []int32, l *labels) (*search, error) {
	given := s.Given
	x := &search{study: s, rows: rows, isTraining: make([]bool, len(s.sample.Rows)), refused: map[string]bool{}}
	x.hasFixedRidge = given.L2 != nil && !isSet(given.L1) && !isSet(given.GroupL1)
	for _, i := range rows {
		x.isTraining[i] = true
	}
	var runs int
	x.division, runs = s.innerDivision(rows, l)
	x.runs = x.division.runs(runs)
	return x, x.setLabels(l)
}

func isSet(p *settings.Penalty) bool { return p != nil && p.Value > 0 }

func (s *search) teaches(row int) bool { return s.isTraining[row] }

// withTask returns a search on the same runs.
func (s *search) withTask(t *task.Task) (*search, error) {
	l, err := s.newLabels(t)
	if err != nil {
		return nil, err
	}
	other := *s
	return &other, other.setLabels(l)
}

// setLabels fits the constants, and takes the scale of the penalties from them.
func (s *search) setLabels(l *labels) error {
	s.labels, s.constant, s.constantLosses = l, nil, nil
	var scored []int32
	for _, r := range s.runs {
		intercepts, err := s.bestConstant(r.training, l.weights)
		if err != nil {
			return err
		}
		w := &weights{intercepts: intercepts}
		s.setMargins(w, r, l.constantMargins(intercepts, r.training), l.constantMargins(intercepts, r.scored))
		s.constant = append(s.constant, w)
		s.constantLosses = append(s.constantLosses, l.losses(r.scored, w.scored)...)
		scored = append(scored, r.scored...)
	}
	s.jury = s.newJury(scored, l)
	s.constantLoss = task.Sum(s.constantLosses) / s.jury.weight
	curvatures := s.constant[0].quadratic().curvatures
	s.unit = levelOf(task.Sum(curvatures) / float64(len(curvatures)))
	s.strongest = s.unit + levelOf(float64(len(s.rows))) + 4
	return nil
}

// bestConstant returns the intercepts of a model without features, under some weights for the sample's rows.
func (s *search) bestConstant(rows []int32, weights []float64) (intercepts []float64, err error) {
	rows, absent := s.withEveryClass(rows)
	picked := baseline.Rows{Targets: pick(s.targets, rows, 1), Weights: pick(weights, rows, 1), Offsets: pick(s.offsets, rows, 1)}
	copy(picked.Targets[len(rows)-len(absent):], absent)
	err = memory.Run(s.ctx, 1, func(ctx context.Context, comm *collective.Comm) (err error) {
		intercepts, err = baseline.Fit(ctx, comm, s.task, picked)
		return err
	})
	return intercepts, err
}

func (s *search) say(format string, args ...any) {
	if !s.isQuiet {
		s.report(format, args...)
	}
}

// find runs the whole search. It returns another search if it has changed the loss.
func (s *search) find(mayChangeLoss bool) (*search, *model, error) {
	s.say("fitting a plain model")
	m, err := s.start(s.firstLayout(), nil)
	if err != nil {
		return nil, nil, err
	}
	if mayChangeLoss {
		s, m = s.tryClasses(m)
	}
	s.markPinned(m.base)
	m = s.tryLayouts(m)
	plain := m
	m = s.addOwnTerms(m)
	if mayChangeLoss {
		s, m = s.tryLink(m)
	}
	if s.table != nil {
		m = s.addCrosses(m)
	}
	if m != plain {
		s.say("choosing each term's penalty; %s", s.standing(m))
		m = s.tuneShared(s.tuneTerms(m))
	}
	m, err = s.settlePenalty(m)
	return s, m, err
}

// addOwnTerms gives the columns of a plain model their own penalties and terms.
func (s *search) addOwnTerms(m *model) *model {
	if s.table == nil {
		return m
	}
	return s.addSingles(s.tuneTexts(s.tuneTerms(s.freeNumbers(m))))
}

// settlePenalty gives a model the kind of penalty that the options ask for. Until here it has had ridge penalties.
func (s *search) settlePenalty(m *model) (*model, error) {
	given := s.Given
	switch {
	case settings.AsksForPath(&s.Auto.Search):
		followed, err := s.followPath(m)
		if err != nil && s.isLate() {
			return m.because("penalty", "ridge", "there was no time for the path that the options ask for"), nil
		}
		return followed, err
	case given.L2 != nil || given.L1 != nil || given.GroupL1 != nil:
		m = m.copy()
		m.levels, m.stated = nil, &penalties{L2: given.L2, L1: given.L1, GroupL1: given.GroupL1}
		return m, nil
	}
	return s.tryLasso(m), nil
}

// firstLayout standardises, unless the options forbid it. Sparse rows that are not a table's, such as counts of words,
// are often better as they are, so for those it is left to a fit.
func (s *study) firstLayout() layout {
	const denseFrom = 1. / 3
	l := layout{standardize: !s.Auto.NoStandardize}
	if s.table != nil || s.Given.Standardize {
		return l
	}
	var entries float64
	features := map[uint64]bool{}
	rows := s.sample.Rows[:min(len(s.sample.Rows), 1000)]
	for _, row := range rows {
		entries += float64(len(row.Indices))
		for _, index := range row.Indices {
			features[index] = true
		}
	}
	l.standardize = l.standardize && entries >= denseFrom*float64(len(rows)*len(features))
	return l
}

// firstLevel is where the search for a penalty starts.
func (s *search) firstLevel() level {
	if !s.hasFixedRidge {
		return s.unit + 1
	}
	strength := s.Given.L2.Value * s.task.RidgeFactor
	if !s.Given.L2.OverN {
		strength *= s.sample.AllWeight
	}
	return max(levelOf(strength), s.unit-weakestBelowUnit/2)
}

// start fits the plain model of a layout, and chooses its penalty. b is the layout's base, or nil if it has none yet.
func (s *search) start(l layout, b *base) (m *model, err error) {
	if b == nil {
		b, err = s.newBase(l)
		if err != nil {
			return nil, err
		}
	}
	m, err = s.refit(&model{layout: l, base: b, level: s.firstLevel()})
	if err != nil {
		return nil, err
	}
	return s.tuneShared(m), nil
}

// markPinned finds the columns that an option gives a penalty or bounds. A term on such a column would get round those.
func (s *search) markPinned(b *base) {
	s.isPinned = make([]bool, len(s.columns))
	pinned := slices.DeleteFunc(slices.Clone(b.spans), func(own span) bool { return !own.isPinned })
	allArePinned := len(pinned) > 0 && len(pinned) == len(b.spans)
	for k, c := range s.columns {
		s.isPinned[k] = allArePinned || slices.ContainsFunc(pinned, func(own span) bool {
			return own.name == c.name || strings.HasPrefix(own.name, c.name+".") || strings.HasSuffix(own.name, "("+c.name+")")
		})
	}
}

// A text is tried with runs of characters if its values times the classes are at most so many.
const mostCharacterWork = 1_500_000

// tryLayouts compares a plain model with those of other layouts.
func (s *search) tryLayouts(m *model) *model {
	if s.table == nil && !s.Given.Standardize && !s.Auto.NoStandardize {
		other := layout{standardize: !m.layout.standardize}
		m = s.tryLayout(m, other, "standardize", fmt.Sprint(other.standardize))
	}
	other := m.layout
	other.logs = s.skewedColumns()
	if other.logs != nil {
		m = s.tryLayout(m, other, "log", strings.Join(other.logs, ","))
	}
	hasText := slices.ContainsFunc(s.columns, func(c column) bool { return c.role == textRole })
	work := m.base.entriesPerRow() * float64(s.sample.AllRows) * float64(s.outputs)
	if hasText && work <= mostCharacterWork {
		other = m.layout
		other.grams = "words2+chars3-5"
		m = s.tryLayout(m, other, textKind, other.grams)
	}
	return m
}

// skewedColumns lists the amounts whose logarithm is worth a try.
func (s *search) skewedColumns() (names []string) {
	for k, c := range s.columns {
		if c.isSkewed && c.isFree && !s.isPinned[k] {
			names = append(names, c.name)
		}
	}
	return names
}

func (s *search) tryLayout(m *model, l layout, kind, value string) *model {
	if s.isLate() {
		return m
	}
	s.say("trying %s %s", kind, value[:min(len(value), 60)])
	b, err := s.newBase(l)
	if err != nil {
		return m
	}
	first := &model{layout: l, base: b, level: m.level, choices: m.choices}
	if l.standardize != m.layout.standardize {
		first.level = s.firstLevel()
	}
	rival, err := s.refit(first)
	if err == nil && l.standardize != m.layout.standardize {
		rival = s.tuneShared(rival)
	}
	if err != nil || !s.gain(m, rival).exceeds(s.worth(m, leastTermShare), 1) {
		return m
	}
	reason := fmt.Sprintf("lowered the loss on unseen rows by %s", percent(1-rival.loss/m.loss))
	return s.tuneShared(rival).because(kind, value, reason)
}
