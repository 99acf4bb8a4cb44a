package saddle

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/ranking"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// raisedDiagonal is the share by which a block's diagonal is raised, so that its rows or columns may depend on each other.
const raisedDiagonal = 1e-13

// A columnBlock replaces the scales of the intercept and of the columns that most rows have, which tend to be correlated. It
// has the inverse of their ridges plus X'RX, where R has the rows' scales. Every rank holds all of it.
type columnBlock struct {
	objective.Subset
	// factor has a slot for each column, and then one for any intercept.
	factor *cholesky.Matrix
	// shifts are subtracted from the columns, where those are farther from zero than they are wide.
	shifts []float64
	// scales are those of the shifted columns.
	scales  []float64
	product gram.Block
	// means and counts have each of this rank's Columns' mean, and how many rows have it.
	means, counts []float64
}

// buildColumnBlock takes a pass and up to six rounds. The first call also surveys the rows.
func (s *Solver) buildColumnBlock() {
	b := &s.columns
	if s.rows.depths == nil {
		s.survey()
	}
	b.Subset = s.Subset(s.chooseColumns())
	count := b.Len()
	shared := make([]float64, 3*count+1)
	ridges, entries := shared[:count], &shared[3*count]
	b.shifts, b.scales = shared[count:2*count], shared[2*count:3*count]
	for k, j := range b.Own {
		if s.countsColumns() {
			ridges[b.First+k], b.scales[b.First+k] = s.ridges[j], s.scales.columns[j]
			*entries += b.counts[j]
			if s.Intercept && 2*b.means[j]*b.means[j] > s.MeanSquares[j] {
				b.shifts[b.First+k] = b.means[j]
			}
		}
	}
	s.total(shared...)

	b.product.Columns, b.product.Shifts = b.Held, b.shifts
	_, b.product.Scatter = tuning.ExactShape{Rows: s.Rows, Stored: int64(*entries), Columns: count, Dense: s.X.IsDense()}.MomentsCost()
	s.VisitBatch(s.All())
	gram.Sum(&b.product, s.Objective, s.All(), gram.Weights(s.scales.rows))
	if s.Intercept {
		ridges, b.scales = slices.Concat(ridges, []float64{0}), slices.Concat(b.scales, s.scales.columns[s.Columns():])
	}
	b.factor = cholesky.Reuse(b.factor, len(ridges))
	for k, ridge := range ridges {
		row := b.factor.Row(k)
		copy(row, b.product.Row(k))
		row[0] = (row[0] + ridge) * (1 + raisedDiagonal)
		if !(row[0]*b.scales[k] > 1e-30) {
			row[0] = 1 / b.scales[k]
		}
		b.scales[k] = 1 / row[0]
	}
	b.factor.Factor(raisedDiagonal / 2)
}

// chooseColumns returns this rank's part of the block. A column counts by its rows, and by how far they outweigh its ridge.
func (s *Solver) chooseColumns() []int {
	const leastMerit = 4
	merits, candidates := s.weights, []int{}
	for j, count := range s.columns.counts {
		merits[j] = -count * math.Log(max(s.ridges[j]*s.scales.columns[j], 1e-100))
		if s.ridges[j] == 0 {
			merits[j] = math.MaxFloat64 // the certificate needs it
		}
		if merits[j] > leastMerit {
			candidates = append(candidates, j)
		}
	}
	size := s.shape().SaddleColumns()
	best := ranking.First(candidates, size, func(a, b int) int { return cmp.Or(cmp.Compare(merits[b], merits[a]), a-b) })
	best = s.Best(size, best, func(j int) float64 { return merits[j] })
	slices.Sort(best)
	return best
}

func (s *Solver) shape() tuning.ExactShape {
	return tuning.ExactShape{Rows: s.Rows, Stored: s.Stored, Columns: s.AllColumns(), Dense: s.X.IsDense(), Ranks: s.Comm.Size()}
}

// toBlock sets dst to the block's part of a gradient, in the coordinates in which the block is the identity. It takes the
// gradient for this rank's Columns, and this rank's part of the intercept's. It takes a round.
func (s *Solver) toBlock(dst, gradient []float64, intercept float64) {
	b := &s.columns
	clear(dst)
	if s.countsColumns() {
		for k, j := range b.Own {
			dst[b.First+k] = gradient[j]
		}
	}
	if s.Intercept {
		dst[b.Len()] = intercept
	}
	s.total(dst...)
	if s.Intercept {
		kernel.Axpy(dst[:b.Len()], -dst[b.Len()], b.shifts, dst[:b.Len()])
	}
	b.factor.Forward(dst)
}

// fromBlock sets the block's entries of w, which has this rank's Columns, from those coordinates. It returns the intercept.
func (s *Solver) fromBlock(w, coordinates []float64) (intercept float64) {
	b, x := &s.columns, slices.Clone(coordinates)
	b.factor.Backward(x)
	for k, j := range b.Own {
		w[j] = x[b.First+k]
	}
	if !s.Intercept {
		return 0
	}
	return x[b.Len()] - kernel.Dot(b.shifts, x[:b.Len()])
}
