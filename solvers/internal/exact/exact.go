// Package exact takes Newton steps on a Hessian that is summed over all rows and factored whole, so that their
// number hardly depends on the penalty or on the columns' scales. The loss must have one margin for each row, and no kink.
//
// The steps have two forms. The one by columns factors X'DX, and takes any penalty on single weights, and bounds.
// The one by rows factors X X', and takes a ridge alone, or no penalty. Every rank holds the whole matrix.
package exact

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/saddle"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A Form is a way to take the steps.
type Form int

const (
	NoForm Form = iota
	ByColumns
	ByRows
	// ByPasses has no matrix of all rows or all columns, and solves for each step by passes. See package saddle.
	ByPasses
)

// A Plan is the form that suits a problem, and the costs that package tuning gives it.
type Plan struct {
	Form  Form
	Order int // of the matrix
	// Sum is the cost of summing the matrix, and Step that of a step on one rank, once it is summed.
	Sum, Step float64
	// Fit is the cost of a whole fit.
	Fit float64
}

// ShapeOf returns that of an objective.
func ShapeOf(o *objective.Objective) tuning.ExactShape {
	return tuning.ExactShape{Rows: o.Rows, Stored: o.Stored, Columns: o.AllColumns(), Dense: o.X.IsDense(), Ranks: o.Comm.Size()}
}

// MeasureShape returns that of a problem, in a round.
func MeasureShape(ctx context.Context, comm *collective.Comm, p *objective.Problem) (tuning.ExactShape, error) {
	const rows, stored, sparseRows, gridRows = 0, 1, 2, 3
	counts := []int64{rows: int64(p.X.Rows()), stored: p.X.Stored(), sparseRows: 0, gridRows: 0}
	if !p.X.IsDense() {
		counts[sparseRows] = counts[rows]
	}
	if p.Weights == nil && gram.NearGrid(p.X) {
		counts[gridRows] = counts[rows]
	}
	err := collective.Allreduce(ctx, comm, counts, collective.Sum)
	return tuning.ExactShape{
		Rows: counts[rows], Stored: counts[stored], Columns: p.AllColumns(), Dense: counts[sparseRows] == 0, Ranks: comm.Size(),
		NearGrid: counts[gridRows] == counts[rows],
	}, err
}

// IsLeastSquares reports whether a loss is half the squared difference of the margin and the label.
func IsLeastSquares(l loss.Loss) bool {
	return l.Residual && l.Room == nil && math.IsInf(l.Reach, 1) && l.MaxCurvature == 1
}

// Takes reports whether a problem's loss and penalty allow exact steps. It does not look at the rows.
func Takes(p *objective.Problem) bool {
	return !p.Loss.Multiclass && !p.Loss.HasKink() && p.GroupL1 == 0
}

// NewPlan picks the form with the smaller matrix. The plan has NoForm if that is too large, or if no form takes the problem.
func NewPlan(p *objective.Problem, shape tuning.ExactShape) Plan {
	rows := int(shape.Rows)
	return planWithin(p, shape, rows < shape.Columns && takesRows(p, rows), tuning.MaxExactOrder)
}

// NewRescuePlan is NewPlan for a fit that has proved slow by other means. It allows a larger matrix, and steps by rows without a penalty.
func NewRescuePlan(p *objective.Problem, shape tuning.ExactShape) Plan {
	rows := int(shape.Rows)
	byRows := rows < shape.Columns && takesRows(p, rows)
	if !p.IsPenalised() && !p.HasBounds() {
		// Up to twice as many rows as columns can often be separated, as Cover showed. If their loss only tends to 0,
		// its curvature soon falls below the rounding error of X'DX.
		vanishes := p.Loss.Room == nil && !IsLeastSquares(p.Loss)
		byRows = rows < shape.Columns || vanishes && rows < 2*shape.Columns
	}
	return planWithin(p, shape, byRows, tuning.MaxRescueOrder)
}

// NewPassesPlan returns the plan of the form ByPasses, or one with NoForm. That form takes a ridge alone, or no penalty. With far
// more rows than columns it could do no better than steps on a sampled Hessian.
// hadSingles tells that the problem had more columns, before those that one row has were merged.
func NewPassesPlan(p *objective.Problem, shape tuning.ExactShape, hadSingles bool) Plan {
	if !Takes(p) || p.HoldsWeights() || 2*int64(shape.Columns) < shape.Rows {
		return Plan{}
	}
	isWide := hadSingles || 4*int64(shape.Columns) >= 5*shape.Rows
	return Plan{Form: ByPasses, Fit: tuning.SaddlePasses(isWide) * shape.PassCost()}
}

