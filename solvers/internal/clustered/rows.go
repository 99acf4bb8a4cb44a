package clustered

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// rows has numbers for each of this rank's rows.
type rows struct {
	margins []float64
	shares  []float64 // of the total weight
	// The losses and their derivatives are times the shares.
	losses, slopes, curvatures []float64
	// surprises are the curvatures that recent steps would have needed, for the model not to promise too much.
	surprises []float64
	roots     []float64 // of the model's curvatures
	moves     []float64 // of the margins, by a step

	totals
}

// totals are sums over the rows of all ranks.
type totals struct {
	loss, slope, curvature float64
	pearson                float64 // see certificate.Sums
}

func (r *rows) allocate(o *objective.Objective) {
	if r.margins != nil {
		return
	}
	for _, x := range []*[]float64{&r.margins, &r.shares, &r.losses, &r.slopes, &r.curvatures, &r.surprises, &r.roots, &r.moves} {
		*x = pages.Make[float64](o.X.Rows())
	}
	kernel.Affine(r.shares, 0, r.shares, 1/o.Weight)
	if o.Weights != nil {
		kernel.Multiply(r.shares, r.shares, o.Weights)
	}
}

// A stretch has the losses and derivatives of the rows lo:hi, times their shares.
type stretch struct {
	lo, hi                     int
	losses, slopes, curvatures []float64
}

// eachStretch evaluates a tile's rows at some length of the moves.
func (s *Solver) eachStretch(t *tile, length float64, visit func(stretch)) {
	const most = objective.MaxBlockRows
	r, scratch := &s.rows, make([]float64, 4*most)
	for lo := t.lo; lo < t.hi; lo += most {
		hi := min(lo+most, t.hi)
		margins := r.margins[lo:hi]
		if length != 0 {
			margins = scratch[3*most:][:hi-lo]
			kernel.Axpy(margins, length, r.moves[lo:hi], r.margins[lo:hi])
		}
		part := stretch{lo, hi, scratch[:hi-lo], scratch[most:][:hi-lo], scratch[2*most:][:hi-lo]}
		s.Loss.Evaluate(part.losses, part.slopes, part.curvatures, margins, s.Labels[lo:hi])
		for _, x := range [][]float64{part.losses, part.slopes, part.curvatures} {
			kernel.Multiply(x, x, r.shares[lo:hi])
		}
		visit(part)
	}
}

// evaluate finds F and the gradient, in a pass over the store and a round.
func (s *Solver) evaluate() {
	r, d := &s.rows, s.store.Len()
	sums := s.store.sum(d+4, func(_ int, t *tile, sums []float64) {
		var own totals
		s.eachStretch(t, 0, func(part stretch) {
			copy(r.losses[part.lo:], part.losses)
			copy(r.slopes[part.lo:], part.slopes)
			copy(r.curvatures[part.lo:], part.curvatures)
			own.loss += kernel.Sum(part.losses)
			own.slope += kernel.Sum(part.slopes)
			own.curvature += kernel.Sum(part.curvatures)
			for k, slope := range part.slopes {
				if slope != 0 {
					own.pearson += slope / part.curvatures[k] * slope
				}
			}
		})
		t.multiply(kernel.Plain, sums[:d], 0, r.slopes[t.lo:t.hi])
		copy(sums[d:], []float64{own.slope, own.loss, own.curvature, own.pearson})
	})
	s.store.visit(s.store.entries)
	r.totals = totals{slope: sums[d], loss: sums[d+1], curvature: sums[d+2], pearson: sums[d+3]}
	copy(s.gradient, sums)
	if !s.Intercept {
		s.gradient[d] = 0
	}
	s.value = r.loss
	for slot, w := range s.w[:d] {
		if w != 0 {
			ridge := s.store.ridge(slot)
			s.gradient[slot] += ridge * w
			s.value += ridge*w*w/2 + s.L1*s.store.lassos[slot]*math.Abs(w)
		}
	}
}

// measureCurvatures sets the roots, and returns the sum of their squares. It takes a round.
//
// A row on a flat part of its loss may be pushed far beyond it. So each row gets a share of the mean curvature, which is the damping.
func (s *Solver) measureCurvatures(damping float64) float64 {
	r := &s.rows
	floor := damping * cmp.Or(r.curvature, s.Curvature)
	return s.store.sum(1, func(_ int, t *tile, sums []float64) {
		var total float64
		for i := t.lo; i < t.hi; i++ {
			curvature := max(r.curvatures[i], r.surprises[i]) + floor*r.shares[i]
			r.roots[i] = math.Sqrt(curvature)
			total += curvature
		}
		sums[0] = total
	})[0]
}

// lossAlong returns the mean loss and its slope at some length of the moves, in a round.
func (s *Solver) lossAlong(length float64) (loss, slope float64) {
	sums := s.store.sum(2, func(_ int, t *tile, sums []float64) {
		clear(sums)
		s.eachStretch(t, length, func(part stretch) {
			sums[0] += kernel.Sum(part.losses)
			sums[1] += kernel.Dot(part.slopes, s.rows.moves[part.lo:part.hi])
		})
	})
	return sums[0], sums[1]
}

// noteSurprises looks at the rows at the end of the moves. It keeps the curvature of a parabola through each row's loss
// there, if that is far above the model's. An old surprise fades, and the faster the less its row has moved.
func (s *Solver) noteSurprises() {
	r, far := &s.rows, tuning.FarMove*math.Sqrt(s.AtZero/s.Curvature)
	s.store.eachTile(func(_ int, t *tile) {
		s.eachStretch(t, 1, func(part stretch) {
			for k, loss := range part.losses {
				i := part.lo + k
				move, root := r.moves[i], r.roots[i]
				r.surprises[i] *= min(math.Abs(move)/far, tuning.SurpriseShare)
				rise := loss - r.losses[i] - r.slopes[i]*move
				if rise > root*move*root*move+objective.Rounding*loss {
					r.surprises[i] = min(2*rise/move/move, s.Curvature*r.shares[i])
				}
			}
		})
	})
}
