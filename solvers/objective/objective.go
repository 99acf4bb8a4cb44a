// Package objective evaluates, over the rows of all ranks,
//
//	F(w, b) = sum s_i loss(y_i, x_i.w + b + o_i) / sum s_i
//	          + sum f_j ((l2/2) (p_j w_j)^2 + l1 |p_j w_j|)
//
// Bounds on the weights are no part of F: solvers keep to them.
//
// A vector of weights has one entry per column and then the intercept b, which
// stays 0 in a problem without one. With the multinomial loss it has all that for
// each class in turn. In a spread problem, each rank's vectors have only the columns that it
// owns: see [Problem.Exchange]. Code that is to work on those uses [Objective.Dot] and its
// like, and decides by [Problem.AllColumns].
//
// A method whose comment gives its rounds is a collective: all ranks must call
// it together, and all get the same bits. The first failure is kept: later
// collectives return at once with undefined results, and [Objective.Err]
// reports it. So a solver needs one check per iteration, not one per call.
package objective

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// An OverflowError reports a column too large for float64 arithmetic. All ranks get one. If
// the weights are spread, Column is -1 on a rank that owns no such column.
type OverflowError struct{ Column int }

func (e *OverflowError) Error() string {
	return fmt.Sprintf("the values of column %d are above 1e80 and would overflow; divide them by a constant", e.Column)
}

// An Objective is a Problem joined with the other ranks'. Its fields are
// read-only, and one goroutine uses it at a time.
type Objective struct {
	Problem
	Comm    *collective.Comm
	Threads int
	// ShardRows is every rank's row count, and Rows their sum.
	ShardRows []int64
	Rows      int64
	// Stored is the sum of X.Stored over the ranks, and Weight that of s.
	Stored int64
	Weight float64
	// MeanSquares is the weighted mean of the squares in each of this rank's Columns.
	MeanSquares []float64
	// AtZero is F where all weights are zero.
	AtZero float64
	// Curvature is the loss's MaxCurvature, or its TypicalCurvature if it has one.
	Curvature float64
	// MeanLabel is the weighted mean of the labels. It is set only for a loss that has
	// a Start or a TypicalCurvature.
	MeanLabel float64
	// HessianFactor is where a preconditioner of this module leaves its factor, so that the certificate can use it too.
	HessianFactor any

	ctx context.Context
	*shared
	outputs   outputs
	workers   []*worker
	blockRows int
	stride    int     // how many numbers each row has among the margins
	trace     float64 // the sum of MeanSquares
	share     float64 // of the work of a pass: 1, or less in a restriction
	// hasZeroFactor tells that a column on some rank has a penalty factor of 0.
	hasZeroFactor bool

	sums             []float64   // what a round reduces: a vector of weights, then the scalars
	directionMargins []float64   // the margins of the latest direction
	norms            []float64   // see SetNorms
	packed           []float64   // see outputs.pack
	columnCopy       *columnCopy // X's storage, if RestrictOver made it
}

// shared is what an objective has in common with its restrictions.
type shared struct {
	err    error
	tally  tally
	budget budget
}

// New checks the problem and learns its size. It takes two rounds of set-up.
func New(ctx context.Context, comm *collective.Comm, problem Problem, threads int) (*Objective, error) {
	return NewWithSquares(ctx, comm, problem, threads, func(*Objective) []float64 { return nil })
}

// NewWithSquares is [New] for a caller that is about to read the rows, and can save it a pass. sumSquares gets an
// objective that knows only its counts of rows and entries. It returns each column's weighted sum of squares over
// all ranks, or nil on all ranks to leave those to the objective.
func NewWithSquares(ctx context.Context, comm *collective.Comm, problem Problem, threads int, sumSquares func(*Objective) []float64) (
	*Objective, error) {
	problem.Loss = problem.Loss.WithDefaults()
	if err := problem.check(); err != nil {
		return nil, err
	}
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	o := &Objective{Problem: problem, Comm: comm, Threads: max(1, threads), ctx: ctx, shared: &shared{}, share: 1}
	o.prepareWorkers()
	if err := o.agreeOnShape(); err != nil {
		return nil, err
	}
	if err := o.measureRows(problem.X, sumSquares(o)); err != nil {
		return nil, err
	}
	o.findZeroFactor()
	return o, o.err
}

// agreeOnShape learns the sizes of all shards, in a round. It also gives every rank the
// same layout, because solvers pick their collectives by it.
func (o *Objective) agreeOnShape() (err error) {
	const rows, stored, sparseRows, fields = 0, 1, 2, 3
	shapes := make([]int64, fields*o.Comm.Size())
	mine := shapes[fields*o.Comm.Rank():]
	mine[rows] = int64(o.X.Rows())
	mine[stored] = o.X.Stored()
	if !o.X.IsDense() {
		mine[sparseRows] = mine[rows]
	}
	if err := collective.Allgather(o.ctx, o.Comm, shapes, nil); err != nil {
		return err
	}
	dense := !o.IsSpread()
	for shape := range slices.Chunk(shapes, fields) {
		o.ShardRows = append(o.ShardRows, shape[rows])
		o.Rows += shape[rows]
		o.Stored += shape[stored]
		dense = dense && shape[sparseRows] == 0
	}
	o.X, err = withLayout(o.X, dense)
	return err
}