func planWithin(p *objective.Problem, shape tuning.ExactShape, byRows bool, maxOrder int) Plan {
	steps := float64(tuning.ExactSteps)
	if IsLeastSquares(p.Loss) {
		steps = 1
	}
	rows, ranks := int(shape.Rows), float64(shape.Ranks)
	switch {
	case !Takes(p):
		return Plan{}
	case byRows && rows <= maxOrder:
		plan := Plan{Form: ByRows, Order: rows, Sum: shape.RowProductsCost(), Step: tuning.FactorCost(rows)}
		plan.Fit = plan.Sum + steps*plan.Step*ranks + 4*shape.PassCost()
		return plan
	case shape.Columns <= maxOrder && !p.IsSpread():
		plan := Plan{Form: ByColumns, Order: shape.Columns, Step: tuning.FactorCost(shape.Columns)}
		plan.Sum, _ = shape.MomentsCost()
		plan.Fit = steps * (plan.Sum + plan.Step*ranks + shape.PassCost())
		if shape.NearGrid && takesRoughMoments(p) {
			plan.Fit = shape.GridMomentsCost() + plan.Step*ranks + 2*shape.PassCost()
		}
		return plan
	}
	return Plan{}
}

// takesRows holds for a ridge alone, if it leaves fewer columns unpenalised than there are rows.
func takesRows(p *objective.Problem, rows int) bool {
	if p.L2 == 0 || p.HoldsWeights() {
		return false
	}
	return p.PenaltyFactors == nil || !p.IsSpread() && kernel.Count(p.PenaltyFactors, 0) < rows
}

// Bytes returns about the most memory that a fit holds on a rank, beside its rows and its vectors. Each
// thread may sum a matrix of its own.
func Bytes(order, threads int) int64 {
	return 8 * int64(max(3, threads+1)) * int64(order) * int64(order)
}

// MostBytes is [Bytes] at its worst. By rows, that is where nearly as many columns are heavy as there are rows.
func (p Plan) MostBytes(o *objective.Objective) int64 {
	switch p.Form {
	case ByRows:
		return 2 * Bytes(p.Order, 1)
	case ByPasses:
		return saddle.Bytes(&o.Problem, ShapeOf(o), o.Threads)
	}
	return Bytes(p.Order, o.Threads)
}

// A Judge decides when a fit ends.
type Judge = saddle.Judge

// A Solver fits one objective, at one strength of its penalties after another. It keeps what does not depend on those.
type Solver struct {
	o       *objective.Objective
	columns *columnSolver
	rows    *rowSolver
	passes  *saddle.Solver
	last    Form
}

// NewSolver returns one that has done no work yet.
func NewSolver(o *objective.Objective) *Solver { return &Solver{o: o} }

// SumSquares sums the Hessian of a least-squares problem by columns, for the next fit. It returns each
// column's weighted sum of squares, and suits [objective.NewWithSquares].
func (s *Solver) SumSquares() []float64 {
	s.columns = &columnSolver{Objective: s.o}
	s.columns.sumFirstMoments()
	return s.columns.moments.Squares()
}

// Solve steps from some weights until the judge ends the fit, or until no step helps. All ranks call it.
func (s *Solver) Solve(form Form, start []float64, judge Judge) {
	s.last = form
	switch form {
	case ByColumns:
		if s.columns == nil {
			s.columns = &columnSolver{Objective: s.o}
		}
		s.columns.solve(start, judge)
	case ByPasses:
		if s.passes == nil {
			s.passes = saddle.New(s.o)
		}
		s.passes.Solve(start, judge)
	case ByRows:
		if s.rows == nil {
			s.rows = &rowSolver{Objective: s.o}
		}
		s.rows.solve(start, judge)
	}
	if s.o.Err() != nil {
		s.Release() // a budget may have cut a sum short
	}
}

// LastForm returns that of the last fit.
func (s *Solver) LastForm() Form { return s.last }

// Release gives the matrices' memory back to the system. The next fit sums them again.
func (s *Solver) Release() {
	if s.columns != nil && s.columns.set != nil {
		s.columns.set.Release()
	}
	if s.rows != nil {
		s.rows.release()
	}
	s.columns, s.rows, s.passes = nil, nil, nil
}

// Terms returns the penalty and the bounds of each of a problem's columns.
func Terms(p *objective.Problem) []penalty.Term {
	penalties, terms := p.Penalties(), make([]penalty.Term, p.Columns())
	for j := range terms {
		terms[j] = penalties.Term(j)
	}
	return terms
}

// A damper lends curvature to the rows whose loss is nearly straight, as Huber's is far from the label. Newton's
// step would move those without end. Its share is that of the curvature whose step takes a row's loss to zero.
type damper struct{ share float64 }

func (d damper) curvature(value, slope, curvature float64) float64 {
	if !(value > 0) {
		return curvature
	}
	lent := d.share * (slope / value) * slope
	if curvature < lent/4 {
		return lent
	}
	return curvature
}

// adapt takes the length at which the search ended a step.
func (d *damper) adapt(length float64) {
	if length > 0.7 {
		d.share = max(d.share/10, 1e-20)
	} else if length < 0.3 {
		d.share = min(d.share*10, 1)
	}
}
