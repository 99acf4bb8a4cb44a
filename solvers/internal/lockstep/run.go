package lockstep

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/ranking"
	"github.com/ringopt/ringopt/solvers/internal/slots"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A point is some weights, by the slots of a watch, with what a pass found there.
type point struct {
	w, gradient  []float64 // the gradient is that of the mean loss alone
	loss, unseen float64
	// These are the rows' mean curvature, and a bound on that of any row.
	curvature, maxCurvature float64
	// pearson is the mean of a row's squared slope over its curvature, if the loss ReachesFar.
	pearson float64
	// fall is the model's estimate of how far F is above its minimum. It holds only for the fit that the point was meant for.
	fall float64
	// steepest bounds the size of any row's dual variable, times the row's share of the weight.
	steepest float64
}

func newPoint(w []float64) *point {
	return &point{w: slices.Clone(w), gradient: make([]float64, len(w))}
}

// A run is the state of a [Run]. It is the same on every rank, but for its rows and its model's matrix.
type run struct {
	*Run
	team                   *team
	lane                   int     // its place in an octet
	weight, scoredWeight   float64 // the sums of Trains and Scores over all ranks
	heaviest               float64 // the largest of this rank's Trains
	curvatures             []float64
	model                  *model
	at, trial              *point
	older, last            *point // the two latest fits; nil until there are such
	candidates             []candidate
	reached, measuredAt    int // the steps of the path for which at, and the matrix's curvatures, were meant
	tries                  int // the passes that have failed to certify this fit
	length                 float64
	isMeasuredHere         bool // the curvatures are those at the point
	lacksWeights, hasEnded bool
	// isBlind tells that a column outside the watch may need a weight.
	isBlind bool
}

// newRun takes a round if the weights are spread.
func (t *team) newRun(given *Run, lane int, weight, scoredWeight float64) *run {
	o := t.o
	w := append(slots.Narrow(o, t.watch.Subset, given.W), given.W[o.Columns()])
	r := &run{Run: given, team: t, lane: lane, weight: weight, scoredWeight: scoredWeight, length: 1}
	r.at, r.trial, r.reached = newPoint(w), newPoint(w), len(given.Fits)-1
	r.at.loss, r.trial.fall = math.Inf(1), math.Inf(1)
	if len(given.Trains) > 0 {
		_, r.heaviest = kernel.Extremes(given.Trains)
	}
	var slots []int
	for slot, weight := range w {
		if slot == len(w)-1 && o.Intercept || weight != 0 {
			slots = append(slots, slot)
		}
	}
	r.model = newModel(len(w), maxOrder(o), lane%o.Comm.Size() == o.Comm.Rank(), t.path.MustStop)
	r.hasEnded = r.model.isCrowded(len(slots)) || len(given.Fits) == len(t.path.L1)
	if !r.hasEnded {
		r.model.add(slots)
	}
	return r
}

// finish hands the weights back.
func (r *run) finish() {
	slots.Widen(r.team.watch.Subset, r.W, r.at.w)
	r.model.release()
	pages.Release(r.curvatures)
}

// strengths returns the penalty of the fit in hand.
func (r *run) strengths() *penalty.Strengths {
	s, step := r.team.watch.unit, len(r.Fits)
	s.L2, s.L1 = r.team.path.L2[step], r.team.path.L1[step]
	return &s
}

// describe returns the fit at a point, under the penalty of the fit in hand.
func (r *run) describe(p *point) Fit {
	fit, s := Fit{Loss: p.loss, Unseen: p.unseen}, r.strengths()
	for _, slot := range r.model.slots {
		if slot != vacant && slot < s.Columns && p.w[slot] != 0 {
			fit.Penalty += s.Term(slot).Value(p.w[slot])
			fit.Nonzeros++
		}
	}
	return fit
}

func (f Fit) value() float64 { return f.Loss + f.Penalty }

