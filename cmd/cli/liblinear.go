package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/job/dropin"
)

const (
	liblinearTrain   = "liblinear-train"
	liblinearPredict = "liblinear-predict"
)

// linkedCommand returns the command that a program of that path is, if any.
func linkedCommand(program string) string {
	switch filepath.Base(program) {
	case "train", liblinearTrain:
		return liblinearTrain
	case "predict", liblinearPredict:
		return liblinearPredict
	}
	return ""
}

const liblinearTrainHelp = `Train with LIBLINEAR's options and write its model file, on ringopt's solvers. A link
to ringopt that is named liblinear-train or train does the same. It runs on the ranks of
any launcher. MODEL is by default DATA's base name + .model, in the current folder.

Options, which go before the files:
  -s N     the objective (default 1)
             0, 7    logistic, L2 penalty        6   logistic, L1 penalty
             1, 2    squared hinge, L2 penalty   5   squared hinge, L1 penalty
             3       hinge, L2 penalty
             11, 12  regression on the squared distance beyond -p
             13      regression on the distance beyond -p
  -c C     the factor of the summed loss (default 1)
  -p P     the error that costs a regression nothing (default 0.1)
  -e E     ask for at least the accuracy that LIBLINEAR reaches with this tolerance
  -B B     give every row one more feature of value B (default -1: none)
  -R       do not penalise that feature; for -B 1 with -s 0, 2, 5, 6 or 11
  -wI X    multiply C by X for the label I, as in -w1 5 or -w-1 2
  -v K     print the result of K-fold cross-validation, and write no model
  -C       search for the best C, and P, and write no model; for -s 0, 2 or 11
  -m N     use N threads per rank (default: the cores, divided among the ranks)
  -q       show no progress`

const liblinearPredictHelp = `Apply a LIBLINEAR model to labelled LIBSVM rows, write the file that LIBLINEAR would,
and print the accuracy or the error. A link to ringopt that is named liblinear-predict
or predict does the same. Under a launcher, rank 0 does the work.

Options, which go before the files:
  -b 1     add each class's probability; for models of -s 0, 6 and 7
  -m N     use N threads (default: the cores)
  -q       print nothing`

// legacyCommand returns a command that reads its own options, and whose every error
// is a failure, as in LIBLINEAR. read returns what a rank then does.
func legacyCommand(use, short, long string, read func(*legacyLine) func(context.Context, *collective.Comm) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Long: long, DisableFlagParsing: true, DisableFlagsInUseLine: true}
	cmd.SetHelpTemplate("Usage: {{.UseLine}}\n\n{{.Long}}\n")
	run := action(func(cmd *cobra.Command, args []string) error {
		line := &legacyLine{rest: args}
		program := read(line)
		switch {
		case line.err == errHelp:
			return cmd.Help()
		case len(args) == 0:
			return &exit{exitFailed, cmd.Help()}
		case line.err != nil:
			return fmt.Errorf("%w\nSee '%s --help'", line.err, cmd.CommandPath())
		}
		var ranks rankFlags
		unset := &cobra.Command{}
		ranks.addLaunch(unset.Flags(), 1)
		unset.SetContext(cmd.Context())
		return ranks.run(unset, func(config spmd.Config) {
			for k := 0; k < len(line.warnings) && config.Rank == 0; k++ {
				legacyWarning(line.warnings[k])
			}
		}, program)
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if e, ok := errors.AsType[*exit](err); ok {
			e.code = exitFailed
		}
		return err
	}
	return cmd
}

// cNumber is C's %g.
func cNumber(x float64) string { return string(liblinear.AppendNumber(nil, x, liblinear.Short)) }

func legacyWarning(text string) { say("WARNING: %s", text) }

// A legacyOutput is the standard output, with the first error in writing it.
type legacyOutput struct{ err error }

func (o *legacyOutput) printf(format string, args ...any) {
	// A reader that has seen enough, as head has, does not fail the run.
	if _, err := fmt.Printf(format, args...); o.err == nil && !errors.Is(err, syscall.EPIPE) {
		o.err = err
	}
}

func liblinearTrainCommand() *cobra.Command {
	return legacyCommand(liblinearTrain+" [options] DATA [MODEL]", "Train as LIBLINEAR's train does", liblinearTrainHelp,
		func(line *legacyLine) func(context.Context, *collective.Comm) error {
			options := line.trainOptions()
			return func(ctx context.Context, comm *collective.Comm) error {
				var out legacyOutput
				if comm.Rank() == 0 {
					out.follow(&options, line.quiet)
				}
				trial, err := dropin.Train(ctx, comm, options)
				if err == nil && trial != nil && comm.Rank() == 0 {
					out.conclude(trial, options.Search)
				}
				return cmp.Or(err, out.err)
			}
		})
}

// follow has a run's progress printed.
func (o *legacyOutput) follow(options *dropin.Options, quiet bool) {
	if options.OnWarning = legacyWarning; options.Search {
		o.printf("Doing parameter search with %d-fold cross validation.\n", cmp.Or(options.Folds, 5))
	}
	if quiet {
		return
	}
	options.OnFit = func(iterations int, objective, gap float64) {
		o.printf("optimization finished, #iter = %d\nObjective value = %f\n", iterations, objective)
		if !math.IsNaN(gap) {
			o.printf("Certified gap = %.2g\n", gap)
		}
	}
	options.OnTrial = func(t dropin.Trial) {
		if t.Regression {
			o.printf("log2c=%7.2f\tp=%7.2f\tMean squared error=%s\n", math.Log2(t.C), t.P, cNumber(t.MeanSquaredError))
		} else {
			o.printf("log2c=%7.2f\trate=%s\n", math.Log2(t.C), cNumber(t.Accuracy))
		}
	}
}

func (o *legacyOutput) conclude(t *dropin.Trial, searched bool) {
	switch {
	case searched && t.Regression:
		o.printf("Best C = %s Best p = %s  CV MSE = %s\n", cNumber(t.C), cNumber(t.P), cNumber(t.MeanSquaredError))
	case searched:
		o.printf("Best C = %s  CV accuracy = %s%%\n", cNumber(t.C), cNumber(t.Accuracy))
	case t.Regression:
		o.printf("Cross Validation Mean squared error = %s\nCross Validation Squared correlation coefficient = %s\n", cNumber(t.MeanSquaredError), cNumber(t.SquaredCorrelation))
	default:
		o.printf("Cross Validation Accuracy = %s%%\n", cNumber(t.Accuracy))
	}
}

func liblinearPredictCommand() *cobra.Command {
	return legacyCommand(liblinearPredict+" [options] DATA MODEL OUTPUT", "Predict as LIBLINEAR's predict does", liblinearPredictHelp,
		func(line *legacyLine) func(context.Context, *collective.Comm) error {
			options := line.predictOptions()
			return func(ctx context.Context, comm *collective.Comm) error {
				if comm.Rank() != 0 {
					return nil
				}
				options.Threads = cmp.Or(options.Threads, runtime.GOMAXPROCS(0))
				if err := checkThreads(&options.Threads); err != nil {
					return err
				}
				s, err := dropin.Predict(untilSignal(ctx, options.Output), options)
				var out legacyOutput
				switch {
				case err != nil || line.quiet:
				case s.Regression:
					out.printf("Mean squared error = %s (regression)\nSquared correlation coefficient = %s (regression)\n", cNumber(s.MeanSquaredError), cNumber(s.SquaredCorrelation))
				default:
					out.printf("Accuracy = %s%% (%d/%d)\n", cNumber(s.Accuracy), s.Correct, s.Rows)
				}
				return cmp.Or(err, out.err)
			}
		})
}
