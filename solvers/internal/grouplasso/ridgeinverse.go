package grouplasso

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A ridgeInverse preconditions a [newton]'s system. It treats each group's norm as a ridge, and holds the weights
// that are not free by a huge one. If conjugate gradients are slow, it looks for a sparse factor of the whole Hessian.
type ridgeInverse struct {
	view    *objective.Objective // whose penalty factors are those ridges, as they were at the last build
	sampled *precondition.Preconditioner
	whole   *precondition.WholeFactor // or nil

	steps int
	// These count the iterations of conjugate gradients: in the last step, in all, and in all at the last look for a factor.
	last, total, atLook int
}

func (v *ridgeInverse) record(iterations int) {
	v.last = iterations
	v.total += iterations
}

// update builds the preconditioner again, if it is out of date.
func (v *ridgeInverse) update(s *newton, t *tangent) {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Preconditioner))
	ridges := s.ridges(t)
	isStale := v.view == nil || haveDrifted(v.view.PenaltyFactors, ridges)
	if v.view == nil {
		view := *s.Objective
		view.L2, view.PenaltyScales, view.PenaltyFactors = 1, nil, ridges
		v.view, v.sampled = &view, precondition.New(&view, precondition.Auto)
	}
	looks := v.whole == nil && v.last >= tuning.SlowNewtonIterations && v.total >= 2*v.atLook && s.Affords(2*newtonPasses, 4*newtonRounds)
	if isStale || looks {
		copy(v.view.PenaltyFactors, ridges)
	}
	v.steps++
	switch {
	case looks:
		v.atLook = v.total
		allowance := float64(v.total) * tuning.IterationCost(s.Rows, s.Stored, s.Columns(), s.Outputs()) * tuning.FactorPatience
		v.whole = precondition.NewWholeFactor(v.view, s.at, tuning.InteriorSparseDamping, allowance)
	case v.whole != nil && (isStale || v.last > tuning.FreshFactorIterations) && !v.whole.Update(s.at):
		v.whole, isStale = nil, true
	}
	switch {
	case v.whole != nil:
	case isStale:
		v.sampled.Update(s.at)
	default:
		v.sampled.Refresh(s.at, v.steps)
	}
}

// ridges returns one for each column.
func (s *newton) ridges(t *tangent) []float64 {
	ridges := make([]float64, s.Columns())
	for j := range ridges {
		ridges[j] = s.Ridge(j) + t.stiffness[j]
		if t.free[j] == 0 {
			ridges[j] = tuning.HoldingRidge * precondition.Positive(s.Curvature*s.MeanSquares[j])
		}
	}
	return ridges
}

func haveDrifted(old, ridges []float64) bool {
	for j, ridge := range ridges {
		if max(ridge, old[j]) > tuning.MaxDiagonalDrift*min(ridge, old[j]) {
			return true
		}
	}
	return false
}

// solve sets dst to about the inverse Hessian times g on the free weights, and to 0 on the others.
func (v *ridgeInverse) solve(dst, g []float64, t *tangent) {
	if v.whole != nil {
		v.whole.Solve(dst, g)
	} else {
		v.sampled.Solve(dst, g)
	}
	kernel.Multiply(dst, dst, t.free)
}
