package method

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/singles"
	"github.com/ringopt/ringopt/solvers/objective"
)

// DefaultTolerance is the relative gap that a run certifies unless told otherwise.
const DefaultTolerance = 1e-6

// Options are the same on every rank, except for Threads and the functions. The
// zero value asks for the defaults.
type Options struct {
	Tolerance float64
	// A run ends before an iteration that would pass a budget, going by the
	// cost of the one before. An iteration that costs more is cut short, unless
	// it is the first. Zero is no limit.
	MaxPasses float64
	MaxRounds int64

	// Steps, if set, is the exact number of iterations, and nothing is certified.
	// The steps need one evaluation each, and checking the last needs one more. So the
	// round that evaluates the start is booked to the certificate.
	Steps int

	BatchRows int // per rank, for methods that take batches
	Seed      uint64
	Threads   int
	Settings  map[string]string
	Resume    State

	// Poll is asked often whether this rank was interrupted or is out of time.
	// All ranks then stop at the same iteration.
	Poll func() (interrupted, expired bool)
	// Observe is called after each iteration, the zeroth included.
	Observe func(Progress) error
	// WeightsOnDemand leaves the W of a Progress nil, which can save a pass in each iteration.
	// [Progress.Weights] still gives it.
	WeightsOnDemand bool
}

// A State is enough to resume a run, on any number of ranks.
type State struct {
	W         []float64 // nil means zeros
	Iteration int
	BatchRows int64 // the size that a growing batch had reached; 0 if it has not begun
}

// A Status says why a run ended.
type Status string

const (
	Converged   Status = "converged"   // the gap is within the tolerance
	Budget      Status = "budget"      // out of passes, rounds or time
	Stalled     Status = "stalled"     // the gap has stopped shrinking
	Interrupted Status = "interrupted" // Poll said so
)

// A Result is the same on every rank, except for Ledger.
type Result struct {
	State
	Status Status
	Reason string  // in words, with the figures
	Value  float64 // F at W
	Gap    float64 // a proven bound on (F - F*)/F*, or NaN
	Passes float64
	Ledger collective.Ledger // this rank's costs
}

// Progress describes one iteration.
type Progress struct {
	State  // W is valid during the call only
	Passes float64
	Rounds int64   // not counting those for monitoring
	Value  float64 // F on the iteration's batch of BatchRows rows
	Gap    float64 // as in Result

	run *Run
}

// Measure returns F over all rows, and the bytes that all ranks have sent. It is
// a collective: every rank's observer must call it, or none. Its rounds count
// as monitoring.
func (p Progress) Measure() (value float64, bytesSent int64, err error) {
	r := p.run
	_, bytes := Spent(r.ledger())
	total := []float64{float64(bytes)}
	r.Monitor(func() {
		value = p.Value
		if p.BatchRows < r.Rows {
			value = r.Value(r.stop.latest.W)
		}
		r.Allreduce(total, collective.Sum)
	})
	return value, int64(total[0]), r.Err()
}

// Spent returns a ledger's rounds and bytes sent, without monitoring's.
func Spent(l collective.Ledger) (rounds, bytesSent int64) {
	total, monitoring := l.Total(), l.ByPurpose(collective.Monitoring)
	return total.Rounds - monitoring.Rounds, total.BytesSent - monitoring.BytesSent
}

// A Run is one rank's part in solving one problem.
type Run struct {
	*objective.Objective
	// Resume is where to begin. Its W has the length of a vector of weights.
	Resume State
	// BatchRows is the user's choice of rows per rank in a batch, or 0.
	BatchRows int
	// Rand differs between ranks. Shared gives every rank the same numbers, as
	// long as all draw from it together.
	Rand, Shared *rand.Rand
	// Kept is nil, except on a path, where Solve is called again for each penalty.
	// Solve may store here what its next call can use.
	Kept *any

	method  Method
	options Options
	opening collective.Ledger // the costs before the run began
	stop    stopper
	merged  *singles.Merged // nil, unless the objective is a merged form of the caller's problem
	shift   float64         // subtracted from every label, and so from the intercept
	lifted  []liftedBound   // taken out of the problem, and met by the weights that the caller sees
	isStage bool            // of another run; see solveInStages
	// followsStage marks a stage that is not its run's first.
	followsStage bool
	// exact is nil until exact steps are taken. rescued tells that they finished a fit that the method was slow at.
	exact   *exact.Solver
	rescued bool
}

// Run solves a problem, of which each rank brings its shard.
func (m Method) Run(ctx context.Context, comm *collective.Comm, problem objective.Problem, options Options) (Result, error) {
	opening := comm.Ledger()
	problem = m.pose(problem)
	merged, err := m.mergeSingles(ctx, comm, problem, options)
	if err != nil {
		return Result{}, err
	}
	if merged != nil {
		return m.runMerged(ctx, comm, merged, options, opening)
	}
	r, err := m.begin(ctx, comm, problem, options)
	if err != nil {
		return Result{}, err
	}
	return r.solve(ctx)
}