// judge moves to the trial point unless F is higher there, and records every fit for which that point is certified.
func (r *run) judge() {
	isFirst := math.IsInf(r.at.loss, 1)
	r.tries++
	r.hasEnded = r.tries > tuning.MaxPassesOfFit
	isFinite := r.trial.loss+r.trial.unseen+r.trial.steepest < math.MaxFloat64
	if !isFinite || r.describe(r.trial).value() > r.describe(r.at).value()*(1+objective.Rounding) {
		r.length *= tuning.CutStepShare
		r.hasEnded = r.hasEnded || isFirst
		return
	}
	r.at, r.trial = r.trial, r.at
	r.length, r.isMeasuredHere = 1, false
	if !isFirst {
		r.reached = len(r.Fits)
	}
	for len(r.Fits) < len(r.team.path.L1) {
		fit := r.describe(r.at)
		r.isBlind = r.team.watch.unwatched*r.at.steepest > r.strengths().L1
		if r.isBlind || r.isLeftBehind(fit) || !r.isCertified(fit.value()) {
			return
		}
		r.Fits, r.tries, r.at.fall = append(r.Fits, fit), 0, math.Inf(1)
		r.older, r.last = r.last, r.older
		if r.last == nil {
			r.last = newPoint(r.at.w)
		}
		copy(r.last.w, r.at.w)
		copy(r.last.gradient, r.at.gradient)
	}
	r.hasEnded = true
}

// isLeftBehind spares a proof that is all but sure to fail. If the point is the lasso's last fit, and has weights, then
// a penalty that is weaker by some share leaves a bound of about that share of the loss.
func (r *run) isLeftBehind(fit Fit) bool {
	path, step := &r.team.path, len(r.Fits)
	if r.tries > 0 || fit.Nonzeros == 0 || path.L2[step] > 0 {
		return false
	}
	return (1-path.L1[step]/path.L1[step-1])*fit.Loss > tuning.HopelessGaps*path.Gap*fit.value()
}

// isCertified reports whether the point's gap on the watched columns is small enough. It overwrites the trial point's gradient.
func (r *run) isCertified(value float64) bool {
	o, s, p := r.team.o, r.strengths(), r.at
	gradient := p.gradient
	if s.L2 > 0 {
		gradient = append(r.trial.gradient[:0], gradient...)
		for _, slot := range r.model.slots {
			if slot != vacant && slot < s.Columns {
				gradient[slot] += s.Term(slot).Ridge * p.w[slot]
			}
		}
	}
	sums := certificate.Sums{
		Loss: &o.Loss, Strengths: s, Dual: penalty.Dual{W: p.w, Value: value, Gradient: gradient, MeanSquares: r.team.watch.meanSquares},
		// A column's mean square on the run's rows is at most that on all rows, over the run's share of the weight.
		Curvature: p.curvature, MaxCurvature: p.maxCurvature * o.Weight / r.weight, Pearson: p.pearson,
	}
	isSmall := func(bound float64) bool { return bound+objective.Rounding*value <= r.team.path.Gap*(value-bound) }
	// The sharper bound would let the true gap grow, so it counts only where the estimate of that is small too.
	seemsSmall := p.fall <= tuning.FallShare*r.team.path.Tolerance*value
	return isSmall(sums.Prove()) || seemsSmall && isSmall(sums.ProveByShrinking())
}

// stride returns how far the path goes in the step in hand, as a multiple of its last step. It is 0
// unless the run is at the end of that step, and it has a fit at each end.
func (r *run) stride() float64 {
	l1, step := r.team.path.L1, len(r.Fits)
	if r.tries > 0 || r.older == nil || l1[step-1] == l1[step-2] {
		return 0
	}
	return min(max((l1[step]-l1[step-1])/(l1[step-1]-l1[step-2]), 0), tuning.MaxStride)
}

// A candidate is a column with no weight. Its nearness is the slope that it is expected to have, over its penalty.
type candidate struct {
	slot     int
	nearness float64
}

func nearerFirst(a, b candidate) int {
	return cmp.Or(cmp.Compare(b.nearness, a.nearness), a.slot-b.slot)
}

