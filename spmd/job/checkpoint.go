package job

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/checkpoint"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A keeper is a rank's part in checkpoints. Only rank 0 touches the file.
type keeper struct {
	path  string // empty if the job keeps none
	terms map[string]string
	// earlier is what the run resumes from, or else is empty.
	earlier checkpoint.Checkpoint
	last    time.Time // of the latest write
	failing bool
}

// openCheckpoint gives all ranks the checkpoint, if there is one, and refuses it
// if it is damaged or its settings differ. The data is compared once it is read.
func (t *training) openCheckpoint() error {
	type found struct {
		Path    string
		Data    []byte
		Present bool
	}
	var mine found
	if t.comm.Rank() == 0 {
		mine.Path = filepath.Join(t.Checkpoint, "ringopt.checkpoint")
		if err := os.MkdirAll(t.Checkpoint, 0o777); err != nil {
			return fmt.Errorf("cannot make the folder for checkpoints: %w; give --checkpoint a folder that is writable", err)
		}
		err := checkOutputs(slices.Concat(t.data.Files(), t.validation.Files()), t.Output, t.Trace, mine.Path)
		if err != nil {
			return err
		}
		if mine.Data, err = os.ReadFile(mine.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("cannot read the checkpoint: %w; make it readable, or name another folder", err)
		}
		mine.Present = err == nil
		for _, path := range []string{mine.Path, t.Output, t.partialPath(), t.Trace} {
			atomicfile.Sweep(path)
		}
	}
	all, err := load.Share(t.ctx, t.comm, mine)
	if err != nil {
		return err
	}
	if t.keeper = (keeper{path: all[0].Path, terms: map[string]string{}, last: time.Now()}); all[0].Present {
		earlier, err := checkpoint.Decode(all[0].Data)
		if err != nil {
			return t.refuse(err)
		}
		t.earlier, t.summary.Resumed, t.warm = *earlier, true, false
	}
	return t.swear(t.settings())
}

// settings lists those that a resumed run must share. One that is not set is left
// out, so that a later release can add more.
func (t *training) settings() map[string]string {
	terms := map[string]string{}
	add := func(name string, value any, usual bool) {
		if terms[name] = ""; !usual {
			terms[name] = fmt.Sprint(value)
		}
	}
	add("--solver", t.Solver, cmp.Or(t.Solver, solvers.Auto) == solvers.Auto)
	add("--set", t.Settings, len(t.Settings) == 0)
	add("--loss", t.Loss, t.Loss == "")
	add("--huber-delta", t.HuberDelta, cmp.Or(t.HuberDelta, 1) == 1)
	add("--epsilon", t.Epsilon, t.Epsilon == 0)
	add("--class-weight", t.ClassWeights, !t.ClassWeights.given())
	add("--positive", t.Positive, t.Positive == "")
	add("--label-map", t.LabelMap, len(t.LabelMap) == 0)
	add("--l2", t.L2, t.L2 == nil)
	add("--l1", t.L1, t.L1 == nil)
	add("--intercept", false, !t.NoIntercept)
	add("--standardize", true, !t.Standardize)
	add("--tol", t.Tolerance, cmp.Or(t.Tolerance, method.DefaultTolerance) == method.DefaultTolerance)
	add("--batch-rows", t.BatchRows, t.BatchRows == 0)
	add("--holdout", t.Holdout, t.Holdout == 0)
	add("the search", t.search.terms(), t.search == nil)
	add("--seed", t.Seed, false)
	// The exact solvers compare the rows that these lead to.
	if c := t.Columns; t.streams() {
		add("a rank count of", t.comm.Size(), false)
		add("--label", c.Label, c.Label == "")
		for name, columns := range map[string][]string{"--ignore": c.Ignore, "--categorical": c.Categorical, "--numeric": c.Numeric, "--log": c.Log} {
			add(name, slices.Sorted(slices.Values(columns)), len(columns) == 0)
		}
	}
	return terms
}

