// Package replica lets all ranks and threads take steps of dual coordinate ascent at once.
// Each thread steps on its own copy of the weights, and now and then the copies exchange
// what they have added.
//
// Copies that do not hear of each other correct the same error several times over. That
// happens soonest in the columns that most rows have, so those are exchanged most often. Each
// exchange measures what the overlap has cost the dual objective, and that sets the time until
// the next. An exchange of all columns ends in a line search, so the dual objective never falls.
//
// Where the rows overlap so much that the copies would do little but exchange, the ranks take
// turns instead, on one thread each. So they do in every dense or narrow problem.
package replica

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// These are the entries of a copy's Sums.
const (
	SumSlopes = iota // of all rows' slopes, each times its row's weight
	SumGain          // a lower bound on what the copy's steps have added to the dual objective, times the total weight
	SumGap           // the caller's estimate of the gap, over the rows of this sweep
	sums
)

// A Copy is what one thread's steps read and change.
type Copy struct {
	Thread int
	// W has a weight for each column of X, and then the intercept.
	W, Sums []float64
	state   []float64 // W and then Sums
}

func newCopy(thread int, state []float64) *Copy {
	weights := len(state) - sums
	return &Copy{Thread: thread, W: state[:weights], Sums: state[weights:], state: state}
}

// A Set is one rank's copies. Between sweeps, all copies on all ranks agree.
type Set struct {
	// The intercept is treated as the weight of a constant column, whose square this is.
	// Its penalty pulls toward where the sweep began, and so vanishes in the end.
	InterceptSquare float64
	// Trace is the rows' mean squared norm.
	Trace float64

	o      *objective.Objective
	copies []*Copy
	slopes []float64
	own    []float64 // room for a vector of weights, if the problem is spread

	// settled has the weights and then SumSlopes, as they were at the last exchange of all columns.
	settled []float64

	// The rest is only for copies that step at once.
	settledSlopes []float64
	gained        float64 // the dual objective's gain since the weights were settled, in the unit of SumGain
	overlap       Overlap
	unseenShare   float64 // of all steps, which a copy does not see until an exchange
	tiers         []*tier
	buffer        []float64 // for the round that exchanges frequent columns
	mean          []float64 // of the first tier, over the end of the last sweep
}

// New returns copies for at most so many threads. The caller's steps change slopes, which has
// a number for each row, and so may the line search. The slopes and the weights begin at zero. New takes a few rounds.
func New(o *objective.Objective, threads int, slopes []float64) *Set {
	s := &Set{o: o, slopes: slopes}
	s.Trace = o.TotalOverColumns(kernel.Sum(o.MeanSquares), collective.Sum)
	if o.Intercept {
		s.InterceptSquare = tuning.DualInterceptShare * s.Trace
	}
	d := o.X.Columns()
	threads = tuning.DualThreads(threads, o.X.Stored(), d)
	if threads*o.Comm.Size() > 1 {
		s.overlap = measureOverlap(o)
	}
	atOnce := s.overlap.AllowsStepsAtOnce(o.Comm.Size())
	if !atOnce {
		threads = 1
	}
	for thread := range threads {
		s.copies = append(s.copies, newCopy(thread, pages.Make[float64](d+1+sums)))
	}

	if atOnce || o.IsSpread() {
		s.settled = pages.Make[float64](d + 1 + SumSlopes + 1)
	}
	if atOnce {
		s.makeTiers()
		s.settledSlopes = pages.Make[float64](len(slopes))
	}
	return s
}

// TakesTurns reports whether only one copy steps at a time.
func (s *Set) TakesTurns() bool { return s.tiers == nil }

// Sums returns the last sweep's sums over all ranks and threads.
func (s *Set) Sums() []float64 { return s.copies[0].Sums }

// Weights returns this rank's vector of weights, which is valid until the next sweep.
func (s *Set) Weights() []float64 {
	w := s.copies[0].W
	if !s.o.IsSpread() {
		return w
	}
	if s.own == nil {
		s.own = s.o.Vector()
	}
	s.o.Copy(s.own, w)
	s.own[s.o.Columns()] = w[len(w)-1]
	return s.own
}

// Sweep calls step on all of this rank's items, lo:hi at a time. Items are rows or runs of
// rows, in random order. Calls with different copies may run at the same time. If the ranks
// take turns, each has so many turns.
//
// The response is about how far the steps would move the sum of the weighted slopes, if every
// margin were off by 1. It must be the same on all ranks.
func (s *Set) Sweep(items, turns int, response float64, step func(c *Copy, lo, hi int)) {
	d := s.o.X.Columns()
	for _, c := range s.copies {
		// Centre the intercept's penalty on the intercept as it is.
		c.W[d] -= s.InterceptSquare * c.Sums[SumSlopes] / (s.o.L2 * s.o.Weight)
		clear(c.Sums[SumGain:])
	}
	if s.TakesTurns() {
		s.takeTurns(items, turns, step)
	} else {
		s.settled[d] = s.copies[0].W[d]
		s.plan(response)
		s.stepAtOnce(items, step)
		s.addUpSums()
	}
}

func (s *Set) takeTurns(items, turns int, step func(c *Copy, lo, hi int)) {
	c, comm := s.copies[0], s.o.Comm
	for turn := range turns {
		for rank := range comm.Size() {
			if rank == comm.Rank() {
				lo, hi := parallel.Share(items, turn, turns)
				step(c, lo, hi)
			}
			if comm.Size() > 1 {
				s.passOn(rank)
			}
		}
	}
}

// passOn gives all ranks the steps that one has taken, in a round, or three if the problem is spread.
func (s *Set) passOn(rank int) {
	o, state := s.o, s.copies[0].state
	if !o.IsSpread() {
		o.Broadcast(state, rank)
		return
	}
	d := o.X.Columns()
	w, settled := state[:d], s.settled[:d]
	o.Axpy(w, -1, settled, w)
	o.ReduceColumns(w, 1, collective.Sum)
	o.FillBorrowed(w, 1)
	o.Axpy(w, 1, settled, w)
	o.Copy(settled, w)
	o.Broadcast(state[d:], rank)
}
