package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/io/trace"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A training is one rank's state in Train.
type training struct {
	Options
	ctx     context.Context
	comm    *collective.Comm
	began   time.Time
	summary Summary
	keeper
	search *Search // nil but in a cross-validation

	traced, warm     bool
	data, validation *load.Plan
	initial          *model.Model
	task             task
	problem          objective.Problem
	solver           method.Method
	shard            *load.Shard
	unseen           *load.Table
	meanTarget       float64
	classRows        []float64    // of each class, among the training rows
	weight           float64      // of all training rows
	indexed          *model.Model // the model, with its features named by index
	steps            []trace.Step
	result           method.Result
}

// Train fits a model. Every rank calls it, from inside spmd.Run. A run that
// stalls or is interrupted is no error: see [Summary.Complete].
func Train(ctx context.Context, comm *collective.Comm, options Options) (*Summary, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	t := newTraining(ctx, comm, options)
	steps := []func() error{t.plan, t.load, t.solve, t.save, t.validate, t.account, t.dropCheckpoint}
	if t.streams() {
		steps = slices.Replace(steps, 1, 3, t.stream)
	}
	if err := inTurn(steps...); err != nil {
		return nil, err
	}
	return &t.summary, nil
}

func newTraining(ctx context.Context, comm *collective.Comm, options Options) *training {
	options.Threads = cmp.Or(options.Threads, spmd.Cores(ctx))
	return &training{Options: options, ctx: ctx, comm: comm, began: time.Now()}
}

