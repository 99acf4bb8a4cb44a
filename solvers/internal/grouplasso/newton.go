package grouplasso

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A newton takes steps on the true Hessian, for a working set that is too large for the sampled model's block.
//
// Away from zero, a group's norm has the Hessian of a ridge, less a radial term. So conjugate gradients can
// use the preconditioners of a ridge, which know about nested and crossed categories. Each of their iterations
// takes a pass and a round. Groups come to zero, and leave it, by proximal steps.
type newton struct {
	*objective.Objective
	at, trial *objective.Point
	groups    []penalty.Group // from allGroups
	inverse   ridgeInverse
	// caution multiplies the curvatures that a proximal step assumes.
	caution float64
	// damping is the share of its own curvature that a weight under an L1 penalty gets again.
	damping float64
	// lastSize is the first squared residual of the last Newton step.
	lastSize float64
}

// newStepper returns nil unless the working set is like a table with large categories. On many small groups,
// dense rows or multinomial text, the sampled model took from a half to an eighth of the passes that these steps did.
func newStepper(o *objective.Objective) proxnewton.Stepper {
	if o.Columns() <= tuning.MaxBlock || o.Groups == nil || o.Loss.Multiclass || o.X.IsDense() {
		return nil
	}
	groups := slices.Compact(slices.Sorted(slices.Values(o.Groups)))
	if int64(len(groups))*o.Rows > tuning.TableGroupsPerEntry*o.Stored {
		return nil
	}
	return &newton{Objective: o, caution: 1}
}

func (s *newton) Step(at, trial *objective.Point) (promise float64) {
	s.at, s.trial, s.groups = at, trial, allGroups(s.Objective)
	promise = s.switchGroups()
	if s.Affords(newtonPasses, newtonRounds) || promise == 0 {
		promise += s.stepOnFace()
	}
	return promise
}

// These are what a Newton step needs at least, with the pass over all columns that may follow it.
const (
	newtonPasses = 6
	newtonRounds = 12
)

// roughCurvature returns about the Hessian's diagonal entry for a penalised weight.
func (s *newton) roughCurvature(m *penalty.Member) float64 {
	curvature := max(s.at.Curvature, tuning.LeastCurvatureShare*s.Curvature)
	return precondition.Positive(curvature*s.MeanSquares[m.Entry] + m.Ridge)
}

// switchGroups takes a proximal step on those groups that it moves to zero, or away from zero.
func (s *newton) switchGroups() (promise float64) {
	w, direction := s.at.W, s.Vector()
	var targets, pulls, curvatures []float64
	switched := 0
	for _, group := range s.groups {
		if group[0].Strength == 0 {
			continue
		}
		targets, pulls, curvatures = targets[:0], pulls[:0], curvatures[:0]
		for k := range group {
			curvature, e := s.caution*s.roughCurvature(&group[k]), group[k].Entry
			targets, pulls, curvatures = append(targets, 0), append(pulls, curvature*w[e]-s.at.Gradient[e]), append(curvatures, curvature)
		}
		group.Prox(targets, pulls, curvatures)
		if (group.Norm(w) == 0) == (kernel.Count(targets, 0) == len(targets)) {
			continue
		}
		switched++
		for k := range group {
			direction[group[k].Entry] = targets[k] - w[group[k].Entry]
		}
	}
	if switched == 0 {
		return 0
	}
	promise, length := s.lineSearch(direction)
	s.caution = min(max(s.caution/(2*length), 1), tuning.MaxCaution)
	return promise
}

// A tangent is the second-order model of F's nonsmooth part, on the weights that may move.
type tangent struct {
	free, slopes []float64 // 1 and F's slope for those weights, and 0 for the others
	stiffness    []float64 // c^2/n in a group of strengths c and norm n
	radials      []precondition.Radial
}

// newTangent frees the weights of the groups that are not zero, unless an L1 penalty or a bound holds them.
//
// Each radial term counts only as far as the loss's pull on the group agrees with the norm's slope, which it does at
// the optimum. That is Chan, Golub and Mulet's "A Nonlinear Primal-Dual Method for Total Variation-Based Image
// Restoration". Without it, the step of a group that should shrink would go far beyond zero.
func (s *newton) newTangent() *tangent {
	w, t := s.at.W, &tangent{free: s.Vector(), slopes: s.Vector(), stiffness: s.Vector()}
	for _, group := range s.groups {
		norm := group.Norm(w)
		if norm == 0 {
			m := &group[0]
			isAbsent := m.Entry == s.Columns() && !s.Intercept
			if m.Strength == 0 && !isAbsent {
				t.addWeight(m, w[m.Entry], s.at.Gradient[m.Entry])
			}
			continue
		}
		var radial precondition.Radial
		var agreement, squaredPull float64
		for k := range group {
			m := &group[k]
			e := m.Entry
			t.stiffness[e] = m.Strength * m.Strength / norm
			own := t.stiffness[e] * w[e]
			t.addWeight(m, w[e], s.at.Gradient[e]+own)
			if m.Abs > 0 {
				t.stiffness[e] += s.damping * s.roughCurvature(m)
			}
			if t.free[e] == 1 {
				radial.Entries, radial.Values = append(radial.Entries, e), append(radial.Values, own)
			}
			pull := (own - t.slopes[e]) / m.Strength
			agreement += pull * m.Strength * w[e] / norm
			squaredPull += pull * pull
		}
		share := min(max(agreement/max(math.Sqrt(squaredPull), 1), 0), tuning.MaxRadialShare)
		kernel.Scale(radial.Values, math.Sqrt(share/norm), radial.Values)
		t.radials = append(t.radials, radial)
	}
	return t
}

