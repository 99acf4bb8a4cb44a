package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// scoreFlags are the flags of the commands that apply a model to data.
type scoreFlags struct {
	path    string
	threads int
	quiet   bool
	syntax  dataset.Syntax
}

func (s *scoreFlags) add(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.StringVarP(&s.path, "model", "m", "", "the `MODEL` that train wrote (required)")
	flags.IntVar(&s.threads, "threads", runtime.GOMAXPROCS(0), "use `N` threads")
	flags.BoolVarP(&s.quiet, "quiet", "q", false, "show no notes")
}

func (s *scoreFlags) model(flags *pflag.FlagSet) (*model.Model, error) {
	if err := cmp.Or(checkSyntax(flags, &s.syntax), checkThreads(&s.threads)); err != nil {
		return nil, err
	}
	if s.path == "" {
		return nil, usage(errors.New("name the model with -m"))
	}
	return model.Load(s.path)
}

func (s *scoreFlags) note(notes []string) {
	if !s.quiet {
		note(notes)
	}
}

func predictCommand() *cobra.Command {
	var flags scoreFlags
	var options job.PredictOptions
	cmd := &cobra.Command{
		Use:   "predict -m MODEL [flags] DATA...",
		Short: "Write a prediction for each row, as CSV",
		Long: "Write a prediction for each row, as CSV, in the order of the input. With two\n" +
			"classes, the probability is the positive one's; with more, each class has a\n" +
			"column. The hinge losses give no probabilities. The rows need no labels.\n\n" + dataHelp,
		Args: needs("the data to predict"),
	}
	flags.add(cmd.Flags())
	cmd.Flags().StringVarP(&options.Output, "output", "o", "", "write to `FILE`, not to standard output")
	cmd.Flags().BoolVar(&options.Margins, "margin", false, "add a column with x.w + b")
	cmd.Flags().StringSliceVar(&options.Keep, "keep", nil, "copy these `COLUMNS` of a table, as text, before the predictions")
	addSyntax(cmd.Flags(), &flags.syntax)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		m, err := flags.model(cmd.Flags())
		if err != nil {
			return err
		}
		ctx := cmd.Context()
		if options.Output == "-" {
			options.Output = ""
		} else if options.Output != "" {
			if sameFile(options.Output, flags.path) {
				return fmt.Errorf("%s is the model, and writing would destroy it; name another output", options.Output)
			}
			ctx = untilSignal(ctx, options.Output)
		}
		options.Data, options.Threads, options.Syntax = args, flags.threads, flags.syntax
		notes, err := job.Predict(ctx, m, results(), options)
		flags.note(notes)
		return err
	})
	return cmd
}

// untilSignal returns a context that a signal ends, so that no temporary file is
// left behind.
func untilSignal(ctx context.Context, output string) context.Context {
	ctx, stop := context.WithCancelCause(ctx)
	signals := notify(stopSignals...)
	go func() { stop(fmt.Errorf("stopped by a signal (%v); %s is untouched", <-signals, output)) }()
	return ctx
}

// results returns the standard output, guarded if it is a terminal.
func results() io.Writer {
	if term.IsTerminal(int(os.Stdout.Fd())) {
		return guarded{}
	}
	return os.Stdout
}

// guarded prints whole lines with their control characters escaped.
type guarded struct{}

func (guarded) Write(text []byte) (int, error) {
	_, err := fmt.Print(printable(string(text)))
	return len(text), err
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}
