package cli

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/job"
)

func trainCommand() *cobra.Command {
	flags := defaultTrainFlags()
	cmd := &cobra.Command{
		Use:   "train [flags] DATA...",
		Short: "Fit a model",
		Long: "Fit a linear model: find the weights that minimise the mean loss plus the penalty.\n" +
			"To have the penalty chosen for you, use ringopt cv, and for the terms too, ringopt fit.\n\n" +
			dataHelp + "\n\n" + columnHelp + "\n\n" + featureHelp,
		Example: "  ringopt train -n 4 --holdout 0.2 example:spam\n" +
			"  ringopt train titanic.csv --label Survived --ignore Name,Ticket,Cabin -o titanic.model\n" +
			"  ringopt train --l2 10/n --validate test.svm -o churn.model 'parts/*.svm.gz'",
		Args: needsArgument("the data to train on, or try example:spam"),
	}
	declare(cmd, slices.Concat(flags.problemFlags(), flags.runFlags())...)
	cmd.RunE = action(func(cmd *cobra.Command, data []string) error {
		options, err := flags.jobOptions(data)
		if err != nil {
			return usageError(err)
		}
		return flags.runFit(cmd, options, train)
	})
	return cmd
}

func train(ctx context.Context, comm *collective.Comm, options job.Options, _ *monitor) (fitResult, error) {
	summary, err := job.Train(ctx, comm, options)
	return fitResult{summary: summary, json: summary}, err
}

// A fitProgram is what each rank of train, cv or fit runs. The options already report to the monitor.
type fitProgram func(context.Context, *collective.Comm, job.Options, *monitor) (fitResult, error)

// A fitResult is what train, cv or fit prints.
type fitResult struct {
	summary *job.Summary
	preface string // printed above the summary
	closing string // printed below it
	json    any    // printed in place of all that, with --json
}

// A monitor connects a rank's job to the terminal and to signals.
type monitor struct {
	progress *progress // nil on ranks that show none
	// solving is set once there are weights for an interrupted job to save.
	solving     atomic.Bool
	interrupted atomic.Bool
}

// attach sets the options' callbacks. The command needs the model only as a file.
func (m *monitor) attach(options *job.Options) {
	options.SkipModel = true
	options.Interrupted = m.interrupted.Load
	options.OnLoad = func(setup job.Setup) {
		m.solving.Store(true)
		m.progress.showLoaded(setup)
	}
	if m.progress == nil {
		return
	}
	options.OnProgress = m.progress.showIteration
	options.OnBatch = m.progress.showBatch
	options.OnWarning = func(text string) {
		m.progress.clear()
		printNotes(text)
	}
}

// runFit runs a program on all ranks, and prints its result on rank 0.
func (t *trainFlags) runFit(cmd *cobra.Command, options job.Options, program fitProgram) error {
	var m monitor
	prepare := func(config spmd.Config) {
		if config.Rank == 0 && !t.quiet {
			m.progress = newProgress(options.Tolerance)
		}
		m.attach(&options)
		go m.watchSignals(notify(stopSignals...), config.Rank)
	}
	complete := false
	run := func(ctx context.Context, comm *collective.Comm) error {
		result, err := program(ctx, comm, options, &m)
		m.progress.clear()
		if err != nil {
			return err
		}
		complete = result.summary.Complete()
		if comm.Rank() != 0 {
			return nil
		}
		err = t.printFit(result)
		if err == nil && result.summary.StdErrorsRefused != "" {
			err = fmt.Errorf("%s. The model is saved in %s, without standard errors", result.summary.StdErrorsRefused, result.summary.Path)
		}
		return err
	}
	err := t.ranks.run(cmd, rankProgram{
		prepare:    prepare,
		run:        run,
		inputs:     slices.Concat(options.Data, options.Validate),
		shardLocal: options.ShardLocal,
	})
	if err == nil && m.solving.Load() && !complete {
		return &exitError{code: exitUnfinished}
	}
	return err
}

func (t *trainFlags) printFit(result fitResult) error {
	summary := result.summary
	if !t.quiet {
		printNotes(summary.Notes...)
	}
	if !summary.Complete() {
		say("ringopt: %s before it was done; the weights so far are in %s", summary.Status, summary.Path)
	}
	if t.asJSON {
		return printJSON(result.json)
	}
	return printResult(result.preface + describeSummary(summary) + result.closing)
}
