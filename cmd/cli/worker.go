package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/cmd/internal/bridge"
	"github.com/ringopt/ringopt/spmd/job"
)

// workerCommand is the process that the Python package starts. It ends when its standard input does.
func workerCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "worker --socket FD", Short: "Work for the Python package", Hidden: true, Args: cobra.NoArgs}
	socket := -1
	declare(cmd, flagGroup{title: titleGeneral, flags: []flag{
		{name: "socket", value: "FD", into: &socket, help: "the open socket that brings the requests"},
	}})
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		if socket < 0 {
			return usageError(errors.New("only the Python package starts a worker"))
		}
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // an error also means that Python has gone
			os.Exit(0)
		}()
		defer runtime.KeepAlive(spareSmallFitsTheCollector())
		surviveClosedPipes()
		w := &worker{}
		go w.watchSignals(notify(stopSignals...))
		return bridge.Serve(cmd.Context(), bridge.NewLink(os.NewFile(uintptr(socket), "socket")), w.fit)
	})
	return cmd
}

// spareSmallFitsTheCollector has Go collect garbage after about 16 MB of it, and not after 4, for as long
// as the ballast is kept. That counts as live memory, and since it is never touched it costs only address space.
func spareSmallFitsTheCollector() (ballast []byte) { return make([]byte, 16<<20) }

// A worker runs one fit after another.
type worker struct {
	current atomic.Pointer[monitor] // nil between fits
}

// watchSignals lets a signal stop the solver, so that it can save a checkpoint. If none is running, it exits.
func (w *worker) watchSignals(signals <-chan os.Signal) {
	for range signals {
		m := w.current.Load()
		if m == nil || !m.solving.Load() {
			os.Exit(exitUnfinished)
		}
		m.interrupted.Store(true)
	}
}

// A fitCall is train, cv or fit as the worker runs it.
type fitCall struct {
	*trainFlags
	groups []flagGroup
	// program follows the reading of the flags.
	program func(given *pflag.FlagSet, options *job.Options, classifies bool) (fitProgram, error)
}

// newFitCall declares the flags of a command. It does without cobra, which never frees a command's flags.
func newFitCall(command string) (*fitCall, error) {
	c := &fitCall{trainFlags: defaultTrainFlags()}
	c.groups = slices.Concat(c.problemFlags(), c.runFlags())
	var auto job.Auto
	switch command {
	case "train":
		c.program = func(*pflag.FlagSet, *job.Options, bool) (fitProgram, error) { return train, nil }
	case "cv":
		c.groups = append([]flagGroup{searchFlags(&auto.Search)}, c.groups...)
		c.program = func(_ *pflag.FlagSet, options *job.Options, _ bool) (fitProgram, error) {
			return crossValidation(auto.Search), auto.Search.Check(options)
		}
	case "fit":
		c.groups = rewordForFit(append([]flagGroup{searchFlags(&auto.Search)}, c.groups...))
		c.program = func(given *pflag.FlagSet, options *job.Options, classifies bool) (fitProgram, error) {
			auto.NoStandardize = given.Changed("standardize") && !options.Standardize
			auto.Amounts = !classifies && options.Loss == ""
			return autoFit(auto), auto.Check(options)
		}
	default:
		return nil, fmt.Errorf("there is no command %q", command)
	}
	return c, nil
}

// parse reads and checks the flags, as [declare] has a command do.
func (c *fitCall) parse(args []string) (*pflag.FlagSet, error) {
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	set.SetOutput(io.Discard)
	var steps []func() error
	for _, group := range c.groups {
		for _, f := range group.flags {
			steps = append(steps, f.addTo(set))
		}
		if group.check != nil {
			steps = append(steps, func() error { return group.check(set) })
		}
	}
	if err := set.Parse(args); err != nil {
		return nil, explainBadValue(nil, err)
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// fit is a [bridge.Fitter].
func (w *worker) fit(ctx context.Context, r *bridge.Request) (bridge.Fitted, error) {
	call, err := newFitCall(r.Fit.Command)
	if err != nil {
		return bridge.Fitted{}, err
	}
	given, err := call.parse(r.Fit.Flags)
	if err != nil {
		return bridge.Fitted{}, err
	}
	if r.Fit.Folder != "" {
		if err := os.Chdir(r.Fit.Folder); err != nil {
			return bridge.Fitted{}, err
		}
	}
	forgetPeakMemory()
	m := &monitor{}
	w.current.Store(m)
	defer w.current.Store(nil)
	return call.run(ctx, r, given, m)
}

// forgetPeakMemory keeps an earlier fit's peak out of the next one's summary, and out of its check of --memory.
// Only Linux can do that.
func forgetPeakMemory() {
	file, err := os.OpenFile("/proc/self/clear_refs", os.O_WRONLY, 0)
	if err == nil {
		_, _ = file.WriteString("5") // the request to reset the peak, and nothing else
		file.Close()
	}
}
