package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/job"
)

type trainFlags struct {
	job.Options
	ranks                            rankFlags
	l2, l1, maxTime, every, shard    string
	settings, labelMap, classWeights []string
	intercept, asJSON, quiet         bool

	solving atomic.Bool
	display *progress
}

func trainCommand() *cobra.Command {
	var t trainFlags
	cmd := &cobra.Command{
		Use:   "train [flags] DATA...",
		Short: "Fit a model",
		Long:  "Fit a linear model, and prove that it is within --tol of the best one.\n\n" + dataHelp + "\n\n" + columnHelp + "\n\n" + solverHelp(),
		Example: "  ringopt train -n 4 --holdout 0.2 example:spam\n" +
			"  ringopt train titanic.csv --label Survived --ignore Name,Ticket,Cabin -o titanic.model\n" +
			"  ringopt train --l2 10/n --validate test.svm -o churn.model 'parts/*.svm.gz'",
		Args: needs("the data to train on, or try example:spam"),
		RunE: action(t.run),
	}
	t.add(cmd)
	return cmd
}

func (t *trainFlags) add(cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&t.Output, "output", "o", "", "write the model to `FILE` (default: DATA's base name + .model)")
	f.StringVar(&t.Loss, "loss", "", "`NAME`: "+strings.Join(loss.Names(), ", ")+" (default: by the labels)")
	f.Float64Var(&t.HuberDelta, "huber-delta", 0, "the `SIZE` of error at which the Huber loss turns straight (default 1)")
	f.Float64Var(&t.Epsilon, "epsilon", 0, "the `SIZE` of error that the epsilon-insensitive losses ignore")
	f.StringVar(&t.Positive, "positive", "", "the `LABEL` of the positive class (default: the larger)")
	f.StringSliceVar(&t.labelMap, "label-map", nil, "replace a label: `FROM=TO`, repeatable")
	f.StringSliceVar(&t.classWeights, "class-weight", nil, "weigh the classes: balanced, or `LABEL=WEIGHT`, repeatable")
	addColumns(f, &t.Columns)
	f.BoolVar(&t.Standardize, "standardize", false, "penalise each number's weight as if its column had unit variance")
	f.StringVar(&t.l2, "l2", "", "the ridge `PENALTY`: a number or X/n (default 1/n, or 0 with --l1)")
	f.StringVar(&t.l1, "l1", "", "the lasso `PENALTY`, which sets weights to zero")
	f.BoolVar(&t.intercept, "intercept", true, "fit an intercept, which is not penalised")
	f.Float64Var(&t.Holdout, "holdout", 0, "score the model on this `SHARE` of the rows, and train on the rest")
	f.StringArrayVar(&t.Validate, "validate", nil, "score the model on this `DATA`")
	f.StringVar(&t.Solver, "solver", solvers.Auto, "a `NAME` from the list above")
	f.StringSliceVar(&t.settings, "set", nil, "a solver's setting: `KEY=VALUE`, repeatable")
	f.Float64Var(&t.Tolerance, "tol", method.DefaultTolerance, "the relative `GAP` to certify")
	f.Float64Var(&t.MaxPasses, "max-passes", 0, "stop within about `N` passes; a streaming solver reads its files that often")
	f.Int64Var(&t.MaxRounds, "max-rounds", 0, "stop within about `N` rounds of communication")
	f.StringVar(&t.maxTime, "max-time", "", "stop after this `TIME`, such as 90s or 2h")
	f.IntVar(&t.BatchRows, "batch-rows", 0, "`N` rows per rank in a minibatch or a first batch (default: by solver)")
	f.StringVar(&t.Init, "init", "", "start from the weights of this `MODEL`")
	f.StringVar(&t.Checkpoint, "checkpoint", "", "save the run's state in `DIR`, from which the same command resumes")
	f.StringVar(&t.every, "checkpoint-every", "60s", "the `TIME` between checkpoints")
	f.Uint64Var(&t.Seed, "seed", 1, "the `NUMBER` behind every random choice")
	f.StringVar(&t.Trace, "trace", "", "write each iteration's figures to `FILE`, as JSON Lines")
	f.BoolVar(&t.asJSON, "json", false, "print the summary as one JSON object")
	f.BoolVarP(&t.quiet, "quiet", "q", false, "show no progress and no notes")
	f.IntVar(&t.Threads, "threads", 0, "`N` threads per rank (default: the cores, divided among the ranks)")
	addSyntax(f, &t.Syntax)
	f.StringVar(&t.shard, "shard", "split", "`HOW` hosts get rows: split divides files that all see; local has each read its own")
	t.ranks.addLaunch(f, 1)
	t.ranks.addJoin(f)
}

