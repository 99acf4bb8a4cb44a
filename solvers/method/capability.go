package method

import (
	"fmt"

	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Capability is a set of kinds of loss, penalty and layout. Join them with |.
type Capability uint

const (
	// SmoothLosses have a curvature that is bounded and never jumps, as the logistic loss has.
	SmoothLosses Capability = 1 << iota
	// PiecewiseLosses are made of quadratic and straight pieces, as Huber's is. A loss with
	// a kink counts too, because the method is given smoothed versions of it.
	PiecewiseLosses
	// UnboundedLosses have no largest curvature, so no fixed step size is safe. Poisson's is one.
	UnboundedLosses
	// MulticlassLosses give each row one margin for each class.
	MulticlassLosses

	// L1Penalty is the lasso, alone or beside an L2 penalty.
	L1Penalty

	// DenseRows and SparseRows are the layouts of a matrix.
	DenseRows
	SparseRows

	// SpreadWeights are each on one rank only, so that a rank's vectors have only some of
	// the columns. See objective.Problem.Exchange.
	SpreadWeights

	// PenaltyFactors give each column its own share of the penalty, which may be none.
	PenaltyFactors
	// Bounds keep each weight between a lower and an upper limit.
	Bounds
	// GroupPenalty is the group lasso.
	GroupPenalty
)

// The sets that most methods declare.
const (
	BoundedLosses = SmoothLosses | PiecewiseLosses
	AllLosses     = BoundedLosses | UnboundedLosses | MulticlassLosses
	AllLayouts    = DenseRows | SparseRows
)

// Has reports whether the method has every capability in a set.
func (m Method) Has(wanted Capability) bool {
	can := m.Can
	if can == 0 {
		can = SmoothLosses | AllLayouts
		if m.Stream == nil {
			can |= PiecewiseLosses
		}
	}
	if m.TakesL1 {
		can |= L1Penalty
	}
	if m.Searches && m.Stream == nil {
		can |= AllLosses
	}
	return can&wanted == wanted
}

// Takes reports whether the method can minimise a loss.
func (m Method) Takes(l loss.Loss) bool { return m.Has(neededFor(l)) }

// neededFor returns what a loss asks of a method.
func neededFor(l loss.Loss) (needed Capability) {
	if l.Room != nil {
		needed |= PiecewiseLosses
	}
	if l.WithDefaults().TypicalCurvature != nil {
		needed |= UnboundedLosses
	}
	if l.Multiclass {
		needed |= MulticlassLosses
	}
	if needed == 0 {
		return SmoothLosses
	}
	return needed
}

// Accepts returns an error if the method does not take a problem's penalty or its loss.
// It does not look at the rows, which may be left out.
func (m Method) Accepts(problem objective.Problem) error {
	if problem.L1 > 0 && !m.Has(L1Penalty) {
		return fmt.Errorf("%s does not take an L1 penalty", m.Name)
	}
	if problem.L1 > 0 && m.Stream != nil && problem.Loss.HasKink() {
		return fmt.Errorf("%s does not take an L1 penalty with the %s loss", m.Name, problem.Loss.Name)
	}
	if problem.PenaltyFactors != nil && !m.Has(PenaltyFactors) {
		return fmt.Errorf("%s does not take penalty factors or unpenalised columns", m.Name)
	}
	if problem.HasBounds() && !m.Has(Bounds) {
		return fmt.Errorf("%s does not take bounds on the weights", m.Name)
	}
	if problem.GroupL1 > 0 && !m.Has(GroupPenalty) {
		return fmt.Errorf("%s does not take the group lasso", m.Name)
	}
	if problem.IsSpread() && problem.GroupL1 > 0 && problem.Groups != nil {
		return fmt.Errorf("%s needs all the weights on every rank unless each column is a group of its own", m.Name)
	}
	if problem.IsSpread() && !m.Has(SpreadWeights) {
		return fmt.Errorf("%s needs all the weights on every rank", m.Name)
	}
	if !m.Takes(problem.Loss) {
		return fmt.Errorf("%s does not take the %s loss", m.Name, problem.Loss.Name)
	}
	return nil
}

// pose restates a group lasso of single weights as an L1 penalty, for a method that takes only that.
func (m Method) pose(problem objective.Problem) objective.Problem {
	if m.Has(GroupPenalty) || !m.Has(L1Penalty) {
		return problem
	}
	return problem.WithLoneGroupsAsL1()
}

// acceptsLayout needs an objective, because only there have the ranks agreed on one layout.
func (m Method) acceptsLayout(o *objective.Objective) error {
	needed, layout := SparseRows, "sparse"
	if o.X.IsDense() {
		needed, layout = DenseRows, "dense"
	}
	if !m.Has(needed) {
		return fmt.Errorf("%s does not take %s rows; use another solver", m.Name, layout)
	}
	return nil
}
