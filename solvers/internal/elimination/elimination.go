// Package elimination factors large sparse symmetric matrices, such as the Hessian of crossed categories.
//
// It works in steps, much as Liu's multiple minimum degree ordering does. A step picks short rows that
// have no entry in each other's columns, and eliminates them all at once. The levels of one category are
// such rows. What is left grows denser, and in the end is factored as a dense matrix.
//
// A factor has the same bits on any number of threads.
package elimination

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// Limits bound a factorisation.
type Limits struct {
	Entries int64   // that are stored at once
	Cost    float64 // as in Factor
	Threads int
}

// ErrTooLarge tells that there is no factor at any cost.
var ErrTooLarge = errors.New("the factor would be too large")

// A CostError has a low guess at the cost of a factor, which is above the limit.
type CostError float64

func (CostError) Error() string { return "the factor would cost too much" }

// Exact factors a positive definite matrix, and leaves that as it is. It gives up once it seems likely to pass a limit.
func Exact(m *Matrix, limits Limits) (*Factor, error) {
	e := newEliminator(m, limits)
	for {
		denseCost := e.denseCost(e.left)
		fitsDense := !math.IsInf(denseCost, 1)
		chosen, cost := e.choose(fitsDense)
		if len(chosen) == 0 || fitsDense && denseCost <= cost+e.denseCost(e.leftAfter(chosen)) {
			return e.finish()
		}
		before, costBefore := e.entries, e.cost
		if err := e.eliminate(chosen, cost); err != nil {
			return nil, err
		}

		// Suppose that the steps go on like this one until the rest fits in dense factors. Later ones tend to be worse.
		steps := float64(max(slices.Max(e.left)-tuning.MaxDenseFactor, 0)) / float64(len(chosen))
		if float64(e.entries)+steps*float64(e.entries-before) > 2*float64(limits.Entries) {
			return nil, ErrTooLarge
		}
		guess := e.cost + steps*(e.cost-costBefore)
		if guess > limits.Cost {
			return nil, CostError(guess)
		}
	}
}

// Approximate is for a matrix whose exact factor is too large. It eliminates rows for as long as that
// shrinks the matrix. Of the others, the longest are factored exactly, and the rest get a sweep of
// symmetric Gauss-Seidel. That is too rough unless most rows could be eliminated.
func Approximate(m *Matrix, limits Limits) (*Factor, error) {
	e := newEliminator(m, limits)
	for before := e.entries + 1; e.entries < before && len(e.rest) > tuning.MaxBlock; {
		before = e.entries
		chosen, cost := e.choose(false)
		if len(e.pivots) == 0 && 2*len(chosen) < len(e.rest) {
			return nil, ErrTooLarge // later steps take fewer still
		}
		if err := e.eliminate(chosen, cost); err != nil {
			return nil, err
		}
	}
	if float64(len(e.rest)) > tuning.MaxInexactShare*float64(len(m.Rows)) {
		return nil, ErrTooLarge
	}
	e.sortRest()
	light := max(len(e.rest)-tuning.MaxBlock, 0)
	for _, j := range e.rest[:light] {
		var later Row
		for k, column := range e.Rows[j].Columns {
			if e.state[column] != eliminated {
				later.Columns = append(later.Columns, column)
				later.Values = append(later.Values, e.Rows[j].Values[k])
			}
		}
		e.Rows[j] = later
		e.addPivot(j)
	}
	e.rest = e.rest[light:]
	return e.finish()
}

// The states of a row.
const (
	free    uint8 = iota
	blocked       // it has an entry in the column of a row that this step has chosen
	eliminated
)

// An eliminator holds a factor in the making, and the Schur complement of its pivots.
type eliminator struct {
	Matrix
	limits   Limits
	original []float64 // the diagonal
	sums     []*Sum

	pivots []pivot
	rest   []uint32 // the other rows
	state  []uint8
	// Rows of different components have no bearing on each other. left counts each component's rows in rest.
	component []int32
	left      []int

	cost            float64
	entries, stored int64 // in the rows of rest, and in the pivots
}

func newEliminator(m *Matrix, limits Limits) *eliminator {
	e := &eliminator{limits: limits, original: m.Diagonal, state: make([]uint8, len(m.Rows)), entries: m.Entries()}
	e.Matrix = Matrix{Diagonal: slices.Clone(m.Diagonal), Rows: slices.Clone(m.Rows)}
	e.sums = make([]*Sum, limits.Threads)
	e.component, e.left = m.components()
	for j := range m.Rows {
		e.rest = append(e.rest, uint32(j))
	}
	return e
}

// denseCost returns the cost of dense factors of so many rows each, or +Inf if they are too large.
func (e *eliminator) denseCost(sizes []int) (cost float64) {
	entries := e.stored
	for _, size := range sizes {
		entries += tuning.DenseFactorEntries(size)
		if size > tuning.MaxDenseFactor || entries > e.limits.Entries {
			return math.Inf(1)
		}
		cost += tuning.DenseFactorCost(size)
	}
	return cost
}