// survey lists the candidates that are at least so near, and finds out whether the model lacks one that the next step may need.
func (r *run) survey(near float64) {
	l1, lassos, stride := r.strengths().L1, r.team.watch.lassos, r.stride()
	gradient := r.at.gradient[:len(lassos)]
	older, needed := gradient, 1.0
	if stride > 0 {
		older, needed = r.older.gradient[:len(lassos)], tuning.NeededNearness
	}
	r.candidates, r.lacksWeights = r.candidates[:0], false
	for slot, g := range gradient {
		slope := math.Abs(g + stride*(g-older[slot]))
		if slope > near*l1*lassos[slot] && r.at.w[slot] == 0 {
			c := candidate{slot, slope / (l1 * lassos[slot])}
			if r.model.has(slot) {
				c.nearness = max(c.nearness, min(c.nearness*tuning.KeptNearness, needed))
			} else if c.nearness > needed {
				r.lacksWeights = true
			}
			r.candidates = append(r.candidates, c)
		}
	}
}

// admit makes the model that of the nonzero weights and the nearest candidates. The run ends if the weights are too many.
func (r *run) admit() {
	m, intercept := r.model, r.team.watch.Len()
	var wanted []int
	for _, slot := range m.slots {
		if slot != vacant && (slot == intercept || r.at.w[slot] != 0) {
			wanted = append(wanted, slot)
		}
	}
	if m.isCrowded(len(wanted)) {
		r.hasEnded = true
		return
	}
	room := min(tuning.JoiningWeights(len(wanted)), m.maxOrder-len(wanted))
	if len(r.candidates) > room {
		r.candidates = ranking.First(r.candidates, room, nearerFirst)
	}
	for _, c := range r.candidates {
		wanted = append(wanted, c.slot)
	}
	m.keepOnly(wanted)
	m.add(wanted)
}

// place returns a point's weights and gradient in the model's places, with their terms.
func (r *run) place(p *point) (w, g []float64, terms []penalty.Term) {
	m, s := r.model, r.strengths()
	w, g, terms = m.pick(p.w), m.pick(p.gradient), make([]penalty.Term, m.order())
	for place, slot := range m.slots {
		switch slot {
		case vacant: // whose bounds are both 0
		case s.Columns:
			terms[place].Interval = penalty.Unbounded()
		default:
			terms[place] = s.Term(slot)
			g[place] += terms[place].Ridge * w[place]
		}
	}
	return w, g, terms
}

// newtonStep minimises the model. The step has an entry for each of its places.
func (r *run) newtonStep() []float64 {
	m := r.model
	w, g, terms := r.place(r.at)
	m.prepare(terms, r.strengths().L2, r.team.o.Rows)
	if r.stride() > 0 && !r.team.isQuadratic() {
		r.addExpectedError(g, terms)
	}
	return m.solver.Minimise(w, g, terms)
}

// addExpectedError adds to g what the matrix is expected to miss of the gradient's change along the next step. It goes by what
// the matrix missed along the last one. That error grows with the distance from where the curvatures were measured.
func (r *run) addExpectedError(g []float64, terms []penalty.Term) {
	m := r.model
	missed, move := m.pick(r.last.gradient), m.pick(r.last.w)
	kernel.Axpy(missed, -1, m.pick(r.older.gradient), missed)
	kernel.Axpy(move, -1, m.pick(r.older.w), move)
	for place, delta := range move {
		if delta != 0 {
			kernel.Axpy(missed, -delta, m.row(place), missed)
			missed[place] += terms[place].Ridge * delta
		}
	}
	age := float64(len(r.Fits) - 1 - r.measuredAt)
	kernel.Axpy(g, r.stride()*(age+0.5)/(age-0.5), missed, g)
}

// take sets the trial point at the end of a step, or short of it after a step that was too long.
func (r *run) take(step []float64) {
	copy(r.trial.w, r.at.w)
	for place, slot := range r.model.slots {
		if slot != vacant {
			r.trial.w[slot] += r.length * step[place]
		}
	}
}