// inTurn takes steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// plan finds the files, and checks all that it can before reading them.
func (t *training) plan() (err error) {
	agreed, err := t.agree(t.ctx, t.comm)
	if t.traced, t.warm = agreed.Traced, agreed.Warm; err != nil {
		return err
	}
	newPlan := load.NewPlan
	if t.ShardLocal {
		newPlan = load.NewLocalPlan
	}
	if t.Rows != nil {
		t.data, err = t.planRows()
	} else {
		t.data, err = newPlan(t.ctx, t.comm, t.Data, t.Seed)
	}
	if err != nil {
		return err
	}
	if t.validation, err = newPlan(t.ctx, t.comm, t.Validate, t.Seed); err != nil {
		return err
	}
	if agreed.Kept {
		if err := t.openCheckpoint(); err != nil {
			return err
		}
	}
	if t.comm.Rank() == 0 {
		if err := t.checkOutputs(slices.Concat(t.data.Files(), t.validation.Files())); err != nil {
			return err
		}
		if t.warm {
			if t.initial, err = model.Load(t.Init); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *training) readValidation() (err error) {
	if len(t.Validate) == 0 {
		return nil
	}
	options := t.readOptions()
	options.Columns, options.Encoder = dataset.Columns{}, t.data.Input.Encoder()
	if err := t.validation.Open(t.ctx, t.comm, options); err != nil {
		return err
	}
	if in := t.validation.Input; in.IsTable() && options.Encoder == nil {
		return fmt.Errorf("%v is a table, and the training data is LIBSVM rows; give --validate those too", in.First().File)
	}
	t.unseen, err = t.read(t.validation, t.Validate, options)
	return err
}

func (t *training) load() error {
	if err := t.data.Open(t.ctx, t.comm, t.readOptions()); err != nil {
		return err
	}
	if err := t.checkInput(); err != nil {
		return err
	}
	table, err := t.read(t.data, t.Data, t.readOptions())
	if err != nil {
		return err
	}
	held := int64(math.Round(t.Holdout * float64(table.Rows)))
	if t.Holdout > 0 && (held == 0 || held == table.Rows) {
		return fmt.Errorf("--holdout %v of %d rows leaves one side empty; choose a share nearer 0.5, or none", t.Holdout, table.Rows)
	}
	if err := t.fitColumns(table, held); err != nil {
		return err
	}
	if err := t.chooseTask(table); err != nil {
		return err
	}
	if err := t.readValidation(); err != nil {
		return err
	}
	if t.unseen != nil {
		if err := t.task.accepts(t.unseen); err != nil {
			return err
		}
	} else if held > 0 {
		t.unseen = table.Split(held)
	}
	if err := t.deal(table); err != nil {
		return err
	}
	if t.shard, err = table.Encode(t.ctx, t.comm, t.task.target); err != nil {
		return err
	}
	return t.describe(table.Rows)
}

func (t *training) read(plan *load.Plan, patterns []string, options dataset.Options) (*load.Table, error) {
	table, err := plan.Read(t.ctx, t.comm, options)
	if err == nil && table.Rows == 0 {
		return nil, noLabelledRows(patterns, table.Skipped())
	}
	return table, err
}

func noRows(patterns []string) error {
	return fmt.Errorf("%s: there are no rows; check the path, and that the data is complete", strings.Join(patterns, ", "))
}

// describe fills in the summary's Setup.
func (t *training) describe(rows int64) error {
	if err := t.weigh(); err != nil {
		return err
	}
	t.setUp(rows, len(t.shard.Indices), t.shard.Nonzeros)
	if err := t.pose(); err != nil {
		return err
	}
	if t.summary.Features == 0 {
		t.summary.Notes = append(t.summary.Notes, "no row has a feature, so the model is a constant")
	}
	if t.OnLoad != nil {
		t.OnLoad(t.summary.Setup)
	}
	return nil
}

func (t *training) setUp(rows int64, features int, nonzeros int64) {
	m, _ := t.method() // checked already
	s := &t.summary.Setup
	*s = Setup{
		Input: t.data.Input.First().Describe(), Label: t.label(), Standardized: t.Standardize,
		Solver: m.Name, Streaming: t.streams(), Loss: t.task.loss.Name, Intercept: !t.NoIntercept,
		Rows: rows, Features: features, Nonzeros: nonzeros,
		Ranks: t.comm.Size(), Threads: t.Threads, Transport: t.comm.Transport(), Kernels: kernel.Name(),
		LoadSeconds: time.Since(t.began).Seconds(),
	}
	s.Resumes = t.summary.Resumed
	if s.L2, s.L1 = t.penalties(cmp.Or(t.weight, float64(max(rows, 1)))); s.Ranks == 1 {
		s.Transport = "none"
	}
	if len(t.task.classes) == 2 {
		s.Positive = t.task.classes[1].Text
	}
	for k := 0; t.task.outputs() > 1 && k < t.task.outputs(); k++ {
		s.Classes = append(s.Classes, t.task.classes[k].Text)
	}
	s.Width = t.task.loss.Width
}

func (t *training) poll() (interrupted, expired bool) {
	return t.Interrupted != nil && t.Interrupted(), t.MaxTime > 0 && time.Since(t.began) >= t.MaxTime
}

// pose states the problem, and picks the solver by its shape unless the user named
// a solver or tuned one.
func (t *training) pose() (err error) {
	s := &t.summary
	t.problem = objective.Problem{
		X: t.shard.X, Labels: t.shard.Labels, Weights: t.shard.Weights, Offsets: t.shard.Offsets,
		Loss: t.task.loss, L2: s.L2 * t.task.ridgeShare(), L1: s.L1, Intercept: s.Intercept,
	}
	if t.task.loss.Multiclass {
		t.problem.Classes = len(t.task.classes)
		if err := t.checkRoom(); err != nil {
			return err
		}
	}
	if t.problem.PenaltyScales, err = t.penaltyScales(); err != nil {
		return err
	}
	if t.solver, err = t.method(); cmp.Or(t.Solver, solvers.Auto) == solvers.Auto && len(t.Settings) == 0 && t.BatchRows == 0 {
		t.solver, err = solvers.Fastest(t.ctx, t.comm, t.problem, t.Threads)
	}
	s.Solver = t.solver.Name
	return err
}

func (t *training) solve() error {
	m := t.solver
	options := method.Options{
		Tolerance: t.Tolerance, MaxPasses: t.MaxPasses, MaxRounds: t.MaxRounds, BatchRows: t.BatchRows,
		Seed: t.Seed, Threads: t.Threads, Settings: t.Settings,
		Poll: t.poll,
	}
	var err error
	if t.warm {
		if options.Resume, err = t.warmStart(); err != nil {
			return err
		}
	}
	if t.path != "" {
		if err := t.resumeExact(&options); err != nil {
			return err
		}
	}
	// Tracing is off the clock.
	start := time.Now()
	options.Observe = func(p method.Progress) error {
		if t.OnProgress != nil {
			t.OnProgress(p)
		}
		if t.due() && known(p.Value) != nil {
			t.keepExact(p.State, p.Passes, p.Rounds)
		}
		if !t.traced {
			return nil
		}
		paused := time.Now()
		value, bytes, err := p.Measure()
		t.steps = append(t.steps, trace.Step{
			Iteration: p.Iteration, Passes: p.Passes, Rounds: p.Rounds, BytesSent: bytes, Seconds: paused.Sub(start).Seconds(),
			Objective: known(value), Gap: known(p.Gap), BatchRows: p.BatchRows, Solver: m.Name, Ranks: t.comm.Size(),
		})
		start = start.Add(time.Since(paused))
		return err
	}
	s := &t.summary
	t.result, err = m.Run(t.ctx, t.comm, t.problem, options)
	if err != nil {
		return t.explain(err)
	}
	r := &t.result
	if rounds, _ := method.Spent(r.Ledger); r.Status == method.Interrupted {
		t.keepExact(r.State, r.Passes, rounds)
	}
	s.SolveSeconds, s.Status, s.Reason = time.Since(start).Seconds(), r.Status, r.Reason
	if _, expired := t.poll(); s.Resumed && s.Status == method.Budget && !expired {
		s.Reason = "another iteration would go over the budget, counting the runs before this one"
	}
	s.Objective, s.Gap, s.Iterations, s.Passes = known(r.Value), known(r.Gap), r.Iteration, r.Passes
	return nil
}

// explain names the feature in a solver's error about a column.
func (t *training) explain(err error) error {
	if overflow, ok := errors.AsType[*objective.OverflowError](err); ok {
		index := t.shard.Indices[slices.Index(t.shard.Columns, uint32(overflow.Column))]
		return fmt.Errorf("%s: the values of %s overflow the solver's range, which ends near 1e80; divide them by a constant", strings.Join(t.Data, ", "), t.featureName(index))
	}
	return err
}

// save writes the model before anything else can go wrong.
func (t *training) save() (err error) {
	if err := t.shareNovelties(); err != nil {
		return err
	}
	if t.comm.Rank() != 0 && t.unseen == nil && t.Holdout == 0 {
		return nil
	}
	s := &t.summary
	t.indexed = t.model()
	if s.Model, err = t.named(t.indexed); err != nil {
		return err
	}
	if s.NonzeroWeights = len(s.Model.Weights) - kernel.Count(s.Model.Weights, 0); t.comm.Rank() != 0 {
		return nil
	}
	if s.Path = t.Output; s.Path != "" {
		if !s.Complete() {
			s.Path = t.partialPath()
		}
		if err := s.Model.Save(s.Path); err != nil {
			return err
		}
	}
	if t.Trace == "" {
		return nil
	}
	return trace.Save(t.Trace, t.steps)
}

// account adds up the ranks' costs.
func (t *training) account() error {
	s, ledger := &t.summary, t.result.Ledger
	s.RoundsByPurpose = map[string]int64{}
	for _, purpose := range []collective.Purpose{collective.Setup, collective.Method, collective.Preconditioner, collective.Certificate} {
		s.RoundsByPurpose[purpose.String()] = ledger.ByPurpose(purpose).Rounds
	}
	totals := []int64{0, peakMemory(), 0}
	if s.Rounds, totals[0] = method.Spent(ledger); t.comm.Rank() == 0 {
		totals[2] = int64(s.NonzeroWeights)
	} else {
		s.Model = nil
	}
	err := collective.Allreduce(t.ctx, t.comm, totals, collective.Sum)
	s.BytesSent, s.PeakRSSBytes, s.NonzeroWeights = totals[0], totals[1], int(totals[2])
	s.TotalSeconds = time.Since(t.began).Seconds()
	return err
}