// leftAfter returns what left would be without some rows.
func (e *eliminator) leftAfter(chosen []uint32) []int {
	left := slices.Clone(e.left)
	for _, j := range chosen {
		left[e.component[j]]--
	}
	return left
}

// sortRest puts the shortest rows first.
func (e *eliminator) sortRest() {
	slices.SortFunc(e.rest, func(j, k uint32) int {
		return cmp.Or(len(e.Rows[j].Columns)-len(e.Rows[k].Columns), cmp.Compare(j, k))
	})
}

// choose returns the rows for the next step and the cost of that step. It marks the rows that they block.
// If the rest fits in dense factors, it leaves out the rows that those would do in less time.
func (e *eliminator) choose(fitsDense bool) (chosen []uint32, cost float64) {
	if len(e.rest) == 0 {
		return nil, 0
	}
	e.sortRest()
	longest := len(e.Rows[e.rest[len(e.rest)/2]].Columns) * 5 / 4 // a little more than the median
	var products float64
	for _, j := range e.rest {
		columns := e.Rows[j].Columns
		if e.state[j] == blocked {
			products += float64(len(columns))
		}
		leftToDense := fitsDense && len(columns) > tuning.LongestSparsePivot(e.left[e.component[j]])
		if e.state[j] != free || len(columns) > longest || leftToDense {
			continue
		}
		chosen = append(chosen, j)
		products += float64(len(columns)) * float64(len(columns))
		for _, column := range columns {
			e.state[column] = blocked
		}
	}
	return chosen, tuning.EliminationCost(len(e.rest), products)
}

// eliminate takes a step.
func (e *eliminator) eliminate(chosen []uint32, cost float64) error {
	e.cost += cost
	if e.cost > e.limits.Cost {
		return CostError(e.cost)
	}
	for _, j := range chosen {
		e.addPivot(j)
	}
	e.rest = slices.DeleteFunc(e.rest, func(j uint32) bool { return e.state[j] == eliminated })
	var changed []uint32
	e.entries = 0
	for _, j := range slices.Backward(e.rest) {
		if e.state[j] == blocked {
			changed = append(changed, j)
		} else {
			e.entries += int64(len(e.Rows[j].Columns))
		}
		e.state[j] = free
	}

	fits := e.replace(changed, e.sums, e.limits.Entries-e.stored-e.entries, func(j uint32, sum *Sum) {
		row := e.Rows[j]
		for k, column := range row.Columns {
			if e.state[column] == eliminated {
				sum.AddRow(-row.Values[k]/e.Diagonal[column], e.Rows[column], 0)
			} else {
				sum.Add(column, row.Values[k])
			}
		}
	})
	for _, j := range changed {
		e.entries += int64(len(e.Rows[j].Columns))
		e.cost += tuning.FillCost * float64(len(e.Rows[j].Columns))
	}
	if !fits {
		return ErrTooLarge
	}
	return nil
}

func (e *eliminator) addPivot(j uint32) {
	e.dropIfDependent(j)
	e.pivots = append(e.pivots, pivot{Row: e.Rows[j], index: j, inverse: 1 / e.Diagonal[j]})
	e.state[j] = eliminated
	e.left[e.component[j]]--
	e.stored += int64(len(e.Rows[j].Columns))
}

// dropIfDependent takes away the effect of a row of which only rounding error is left. It keeps its place in the pattern.
func (e *eliminator) dropIfDependent(j uint32) {
	if !(e.Diagonal[j] > tuning.MinExactPivot*e.original[j]) {
		e.Diagonal[j] = e.original[j]
		e.Rows[j].Values = make([]float64, len(e.Rows[j].Columns))
	}
}

// finish factors the rest of each component as a dense matrix.
func (e *eliminator) finish() (*Factor, error) {
	f := &Factor{Cost: e.cost + e.denseCost(e.left), pivots: e.pivots}
	if math.IsInf(f.Cost, 1) {
		return nil, ErrTooLarge
	}
	if f.Cost > e.limits.Cost {
		return nil, CostError(f.Cost)
	}
	slices.SortStableFunc(e.rest, func(j, k uint32) int { return cmp.Compare(e.component[j], e.component[k]) })
	slots := make([]int, len(e.Rows))
	for rest := e.rest; len(rest) > 0; {
		size := e.left[e.component[rest[0]]]
		f.blocks = append(f.blocks, e.factorDense(rest[:size], slots))
		rest = rest[size:]
	}
	return f, nil
}

// factorDense takes rows whose entries are all in each other's columns, or in eliminated ones. slots is workspace.
func (e *eliminator) factorDense(rows []uint32, slots []int) block {
	for slot, j := range rows {
		slots[j] = slot
	}
	b := block{rows: rows, factor: cholesky.New(len(rows)), part: make([]float64, len(rows))}
	for slot, j := range rows {
		e.dropIfDependent(j)
		row := b.factor.Row(slot)
		row[0] = e.Diagonal[j]
		for k, column := range e.Rows[j].Columns {
			if slots[column] > slot {
				row[slots[column]-slot] = e.Rows[j].Values[k]
			}
		}
	}
	b.factor.FactorIndependent(tuning.MinExactPivot)
	return b
}
