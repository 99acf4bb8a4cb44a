package proxnewton

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// An Extension adapts the method to a penalty that ties weights together. It replaces the two
// parts that treat each weight by itself. The Hessian, its pairs and the line search stay as they are.
type Extension struct {
	// NewMinimiser is called for each working set, with the objective on that set.
	NewMinimiser func(o *objective.Objective) Minimiser
	// NewStepper, if set, is asked first. What it returns, unless that is nil, takes all steps on that set.
	NewStepper func(o *objective.Objective) Stepper
	// ChooseColumns returns this rank's part of the next working set, in rising order. complete
	// tells that no column outside the current set would gain from a weight.
	ChooseColumns func(o *objective.Objective, at *objective.Point, current []int) (columns []int, complete bool)
}

// A Stepper has a model of its own.
type Stepper interface {
	// Step moves an evaluated point, and overwrites trial. It returns the fall in F that its model promised, or 0 if it could not move.
	Step(at, trial *objective.Point) (promise float64)
}

// A Minimiser knows the nonsmooth part of a penalty.
type Minimiser interface {
	// Minimise returns a step that about minimises g.step + step'B step/2 + the penalty at w + step.
	Minimise(b Matrix, w, g []float64) (step []float64)
	// Change returns the penalty at w+step less that at w.
	Change(w, step []float64) float64
	// Solve sets dst to about the inverse Hessian times g, on the weights that the last step left free.
	Solve(dst, g []float64)
	// Ridges returns, for each column, the curvature of a ridge that equals the tying part of the
	// penalty at w, up to a constant, and is nowhere below it.
	Ridges(w []float64) []float64
}

// Solve is the Solve of a method that has the setting descent.Memory. Every rank gets the
// whole of each working set.
func (e *Extension) Solve(run *method.Run) { solveWith(run, e) }

// chooseWorkingSet falls back on the L1 penalty's choice if there is no extension.
func (e *Extension) chooseWorkingSet(
	run *method.Run, at *objective.Point, current []int, t twins, limit setLimit,
) (set workingSet, complete bool) {
	if e == nil {
		return chooseWorkingSet(run, at, current, t, limit)
	}
	set.columns, complete = e.ChooseColumns(run.Objective, at, current)
	return set, complete
}

// stepperFor returns nil if there is no extension, or it has no stepper for that working set.
func (e *Extension) stepperFor(o *objective.Objective) Stepper {
	if e == nil || e.NewStepper == nil {
		return nil
	}
	return e.NewStepper(o)
}

// with gives a new stepper the minimiser of an extension, which may be nil. It returns the stepper.
func (s *stepper) with(e *Extension) *stepper {
	if e == nil {
		return s
	}
	s.model.minimiser = e.NewMinimiser(s.Objective)
	if s.balancer != nil {
		s.balancer.minimiser = s.model.minimiser
	}
	return s
}

// solveOnFace sets dst to about the inverse of H times g, on the weights that the last step left free.
func (m *model) solveOnFace(dst, g []float64) {
	if m.minimiser != nil {
		m.minimiser.Solve(dst, g)
		return
	}
	m.face.solve(m, dst, g)
}

// tyingRidges returns the minimiser's Ridges at w+step, or nil if there is no extension. A shift
// that lowers those ridges lowers the penalty too.
func (b *balancer) tyingRidges(w, step []float64) []float64 {
	if b.minimiser == nil {
		return nil
	}
	at := b.Vector()
	b.Axpy(at, 1, step, w)
	return b.minimiser.Ridges(at)
}

// A Matrix is the model's B, which stands for the Hessian. It is valid during one call of Minimise.
type Matrix struct{ m *model }

// Diagonal returns B's diagonal, which is positive.
func (b Matrix) Diagonal() []float64 { return b.m.diagonal }

// Multiply sets dst = B v, and overwrites scratch.
func (b Matrix) Multiply(dst, v, scratch []float64) { b.m.multiply(dst, v, scratch) }

// Sampled returns H and its factor. Their product differs from B by a matrix of low rank.
func (b Matrix) Sampled() (h *precondition.Explicit, factor float64) { return &b.m.Explicit, b.m.scale }

// A Product is B times a vector that changes an entry at a time.
type Product struct {
	m                    *model
	v                    []float64
	inBlocks, projection []float64
	signedRow            []float64
}

// Product starts from v, which it keeps and changes.
func (b Matrix) Product(v []float64) *Product {
	m := b.m
	return &Product{m: m, v: v, inBlocks: m.multiplyBlocks(v), projection: m.project(v), signedRow: make([]float64, len(m.signs))}
}

// At returns entry j of the product.
func (p *Product) At(j int) float64 {
	m := p.m
	sampled := m.Diagonal[j] * p.v[j]
	if m.places[j].row != nil {
		sampled = p.inBlocks[m.places[j].slot]
	}
	return m.scale*sampled + kernel.Dot(p.lowRankRow(j), p.projection)
}

// Set changes entry j of the vector.
func (p *Product) Set(j int, value float64) {
	delta := value - p.v[j]
	if delta == 0 {
		return
	}
	p.v[j] = value
	kernel.Multiply(p.signedRow, p.lowRankRow(j), p.m.signs)
	kernel.Axpy(p.projection, delta, p.signedRow, p.projection)
	p.m.places[j].addRow(p.inBlocks, delta)
}

func (p *Product) lowRankRow(j int) []float64 { return p.m.u[j*len(p.projection):][:len(p.projection)] }
