package grouplasso

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A face is the weights on which the penalty is smooth at a point, with its derivatives there.
//
// Take a group of strengths c, weights x and norm n. Its norm has the gradient r = c^2 x/n, and the
// Hessian diag(c^2/n) - r r'/n. That is stiff across x if n is small, and always flat along x.
type face struct {
	groups []penalty.Group // those that curve: they have several weights, and a norm above zero
	norms  []float64       // theirs

	// These have an entry for each weight, which is 0 unless it is free.
	free      []float64 // 1
	radial    []float64 // r
	stiffness []float64 // c^2/n, in the groups that curve
}

// newFace frees all weights but those at a bound, and those that a penalty holds at zero.
func (s *search) newFace() *face {
	f := &face{free: s.vector(), radial: s.vector(), stiffness: s.vector()}
	for _, group := range s.groups {
		norm := group.Norm(s.at)
		if norm == 0 && group[0].Strength > 0 {
			continue
		}
		if len(group) > 1 {
			f.groups, f.norms = append(f.groups, group), append(f.norms, norm)
		}
		for _, m := range group {
			e, x := m.Entry, s.at[m.Entry]
			if x == 0 && m.Abs > 0 || !m.Inside(x) {
				continue
			}
			f.free[e] = 1
			if norm > 0 {
				f.radial[e] = m.Strength * m.Strength * x / norm
			}
			if len(group) > 1 {
				f.stiffness[e] = m.Strength * m.Strength / norm
			}
		}
	}
	return f
}

// addCurvature adds the penalty's Hessian times v to sum.
func (f *face) addCurvature(sum, v []float64) {
	for i, group := range f.groups {
		outward := dotOn(group, f.radial, v) / f.norms[i]
		for k := range group {
			e := group[k].Entry
			sum[e] += f.stiffness[e]*v[e] - f.radial[e]*outward
		}
	}
}

// dotOn returns the dot product of a group's entries of two vectors.
func dotOn(group penalty.Group, x, y []float64) (sum float64) {
	for k := range group {
		sum += x[group[k].Entry] * y[group[k].Entry]
	}
	return sum
}

// stepOnFace takes a step of Newton's method on the free weights. It reports whether the step
// was blocked early on.
func (s *search) stepOnFace() (blocked bool) {
	slope, residual, scratch := s.vector(), s.vector(), s.vector()
	s.b.Multiply(slope, s.step, scratch)
	kernel.AddFloat64(slope, slope, s.g)
	f := s.newFace()
	for _, group := range s.groups {
		for _, m := range group {
			e := m.Entry
			residual[e] = -f.free[e] * (slope[e] + f.radial[e] + m.Abs.Slope(s.at[e]))
		}
	}
	direction := s.conjugateGradients(f, residual, scratch)

	// Weights stop where the face ends. That may spoil a long step, so the first stop is tried too.
	firstStop := s.firstStop(direction)
	move, target, curved := s.vector(), s.vector(), residual
	length := 1.0
	for range tuning.FaceTrials {
		s.project(move, target, direction, length)
		s.b.Multiply(curved, move, scratch)
		change := kernel.Dot(slope, move) + kernel.Dot(curved, move)/2 + s.Change(s.at, move)
		if change < 0 {
			s.take(move, target)
			s.fall -= change
			return length < 0.2
		}
		shorter := length / 3
		if length > firstStop && (shorter < firstStop || shorter < 1e-3) {
			shorter = firstStop
		}
		length = shorter
	}
	return false
}

// conjugateGradients solves the model's Hessian on a face for the residual, which it overwrites.
func (s *search) conjugateGradients(f *face, residual, scratch []float64) []float64 {
	s.inverse.update(s.b, f)
	x, solved, direction, curved := s.vector(), s.vector(), s.vector(), s.vector()
	lastSize, fall := math.Inf(1), s.fall
	for range tuning.ModelIterations {
		s.inverse.solve(solved, residual)
		size := kernel.Dot(solved, residual)
		if !(size > tuning.ModelSlack*fall) {
			break
		}
		kernel.Axpy(direction, size/lastSize, direction, solved)
		s.b.Multiply(curved, direction, scratch)
		f.addCurvature(curved, direction)
		length := size / kernel.Dot(direction, curved)
		if !(length > 0 && length < math.MaxFloat64) {
			break
		}
		kernel.Axpy(x, length, direction, x)
		kernel.Multiply(curved, curved, f.free)
		kernel.Axpy(residual, -length, curved, residual)
		lastSize = size
		fall += length * size / 2
	}
	return x
}

// stop returns how far a weight at x can go along v before it meets a bound or a kink, and where that is.
func stop(m *penalty.Member, x, v float64) (length, end float64) {
	end = m.End(v)
	if m.Abs > 0 && x*v < 0 && x*end <= 0 {
		end = 0
	}
	if v == 0 {
		return math.Inf(1), x
	}
	return (end - x) / v, end
}

// advance moves a weight at x by length times v, or until it stops. It returns the move, and where that leads.
func advance(m *penalty.Member, x, v, length float64) (move, target float64) {
	stopsAt, end := stop(m, x, v)
	if length >= stopsAt {
		return end - x, end
	}
	return length * v, m.Nearest(x + length*v)
}

// collapse returns how far a group can go along a direction before it passes zero, where it stops.
// That is where its weights are at right angles to those at the start, as in the half-space
// projection of Curtis, Dai and Robinson's "A Subspace Acceleration Method for Minimization
// Involving a Group Sparsity-Inducing Regularizer".
func (s *search) collapse(group penalty.Group, direction []float64) (length float64) {
	var squaredNorm, inward float64
	for k := range group {
		m := &group[k]
		if m.Nearest(0) != 0 {
			return math.Inf(1)
		}
		scaled := m.Strength * m.Strength * s.at[m.Entry]
		squaredNorm += scaled * s.at[m.Entry]
		inward -= scaled * direction[m.Entry]
	}
	if !(inward > 0) {
		return math.Inf(1)
	}
	return squaredNorm / inward
}

// firstStop returns the length at which some weight or group first stops, or 1 if that is less.
func (s *search) firstStop(direction []float64) float64 {
	first := 1.0
	for _, group := range s.groups {
		first = min(first, s.collapse(group, direction))
		for k := range group {
			e := group[k].Entry
			length, _ := stop(&group[k], s.at[e], direction[e])
			first = min(first, length)
		}
	}
	return first
}

// project sets move to length times the direction, but with each weight and group stopped
// where the face ends. target is where that leads.
func (s *search) project(move, target, direction []float64, length float64) {
	for _, group := range s.groups {
		collapses := length >= s.collapse(group, direction)
		for k := range group {
			e := group[k].Entry
			move[e], target[e] = advance(&group[k], s.at[e], direction[e], length)
			if collapses {
				move[e], target[e] = -s.at[e], 0
			}
		}
	}
}

// take adds a move to the step.
func (s *search) take(move, target []float64) {
	for _, group := range s.groups {
		for k := range group {
			e := group[k].Entry
			s.step[e] += move[e]
			if target[e] == 0 || !group[k].Inside(target[e]) {
				s.step[e] = target[e] - s.w[e] // by which the line search lands exactly there
			}
		}
	}
	copy(s.at, target)
}
