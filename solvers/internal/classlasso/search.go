package classlasso

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A search minimises g.x + x'Hx/2 plus the L1 penalty at w+x, within the bounds.
//
// From any x, a proximal gradient step in the metric M leads to some z. That is a small lasso for each block. The value which
// the step promises is the envelope of Patrinos and Bemporad's "Proximal Newton Methods for Convex Composite Optimization".
// It has the same minimum, but is convex and smooth, with the gradient (M - H)(x - z). So conjugate gradients can run on it, with
// x - z as their preconditioned gradient. They are the usual ones while the same weights are zero, and need no restart when those change.
type search struct {
	*Model
	x, z, direction vector
	gradient        []float64 // g
	slopes          []float64 // g + (H - M) x, the linear term of the blocks' lassos
	turn            []float64 // (H - M) times the direction
}

// A vector has its product with M beside it.
type vector struct{ entries, timesM []float64 }

func (m *Model) newVector() vector {
	return vector{make([]float64, len(m.entries)), make([]float64, len(m.entries))}
}

// set makes v = a x + y.
func (v vector) set(a float64, x, y vector) {
	kernel.Axpy(v.entries, a, x.entries, y.entries)
	kernel.Axpy(v.timesM, a, x.timesM, y.timesM)
}

// minimise returns a step that lowers the model, given its gradient at zero. It takes at most so many products.
func (m *Model) minimise(gradient []float64, most int) (step []float64, products int) {
	vector := func() []float64 { return make([]float64, len(gradient)) }
	s := &search{Model: m, gradient: gradient, slopes: slices.Clone(gradient), turn: vector()}
	s.x, s.z, s.direction = m.newVector(), m.newVector(), m.newVector()
	s.stepBlocks(0)
	step, value := slices.Clone(s.z.entries), s.envelope()
	wanted := tuning.ClassLassoResidual * kernel.Dot(s.z.entries, s.z.timesM)

	// The residual is z - x, and uphill is the envelope's gradient.
	residual, uphill, lastResidual := m.newVector(), vector(), vector()
	lastSize, length := math.Inf(1), 1.0
	for ; products < most; products++ {
		residual.set(-1, s.x, s.z)
		mustHurry := m.o.Comm.Size() == 1 && m.o.StopRequested() // ranks might disagree
		if mustHurry || !(kernel.Dot(residual.entries, residual.timesM) > wanted) {
			break
		}
		m.multiply(uphill, residual.entries)
		kernel.Axpy(uphill, tuning.ClassLassoRidge-1, residual.timesM, uphill)
		size := -kernel.Dot(uphill, residual.entries)
		if !(size > 0) || m.o.Err() != nil {
			break
		}

		// This is Polak and Ribière's formula.
		momentum := max(size+kernel.Dot(uphill, lastResidual), 0) / lastSize
		slope := momentum*kernel.Dot(uphill, s.direction.entries) - size
		if !(slope < -size/10) {
			momentum, slope = 0, -size
		}
		s.direction.set(momentum, s.direction, residual)
		kernel.Axpy(s.turn, momentum, s.turn, uphill)
		copy(lastResidual, residual.entries)
		lastSize = size

		length = s.searchLine(slope, length)
		s.x.set(length, s.direction, s.x)
		kernel.Axpy(s.slopes, length, s.turn, s.slopes)
		next := s.envelope()
		if !(next < value) {
			break
		}
		value = next
		copy(step, s.z.entries)
	}
	return step, products
}

// searchLine returns about the length along the direction at which the envelope is least, given its slope at 0 and a guess.
// It leaves z as it is there. The slope is piecewise linear, so secants soon find its root.
func (s *search) searchLine(firstSlope, length float64) float64 {
	fixed, rise := -kernel.Dot(s.turn, s.x.entries), -kernel.Dot(s.turn, s.direction.entries)
	lo, loSlope := 0.0, firstSlope
	hi, hiSlope := math.Inf(1), 0.0
	for trial := 1; ; trial++ {
		s.stepBlocks(length)
		slope := fixed + length*rise + kernel.Dot(s.turn, s.z.entries)
		if !(math.Abs(slope) > -tuning.ClassLassoSlope*firstSlope) || trial == tuning.ClassLassoTrials {
			return length
		}
		switch {
		case slope > 0:
			hi, hiSlope, loSlope = length, slope, loSlope/float64(1+trial/3)
		case math.IsInf(hi, 1):
			ahead := (length - lo) * slope / min(loSlope-slope, slope/10)
			lo, loSlope, length = length, slope, length+ahead
			continue
		default:
			lo, loSlope, hiSlope = length, slope, hiSlope/float64(1+trial/3)
		}
		length = lo + (hi-lo)*loSlope/(loSlope-hiSlope)
	}
}

// stepBlocks sets z to the proximal step from x plus some length of the direction. Each block starts from the last z.
func (s *search) stepBlocks(length float64) {
	slopes := slices.Clone(s.slopes)
	kernel.Axpy(slopes, length, s.turn, slopes)
	kernel.AddFloat64(slopes, slopes, s.z.timesM)
	s.eachBlock(func(b *block) {
		z, w, terms := s.z.entries[b.first:b.end], s.w[b.first:b.end], s.terms[b.first:b.end]
		from := make([]float64, len(z))
		for i := range z {
			from[i] = terms[i].Move(w[i], z[i])
		}
		for i, move := range b.solver.Minimise(from, slopes[b.first:b.end], terms) {
			z[i] += move
			to := terms[i].Move(from[i], move)
			if !terms[i].IsFree(to) {
				z[i] = to - w[i] // which ends exactly at the stop
			}
		}
		kernel.DenseMargins(kernel.Plain, s.z.timesM[b.first:b.end], b.entries[:len(b.entries):len(b.entries)], z)
	})
	for class, curvature := range s.intercepts {
		at := s.weights + class
		s.z.entries[at] -= slopes[at] / curvature
		s.z.timesM[at] = curvature * s.z.entries[at]
	}
}

// envelope returns its value at x. The model's value at z is no higher.
func (s *search) envelope() float64 {
	x, z := s.x.entries, s.z.entries
	value := kernel.Dot(s.slopes, z) + (kernel.Dot(z, s.z.timesM)+kernel.Dot(x, s.gradient)-kernel.Dot(x, s.slopes))/2
	for at, move := range z {
		value += s.terms[at].Abs.Change(s.w[at], move)
	}
	return value
}
