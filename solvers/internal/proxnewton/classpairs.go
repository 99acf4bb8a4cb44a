package proxnewton

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/classlasso"
	"github.com/ringopt/ringopt/solvers/internal/classnewton"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// pairsSuit reports whether to step on a [classlasso.Model]. Each of its products takes a round.
func (s *newton) pairsSuit() bool {
	return s.Loss.Multiclass && s.X.IsDense() && s.extension == nil && !s.IsSpread() && roundsAreCheap(s.run)
}

// classState is what the multinomial loss's steps learn from each other.
type classState struct {
	barrier classnewton.Damping
	// The Hessians come from samples, whose size has doubled so often.
	doublings int
	// These are of the last step on pairs.
	pairWork float64
	ranOut   bool
}

// adaptClasses takes the share of a step that the line search kept, and the fall in F that all of it promised.
func (s *newton) adaptClasses(length, promise float64) {
	state := &s.rows.classes
	state.barrier = classnewton.Damping(tuning.NextProximalClassDamping(float64(state.barrier), length, promise))
	if !state.ranOut && tuning.PairsAreTooFew(promise/s.at.Value, s.promise/s.at.Value, length < 1) {
		state.doublings = min(state.doublings+1, tuning.MaxPairDoublings)
	}
	state.ranOut = false
}

func (c *classState) sampleFactor() float64 { return math.Ldexp(1, c.doublings) }

func (s *newton) stepOnPairs(entries []int) float64 {
	if s.pairs == nil {
		s.matrix.findShifts(s.rowWeights())
		s.pairs = classlasso.New(s.Objective, s.matrix.shifts, precondition.ClassBlockSize(s.Objective, tuning.LassoBlockBytes))
		s.matrix.shifts = nil
	}
	state := &s.rows.classes
	probabilities := func(thread, lo, hi int) []float64 {
		return state.barrier.Probabilities(s.Objective, s.at, thread, lo, hi)
	}
	effort := classlasso.Effort{Pairs: state.sampleFactor(), Products: int(min(s.run.PassesLeft()-3, tuning.ClassLassoProducts))}
	result := s.pairs.Minimise(s.at, probabilities, entries, s.terms, effort)
	state.pairWork, state.ranOut = result.Work, result.RanOut
	s.matrix.centreIntercepts(result.Step)
	promise := s.lineSearch(result.Step)
	if promise == 0 && s.Err() == nil {
		return s.stepOnSample() // a sample of the pairs may give no way down
	}
	return promise
}

// rowWeights returns those of the rows that findShifts reads.
func (s *newton) rowWeights() []float64 {
	if s.Weights != nil {
		return s.Weights
	}
	return slices.Repeat([]float64{1}, min(s.X.Rows(), tuning.MatrixShiftRows))
}
