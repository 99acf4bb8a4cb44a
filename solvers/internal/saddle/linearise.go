package saddle

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A model replaces each row's slope with a straight line, which touches it at the row's proximal margin. That is where the
// margin would end if the row alone corrected its dual variable, and the weights gave way as far as their scales allow:
//
//	proximal margin = margin - give (slope at the proximal margin - dual)
//
// Under a weak ridge the margin alone would be no guide: a small error in it changes the slope many times over.
type model struct {
	// misses has how far each dual variable is above the slope at its proximal margin.
	misses     []float64
	curvatures []float64
	// tangents are those of the state that was last looked at, which may be a later one than the model's.
	tangents []certificate.Tangent
}

func newModel(rows int) model {
	return model{pages.Make[float64](rows), pages.Make[float64](rows), pages.Make[certificate.Tangent](rows)}
}

// linearise sets the model at a state.
func (s *Solver) linearise(at state) {
	s.Sweep(s.All(), func(_, lo, hi int) { s.lineariseRows(at, lo, hi) })
}

func (s *Solver) lineariseRows(at state, lo, hi int) {
	s.findTangents(at, lo, hi)
	for i := lo; i < hi; i++ {
		s.model.misses[i], s.model.curvatures[i] = s.miss(at, i), s.model.tangents[i].Curvature
	}
}

// miss returns row i's at the state of its tangent.
func (s *Solver) miss(at state, i int) float64 {
	t := &s.model.tangents[i]
	return (at.duals[i] - t.Slope + t.Curvature*(t.Margin-at.margins[i])) / (1 + t.Curvature*s.scales.gives[i])
}

// compare sets the tangents at another state. It returns the norm of the rows' misses there, and that of their
// difference from what the model expects. It takes a round.
func (s *Solver) compare(other state) (miss, surprise float64) {
	s.Sweep(s.All(), func(_, lo, hi int) { s.findTangents(other, lo, hi) })
	for i, give := range s.scales.gives {
		curvature, found := s.model.curvatures[i], s.miss(other, i)
		change := other.duals[i] - s.duals[i] - curvature*(other.margins[i]-s.margins[i])
		unexpected := found - s.model.misses[i] - change/(1+curvature*give)
		miss += give * found * found
		surprise += give * unexpected * unexpected
	}
	sums := s.total(miss, surprise)
	return math.Sqrt(sums[0]), math.Sqrt(sums[1])
}

// maxRootSteps allows for a search that doubles its steps, and then halves them, over the whole range of margins.
const maxRootSteps = 150

// findTangents sets those of rows lo:hi at their proximal margins. Each is the root of a rising function, and all
// the rows search together, so that the loss can use its kernel.
func (s *Solver) findTangents(at state, lo, hi int) {
	var all [4][objective.MaxBlockRows]float64
	var searches [objective.MaxBlockRows]search
	labels, n := s.Labels[lo:hi], hi-lo
	margins, values, slopes, curvatures := all[0][:n], all[1][:n], all[2][:n], all[3][:n]
	copy(margins, at.margins[lo:hi])
	for k, margin := range margins {
		searches[k] = newSearch(margin, margin+s.scales.gives[lo+k]*at.duals[lo+k])
	}
	for step, isDone := 0, false; ; step++ {
		if s.Loss.Room != nil {
			for k, margin := range margins {
				margins[k] = searches[k].nudged(margin, labels[k])
			}
		}
		s.Loss.Evaluate(values, slopes, curvatures, margins, labels)
		if isDone || step == maxRootSteps {
			break
		}
		isDone = true
		for k := range margins {
			search, softness := &searches[k], s.scales.gives[lo+k]*s.shares[lo+k]
			if !search.isDone && softness > 0 {
				margins[k] = search.next(margins[k], labels[k], softness*slopes[k], softness*curvatures[k])
				isDone = isDone && search.isDone
			}
		}
	}
	for _, x := range [][]float64{values, slopes, curvatures} {
		kernel.Multiply(x, x, s.shares[lo:hi])
	}
	for k, label := range labels {
		t := &s.model.tangents[lo+k]
		*t = certificate.Tangent{Margin: margins[k], Label: label}
		if s.shares[lo+k] > 0 { // otherwise they may have overflowed
			t.Value, t.Slope, t.Curvature = values[k], slopes[k], curvatures[k]
		}
	}
}

// A search finds the margin at which the margin plus a pull equals a target. It takes Newton's steps within a bracket.
type search struct {
	target      float64
	below, over float64
	reach       float64 // the longest step that it may take
	last        float64 // its last step
	isDone      bool
}

func newSearch(start, target float64) search {
	return search{target: target, below: math.Inf(-1), over: math.Inf(1), reach: 1 + math.Abs(start)}
}

// nudged moves a margin toward the target. If the root is at the end of a piece, the row's piece is on that side.
func (s *search) nudged(margin, label float64) float64 {
	most := certificate.Nudge * (math.Abs(margin) + math.Abs(label))
	return margin + min(max(s.target-margin, -most), most)
}

// next takes the pull at a margin and its derivative, and returns the next margin.
func (s *search) next(margin, label, pull, rise float64) float64 {
	excess := margin - s.target + pull
	if excess < 0 {
		s.below = margin
	} else {
		s.over = margin
	}
	step, precision := -excess/(1+rise), 4*certificate.Nudge*(math.Abs(margin)+math.Abs(label))
	if math.Abs(step) <= precision {
		s.isDone = true
		return margin + step
	}
	if step/s.last > 0.6 && step/s.last < 2 {
		step = 2 * s.last // on an exponential tail, Newton's steps all have one length
	}
	if !(math.Abs(step) <= s.reach) {
		step = math.Copysign(s.reach, -excess)
		s.reach *= 4
	}
	if !(margin+step > s.below && margin+step < s.over) {
		step = (s.below+s.over)/2 - margin
		s.isDone = s.over-s.below <= precision
	}
	s.last = step
	return margin + step
}