func solverHelp() string {
	var text strings.Builder
	var meanings, searching []string
	text.WriteString("Solvers, with their penalties and --set keys (the first choice is the default):")
	for _, m := range solvers.All() {
		penalties := "l2"
		if m.TakesL1 {
			penalties = "l2 l1"
		}
		fmt.Fprintf(&text, "\n  %-13s %-6s %s", m.Name, penalties, m.Summary)
		if m.Searches {
			searching = append(searching, m.Name)
		}
		const indent, width = 23, 100
		column := width
		for _, s := range m.Settings {
			value := strings.Join(s.Choices, "|")
			if s.Default > 0 {
				value = fmt.Sprint(s.Default)
			}
			entry := " " + s.Key + "=" + cmp.Or(value, "NUMBER")
			if column += len(entry); column > width {
				column = indent + len(entry)
				text.WriteString("\n" + strings.Repeat(" ", indent+1))
			}
			text.WriteString(entry)
			if meaning := fmt.Sprintf("\n  %-13s %s", s.Key, s.Help); !slices.Contains(meanings, meaning) {
				meanings = append(meanings, meaning)
			}
		}
	}
	text.WriteString("\n\nThe multinomial and Poisson losses need auto, or one of:\n  " + strings.Join(searching, ", "))
	slices.Sort(meanings)
	text.WriteString("\n\nWhat the keys mean:" + strings.Join(meanings, ""))
	return text.String()
}

// complete turns the flags into job options.
func (t *trainFlags) complete(cmd *cobra.Command, data []string) (err error) {
	t.Data, t.NoIntercept = data, !t.intercept
	if t.ShardLocal = t.shard == "local"; !t.ShardLocal && t.shard != "split" {
		return fmt.Errorf("--shard is %q; give split or local", t.shard)
	}
	if err := cmp.Or(checkSyntax(cmd.Flags(), &t.Syntax), checkColumns(cmd.Flags(), &t.Columns)); err != nil {
		return err
	}
	if t.Output == "" {
		t.Output = modelName(data[0])
	}
	if t.Output == "-" || t.Trace == "-" {
		return errors.New("standard output is for the summary; name a file for the model or the trace")
	}
	if err := refuseZero(cmd, "tol", "max-passes", "max-rounds", "batch-rows", "threads", "huber-delta"); err != nil {
		return err
	}
	for _, p := range []struct {
		flag, text string
		into       **job.Penalty
	}{{"l2", t.l2, &t.L2}, {"l1", t.l1, &t.L1}} {
		if cmd.Flags().Changed(p.flag) {
			if *p.into, err = job.ParsePenalty(p.text); err != nil {
				return fmt.Errorf("--%s: %w", p.flag, err)
			}
		}
	}
	if cmd.Flags().Changed("max-time") {
		if t.MaxTime, err = duration("max-time", t.maxTime); err != nil {
			return err
		}
	}
	if t.Checkpoint == "" && (cmd.Flags().Changed("checkpoint") || cmd.Flags().Changed("checkpoint-every")) {
		return errors.New("no folder is named for the checkpoints; give --checkpoint DIR")
	}
	if t.CheckpointEvery, err = duration("checkpoint-every", t.every); err != nil {
		return err
	}
	if t.Settings, err = pairs("set", t.settings); err != nil {
		return err
	}
	if t.LabelMap, err = pairs("label-map", t.labelMap); err != nil {
		return err
	}
	if t.ClassWeights, err = job.ParseClassWeights(t.classWeights); err != nil {
		return fmt.Errorf("--class-weight: %w", err)
	}
	return t.Check()
}

