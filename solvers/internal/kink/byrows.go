package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A rowSystem eliminates the weights, which leaves a matrix of all ranks' rows, on every rank:
//
//	(X R X' + E) y = b + the intercept's step, where the y add up to what the intercept's gradient lacks.
//
// R has 1 over the ridges, and E 1 over the rows' weighted curvatures. y is the slopes' step, times the rows' shares of the weight.
// Rounding errors then land in the margins, and the next step makes up for them.
type rowSystem struct {
	*interior
	first    int       // this rank's place among all rows
	inverses []float64 // R
	// Under the group lasso, R also has p p' for each of these.
	inverseRadials []precondition.Radial
	products       *cholesky.Matrix
	matrix         *cholesky.Matrix // the factor

	// The intercept adds a constant, lift, to all products, which keeps the matrix from being singular for lack of it.
	lift         float64
	ones, solved []float64 // 1 for each row of positive weight, and the matrix's inverse times that
}

func newRowSystem(p *interior) system {
	s := &rowSystem{interior: p, matrix: cholesky.New(int(p.Rows))}
	for _, rows := range p.ShardRows[:p.Comm.Rank()] {
		s.first += int(rows)
	}
	s.ones = s.gather(func(int) float64 { return 1 })
	return s
}

// gather returns a number for each row of all ranks, in a round. It is 0 for a row of no weight.
func (s *rowSystem) gather(number func(i int) float64) []float64 {
	all := make([]float64, s.Rows)
	for i := range s.Slopes {
		if s.weight(i) > 0 {
			all[s.first+i] = number(i)
		}
	}
	s.Allreduce(all, collective.Sum)
	return all
}

func (s *rowSystem) factor() {
	s.multiplyRows()
	diagonal := s.gather(func(i int) float64 { return s.Weight / (s.weight(i) * s.curvatures[i]) })
	s.lift = math.Inf(1)
	for i := range diagonal {
		diagonal[i] += s.products.Row(i)[0] * (1 + tuning.InteriorDamping)
		if s.ones[i] > 0 {
			s.lift = min(s.lift, diagonal[i])
		}
	}
	if !s.Intercept {
		s.lift = 0
	}
	for i, one := range s.ones {
		row := s.matrix.Row(i)
		kernel.Multiply(row, s.products.Row(i), s.ones[i:])
		row[0] = diagonal[i]
		kernel.Axpy(row, s.lift, s.ones[i:], row)
		if one == 0 {
			clear(row)
			row[0] = 1
		}
	}
	s.matrix.FactorIndependent(tuning.InteriorDamping / 4)
	s.solved = append(s.solved[:0], s.ones...)
	s.matrix.Solve(s.solved)
}

func (s *rowSystem) drifts() bool { return true }

// multiplyRows sets the inverses and the products, unless the ridges never change.
func (s *rowSystem) multiplyRows() {
	if s.products != nil && !s.HoldsWeights() && !s.HasUnpenalised() {
		return
	}
	if s.products != nil {
		s.products.Release()
	}
	s.inverses = make([]float64, len(s.ridges))
	for j := range s.ridges {
		ridge := s.positiveRidge(j)
		if s.Lasso(j) > 0 {
			ridge = max(ridge, s.marginRidge(j, tuning.InteriorLeastRidge*s.product))
		}
		if ridge > 0 {
			s.inverses[j] = 1 / ridge
		}
	}
	s.products = gram.RowProducts(s.Objective, s.inverses, make([]float64, len(s.ridges)))
	s.VisitBatch(s.All())
	s.inverseRadials = s.cones.inverseRadials(s.inverses)
	s.addRadialProducts(s.products, s.inverseRadials, s.first)
}

func (s *rowSystem) solve() {
	d, gradient := s.Columns(), s.gradient
	s.multiplyByInverses(s.step, gradient)
	s.step[d] = 0
	s.margins(s.slopeSteps, s.step)
	y := s.gather(func(i int) float64 { return s.targets[i] - s.slopeSteps[i] })
	s.matrix.Solve(y)

	var interceptStep float64
	if s.Intercept {
		length := (-gradient[d] - kernel.Dot(s.ones, y)) / kernel.Dot(s.ones, s.solved)
		kernel.Axpy(y, length, s.solved, y)
		interceptStep = length + s.lift*gradient[d]
	}
	clear(s.slopeSteps)
	s.eachRow(func(_, i int, _ []ramp) { s.slopeSteps[i] = y[s.first+i] * s.Weight / s.weight(i) })
	s.meanRow(s.step, s.slopeSteps)
	kernel.AddFloat64(s.step, s.step, gradient)
	s.multiplyByInverses(s.step, s.step)
	kernel.Scale(s.step, -1, s.step)
	s.step[d] = interceptStep
}
