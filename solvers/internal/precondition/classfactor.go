package precondition

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A ClassFactor is a factor of the multinomial Hessian in all classes, for a solver that damps the
// Hessian itself, and builds it again at most steps. It is a sparse factor or a [joint], whichever is cheaper.
type ClassFactor struct {
	o *objective.Objective
	// dense has the joint, which it shares with the Preconditioner. It is nil if that is the identity.
	dense  *multinomialInverse
	sparse factored
	known  *factored // the Preconditioner's, or nil

	isSparse    bool
	isRefused   bool // there is no room for a joint
	wasBorrowed bool
}

// ClassFactor returns one that must be found before it is built.
func (p *Preconditioner) ClassFactor() *ClassFactor {
	c := &ClassFactor{o: p.o, sparse: factored{o: p.o}, known: p.whole}
	c.dense, _ = p.inverse.(*multinomialInverse)
	return c
}

// Find reports whether there is a factor whose build takes the time of at most so many iterations. Most calls take
// no round. It tries a sparse factor again only when the allowance has grown fourfold, and that takes two passes.
func (c *ClassFactor) Find(at *objective.Point, passes float64) bool {
	o, f, shape := c.o, &c.sparse, jointShape(c.o)
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	mayBeDense := c.dense != nil && !o.IsSpread() && !c.isRefused
	isDenseDue := mayBeDense && shape.NewtonPasses() <= passes
	allowance := max(tuning.SparseClassAllowance*passes*f.iterationCost(), 4*c.known.exactCost())
	if isDenseDue || mayBeDense && allowance > shape.Work()/2 {
		allowance = shape.Work() / 2
	}
	if !o.X.IsDense() && allowance > f.needed && f.affords(allowance) {
		f.allowance = allowance
		f.attempt(at, true)
		c.isSparse = f.state == exactFactor
		if c.isSparse {
			return true
		}
		f.state, f.factor = noFactor, nil
	}
	if !isDenseDue {
		return false
	}
	if c.dense.joint == nil {
		c.dense.joint = newJoint(o, jointForm{})
	}
	c.isRefused = c.dense.joint == nil
	return !c.isRefused
}

// exactCost returns the cost of an exact factor's last build, or 0 if there is none.
func (f *factored) exactCost() float64 {
	if f == nil || f.state != exactFactor {
		return 0
	}
	return f.cost
}

// Build factors the Hessian at a point, in a pass and a few rounds. It reports whether it could.
func (c *ClassFactor) Build(at *objective.Point) bool {
	c.wasBorrowed = false
	return c.build(at, tuning.LeastClassProbability, tuning.LeastClassRidge)
}

// build adds floor to every probability. An unpenalised column gets a ridge of some share of its mean square.
func (c *ClassFactor) build(at *objective.Point, floor, ridgeShare float64) bool {
	o := c.o
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	if c.isSparse {
		if c.sparse.design == nil {
			return false // an earlier build has failed
		}
		c.sparse.design.floors = edgeFloors{least: floor}
		c.sparse.allowance = max(c.sparse.allowance, 4*c.sparse.cost)
		c.sparse.attempt(at, true)
		return c.sparse.isActive()
	}
	c.dense.blocks = nil
	c.dense.joint.build(at, o.Probabilities, floor, func(j int) float64 {
		if o.IsUnpenalised(j) {
			return ridgeShare * Positive(o.MeanSquares[j])
		}
		return o.Ridge(j)
	})
	return o.Err() == nil
}

// IsRough reports whether the factor is of a sample that lacks most rows.
func (c *ClassFactor) IsRough() bool {
	return !c.isSparse && jointShape(c.o).LeverageChance() < tuning.RoughLeverageChance
}

// Solve sets dst, which may be g, to about the inverse Hessian times g.
func (c *ClassFactor) Solve(dst, g []float64) {
	if c.isSparse {
		c.sparse.solve(dst, g)
	} else {
		c.dense.solve(dst, g)
	}
}

// Lend lets [NewtonSolver] build the factor at points of its own, until end is called.
func (c *ClassFactor) Lend() (end func()) {
	before := c.o.HessianFactor
	c.o.HessianFactor = c
	return func() { c.o.HessianFactor = before }
}

// WasBorrowed reports whether NewtonSolver has done so since the last Build.
func (c *ClassFactor) WasBorrowed() bool { return c.wasBorrowed }

// borrowClassFactor returns the objective's factor, built at a point, or nil. That point may lack the rows that
// are being separated, so it has the usual floors, without which rounding errors would lead far.
func borrowClassFactor(o *objective.Objective, at *objective.Point) *ClassFactor {
	c, _ := o.HessianFactor.(*ClassFactor)
	if c == nil || c.o != o {
		return nil
	}
	isBuilt := c.build(at, tuning.MinClassCurvature, tuning.UnpenalisedRidge)
	c.wasBorrowed = true
	if !isBuilt {
		return nil
	}
	return c
}