// addWeight frees a weight at w unless it is held there. slope is F's, without the L1 penalty.
func (t *tangent) addWeight(m *penalty.Member, w, slope float64) {
	excess := m.Excess(w, -slope)
	if excess != 0 || m.IsFree(w) {
		t.free[m.Entry], t.slopes[m.Entry] = 1, -excess
	}
}

// stepOnFace takes a step of Newton's method on the free weights.
func (s *newton) stepOnFace() (promise float64) {
	t := s.newTangent()
	s.inverse.update(s, t)
	if s.Err() != nil {
		return 0
	}
	direction := s.conjugateGradients(t)
	for _, group := range s.groups {
		for k := range group {
			// A weight leaves the kink of its L1 penalty only on the side that the model has.
			e := group[k].Entry
			if group[k].Abs > 0 && s.at.W[e] == 0 && direction[e]*t.slopes[e] > 0 {
				direction[e] = 0
			}
		}
	}
	promise, length := s.lineSearch(direction)
	s.damping = tuning.NextGroupDamping(s.damping, length)
	return promise
}

// conjugateGradients solves Newton's system, the more exactly the faster the steps converge.
func (s *newton) conjugateGradients(t *tangent) []float64 {
	x, residual, solved, direction, curved := s.Vector(), s.Vector(), s.Vector(), s.Vector(), s.Vector()
	kernel.Scale(residual, -1, t.slopes)
	s.inverse.solve(solved, residual, t)
	size, lastSize := kernel.Dot(solved, residual), math.Inf(1)
	goal := tuning.NewtonResidual(size/s.lastSize) * size
	s.lastSize = size
	iterations := 0
	for size > goal && iterations < tuning.MaxNewtonIterations {
		kernel.Axpy(direction, size/lastSize, direction, solved)
		s.Curve(curved, s.at, direction, math.Inf(1))
		for e, stiffness := range t.stiffness {
			curved[e] += stiffness * direction[e]
		}
		precondition.SubtractRadials(curved, t.radials, direction)
		kernel.Multiply(curved, curved, t.free)
		length := size / kernel.Dot(direction, curved)
		if !(length > 0 && length < math.MaxFloat64) {
			if iterations == 0 {
				return direction
			}
			break
		}
		kernel.Axpy(x, length, direction, x)
		kernel.Axpy(residual, -length, curved, residual)
		iterations++
		interrupted, expired := s.Polled()
		if interrupted || expired || s.Err() != nil || !s.Affords(newtonPasses/2, newtonRounds/2) {
			break
		}
		s.inverse.solve(solved, residual, t)
		size, lastSize = kernel.Dot(solved, residual), size
	}
	s.inverse.record(iterations)
	return x
}

// lineSearch shortens a step until F falls enough, and takes it. Weights stop at their bounds, and at zero under an L1
// penalty. It returns the fall that F's slope promised, or 0 if it found no step, and the share that it took.
func (s *newton) lineSearch(direction []float64) (promise, length float64) {
	const armijo, noise, maxTrials = 1e-4, 1e-10, 30
	w, move, target := s.at.W, s.Vector(), s.Vector()
	length = 1
	for range maxTrials {
		var slope float64
		for _, group := range s.groups {
			for k := range group {
				e := group[k].Entry
				move[e], target[e] = advance(&group[k], w[e], direction[e], length)
				slope += s.at.Gradient[e] * move[e]
			}
			slope += group.Change(w, move)
		}
		if !(slope < 0) {
			length /= 3
			continue
		}
		s.Objective.Step(s.trial, s.at, move)
		if s.Err() != nil {
			break
		}
		change := s.trial.Value - s.at.Value
		if math.Abs(change) < noise*s.at.Value && -slope < noise*s.at.Value {
			// Rounding hides the change in F, but the gradients at both ends still show it.
			change = slope + (kernel.Dot(s.trial.Gradient, move)-kernel.Dot(s.at.Gradient, move))/2
		}
		if change <= armijo*slope {
			copy(s.trial.W, target)
			*s.at, *s.trial = *s.trial, *s.at
			return -slope, length
		}
		// Go to the minimum of the parabola through what is known, but at least a tenth of the way.
		shorter := -slope / (2 * (change - slope))
		if !(shorter > 0.1) {
			shorter = 0.1
		}
		length *= shorter
	}
	return 0, length
}