// measureRows finds the total weight, the columns' mean squares and F at zero, in a round.
// x is the shard in the layout that the caller gave. squares is nil, unless their sums are known already.
func (o *Objective) measureRows(x *matrix.Matrix, squares []float64) error {
	const sumLabels = sumCurvature // that slot is free in this round
	needsMeanLabel := o.Loss.Start != nil || o.Loss.TypicalCurvature != nil
	o.sumOverRows(o.All().span, true, func(w *worker, lo, hi int) {
		z := o.rowsOf(w.margins, 0, hi-lo)
		clear(z)
		if o.Offsets != nil {
			copy(z, o.Offsets[lo:hi])
		}
		values, _, _ := o.losses(w, z, lo)
		w.add(sumLoss, kernel.Sum(values))

		weights := values
		for k := range weights {
			weights[k] = 1
		}
		o.weigh(weights, lo)
		if needsMeanLabel {
			w.add(sumLabels, kernel.Dot(weights, o.Labels[lo:hi]))
		}
		if squares == nil {
			x.AccumulateSquares(w.vector, lo, weights)
		}
		w.add(sumWeight, kernel.Sum(weights))
	})
	total := o.reduce(true)
	if o.err != nil {
		return o.err
	}
	copy(o.sums, squares)
	o.Weight = total[sumWeight]
	if !(o.Weight > 0) {
		return errors.New("there are no rows of positive weight to fit")
	}
	o.AtZero = total[sumLoss] / o.Weight
	o.MeanLabel = total[sumLabels] / o.Weight
	o.Curvature = o.Loss.MaxCurvature
	if o.Loss.TypicalCurvature != nil {
		o.Curvature = o.Loss.TypicalCurvature(o.MeanLabel)
	}
	// In a larger column, a row's slope would matter even where the kernels round it to zero.
	const maxMeanSquare = 1e160
	o.MeanSquares = pages.Make[float64](o.Columns())
	o.EachStrip(o.Columns(), func(lo, hi int) {
		for j := lo; j < hi; j++ {
			o.MeanSquares[j] = o.sums[j] / o.Weight
		}
	})
	overflows := slices.IndexFunc(o.MeanSquares, func(square float64) bool { return !(square < maxMeanSquare) })
	trace := kernel.Sum(o.MeanSquares)
	if overflows >= 0 {
		trace = math.Inf(1)
	}
	o.trace = o.TotalOverColumns(trace, collective.Sum)
	if o.err == nil && math.IsInf(o.trace, 1) {
		return &OverflowError{overflows}
	}
	return o.err
}

// withLayout returns x as a dense or a sparse matrix. Only an empty one can become dense.
func withLayout(x *matrix.Matrix, dense bool) (*matrix.Matrix, error) {
	if dense == x.IsDense() {
		return x, nil
	}
	if dense {
		return matrix.Dense(0, x.Columns(), nil)
	}
	starts := []int64{0}
	indices := make([]uint32, 0, x.Stored())
	values := make([]float64, 0, x.Stored())
	for i := range x.Rows() {
		_, row := x.Row(i)
		for j := range row {
			indices = append(indices, uint32(j))
		}
		values = append(values, row...)
		starts = append(starts, int64(len(indices)))
	}
	return matrix.Sparse(x.Columns(), starts, indices, values)
}

// Curvatures returns an objective of one output on the same rows, in which a point's
// Margins are read as the rows' curvatures. Code that builds a Hessian for one output can
// then build X'DX for any D, such as one class's. The two objectives share what
// [Objective.Restrict] shares.
func (o *Objective) Curvatures() *Objective {
	view := *o
	view.Classes = 0
	view.directionMargins = nil
	view.Loss = loss.Loss{
		Reach:        1,
		MaxCurvature: o.Curvature,
		Evaluate:     func(_, _, curvature, margins, _ []float64) { copy(curvature, margins) },
	}
	view.prepareWorkers()
	return &view
}

// Smoothness returns the mean over the rows of the largest curvature along each. That
// bounds the curvature of F, leaving aside the intercept.
func (o *Objective) Smoothness() float64 {
	return o.Curvature*(o.trace+1e-100) + o.L2
}

// Penalty returns the penalty at w. It takes a round if the problem is spread.
func (o *Objective) Penalty(w []float64) float64 {
	return o.TotalOverColumns(o.ownPenalty(w), collective.Sum)
}

// ownPenalty returns the penalty on this rank's Columns.
func (o *Objective) ownPenalty(w []float64) float64 {
	d := o.Columns()
	w = w[:(d+1)*o.Outputs()]
	if o.L1+o.GroupL1 == 0 {
		return o.ridgeDot(w, w) / 2 // the same, on all threads
	}
	return o.Penalties().Penalty().Value(w)
}

// Err returns the first failure, or nil.
func (o *Objective) Err() error { return o.err }

// Fail records err, unless it is nil or something has failed already.
func (o *Objective) Fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

// Allreduce combines x over the ranks, in one round.
func (o *Objective) Allreduce(x []float64, op collective.Op) {
	if o.mayGoOn() {
		o.err = collective.Allreduce(o.ctx, o.Comm, x, op)
	}
}

// Reduce combines x over the ranks, in one round, and leaves the result with root only.
func (o *Objective) Reduce(x []float64, op collective.Op, root int) {
	if o.mayGoOn() {
		o.err = collective.Reduce(o.ctx, o.Comm, x, op, root)
	}
}

// Broadcast gives every rank root's x, in one round.
func (o *Objective) Broadcast(x []float64, root int) {
	if o.mayGoOn() {
		o.err = collective.Broadcast(o.ctx, o.Comm, x, root)
	}
}

// Allgather gives every rank all ranks' even chunks of x, in one round.
func (o *Objective) Allgather(x []float64) {
	if o.mayGoOn() {
		o.err = collective.Allgather(o.ctx, o.Comm, x, nil)
	}
}
