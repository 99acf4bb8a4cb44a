package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/launch"
	"github.com/ringopt/ringopt/spmd"
)

// envSelfLaunched marks the processes that -n started. They get the same command line,
// and must not act on its -n again.
const envSelfLaunched = "RINGOPT_SELF_LAUNCHED"

// A rankProgram is the work of a command that runs on several ranks.
type rankProgram struct {
	// prepare, if set, runs on each rank before it joins the others.
	prepare func(spmd.Config)
	run     func(context.Context, *collective.Comm) error

	// inputs are the paths that a restarted job has to read again.
	inputs []string
	// shardLocal tells that each host has data that the others cannot read.
	shardLocal bool
}

// run runs the program as one rank. But if the flags ask for several ranks, or for
// restarts, it starts copies of this command as the ranks, and waits for them.
func (r *rankFlags) run(cmd *cobra.Command, program rankProgram) error {
	config, err := spmd.FromEnvironment()
	if err == nil {
		err = r.override(cmd.Flags(), &config)
	}
	if err == nil {
		err = r.checkRestart(program, config)
	}
	if err != nil {
		return usageError(err)
	}
	surviveClosedPipes()
	switch {
	case os.Getenv(envSelfLaunched) != "" && config.Launched():
		// The parent has acted on -n and --restarts.
	case config.Size <= 1 && (r.ranks > 1 || r.restarts > 0):
		return r.launchSelf(cmd.Context(), config)
	case r.ranks > 1 && cmd.Flags().Changed("ranks"):
		return usageError(nestedJobError(config))
	case r.restarts > 0:
		return usageError(fmt.Errorf("this process is rank %d of %d, and only what started the ranks can start them again; "+
			"give --restarts to ringopt launch, or use the engine's own setting", config.Rank, config.Size))
	}
	quiet, _ := cmd.Flags().GetBool("quiet") // false if the command has no such flag
	if !quiet {
		warnOfShortSecret(config)
	}
	return runAsRank(cmd.Context(), config, program)
}

func warnOfShortSecret(config spmd.Config) {
	isShort := config.Token != "" && len(config.Token) < auth.StrongSecret
	if isShort && config.Rank == 0 && config.Size > 1 {
		say("warning: the job's secret is short, and can be guessed; use %d random characters or more, as from: openssl rand -hex 16",
			auth.StrongSecret)
	}
}

func runAsRank(ctx context.Context, config spmd.Config, program rankProgram) error {
	if program.prepare != nil {
		program.prepare(config)
	}
	err := config.Run(ctx, program.run)
	failure, ok := errors.AsType[*spmd.Failure](err)
	if !ok || !config.Launched() {
		return err
	}
	// The launcher reports the job's failure. If the launcher itself is lost, rank 0 does.
	if failure.Launcher && config.Rank == 0 {
		return err
	}
	return &exitError{code: exitFailed}
}

func nestedJobError(config spmd.Config) error {
	return fmt.Errorf("this process is already rank %d of %d, so -n would start a job inside each rank; "+
		"leave out -n, or set %s=1 for separate jobs", config.Rank, config.Size, hub.EnvSolo)
}

// checkRestart refuses a job that would see only part of its data after a restart.
func (r *rankFlags) checkRestart(program rankProgram, config spmd.Config) error {
	restart, _ := strconv.Atoi(os.Getenv(hub.EnvRestart))
	isRestarted := restart != 0 && config.Launched()
	if r.restarts == 0 && !isRestarted {
		return nil
	}
	lostHosts := os.Getenv(hub.EnvLostHosts)
	if lostHosts != "" && program.shardLocal {
		return fmt.Errorf("with --shard local, the job cannot go on without the data on %s; bring that back, and start the job again", lostHosts)
	}
	for _, name := range program.inputs {
		info, err := os.Stat(name)
		if name == dataset.Stdin || name == "/dev/stdin" {
			if config.Launched() {
				continue // the launcher rewinds it, or does not restart
			}
			info, err = os.Stdin.Stat()
		}
		if err == nil && !info.Mode().IsRegular() && !info.IsDir() {
			return fmt.Errorf("%s is a pipe, which a restarted job cannot read again; save it to a file, or leave out --restarts", name)
		}
	}
	return nil
}

// launchSelf starts this same command once for each rank, and waits for them all.
func (r *rankFlags) launchSelf(ctx context.Context, config spmd.Config) error {
	if config.Transport == "mpi" {
		return usageError(hub.ErrLaunchedMPI)
	}
	self, err := os.Executable()
	if err == nil {
		err = os.Setenv(envSelfLaunched, "1")
	}
	if err != nil {
		return fmt.Errorf("cannot start more copies of this program: %w", err)
	}
	command := append([]string{self}, os.Args[1:]...)
	err = supervise(ctx, launch.Job{Ranks: r.ranks, Restarts: r.restarts, Childless: true, Command: command})
	failure, ok := errors.AsType[*launch.Error](err)
	if ok && failure.Exited && (failure.Reported || failure.ExitCode == exitUnfinished) {
		return &exitError{code: failure.ExitCode} // the rank has said why
	}
	return err
}

// supervise runs a job, and gives it this process's standard streams and signals.
func supervise(ctx context.Context, job launch.Job) error {
	job.Stdin, job.Stdout, job.Stderr = os.Stdin, os.Stdout, os.Stderr
	job.OnNote = func(text string) { say("ringopt: %s", text) }
	job.Signals = notify(append(stopSignals, syscall.SIGTSTP, syscall.SIGCONT)...)
	return job.Run(ctx)
}
