package clustered

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A direction is a move of the members' weights, with its image under A.
type direction struct{ step, image []float64 }

// A history has the moves of the last few sweeps, the latest last. They serve for as long as the model has the same Hessian.
type history struct {
	directions []direction
	count      int // of those that are in use
	leap       direction
}

func (h *history) forget() { h.count = 0 }

// next makes room for a direction, in place of the oldest.
func (h *history) next(members, rows int) direction {
	if h.count == tuning.KeptSweeps {
		oldest := h.directions[0]
		h.directions = append(slices.Delete(h.directions, 0, 1), oldest)
		h.count--
	}
	if h.count == len(h.directions) {
		h.directions = append(h.directions, direction{})
	}
	d := &h.directions[h.count]
	h.count++
	d.step, d.image = resize(d.step, members), resize(d.image, rows)
	h.leap.step, h.leap.image = resize(h.leap.step, members), resize(h.leap.image, rows)
	return *d
}

// minimise sweeps until that gains only the share slack of the fall so far, and reports whether it got there.
//
// After each sweep it goes to the minimum over the last few sweeps' moves, much as conjugate gradients would.
func (m *model) minimise(maxSweeps int, slack float64) (isSettled bool) {
	var fall float64
	for sweep := 0; sweep < maxSweeps && (sweep == 0 || !mustStop(m.store.o)); sweep++ {
		latest := m.history.next(len(m.step), len(m.image))
		copy(latest.step, m.step)
		m.store.eachTile(func(_ int, t *tile) { copy(latest.image[t.lo:t.hi], m.image[t.lo:t.hi]) })
		m.sweep()
		kernel.Axpy(latest.step, -1, latest.step, m.step)
		m.store.eachTile(func(_ int, t *tile) {
			kernel.Axpy(latest.image[t.lo:t.hi], -1, latest.image[t.lo:t.hi], m.image[t.lo:t.hi])
		})
		m.store.o.ShareNews()
		before := fall
		fall = -m.leap(latest)
		if !(fall-before > slack*fall) {
			return true
		}
	}
	return false
}

// leap moves toward the minimum over the history's directions, and adds that move to the latest. A weight that is zero
// stays so, and one that would change its sign stops at zero. It returns the model's value, and takes two or more rounds.
func (m *model) leap(latest direction) (value float64) {
	directions, leap := m.history.directions[:m.history.count], m.history.leap
	shares, square := m.bestShares(directions)
	value = m.valueAt(m.step, square)
	for try := 0; try < tuning.LeapTries && shares != nil; try++ {
		clear(leap.step)
		for k, d := range directions {
			kernel.Axpy(leap.step, shares[k], d.step, leap.step)
		}
		// These are the end of the leap, and what it lacks of the directions' sum.
		end, overshoots := m.path, m.free
		var stopped []int
		for j, move := range leap.step {
			end[j] = m.step[j] + move
			w := m.w[j] + m.step[j]
			if w*(w+move) < 0 {
				stopped = append(stopped, j)
				end[j], leap.step[j], overshoots[j] = -m.w[j], -w, -w-move
			}
		}
		square = m.store.sum(1, func(thread int, t *tile, sums []float64) {
			image := leap.image[t.lo:t.hi]
			copy(image, m.image[t.lo:t.hi])
			for k, d := range directions {
				kernel.Axpy(image, shares[k], d.image[t.lo:t.hi], image)
			}
			for _, j := range stopped {
				m.parts[thread].addTo(image, j, overshoots[j:j+1])
			}
			sums[0] = kernel.Dot(image, image)
		})[0]
		next := m.valueAt(end, square)
		if next < value {
			m.store.eachTile(func(_ int, t *tile) {
				moved := latest.image[t.lo:t.hi]
				kernel.AddFloat64(moved, moved, leap.image[t.lo:t.hi])
				kernel.Axpy(moved, -1, m.image[t.lo:t.hi], moved)
			})
			kernel.AddFloat64(latest.step, latest.step, leap.step)
			copy(m.step, end)
			m.image, m.history.leap.image = leap.image, m.image
			m.pull = kernel.Dot(m.means, m.step)
			return next
		}
		kernel.Scale(shares, tuning.LeapCut, shares)
	}
	return value
}

// valueAt returns the model's value at a step, given the square of its image.
func (m *model) valueAt(step []float64, square float64) float64 {
	pull := kernel.Dot(m.means, step)
	value := (square - pull*m.overTotal*pull) / 2
	for j, move := range step {
		value += (m.gradient[j]+m.ridges[j]*move/2)*move + m.lassos[j].Change(m.w[j], move)
	}
	return value
}

// bestShares takes the weights that are zero out of the directions. It returns the multiples of those that minimise the
// model while no weight changes its sign, or nil. It returns the square of the image too, and takes a round.
func (m *model) bestShares(directions []direction) (shares []float64, square float64) {
	n, slopes := len(directions), m.free
	var held []int
	for j, step := range m.step {
		slopes[j] = m.gradient[j] + m.ridges[j]*step + m.lassos[j].Slope(m.w[j]+step)
		if m.w[j]+step == 0 {
			held = append(held, j)
		}
	}
	sums := m.store.sum(n*n+n+1, func(thread int, t *tile, sums []float64) {
		clear(sums)
		image := m.image[t.lo:t.hi]
		for a, d := range directions {
			own := d.image[t.lo:t.hi]
			for _, j := range held {
				if d.step[j] != 0 {
					m.parts[thread].addTo(own, j, []float64{-d.step[j]})
				}
			}
			for b, other := range directions[:a+1] {
				sums[b*n+a] = kernel.Dot(own, other.image[t.lo:t.hi])
			}
			sums[n*n+a] = kernel.Dot(own, image)
		}
		sums[n*n+n] = kernel.Dot(image, image)
	})

	shares, pulls, ridged := make([]float64, n), make([]float64, n), m.path
	for a, d := range directions {
		for _, j := range held {
			d.step[j] = 0
		}
		pulls[a] = kernel.Dot(m.means, d.step)
		shares[a] = pulls[a]*m.overTotal*m.pull - sums[n*n+a] - kernel.Dot(slopes, d.step)
		sums[a*n+a] = sums[a*n+a]*(1+tuning.AndersonRidge) + tuning.LeastCurvature
		for b := range a + 1 {
			sums[b*n+a] -= pulls[a] * m.overTotal * pulls[b]
		}
		if m.l2 > 0 {
			kernel.Multiply(ridged, m.ridges, d.step)
			for b, other := range directions[:a+1] {
				sums[b*n+a] += kernel.Dot(ridged, other.step)
			}
		}
	}
	if !cholesky.SolveDense(sums[:n*n], shares) {
		shares = nil
	}
	return shares, sums[n*n+n]
}
