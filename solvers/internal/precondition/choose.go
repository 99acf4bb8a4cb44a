package precondition

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Key names the setting that picks one of the kinds.
const Key = "precondition"

// The kinds of preconditioner.
const (
	Auto     = "auto"
	Diagonal = "diagonal"
	None     = "none"
)

// New returns a preconditioner of the given kind.
func New(o *objective.Objective, kind string) *Preconditioner {
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	p := &Preconditioner{schedule: schedule{o: o}}
	if o.Classes == 0 {
		p.inverse = chooseInverse(o, kind)
		if h, ok := p.inverse.(*sampled); ok {
			h.block.onRank0 = o.IsSpread() && !o.Comm.SlowLinks() && tuning.OneRankFactors(h.block.size, o.Comm.Size())
			h.diagonal.rows.expected = o.Loss.ExpectedCurvature
		}
		return p
	}
	h := newMultinomialInverse(o, kind)
	if h != nil {
		p.inverse = h
	}
	return p
}

// ForPath is New of the kind Auto, for a solver that may be on a path of penalties. If the solver is
// slow, the preconditioner changes to a factor of the whole Hessian: see [factored].
//
// On a path, kept is not nil. That factor then serves later fits too, and so does the multinomial
// loss's preconditioner, so that the fits share the cost of its Hessian in all classes.
func ForPath(o *objective.Objective, kept *any) *Preconditioner {
	var p *Preconditioner
	if kept != nil {
		p, _ = (*kept).(*Preconditioner)
	}
	if p == nil || !p.whole.isActive() && (o.Classes == 0 || p.inverse == nil) {
		p = New(o, Auto)
		p.whole = newFactored(o)
	}
	p.whole.beginFit()
	if h, ok := p.inverse.(*multinomialInverse); ok {
		h.expire() // blocks, unlike a joint, are rebuilt for each penalty
	}
	if kept != nil {
		*kept = p
	}
	return p
}

// chooseInverse returns the inverse for one margin a row, or nil for the identity.
func chooseInverse(o *objective.Objective, kind string) singleInverse {
	size := affordableBlockSize(o)
	switch {
	case kind == None:
		return nil
	case kind == Auto && scalingHurts(o):
		if !o.Intercept && PenaltyDominates(o) {
			return nil // there is nothing to scale, and nothing to centre
		}
		return newUniform(o)
	case kind == Auto && size > 0:
		return newSampled(o, size)
	default:
		return newDiagonal(o)
	}
}

// BlockSize returns how many columns a preconditioner of a kind has in its block.
func BlockSize(o *objective.Objective, kind string) int {
	if kind != Auto || scalingHurts(o) {
		return 0
	}
	return affordableBlockSize(o)
}

func affordableBlockSize(o *objective.Objective) int {
	return tuning.BlockSize(o.AllColumns(), o.Stored)
}

// HessianOptions say how a [Hessian] is estimated.
type HessianOptions struct {
	// AllRows asks for one block of all columns, summed over all rows. That suits a matrix
	// that is to serve many steps. It has no effect unless [CanUseAllRows].
	AllRows bool
	// Storage, if not nil, is memory for that block which outlasts the Hessian, so that the
	// next can use it again. It is enlarged as needed.
	Storage *[]float64
}

// CanUseAllRows reports whether the rows are sparse and short enough for HessianOptions.AllRows.
func CanUseAllRows(o *objective.Objective) bool {
	return o.Classes == 0 && !o.X.IsDense() &&
		o.AllColumns() <= tuning.MaxUnsampledColumns &&
		o.Stored <= tuning.MaxUnsampledRowEntries*o.Rows
}

// NewHessian returns a Hessian that is not yet built. On sparse rows of many columns it takes
// a pass and a round.
func NewHessian(o *objective.Objective, options HessianOptions) *Hessian {
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	h := &Hessian{schedule: schedule{o: o}}
	switch {
	case options.AllRows && CanUseAllRows(o):
		h.explicit = newUnsampledMatrix(o, options.Storage)
	case o.Classes == 0:
		h.explicit = newSampledMatrix(o, tuning.MaxBlock)
	default:
		h.explicit = newMultinomialMatrix(o)
	}
	return h
}

// NewtonSolver returns a function that multiplies by the most accurate inverse that there is
// for the Hessian at a point.
func NewtonSolver(o *objective.Objective, at *objective.Point) (solve func(dst, g []float64)) {
	borrowed := borrowClassFactor(o, at)
	if borrowed != nil {
		return borrowed.Solve
	}
	whole := factoredAt(o, at)
	if whole.isActive() {
		return whole.solve
	}
	if o.Classes == 0 {
		exact := NewExactBlock(o)
		exact.Update(at, nil)
		return exact.Solve
	}
	p := New(o, Auto)
	p.Update(at)
	return p.Solve
}