// swear adds terms to later checkpoints, and compares them with the earlier one's.
func (t *training) swear(terms map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(terms)) {
		mine, theirs := terms[name], t.earlier.Terms[name]
		if t.summary.Resumed && mine != theirs {
			return t.refuse(fmt.Errorf("it is of another job, which had %s %s where this has %s", name, cmp.Or(theirs, "unset"), cmp.Or(strings.TrimPrefix(mine, "of "), "it unset")))
		}
		if mine != "" {
			t.terms[name] = mine
		}
	}
	return nil
}

func (t *training) refuse(cause error) error {
	if errors.Is(cause, checkpoint.ErrNewer) {
		return fmt.Errorf("%s: %w; resume with that release, or remove the file to start afresh", t.path, cause)
	}
	return fmt.Errorf("%s: %w; remove the file to start afresh, or give --checkpoint another folder", t.path, cause)
}

// due is rank 0's answer to whether it is time for a checkpoint.
func (t *training) due() bool {
	return t.path != "" && t.comm.Rank() == 0 && time.Since(t.last) >= cmp.Or(t.CheckpointEvery, time.Minute)
}

// keep is for rank 0. A failure is no reason to lose the run too.
func (t *training) keep(c checkpoint.Checkpoint) {
	c.Terms, c.Passes, c.Rounds = t.terms, c.Passes+t.earlier.Passes, c.Rounds+t.earlier.Rounds
	err := atomicfile.Write(t.path, func(w io.Writer) error {
		data, err := c.Encode()
		if err == nil {
			_, err = w.Write(data)
		}
		return err
	})
	if err != nil && !t.failing {
		warning := fmt.Sprintf("warning: a checkpoint is lost, and any earlier one stands: %v", err)
		if t.OnWarning != nil {
			t.OnWarning(warning)
		} else {
			t.summary.Notes = append(t.summary.Notes, warning)
		}
	}
	t.last, t.failing = time.Now(), err != nil
}

// dropCheckpoint comes after the last collective, since a rank that is lost before
// then, as while the model is written, has the job start again.
func (t *training) dropCheckpoint() error {
	if t.path != "" && t.comm.Rank() == 0 && t.summary.Complete() {
		if err := os.Remove(t.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.summary.Notes = append(t.summary.Notes, fmt.Sprintf("warning: the checkpoint is no longer needed, but stays: %v", err))
		}
	}
	return nil
}

// resumeExact compares the loaded rows with the checkpoint's, and takes up its
// weights and what is left of its budgets.
func (t *training) resumeExact(options *method.Options) error {
	sum, err := t.shard.Digest(t.ctx, t.comm, t.Threads, t.data.Input.Encoder())
	if err != nil {
		return err
	}
	if err := t.swear(map[string]string{"data": fmt.Sprintf("of %d rows, %d features and digest %x", t.summary.Rows, t.summary.Features, sum)}); err != nil {
		return err
	}
	if t.last = time.Now(); !t.summary.Resumed {
		return nil
	}
	saved, d := t.earlier.Exact, len(t.shard.Columns)
	if saved == nil || len(saved.Weights) != (d+1)*t.task.outputs() {
		return t.refuse(errors.New("it is of another job, with other features"))
	}
	options.Resume = method.State{W: slices.Clone(saved.Weights), Iteration: saved.Iteration, BatchRows: saved.BatchRows}
	for output := range t.task.outputs() {
		for k, column := range t.shard.Columns {
			t.problem.Part(options.Resume.W, output)[column] = t.problem.Part(saved.Weights, output)[k]
		}
	}
	if options.MaxPasses > 0 {
		options.MaxPasses = max(options.MaxPasses-t.earlier.Passes, 1e-9)
	}
	if options.MaxRounds > 0 {
		options.MaxRounds = max(options.MaxRounds-t.earlier.Rounds, 1)
	}
	return nil
}

func (t *training) keepExact(state method.State, passes float64, rounds int64) {
	if t.path == "" || t.comm.Rank() != 0 {
		return
	}
	saved := &checkpoint.Exact{Weights: slices.Clone(state.W), Iteration: state.Iteration, BatchRows: state.BatchRows}
	for output := range t.task.outputs() {
		for k, column := range t.shard.Columns {
			t.problem.Part(saved.Weights, output)[k] = t.problem.Part(state.W, output)[column]
		}
	}
	t.keep(checkpoint.Checkpoint{Exact: saved, Passes: passes, Rounds: rounds})
}
