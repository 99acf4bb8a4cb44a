package saddle

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A rowBlock replaces the scales of the rows that depend on each other, or nearly so, as texts that follow a template do.
// It has the inverse of D + XCX', where C has the columns' scales, and D the inverses of the rows' curvatures. Every rank holds all of it.
type rowBlock struct {
	// own lists this rank's members, which have the slots from first on.
	own          []int
	first, order int
	factor       *cholesky.Matrix
	diagonal     []float64 // D, for each slot

	// depths and blames tell which of this rank's rows should be members: see [Solver.peel] and [Solver.blameRows].
	depths []uint8
	blames []float64
}

// buildRowBlock takes a few rounds. It changes the members' curvatures in the model, if the loss is piecewise.
func (s *Solver) buildRowBlock() {
	b := &s.rows
	b.own = s.chooseRows()
	counts := make([]float64, s.Comm.Size())
	counts[s.Comm.Rank()] = float64(len(b.own))
	s.total(counts...)
	b.first, b.order = int(kernel.Sum(counts[:s.Comm.Rank()])), int(kernel.Sum(counts))
	b.diagonal = make([]float64, b.order)
	if b.order == 0 || s.Err() != nil {
		return
	}
	for k, i := range b.own {
		if s.Loss.Room != nil {
			s.damp(i)
		}
		b.diagonal[b.first+k] = 1 / s.model.curvatures[i]
	}
	s.total(b.diagonal...)

	if b.factor != nil {
		b.factor.Release()
	}
	b.factor = s.rowProducts(counts)
	var intercept float64
	if s.Intercept {
		intercept = s.columns.scales[s.columns.Len()]
	}
	for k, entry := range b.diagonal {
		row := b.factor.Row(k)
		kernel.Affine(row, 1, row, intercept)
		row[0] = row[0]*(1+raisedDiagonal) + entry
	}
	b.factor.Factor(raisedDiagonal / 2)
}

// damp keeps row i's dual variable from moving by much more than its own size. If dependent rows cannot all be fitted, the model
// gives them huge dual variables, though one of them would have left its piece of the loss long before.
func (s *Solver) damp(i int) {
	miss := s.model.misses[i]
	share := min(math.Abs(miss/(s.duals[i]-miss)), 1)
	if share > 0 {
		s.model.curvatures[i] = 1 / (1/s.model.curvatures[i] + tuning.SaddleDamping*share*s.scales.gives[i])
	}
}

// rowProducts returns XCX' for the members, given how many each rank has.
func (s *Solver) rowProducts(counts []float64) *cholesky.Matrix {
	d := s.Columns()
	factors, shifts := s.weights[:d], s.sums[0][:d]
	copy(factors, s.scales.columns)
	clear(shifts)
	for k, j := range s.columns.Own {
		factors[j], shifts[j] = s.columns.scales[s.columns.First+k], s.columns.shifts[s.columns.First+k]
	}
	members := *s.Objective
	members.RelaxBudget() // it would count its passes by its own few rows
	members.X, members.Rows, members.ShardRows = copyRows(s.X, s.rows.own), int64(s.rows.order), nil
	for _, count := range counts {
		members.ShardRows = append(members.ShardRows, int64(count))
	}
	s.Visit(len(s.rows.own))
	products := gram.RowProducts(&members, factors, shifts)
	s.Fail(members.Err())
	return products
}

func copyRows(x *matrix.Matrix, rows []int) *matrix.Matrix {
	starts := make([]int64, 1, len(rows)+1)
	var indices []uint32
	var values []float64
	for _, i := range rows {
		rowIndices, rowValues := x.Row(i)
		indices, values = append(indices, rowIndices...), append(values, rowValues...)
		starts = append(starts, int64(len(indices)))
	}
	copied, err := matrix.Sparse(x.Columns(), starts, indices, values)
	if x.IsDense() {
		copied, err = matrix.Dense(len(rows), x.Columns(), values)
	}
	if err != nil {
		panic(err) // they are rows of a matrix
	}
	return copied
}

// chooseRows returns this rank's members. They are the deepest and the most blamed of the rows whose loss is curved.
func (s *Solver) chooseRows() []int {
	priorities := make([]float64, s.X.Rows())
	for i, depth := range s.rows.depths {
		isCurved := s.model.curvatures[i]*s.scales.gives[i] > 1
		if isCurved && (depth > 0 || s.rows.blames[i] > 1) {
			priorities[i] = math.Pow(tuning.SaddleDepthPriority, float64(depth)) * (1 + s.rows.blames[i])
		}
	}
	return s.highest(priorities, s.shape().SaddleRows())
}

// highest returns this rank's part of the rows with the highest priorities, at most so many in all. Priorities
// below 1 do not count, and those that are nearly equal are taken or left together. It takes a round.
func (s *Solver) highest(priorities []float64, most int) (rows []int) {
	const bins, binsForDoubling = 512, 8
	binOf := func(priority float64) int { return int(min(binsForDoubling*math.Log2(priority), bins-1)) }
	counts := make([]float64, bins)
	for _, priority := range priorities {
		if priority >= 1 {
			counts[binOf(priority)]++
		}
	}
	lowest, taken := bins, 0.0
	for bin, count := range slices.Backward(s.total(counts...)) {
		taken += count
		if taken <= float64(most) {
			lowest = bin
		}
	}
	for i, priority := range priorities {
		if priority >= 1 && binOf(priority) >= lowest {
			rows = append(rows, i)
		}
	}
	return rows
}

// blameRows takes the residual that slow iterations have left in the rows outside the block. If a few of them
// have most of it, it gives each the blame for its share, where 1 is the mean, and reports that. It takes three rounds.
func (s *Solver) blameRows(residual []float64) bool {
	shares := make([]float64, len(residual))
	kernel.Multiply(shares, residual, residual)
	kernel.Scale(shares, float64(s.Rows)/s.total(kernel.Sum(shares))[0], shares)
	var blamed float64
	worst := s.highest(shares, s.shape().SaddleRows()/4)
	for _, i := range worst {
		blamed += shares[i]
	}
	if !(s.total(blamed)[0] > tuning.SaddleBlamedShare*float64(s.Rows)) {
		return false
	}
	for _, i := range worst {
		s.rows.blames[i] += shares[i]
	}
	return true
}
