package design

import (
	"maps"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A trial gives one term a Newton step from a model's weights, while all others stay. That takes a pass over
// the term's own features, and then a small solve for each penalty.
//
// The penalty is first chosen by its evidence: the likelihood of the training rows, if the weights were drawn from
// the normal distribution that the penalty stands for (MacKay, "Bayesian Interpolation"). That is far steadier than a
// held-out loss. But it trusts the rows to be independent, and it undervalues a term that overlaps those in the model.
// So the scored rows may then move the penalty, and they decide whether the term helps.
type trial struct {
	term  *term
	level level
	// evidence is the logarithm of how much likelier the term makes the training rows.
	evidence float64
	gain     gain
	// length is the share of the Newton step that was taken.
	length float64
	steps  []step // by run
	old    slot
}

// A slot is some features that a model has: a span of one of its blocks. It is empty if the block is nil.
type slot struct {
	block *block
	span
}

// A step is new weights for a term, and a change to the intercepts.
type step struct{ weights, intercepts []float64 }

// A trial solves for at most so many entries of bands, and with at most so many multiplications for a penalty.
const mostBandEntries, mostBandWork = 4_000_000, 100_000_000

// isTriable reports whether a block's Hessian is narrow enough for a trial. That of a text is not.
func (s *search) isTriable(b *block) bool {
	reach := float64(b.reach() + 1)
	entries := float64(b.width*s.outputs) * reach
	return b.width > 0 && entries <= mostBandEntries && entries*reach <= mostBandWork
}

// try runs a trial of an encoded term, in place of some features of the model. It returns nil if the term is too large.
func (s *search) try(m *model, t *term, old slot) *trial {
	if !s.isTriable(t.block) {
		return nil
	}
	s.trials.Add(1)
	systems := make([]*system, len(s.runs))
	for r, w := range m.fits {
		systems[r] = s.newSystem(t.block, s.runs[r], w, old)
	}
	solved := map[level]*trial{}
	at := func(l level) *trial {
		if solved[l] == nil {
			solved[l] = &trial{term: t, level: l, old: old}
			ridges := slices.Repeat([]float64{l.strength()}, t.block.width)
			if t.hasLine {
				ridges[0] = m.levelOf(t.replaces).strength()
			}
			for _, system := range systems {
				step, evidence := system.solve(ridges, t.hasLine)
				solved[l].steps = append(solved[l].steps, step)
				solved[l].evidence += evidence / float64(len(systems))
			}
		}
		return solved[l]
	}
	scored := func(tr trial, length float64) *trial {
		var losses []float64
		for r, w := range m.fits {
			rows := s.runs[r].scored
			losses = append(losses, s.losses(rows, s.moved(w.scored, rows, t.block, tr.steps[r], systems[r].oldScored, length))...)
		}
		tr.length, tr.gain = length, s.jury.compare(m.losses, losses)
		return &tr
	}

	stepped := func(l level) *trial {
		whole := scored(*at(l), 1)
		if s.isQuadratic() || s.outputs > 1 {
			return whole
		}
		return better(whole, scored(*at(l), 0.5)) // far from the optimum, a whole step overshoots
	}
	if t.isHashed || s.hasFixedRidge {
		return stepped(m.level)
	}
	likeliest := climb(s.unit+2, s.unit-weakestTerm, s.strongest, func(l level) float64 { return at(l).evidence })
	return s.adjust(stepped(likeliest), systems[0].typicalLevel(), stepped)
}

// weakestTerm is how many levels a term's penalty may lie below the curvature of one row.
const weakestTerm = 10

// adjust moves a trial's penalty for as long as the scored rows clearly gain. Above the typical level, most of
// the term's weights are shrunk to nothing, so a small move there would show no change.
func (s *search) adjust(best *trial, typical level, at func(level) *trial) *trial {
	accept := func(l level, stderrs float64) bool {
		if l < s.unit-weakestTerm || l > s.strongest {
			return false
		}
		next := at(l)
		if !(next.gain.mean > best.gain.mean+stderrs*max(next.gain.stderr, best.gain.stderr)) {
			return false
		}
		best = next
		return true
	}
	first := best.level
	for accept(min(best.level-1, typical), 0.5) {
	}
	for best.level >= first && best.evidence > 0 && accept(best.level+2, 0.25) {
	}
	return best
}

func better(a, b *trial) *trial {
	if b.gain.mean > a.gain.mean {
		return b
	}
	return a
}

// climb returns the level from low to high at which a function with one peak is largest.
func climb(start, low, high level, height func(level) float64) level {
	best := min(max(start, low), high)
	for _, stride := range []level{2, -2, 1, -1} {
		for best+stride >= low && best+stride <= high && height(best+stride) > height(best) {
			best += stride
		}
	}
	return best
}

// moved returns some rows' margins after a share of a step. old is what the replaced features added to them, or nil.
func (s *search) moved(margins []float64, rows []int32, b *block, st step, old []float64, length float64) []float64 {
	change := slices.Repeat(st.intercepts, len(rows))
	b.addMargins(change, rows, st.weights, s.outputs)
	if old != nil {
		kernel.Axpy(change, -1, old, change)
	}
	kernel.Axpy(change, length, change, margins)
	return change
}

// contribution returns what a slot's features add to some rows' margins, or nil for an empty slot.
func (s *search) contribution(w *weights, old slot, rows []int32) []float64 {
	if old.block == nil {
		return nil
	}
	margins := make([]float64, len(rows)*s.outputs)
	old.block.part(old.lo, old.hi).addMargins(margins, rows, w.byBlock[old.block][old.lo*s.outputs:], s.outputs)
	return margins
}

// adopt returns the model after a trial's step. The weights are then only a good start for a whole fit.
func (s *search) adopt(m *model, tr *trial) *model {
	next, t := m.copy(), tr.term
	next.added = append(next.added, t)
	if !t.isHashed && !s.hasFixedRidge {
		next.levels[t.name] = tr.level
	}
	for r, w := range m.fits {
		run, st := s.runs[r], tr.steps[r]
		moved := &weights{byBlock: maps.Clone(w.byBlock), intercepts: slices.Clone(w.intercepts)}
		length := tr.length
		if tr.old.block != nil {
			length = 1 // the old weights go altogether
			own := slices.Clone(w.byBlock[tr.old.block])
			moved.byBlock[tr.old.block] = own
			clear(own[tr.old.lo*s.outputs : tr.old.hi*s.outputs])
		}
		moved.byBlock[t.block] = make([]float64, len(st.weights))
		kernel.Scale(moved.byBlock[t.block], length, st.weights)
		addScaled(moved.intercepts, length, st.intercepts)
		s.setMargins(moved, run,
			s.moved(w.training, run.training, t.block, st, s.contribution(w, tr.old, run.training), tr.length),
			s.moved(w.scored, run.scored, t.block, st, s.contribution(w, tr.old, run.scored), tr.length))
		next.fits[r] = moved
	}
	s.score(next)
	return next
}

// A system is the quadratic of one run's loss in a term's weights and the intercepts. Every number is a run, with one for each output.
type system struct {
	outputs, width, reach int
	hasIntercept          bool
	dispersion            float64
	// hessian is a band. border has each feature's entry with the intercept, and corner the intercept's own.
	hessian, border, corner []float64
	// pulls are the features' negative slopes, and pull the intercept's.
	pulls, pull []float64
	// Taking the old features out costs so much loss. They added oldMeans to the training rows, and oldScored to the others.
	cost                float64
	oldMeans, oldScored []float64
}

func (s *search) newSystem(b *block, r run, w *weights, old slot) *system {
	q, outputs, reach := w.quadratic(), s.outputs, b.reach()
	y := &system{
		outputs: outputs, width: b.width, reach: reach, hasIntercept: !s.Job.NoIntercept, dispersion: q.dispersion,
		hessian: make([]float64, b.width*(reach+1)*outputs), border: make([]float64, b.width*outputs), corner: make([]float64, outputs),
		pulls: make([]float64, b.width*outputs), pull: make([]float64, outputs), oldMeans: make([]float64, outputs),
	}
	slopes := q.slopes
	if old.block != nil {
		slopes = y.takeOut(q, s.contribution(w, old, r.training))
		y.oldScored = s.contribution(w, old, r.scored)
	}
	for k, i := range r.training {
		features, values := b.row(i)
		y.addRow(features, values, slopes[k*outputs:][:outputs], q.curvatures[k*outputs:][:outputs])
	}
	return y
}

// takeOut returns the slopes without what some features add to the margins. The intercepts keep the mean of that,
// which for a raw number can be huge.
func (y *system) takeOut(q quadratic, old []float64) (slopes []float64) {
	if y.hasIntercept {
		for row := range slices.Chunk(old, y.outputs) {
			addScaled(y.oldMeans, float64(y.outputs)/float64(len(old)), row)
		}
	}
	slopes = make([]float64, len(old))
	for at, added := range old {
		added -= y.oldMeans[at%y.outputs]
		slopes[at] = q.slopes[at] - q.curvatures[at]*added
		y.cost += added * (q.curvatures[at]*added/2 - q.slopes[at])
	}
	return slopes
}

func (y *system) addRow(features []uint32, values, slopes, curvatures []float64) {
	outputs := y.outputs
	addScaled(y.corner, 1, curvatures)
	addScaled(y.pull, -1, slopes)
	for at, feature := range features {
		j, x := int(feature), values[at]
		zero := (j+1)*(y.reach+1) - 1 - j // where the row's entry for feature 0 would be
		if outputs == 1 {
			weighted := x * curvatures[0]
			y.pulls[j] -= x * slopes[0]
			y.border[j] += weighted
			for k, other := range features[:at+1] {
				y.hessian[zero+int(other)] += weighted * values[k]
			}
			continue
		}
		addScaled(y.pulls[j*outputs:][:outputs], -x, slopes)
		addScaled(y.border[j*outputs:][:outputs], x, curvatures)
		for k, other := range features[:at+1] {
			addScaled(y.hessian[(zero+int(other))*outputs:][:outputs], x*values[k], curvatures)
		}
	}
}

// solve returns the Newton step at a penalty for each feature, and its evidence. The intercepts are not penalised, and are
// eliminated last. With hasLine, the model had the first feature already, so that one costs no evidence.
func (y *system) solve(ridges []float64, hasLine bool) (st step, evidence float64) {
	st = step{weights: make([]float64, len(y.pulls)), intercepts: slices.Clone(y.oldMeans)}
	hessian := band{size: y.width, reach: y.reach, entries: make([]float64, y.width*(y.reach+1))}
	pulls, border := make([]float64, y.width), make([]float64, y.width)
	fall, logRatio := -y.cost, 0.0
	for output := range y.outputs {
		y.copyOutput(hessian.entries, y.hessian, output)
		y.copyOutput(pulls, y.pulls, output)
		y.copyOutput(border, y.border, output)
		logRatio += hessian.factor(ridges)
		if hasLine {
			first, _ := hessian.row(0)
			logRatio -= math.Log(first[0] * first[0] / ridges[0])
		}
		w := slices.Clone(pulls)
		hessian.solve(w)
		corner := y.corner[output]
		if y.hasIntercept && corner > 0 {
			response := slices.Clone(border)
			hessian.solve(response)
			rest := max(corner-dot(border, response), 1e-12*corner)
			intercept := (y.pull[output] - dot(border, w)) / rest
			addScaled(w, -intercept, response)
			st.intercepts[output] += intercept
			fall += intercept * y.pull[output] / 2
			logRatio += math.Log(rest / corner)
		}
		fall += dot(w, pulls) / 2
		if hasLine {
			fall += ridges[0] * w[0] * w[0] / 2
		}
		for j, weight := range w {
			st.weights[j*y.outputs+output] = weight
		}
	}
	return st, fall/y.dispersion - logRatio/2
}

// typicalLevel is the penalty that is as strong as the mean curvature of a feature.
func (y *system) typicalLevel() level {
	var trace float64
	for j := range y.width {
		trace += kernel.Sum(y.hessian[((j+1)*(y.reach+1)-1)*y.outputs:][:y.outputs])
	}
	return levelOf(trace / float64(y.width*y.outputs))
}

func (y *system) copyOutput(dst, runs []float64, output int) {
	for k := range dst {
		dst[k] = runs[k*y.outputs+output]
	}
}
