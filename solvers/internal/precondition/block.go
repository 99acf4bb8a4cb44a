package precondition

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A block is the centred Hessian on some columns, as a dense matrix. If there are pools, they
// follow the columns in that matrix.
type block struct {
	size    int  // the most columns
	allRows bool // it is summed over every row, not a sample
	double  bool // single precision is not enough for it
	onRank0 bool // no other rank has the matrix
	// independent picks [cholesky.Matrix.FactorIndependent].
	independent bool
	damped      bool // see factorDamped
	// classes is how many such blocks are built together, if more than one.
	classes int

	columns objective.Subset
	matrix  *cholesky.Matrix
	product *gram.Block
}

func newBlock(size int) block { return block{size: size, product: new(gram.Block)} }

// clone returns an empty block with the same settings, which shares b's workspace.
func (b block) clone() block {
	b.columns, b.matrix = objective.Subset{}, nil
	return b
}

// withMatrix runs work, which uses the matrix and leaves its results in x. If only rank 0 has the
// matrix, it alone does so, and a round gives the others its results.
func (b *block) withMatrix(o *objective.Objective, x []float64, work func()) {
	if b.hasMatrix(o) {
		work()
	}
	if b.onRank0 {
		o.Broadcast(x, 0)
	}
}

func (b *block) hasMatrix(o *objective.Objective) bool { return !b.onRank0 || o.Comm.Rank() == 0 }

// plan depends on the shape of the data alone, so all ranks get the same.
func (b *block) plan(o *objective.Objective, pools *pools, batchRows int64) tuning.HessianPlan {
	return tuning.PlanHessian(tuning.HessianShape{
		Rows:      o.Rows,
		Stored:    o.Stored,
		BatchRows: batchRows,
		Dense:     o.X.IsDense(),
		Block:     b.size + pools.Count,
		Partial:   b.size < o.AllColumns() && !pools.areCategories,
		AllRows:   b.allRows,
		Double:    b.double,
		Classes:   b.classes,
	})
}

// chooseColumns picks the columns whose curvature most exceeds their penalty. If eligible is
// nil, all columns are.
func (b *block) chooseColumns(o *objective.Objective, squares []float64, eligible func(column int) bool) {
	b.columns = objective.Subset{}
	if b.size == 0 {
		return
	}
	weight := func(j int) float64 {
		if o.PenaltyScales == nil {
			return squares[j]
		}
		return squares[j] / (o.PenaltyScales[j] * o.PenaltyScales[j])
	}

	// Candidates gather until they are twice too many. Only a heavier column than the lightest
	// that was kept can then join them.
	var best []int
	lightest := -1.0
	trim := func() {
		slices.SortStableFunc(best, func(j, k int) int { return cmp.Compare(weight(k), weight(j)) })
		best = best[:min(b.size, len(best))]
	}
	for j := range squares {
		if weight(j) > lightest && (eligible == nil || eligible(j)) {
			best = append(best, j)
		}
		if len(best) > 2*b.size {
			trim()
			lightest = weight(best[b.size-1])
		}
	}
	trim()
	best = o.Best(b.size, best, weight)
	slices.Sort(best)
	b.columns = o.Subset(best)
}

// A blockColumn is what every rank needs to know about one of the block's columns.
type blockColumn struct {
	mean, square, centre float64 // the first two are moments; the centre is 0 without an intercept
	inverse, ridge       float64 // 1 over the Hessian's diagonal, and the penalty's part of that diagonal
}

// describe returns the block's columns, slot by slot. It takes a round if the weights are spread.
func (b *block) describe(h *diagonal, m moments) (columns []blockColumn) {
	const fields = 5
	values := make([]float64, fields*b.columns.Len())
	for k, j := range b.columns.Own {
		var mean, centre float64
		if h.centre != nil {
			mean, centre = m.means[j], h.centre[j]
		}
		copy(values[fields*(b.columns.First+k):], []float64{mean, m.squares[j], centre, h.inverse[j], h.o.Ridge(j)})
	}
	h.o.OverColumns(values, collective.Sum)
	for v := range slices.Chunk(values, fields) {
		columns = append(columns, blockColumn{mean: v[0], square: v[1], centre: v[2], inverse: v[3], ridge: v[4]})
	}
	return columns
}

// estimate sets the matrix to the factor of the penalised Hessian, in one round. It takes a
// second if single precision proves too coarse.
//
// inflate tells that nothing accounts for the overlap with the other columns. If kept is not
// nil it gets the Hessian itself, and the factor may be left out.
func (b *block) estimate(h *diagonal, m moments, pools *pools, inflate bool, kept *Block) {
	batchRows := h.rows.batch.Rows()
	columns := b.describe(h, m)
	allRows := false
	for {
		plan := b.plan(h.o, pools, batchRows)
		allRows = allRows || plan.SampleRows >= float64(batchRows)
		b.sum(h, m, columns, pools, plan, allRows)
		if b.hasMatrix(h.o) {
			b.penalise(h, columns, pools, allRows, inflate)
		}
		if kept != nil {
			kept.copyFrom(b.columns.Own, b.matrix, tuning.MinPivot)
			if !plan.SinglePrecision {
				return
			}
		}
		pivot := make([]float64, 1)
		b.withMatrix(h.o, pivot, func() { pivot[0] = b.factor() })
		tooCoarse := plan.SinglePrecision && pivot[0] < tuning.MinSinglePrecisionPivot
		if !tooCoarse {
			return
		}
		b.double = true
	}
}

