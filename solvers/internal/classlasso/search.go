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
	x, z, direction []float64
	scaledZ         []float64 // M z
	gradient        []float64 // g
	slopes          []float64 // g + (H - M) x, the linear term of the blocks' lassos
	turn            []float64 // (H - M) times the direction
}

// scale sets dst = M v. To keep such products up by the steps' own recurrence would be unstable.
func (m *Model) scale(dst, v []float64) {
	m.eachBlock(func(b *block) {
		kernel.DenseMargins(kernel.Plain, dst[b.first:b.end], b.entries[:len(b.entries):len(b.entries)], v[b.first:b.end])
	})
	kernel.Multiply(dst[m.weights:], m.intercepts, v[m.weights:])
}

// minimise returns a step that lowers the model, given its gradient at zero. It takes at most so many products.
func (m *Model) minimise(gradient []float64, most int) (step []float64, products int) {
	vector := func() []float64 { return make([]float64, len(gradient)) }
	s := &search{Model: m, gradient: gradient, slopes: slices.Clone(gradient), turn: vector()}
	s.x, s.z, s.scaledZ, s.direction = vector(), vector(), vector(), vector()
	s.stepBlocks(0)
	step, value := slices.Clone(s.z), s.envelope()
	wanted := tuning.ClassLassoResidual * kernel.Dot(s.z, s.scaledZ)

	// The residual is z - x, and uphill is the envelope's gradient.
	residual, scaled, uphill, lastResidual := vector(), vector(), vector(), vector()
	lastSize, length := math.Inf(1), 1.0
	for ; products < most; products++ {
		kernel.Axpy(residual, -1, s.x, s.z)
		m.scale(scaled, residual)
		mustHurry := m.o.Comm.Size() == 1 && m.o.StopRequested() // ranks might disagree
		if mustHurry || !(kernel.Dot(residual, scaled) > wanted) {
			break
		}
		m.multiply(uphill, residual)
		kernel.Axpy(uphill, tuning.ClassLassoRidge-1, scaled, uphill)
		size := -kernel.Dot(uphill, residual)
		if !(size > 0) || m.o.Err() != nil {
			break
		}

		// This is Polak and Ribière's formula.
		momentum := max(size+kernel.Dot(uphill, lastResidual), 0) / lastSize
		slope := momentum*kernel.Dot(uphill, s.direction) - size
		if !(slope < -size/10) {
			momentum, slope = 0, -size
		}
		kernel.Axpy(s.direction, momentum, s.direction, residual)
		kernel.Axpy(s.turn, momentum, s.turn, uphill)
		copy(lastResidual, residual)
		lastSize = size

		length = s.searchLine(slope, length)
		kernel.Axpy(s.x, length, s.direction, s.x)
		kernel.Axpy(s.slopes, length, s.turn, s.slopes)
		next := s.envelope()
		if !(next < value) {
			break
		}
		value = next
		copy(step, s.z)
	}
	return step, products
}

// searchLine returns about the length along the direction at which the envelope is least, given its slope at 0 and a guess.
// It leaves z as it is there. The slope is piecewise linear, so secants soon find its root.
func (s *search) searchLine(firstSlope, length float64) float64 {
	fixed, rise := -kernel.Dot(s.turn, s.x), -kernel.Dot(s.turn, s.direction)
	lo, loSlope := 0.0, firstSlope
	hi, hiSlope := math.Inf(1), 0.0
	for trial := 1; ; trial++ {
		s.stepBlocks(length)
		slope := fixed + length*rise + kernel.Dot(s.turn, s.z)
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
	kernel.AddFloat64(slopes, slopes, s.scaledZ)
	s.eachBlock(func(b *block) {
		z, w, terms := s.z[b.first:b.end], s.w[b.first:b.end], s.terms[b.first:b.end]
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
	})
	for class, curvature := range s.intercepts {
		at := s.weights + class
		s.z[at] -= slopes[at] / curvature
	}
	s.scale(s.scaledZ, s.z)
}

// envelope returns its value at x. The model's value at z is no higher.
func (s *search) envelope() float64 {
	x, z := s.x, s.z
	value := kernel.Dot(s.slopes, z) + (kernel.Dot(z, s.scaledZ)+kernel.Dot(x, s.gradient)-kernel.Dot(x, s.slopes))/2
	for at, move := range z {
		value += s.terms[at].Abs.Change(s.w[at], move)
	}
	return value
}
