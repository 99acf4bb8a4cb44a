// Package cli is ringopt's command line. A program that registers its own solver
// calls [Main] to get every command with that solver in the table.
package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/version"
	"github.com/ringopt/ringopt/launch"
)

// Main runs the command that os.Args names, and exits. If the program's file is named
// train, predict, liblinear-train or liblinear-predict, it runs that LIBLINEAR command.
func Main() {
	concealArguments()
	option.UseFlags()
	room.GuideCollector()
	root := rootCommand()
	linked := linkedCommand(os.Args[0])
	if linked != "" {
		root.SetArgs(append([]string{linked}, os.Args[1:]...))
	}
	cmd, err := root.ExecuteC()
	os.Exit(reportError(cmd, err))
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "ringopt",
		Short: "Fit large linear models to a certified optimum, on any number of processes",
		Example: "  ringopt fit example:spam\n" +
			"  ringopt train -n 4 --holdout 0.2 example:spam\n" +
			"  ringopt predict -m spam.model example:spam",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("ringopt {{.Version}}\n")
	root.SetFlagErrorFunc(explainBadValue)
	root.AddCommand(
		fitCommand(), trainCommand(), cvCommand(), predictCommand(), serveCommand(), evalCommand(), coefCommand(),
		inspectCommand(), convertCommand(), launchCommand(), benchCommand(),
		compareCommand(), compareRankCommand(), reportCommand(), exportCommand(),
		liblinearTrainCommand(), liblinearPredictCommand(), solversTopic(), workerCommand(),
	)
	return root
}

// The exit codes, besides 0.
const (
	exitFailed     = 1 // bad data, or a failed run
	exitUsage      = 2
	exitUnfinished = 3 // the run stalled, or was interrupted
)

// An exitError ends the program with a code. Its err is printed first, unless it is nil.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return fmt.Sprint(e.err) }

// usageError marks err as a mistake in the command line. It returns nil for nil.
func usageError(err error) error {
	if err == nil {
		return nil
	}
	return &exitError{exitUsage, err}
}

// reportError prints the error that a command returned, and returns the exit code.
func reportError(cmd *cobra.Command, err error) int {
	if err == nil {
		return 0
	}
	exit, ok := errors.AsType[*exitError](err)
	if !ok {
		// The command's body never ran, so its flags or arguments were refused.
		exit = &exitError{exitUsage, err}
	}
	if exit.err != nil {
		say("ringopt: %v", strings.TrimSpace(exit.err.Error()))
	}
	_, isRanksCode := errors.AsType[*launch.Error](exit.err)
	if exit.code == exitUsage && !isRanksCode {
		say("See '%s --help'.", cmd.CommandPath())
	}
	return exit.code
}

// A commandBody is what a command does once its flags have been read.
type commandBody = func(cmd *cobra.Command, args []string) error

// action wraps a command's body, so that an error without an exit code of its own gets exitFailed.
func action(body commandBody) commandBody {
	return func(cmd *cobra.Command, args []string) error {
		if err := kernel.CheckChoice(); err != nil {
			return usageError(err)
		}
		err := body(cmd, args)
		_, hasCode := errors.AsType[*exitError](err)
		if err == nil || hasCode {
			return err
		}
		return &exitError{exitFailed, err}
	}
}

// needsArgument requires at least one argument, and otherwise asks the user to name what.
func needsArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return fmt.Errorf("name %s", what)
		}
		return nil
	}
}

// needsOneModel requires a model's path as the only argument.
func needsOneModel(_ *cobra.Command, args []string) error {
	if len(args) != 1 {
		return errors.New("name one model")
	}
	return nil
}