func refuseZero(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "0" {
			return fmt.Errorf("--%s is 0; give a positive number, or leave the flag out", name)
		}
	}
	return nil
}

// duration reads a flag's length of time, in seconds if it has no unit.
func duration(flag, text string) (time.Duration, error) {
	withUnit := text
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		withUnit += "s"
	}
	if length, err := time.ParseDuration(withUnit); err == nil && length > 0 {
		return length, nil
	}
	return 0, fmt.Errorf("--%s %q is not a length of time; give one such as 90s or 2h", flag, text)
}

// modelName is the data's base name, without what makes it a pattern.
func modelName(data string) string {
	if data == dataset.Stdin || strings.HasPrefix(data, "/dev/") && !strings.HasPrefix(data, "/dev/shm/") || strings.HasPrefix(data, "/proc/") {
		return "stdin.model"
	}
	name := filepath.Base(strings.TrimPrefix(data, dataset.ExamplePrefix))
	if _, err := os.Stat(data); err != nil {
		name = strings.NewReplacer(dataset.RankField, "", "*", "", "?", "", "[", "", "]", "").Replace(name)
		name = strings.Trim(strings.ReplaceAll(name, "-.", "."), "-_")
	}
	if name == "" || name[0] == '.' || name[0] == '/' {
		name = "ringopt"
	}
	return name + ".model"
}

func (t *trainFlags) run(cmd *cobra.Command, args []string) error {
	if err := t.complete(cmd, args); err != nil {
		return usage(err)
	}
	return t.fit(cmd, func(ctx context.Context, comm *collective.Comm) (*job.Summary, any, error) {
		summary, err := job.Train(ctx, comm, t.Options)
		return summary, summary, err
	}, func() string { return "" })
}

// fit runs a job on all ranks, and prints its result: the whole as JSON, or else a
// preface and the summary.
func (t *trainFlags) fit(cmd *cobra.Command, program func(context.Context, *collective.Comm) (_ *job.Summary, whole any, _ error), preface func() string) error {
	var interrupted atomic.Bool
	prepare := func(config spmd.Config) {
		if config.Rank == 0 && !t.quiet {
			t.display = newProgress(t.Tolerance)
			t.OnProgress, t.OnBatch = t.display.show, t.display.showBatch
			t.OnWarning = func(text string) {
				t.display.clear()
				note([]string{text})
			}
		}
		t.Interrupted = interrupted.Load
		t.OnLoad = func(setup job.Setup) {
			t.solving.Store(true)
			t.display.loaded(setup)
		}
		go watch(notify(stopSignals...), config.Rank, &t.solving, &interrupted)
	}
	complete := false
	err := t.ranks.run(cmd, prepare, func(ctx context.Context, comm *collective.Comm) error {
		summary, whole, err := program(ctx, comm)
		if t.display.clear(); err != nil {
			return err
		}
		if complete = summary.Complete(); comm.Rank() != 0 {
			return nil
		}
		if !t.quiet {
			note(summary.Notes)
		}
		if !complete {
			say("ringopt: %s before it was done; the weights so far are in %s", summary.Status, summary.Path)
		}
		if t.asJSON {
			return json.NewEncoder(os.Stdout).Encode(whole)
		}
		return printSummary(preface(), summary)
	})
	if err == nil && t.solving.Load() && !complete {
		return &exit{code: exitShort}
	}
	return err
}

// watch has a signal stop the solver, so that its weights are saved. While the
// data is loading there is nothing to save, and a later second signal means now.
func watch(signals <-chan os.Signal, rank int, solving, interrupted *atomic.Bool) {
	<-signals
	interrupted.Store(true)
	for first := time.Now(); solving.Load() && time.Since(first) < time.Second; {
		<-signals
	}
	if rank == 0 {
		say("ringopt: interrupted; no model was written")
	} else {
		time.Sleep(200 * time.Millisecond) // so that rank 0 is first to end the job
	}
	os.Exit(exitShort)
}
