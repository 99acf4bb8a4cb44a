package design

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
)

// This file adds terms to a model.

const (
	// A round tries so many columns on their own, or so many crosses.
	singlesPerRound, crossesPerRound = 24, 12
	mostRounds                       = 5
	// leastScore is the screen's evidence below which a candidate gets no trial.
	leastScore = 1
	// A term must gain leastTermShare, and a round lastRoundShare for another to follow. See [search.worth].
	leastTermShare, lastRoundShare = 0.002, 0.015
	// mostAddedEntries bounds the values that the terms add to a row.
	mostAddedEntries = 250
)

// worth returns the gain that is some share of a model's loss, or of what the model has gained over a constant if
// that is less. Neither a weak signal nor a nearly exact fit then makes every gain look large or small.
func (s *search) worth(m *model, share float64) float64 {
	const exactFit = 1e-6
	return share*max(min(m.loss, s.constantLoss-m.loss), 0) + exactFit*s.constantLoss
}

// addSingles tries the columns' own terms. A screen can miss a gentle bend, so it only ranks them.
func (s *search) addSingles(m *model) *model {
	singles := s.singles(m)
	if len(singles) > 0 {
		s.say("trying splines, codes and the parts of dates")
	}
	return s.round(m, best(singles, singlesPerRound, math.Inf(-1)), len(singles))
}

// addCrosses goes on in rounds, for as long as they gain much.
func (s *search) addCrosses(m *model) *model {
	for round := 1; round <= mostRounds && !s.isLate(); round++ {
		singles := s.singles(m)
		crosses, screened := s.crosses(m, crossesPerRound)
		candidates := slices.Concat(best(singles, crossesPerRound, leastScore), best(crosses, crossesPerRound, leastScore))
		if len(candidates) > 0 {
			s.say("trying the best of %d crosses, round %d; %s", screened, round, s.standing(m))
		}
		grown := s.round(m, candidates, screened+len(singles))
		isLast := m.loss-grown.loss < s.worth(grown, lastRoundShare)
		m = grown
		if isLast {
			break
		}
	}
	return m
}

func (s *search) standing(m *model) string {
	return fmt.Sprintf("the loss is %.1f%% of a constant's", 100*m.loss/s.constantLoss)
}

// round gives each candidate a trial. It then adds those that passed, from the best down, if they still pass beside
// the earlier ones. If a whole fit is no better for them, it keeps only the first half, and so on.
// The candidates were picked from so many.
func (s *search) round(m *model, candidates []candidate, pickedFrom int) *model {
	bar := bar(pickedFrom)
	trials := make([]*trial, len(candidates))
	parallel.Each(len(candidates), s.threads, func(_, k int) { trials[k] = s.bestForm(m, candidates[k], bar) })
	for k, tr := range trials {
		for _, t := range candidates[k].forms {
			s.refused[t.spec] = s.refused[t.spec] || tr == nil
		}
	}
	trials = slices.DeleteFunc(trials, func(tr *trial) bool { return tr == nil })
	slices.SortStableFunc(trials, func(a, b *trial) int { return cmp.Compare(b.gain.mean, a.gain.mean) })

	grown := []*model{m}
	for k, tr := range trials {
		last := grown[len(grown)-1]
		if s.isLate() || !s.hasRoom(last, tr.term) || conflicts(last, tr.term) {
			continue
		}
		if k > 0 {
			tr = s.try(last, tr.term, tr.old)
		}
		if s.passes(last, tr, bar) {
			tr.term.reason = fmt.Sprintf("lowered the loss on unseen rows by %s", percent(tr.gain.mean/last.loss))
			grown = append(grown, s.adopt(last, tr))
		}
	}
	for kept := len(grown) - 1; kept > 0; kept /= 2 {
		fitted, err := s.refit(grown[kept])
		if err != nil {
			break
		}
		if fitted.loss < m.loss {
			return fitted
		}
	}
	return m
}

// bar is the evidence that one of so many candidates needs.
func bar(candidates int) float64 { return 1 + math.Log(float64(max(candidates, 1))) }

func percent(share float64) string {
	if share >= 0.0995 {
		return fmt.Sprintf("%.0f%%", 100*share)
	}
	return fmt.Sprintf("%.2g%%", 100*share)
}

// conflicts reports whether a model reads a column as a code and a term as an amount, or the other way round.
func conflicts(m *model, t *term) bool {
	clash := func(code, cross *term) bool {
		readsAmount := func(v *variable) bool { return v.isAmount && v.columns[0] == code.columns[0] }
		return code.kind == codeKind && slices.ContainsFunc(cross.from, readsAmount)
	}
	return slices.ContainsFunc(m.added, func(other *term) bool { return clash(t, other) || clash(other, t) })
}

// bestForm tries a candidate's forms for as long as larger ones are better. It returns nil if none passes.
func (s *search) bestForm(m *model, c candidate, bar float64) (best *trial) {
	const formsToTry, rowsPerFeature = 3, 2
	peak := math.Inf(-1)
	for k, t := range c.forms {
		if s.isLate() {
			break
		}
		if !s.encode(t, m.layout) {
			continue // a column may have this form's name, as in x.scaled
		}
		if k > 0 && t.block.width*rowsPerFeature > len(s.runs[0].training) {
			break
		}
		var old slot
		if t.replaces != "" {
			old = slot{m.base.block, m.base.find(t.replaces)}
		}
		tr := s.try(m, t, old)
		if tr == nil {
			break
		}
		isBetter := best == nil || tr.evidence > best.evidence && tr.gain.mean > best.gain.mean+s.worth(m, leastTermShare)/2
		if best != nil && best.term.kind == codeKind {
			isBetter = tr.evidence > best.evidence // a spline is the plainer of the two
		}
		if isBetter && s.passes(m, tr, bar) {
			best = tr
		}
		if tr.evidence < peak && k+1 >= formsToTry {
			break
		}
		if t.kind != codeKind {
			peak = max(peak, tr.evidence)
		}
	}
	return best
}

// passes reports whether a trial shows that its term helps. Its evidence must clear a bar, which allows for the number
// of candidates, and the scored rows must agree. The stronger either is, the less is asked of the other.
func (s *search) passes(m *model, tr *trial, bar float64) bool {
	least := s.worth(m, leastTermShare)
	if s.Auto.Group != "" {
		return tr.evidence > bar && tr.gain.exceeds(least, 2) // the evidence counts the rows of a group as independent
	}
	for _, test := range []struct{ bars, stderrs float64 }{{5, 0.3}, {1, 1.2}, {0.5, 2.7}, {math.Inf(-1), 4}} {
		if tr.evidence > test.bars*bar && tr.gain.exceeds(least, test.stderrs) {
			return true
		}
	}
	return false
}

// hasRoom reports whether all rows will fit in memory with one more term.
func (s *search) hasRoom(m *model, t *term) bool {
	const entryBytes = 32 // while a table is loaded
	entries := m.entriesPerRow() + t.block.entriesPerRow()
	need := footprint.Need{Rows: int64(entries * entryBytes * float64(s.sample.AllRows) / float64(s.ranks))}
	ranksOnHost := max(s.threads/s.Job.Threads, 1)
	return entries-m.base.entriesPerRow() <= mostAddedEntries && footprint.CheckAlone(need, ranksOnHost, footprint.Job{}) == nil
}
