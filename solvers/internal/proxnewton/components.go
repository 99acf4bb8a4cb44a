package proxnewton

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/objective"
)

// findComponents gives each sparse column the lowest column that a chain of shared rows links it to. Without an
// intercept, the Hessian has no entry between two components. It takes a pass, and usually a few rounds.
func findComponents(o *objective.Objective) []int {
	parents := make([]int, o.Columns())
	for j := range parents {
		parents[j] = j
	}
	root := func(j int) int {
		for parents[j] != j {
			parents[j] = parents[parents[j]]
			j = parents[j]
		}
		return j
	}
	link := func(i, j int) {
		i, j = root(i), root(j)
		parents[max(i, j)] = min(i, j)
	}
	o.VisitBatch(o.All())
	for i := range o.X.Rows() {
		indices, _ := o.X.Row(i)
		for _, j := range indices {
			link(int(indices[0]), int(j))
		}
	}

	// The ranks learn each other's links, until none has a lower root to tell of.
	roots, last := make([]float64, len(parents)), make([]float64, len(parents))
	for first := true; (first || !slices.Equal(roots, last)) && o.Err() == nil; first = false {
		copy(last, roots)
		for j := range roots {
			roots[j] = float64(root(j))
		}
		o.Allreduce(roots, collective.Min)
		for j, other := range roots {
			if o.Err() == nil {
				link(j, int(other))
			}
		}
	}
	for j := range parents {
		parents[j] = root(j)
	}
	return parents
}

// split returns some entries of the weights, a component at a time. Each list keeps their order.
func (m *matrixModel) split(entries []int) (lists [][]int) {
	if m.components == nil {
		return [][]int{entries}
	}
	listOf := make([]int, len(m.components)) // plus 1
	for _, e := range entries {
		component := m.components[e%(len(m.components)+1)]
		if listOf[component] == 0 {
			lists = append(lists, nil)
			listOf[component] = len(lists)
		}
		lists[listOf[component]-1] = append(lists[listOf[component]-1], e)
	}
	return lists
}