// begin checks the problem and the options, and makes a run that is ready to solve.
func (m Method) begin(ctx context.Context, comm *collective.Comm, problem objective.Problem, options Options) (*Run, error) {
	if err := m.Check(options.Settings); err != nil {
		return nil, err
	}
	if m.Solve == nil {
		return nil, fmt.Errorf("%s takes its rows a minibatch at a time; call NewLearner", m.Name)
	}
	if err := m.Accepts(problem); err != nil {
		return nil, err
	}
	options.Tolerance = cmp.Or(options.Tolerance, DefaultTolerance)
	r := &Run{
		Resume: options.Resume, BatchRows: options.BatchRows, method: m, options: options, opening: comm.Ledger(),
		Rand:   rand.New(rand.NewPCG(options.Seed, uint64(comm.Rank())+1)),
		Shared: rand.New(rand.NewPCG(options.Seed, 0)),
	}
	if err := r.prepare(ctx, comm, problem); err != nil {
		return nil, err
	}
	r.Poll(options.Poll)
	return r, nil
}

func (r *Run) solve(ctx context.Context) (Result, error) {
	r.stop = newStopper(r)
	if !r.isStage {
		r.SetBudget(r.PassesLeft(), r.RoundsLeft())
		defer room.Share()()
	}
	defer r.Comm.SetPurpose(r.Comm.SetPurpose(collective.Method))
	r.solveOrRescue(ctx)
	if r.stop.latest == nil {
		r.Fail(errors.New(r.method.Name + " returned without showing a point to Continue"))
		return Result{}, r.Err()
	}
	result := r.stop.finish()
	return result, r.Err()
}

// ledger returns this rank's costs since the run began.
func (r *Run) ledger() collective.Ledger { return r.Comm.Ledger().Since(r.opening) }

// Start returns the starting point, evaluated on a batch in one round.
func (r *Run) Start(batch objective.Batch) *objective.Point {
	if r.options.Steps > 0 {
		defer r.Comm.SetPurpose(r.Comm.SetPurpose(collective.Certificate))
	}
	p := r.NewPoint()
	p.Batch = batch
	copy(p.W, r.Resume.W)
	r.Evaluate(p)
	return p
}

// Tolerance returns the relative gap at which the run converges.
func (r *Run) Tolerance() float64 { return r.options.Tolerance }

// Choice returns the value of one of the method's settings that has choices.
func (r *Run) Choice(key string) string { return r.method.choice(r.options.Settings, key) }

// Given reports whether the user gave one of the method's settings a value.
func (r *Run) Given(key string) bool {
	_, given := r.options.Settings[key]
	return given
}

// Number returns the value of one of the method's numeric settings.
func (r *Run) Number(key string) float64 { return r.method.number(r.options.Settings, key) }

// Continue takes the evaluated point at which an iteration ended, or the
// starting point, and reports whether to do another iteration. All ranks get
// the same answer. Only a point evaluated on all rows can converge. Proving
// that it has may take rounds, which are booked to the certificate.
func (r *Run) Continue(p *objective.Point) bool {
	s := &r.stop
	if s.status != "" || s.paused || r.Err() != nil {
		return false
	}
	r.RelaxBudget()
	s.judge(p)
	if r.options.Steps == 0 {
		s.checkBudgets()
	}
	r.observe(p)
	s.pauseIfSlow()
	s.paused = s.status == "" && r.Passes() > s.pauseAfter && s.onAllRows(p) && r.affordsHandOver()
	if s.status != "" || s.paused || r.Err() != nil {
		return false
	}
	s.guardIteration()
	return true
}

// HandOverIsDue tells all ranks alike that [Run.Continue] may give the fit to another method. A long iteration should then end early.
func (r *Run) HandOverIsDue() bool {
	return r.Passes() > min(r.stop.pauseAfter, r.stop.rescueAfter) && r.affordsHandOver()
}

// observe shows the caller a point that the stopper has judged.
func (r *Run) observe(p *objective.Point) {
	if r.options.Observe == nil || r.Err() != nil {
		return
	}
	s := &r.stop
	rounds, _ := Spent(r.ledger())
	progress := Progress{
		State:  State{Iteration: s.best.Iteration, BatchRows: p.Batch.Rows()},
		Passes: r.Passes(), Rounds: rounds, Value: p.Value, Gap: s.gapAt(p), run: r,
	}
	if !r.options.WeightsOnDemand {
		progress.W = progress.Weights()
	}
	r.Fail(r.options.Observe(progress))
}