// factor factors the matrix, and returns its smallest pivot.
func (b *block) factor() float64 {
	if b.independent {
		return b.matrix.FactorIndependent(tuning.IndependentPivot)
	}
	if b.damped {
		return b.factorDamped()
	}
	return b.matrix.Factor(tuning.MinPivot)
}

// factorDamped is factor for a matrix whose diagonal is first raised a little, so that no row has to be dropped.
func (b *block) factorDamped() float64 {
	for i := range b.matrix.Order {
		b.matrix.Row(i)[0] *= 1 + tuning.InteriorBlockDamping
	}
	pivot := b.matrix.Factor(tuning.InteriorBlockDamping / 2)
	if pivot < tuning.MinPivot {
		return 0
	}
	return pivot
}

// sum sets the matrix to the Hessian of the loss in centred columns, in one round.
func (b *block) sum(h *diagonal, m moments, columns []blockColumn, pools *pools, plan tuning.HessianPlan, allRows bool) {
	product := b.product
	product.Columns, product.Pools, product.Scatter = b.columns.Held, pools.Pools, plan.Scatter
	product.Shifts = make([]float64, len(columns))
	for slot, column := range columns {
		if column.centre*column.mean > tuning.ShiftMeanShare*column.square {
			product.Shifts[slot] = column.centre
		}
	}
	product.Scales = nil
	if plan.SinglePrecision {
		product.Scales = blockScales(h, columns, pools)
	}

	rate := plan.SampleRows / Positive(m.importance)
	if allRows {
		rate = math.Inf(1)
	}
	sample := newSample(h.rows, rate, m.scale)
	if b.onRank0 {
		gram.SumOnRank0(product, h.o, h.rows.batch, sample.weights)
	} else {
		gram.Sum(product, h.o, h.rows.batch, sample.weights)
	}
	h.o.Visit(sample.size())
	if !b.hasMatrix(h.o) {
		return
	}

	order := product.Order() - 1 // without the column of ones
	if b.matrix == nil || b.matrix.Order != order {
		b.matrix = cholesky.New(order)
	}
	clear(b.matrix.Data)
	for i := range order {
		copy(b.matrix.Row(i), product.Row(i))
	}
	if h.centre != nil {
		b.centre(columns, pools)
	}
}

// blockScales returns, for each slot of the product, the factor that brings its values near 1.
func blockScales(h *diagonal, columns []blockColumn, pools *pools) (scales []float64) {
	for _, column := range columns {
		scales = append(scales, math.Sqrt(column.inverse))
	}
	for _, pool := range pools.totals {
		scales = append(scales, 1/math.Sqrt(Positive(pool.curvature)))
	}
	return append(scales, math.Sqrt(h.inverse[len(h.inverse)-1]))
}

// centre moves the matrix from shifted columns to centred ones. With c for what is still to be
// subtracted from the columns, t for their sums and n for the sum of the weights, it adds
// n cc' - ct' - tc'.
func (b *block) centre(columns []blockColumn, pools *pools) {
	order := b.matrix.Order
	c, t := make([]float64, 0, order), make([]float64, order)
	for slot, column := range columns {
		c = append(c, column.centre-b.product.Shifts[slot])
	}
	for _, pool := range pools.totals {
		c = append(c, pool.centre)
	}
	for i := range t {
		t[i] = b.product.Row(i)[order-i]
	}
	n := b.product.Row(order)[0]
	for i := range order {
		row := b.matrix.Row(i)
		kernel.Axpy(row, -c[i], t[i:], row)
		kernel.Axpy(row, n*c[i]-t[i], c[i:], row)
	}
}

// penalise adds the L2 penalty to the diagonal, and keeps its entries from being too small.
func (b *block) penalise(h *diagonal, columns []blockColumn, pools *pools, allRows, inflate bool) {
	for slot, column := range columns {
		entry := b.matrix.Row(slot)[0] + column.ridge
		known := 1 / column.inverse // from all rows, and reliable unless the column is nearly constant
		if !allRows && known > 1e-8*column.square {
			entry = max(entry, known/2) // a sample can miss a rare column
		}
		entry, _ = raiseConstantColumn(h.o, entry, column)
		if inflate {
			entry *= tuning.PartialBlockInflation
		}
		b.matrix.Row(slot)[0] = Positive(entry)
	}
	for k, pool := range pools.totals {
		row := b.matrix.Row(len(columns) + k)
		row[0] = Positive(max(row[0]+pool.ridge, pool.curvature/8))
	}
}

// raiseConstantColumn raises a diagonal entry that is only rounding error beside its column's
// mean square, and reports whether it did.
func raiseConstantColumn(o *objective.Objective, entry float64, column blockColumn) (float64, bool) {
	square := column.square
	if o.HasUnpenalised() && column.ridge == 0 && entry < 1e-26*square {
		// The column's slope is rounding error too, and no penalty would stop it from leading far.
		return square, true
	}
	if entry < 1e-16*square {
		return 1e-16 * square, true
	}
	return entry, false
}
