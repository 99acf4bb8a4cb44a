package objective

import "slices"

// GroupPenalty returns the group lasso's term of F at w, on this rank's Columns.
func (p *Problem) GroupPenalty(w []float64) float64 {
	return p.Penalties().Grouping(p.Outputs()).Value(w)
}

// ZeroingGroupL1 returns the least GroupL1 at which all penalised groups of this rank's Columns stay
// at zero, given the gradient there. It allows for the problem's L1 penalty and its bounds.
func (p *Problem) ZeroingGroupL1(gradient []float64) (least float64) {
	unit := p.Penalties()
	unit.GroupL1 = 1
	for group := range unit.Grouping(p.Outputs()).All() {
		if group[0].Strength > 0 {
			least = max(least, group.Pressure(gradient))
		}
	}
	return least
}

// WithLoneGroupsAsL1 returns the same problem with GroupL1 moved into L1, if every group is a single
// weight. The two penalties are then the same. Any other problem comes back as it is.
func (p Problem) WithLoneGroupsAsL1() Problem {
	if !(p.GroupL1 > 0 && p.L1 >= 0) || p.Loss.Multiclass {
		return p
	}
	// Groups that do not fit the columns, or spread weights, are for a check to report.
	if p.Groups != nil && (p.X == nil || p.IsSpread() || len(p.Groups) != p.Columns() || hasRepeats(p.Groups)) {
		return p
	}
	p.L1, p.GroupL1, p.Groups = p.L1+p.GroupL1, 0, nil
	return p
}

func hasRepeats(groups []int32) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(groups)))) < len(groups)
}
