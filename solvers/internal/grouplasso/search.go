package grouplasso

import (
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A minimiser minimises the models of one working set.
type minimiser struct {
	o      *objective.Objective
	groups []penalty.Group // from allGroups
	// caution multiplies B's diagonal in each group's steps. It grows where a group's own columns are correlated.
	caution []float64
	inverse *faceInverse
}

func newMinimiser(o *objective.Objective) proxnewton.Minimiser {
	m := &minimiser{o: o, groups: allGroups(o), inverse: newFaceInverse((o.Columns() + 1) * o.Outputs())}
	m.caution = slices.Repeat([]float64{1}, len(m.groups))
	return m
}

// allGroups returns groups that have every entry of a vector of weights once. An intercept, or a weight with no
// group penalty, is a group of one with no strength.
func allGroups(o *objective.Objective) (groups []penalty.Group) {
	for group := range o.Penalties().Grouping(o.Outputs()).All() {
		groups = append(groups, slices.Clone(group))
	}
	for k := range o.Outputs() {
		intercept := penalty.Member{Entry: k*(o.Columns()+1) + o.Columns(), Term: penalty.Term{Interval: penalty.Unbounded()}}
		groups = append(groups, penalty.Group{intercept})
	}
	return groups
}

func (m *minimiser) Change(w, step []float64) (change float64) {
	for _, group := range m.groups {
		change += group.Change(w, step)
	}
	return change
}

func (m *minimiser) Solve(dst, g []float64) { m.inverse.solve(dst, g) }

func (m *minimiser) Ridges(w []float64) []float64 {
	return m.o.Penalties().Grouping(m.o.Outputs()).Ridges(w)
}

// A search minimises one model.
type search struct {
	*minimiser
	b          proxnewton.Matrix
	w, g, step []float64
	// at is w + step. It is kept apart because a weight must be exactly at zero or at its bound,
	// and a step must keep its digits when it is far smaller than the weight.
	at   []float64
	fall float64 // of the model so far
}

// Minimise alternates two methods. Steps on one group at a time find which weights are zero or at
// a bound. Newton's method moves the others, and is not slowed by correlated columns.
func (m *minimiser) Minimise(b proxnewton.Matrix, w, g []float64) []float64 {
	s := &search{minimiser: m, b: b, w: w, g: g, step: make([]float64, len(w)), at: slices.Clone(w)}
	h, _ := b.Sampled()
	spare := tuning.SpareFaceSteps(len(w), len(h.Blocks[0].Columns), m.o.Outputs())
	for range tuning.ModelCycles {
		before := s.descendGroups()
		// Nearly equal groups reach zero one at a time, and their own steps would only free them again.
		blocked := s.stepOnFace()
		for ; blocked && spare > 0; spare-- {
			blocked = s.stepOnFace()
		}
		if !(s.fall-before > 20*tuning.ModelSlack*s.fall) {
			break
		}
	}
	return s.step
}

func (s *search) vector() []float64 { return make([]float64, len(s.w)) }
