package precondition

import (
	"cmp"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A column's signature is its first row in each of so many stretches of the rows,
// or 0. Rows are in random order, so two signatures agree about as often as the
// columns' rows do: this is Broder's min-wise hashing.
const stretches = 24

// signatures takes a pass and a round. It returns them a stretch after another.
func signatures(o *objective.Objective) []float64 {
	d, ranks := o.X.Columns(), o.Comm.Size()
	firsts, threads := make([]float64, stretches*d), parallel.Threads(o.Threads, o.X.Stored())
	parallel.Do(threads, func(thread int) {
		for s := thread; s < stretches; s += threads {
			lo, hi := parallel.Share(o.X.Rows(), s, stretches)
			for i, first := hi-1, firsts[s*d:][:d]; i >= lo; i-- {
				indices, _ := o.X.Row(i)
				earliness := float64(1<<52 - int64(i-lo)*int64(ranks) - int64(o.Comm.Rank()))
				for _, j := range indices {
					first[j] = earliness
				}
			}
		}
	})
	o.VisitBatch(o.All())
	o.Allreduce(firsts, collective.Max)
	return firsts
}

// A bond is two columns that share many of their rows.
type bond struct {
	a, b     int
	strength float64
}

// sortOut parts the columns that are in most rows from the rest.
func sortOut(o *objective.Objective, firsts []float64) (common, rare []int) {
	d := o.X.Columns()
	for j := range d {
		early := 0
		for s := range stretches {
			if firsts[s*d+j] > float64(1<<52-o.Comm.Size()) {
				early++
			}
		}
		if early < stretches/2 {
			rare = append(rare, j)
		} else {
			common = append(common, j)
		}
	}
	return common, rare
}

// bonds compares columns that have a first row in common, and like sizes.
func bonds(o *objective.Objective, firsts []float64, order []int) (found []bond) {
	const neighbours, weakest = 6, 0.12
	d := o.X.Columns()
	compare := func(a, b int) (earliest int, strength float64) {
		var same, either float64
		for s := stretches - 1; s >= 0; s-- {
			if x, y := firsts[s*d+a], firsts[s*d+b]; x+y > 0 {
				if either++; x == y {
					earliest, same = s, same+1
				}
			}
		}
		return earliest, same / either
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(o.MeanSquares[a], o.MeanSquares[b]) })
	previous, latest := make([]int, d), map[float64]int{}
	for s := range stretches {
		clear(latest)
		for _, a := range order {
			if first := firsts[s*d+a]; first > 0 {
				previous[a], latest[first] = latest[first]-1, a+1
				for k, b := 0, previous[a]; k < neighbours && b >= 0; k, b = k+1, previous[b] {
					if earliest, strength := compare(a, b); earliest == s && strength >= weakest {
						found = append(found, bond{a, b, strength})
					}
				}
			}
		}
	}
	return found
}

// kin returns groups of sparse columns that tend to occur together. It joins the
// strongest bonds first.
func kin(o *objective.Objective, firsts []float64, columns []int) (groups [][]int) {
	const largest = 24
	found := bonds(o, firsts, columns)
	slices.SortStableFunc(found, func(a, b bond) int { return cmp.Compare(b.strength, a.strength) })
	leaders, members := make([]int, o.X.Columns()), make([][]int, o.X.Columns())
	for j := range leaders {
		leaders[j] = j
	}
	for _, b := range found {
		if a, b := leaders[b.a], leaders[b.b]; a != b && len(members[a])+len(members[b])+2 <= largest {
			for _, j := range append(members[b], b) {
				leaders[j], members[a] = a, append(members[a], j)
			}
			members[b] = nil
		}
	}
	for leader, others := range members {
		if len(others) > 0 {
			groups = append(groups, append(others, leader))
		}
	}
	return groups
}
