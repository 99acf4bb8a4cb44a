// Package clustered takes prox-newton's steps on rows like those of text, under an L1 penalty and a smooth loss of one margin.
//
// Text has many small groups of columns that nearly depend on each other: a word, its pieces, and the pairs that it is in.
// Coordinate descent crawls on those. So the columns of a Newton model are joined into clusters by their cosines, and a
// sweep minimises the model exactly in one cluster after another.
//
// The columns that could have a weight are copied once, by columns. Only the certificate reads the rows again.
// Every rank has all of the copy's weights, and a sweep takes about a hundred rounds.
package clustered

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/slots"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Takes reports whether a problem is of the right kind and size. It takes no round.
func Takes(o *objective.Objective) bool {
	isSmooth := !o.Loss.Multiclass && !o.Loss.HasKink()
	isLasso := o.L1 > 0 && o.GroupL1 == 0 && !o.HasBounds() && !o.HasUnpenalised()
	return isSmooth && isLasso && !o.X.IsDense() && tuning.ClustersPay(o.Rows, o.AllColumns(), o.Stored)
}

// IsText reports whether the rows' lengths vary, in a round. Rows of categories are all about as long. Their
// columns depend on each other in groups too large for a cluster, for which package coordinate is made.
func IsText(o *objective.Objective) bool {
	var sums [3]float64
	for i := range min(o.X.Rows(), tuning.RowsToTellText) {
		indices, _ := o.X.Row(i)
		length := float64(len(indices))
		sums[0]++
		sums[1] += length
		sums[2] += length * length
	}
	o.Allreduce(sums[:], collective.Sum)
	return o.Err() == nil && tuning.LooksLikeText(sums[1]/sums[0], sums[2]/sums[0])
}

// A Solver makes one fit, or those of a path.
type Solver struct {
	*method.Run
	crew  *parallel.Crew
	rows  rows
	store *store // nil before the first fit
	model model

	w, gradient []float64 // by the store's slots, and then the intercept; the gradient is that of the mean loss
	value       float64   // F
}

// New returns a solver for a run whose problem it [Takes].
func New(run *method.Run) *Solver { return &Solver{Run: run} }

// Solve goes on from an evaluated point until the run ends, and then returns true. It returns false if the copy would be
// too large, or the steps stall. The point is then evaluated, and the solver must not be used again.
func (s *Solver) Solve(at *objective.Point) (hasEnded bool) {
	s.crew = parallel.NewCrew(s.Threads)
	defer s.crew.Dismiss()
	wanted := tuning.SetToleranceShare * s.Tolerance()
	if s.store != nil {
		s.store.crew = s.crew
	}
	fit := s.newFit(at)
	needsStore := s.store == nil || s.L1 < s.store.leastL1
	for disappointments := 0; disappointments < tuning.MaxDisappointments; {
		if needsStore && !s.copyColumns(at) {
			break
		}
		s.enter(at)
		outcome := fit.descend(wanted)
		slots.Widen(s.store.Subset, at.W, s.w)
		s.Evaluate(at)
		if !s.Continue(at) {
			return true
		}
		if outcome == stalled {
			break
		}
		needsStore = s.store.lacksColumns(s.Objective, at)
		if outcome == solved && !needsStore {
			wanted /= 10
			disappointments++
		}
	}
	s.Release()
	return s.Err() != nil
}

// Release gives the solver's memory back to the system.
func (s *Solver) Release() {
	s.store.release()
	s.model.release()
	s.store, s.model = nil, model{}
}

// copyColumns replaces the store, and reports whether the new one is small enough.
func (s *Solver) copyColumns(at *objective.Point) bool {
	var kept []int
	if s.store != nil {
		kept = s.store.Own
	}
	if s.rows.margins == nil && !s.hasRoomForRows() {
		return false
	}
	s.Release()
	s.rows.allocate(s.Objective)
	s.store = newStore(s.Run, s.crew, at, kept)
	return s.store != nil
}

// hasRoomForRows tells all ranks alike whether they have the memory for the numbers of each row. The check of a
// job's memory has allowed for a small amount. Any more takes a round.
func (s *Solver) hasRoomForRows() bool {
	const rowBytes = 8 * (14 + tuning.KeptSweeps)
	bytes := rowBytes * slices.Max(s.ShardRows)
	return bytes <= 8*tuning.MaxMatrixSize || s.HaveSpare(bytes)
}

// enter takes the weights and the margins of a point on all columns.
func (s *Solver) enter(at *objective.Point) {
	s.w = append(slots.Narrow(s.Objective, s.store.Subset, at.W), at.W[s.Columns()])
	s.gradient = resize(s.gradient, len(s.w))
	copy(s.rows.margins, at.Margins)
}

func (s *Solver) isQuadratic() bool { return math.IsInf(s.Loss.Reach, 1) }
