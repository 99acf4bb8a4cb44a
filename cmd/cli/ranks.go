package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/launch"
	"github.com/ringopt/ringopt/spmd"
)

// rankFlags are the flags of a command that runs on several ranks.
type rankFlags struct {
	ranks     int
	restarts  int
	config    spmd.Config
	tokenFile string
}

// addLaunch declares the flags that concern starting ranks.
func (r *rankFlags) addLaunch(flags *pflag.FlagSet, ranks int) {
	flags.IntVarP(&r.ranks, "ranks", "n", ranks, "start `N` processes on this machine")
	flags.IntVar(&r.restarts, "restarts", 0, "start the job again, up to `N` times, when a rank is lost")
	flags.StringVar(&r.config.Transport, "transport", "auto", "`NAME`: auto (shared memory within a host), tcp, shm, or mpi in a build that has it")
	flags.StringVar(&r.config.Interface, "interface", "", "the `NETWORK` between hosts: an interface's name, or a subnet")
	flags.DurationVar(&r.config.JoinTimeout, "join-timeout", 5*time.Minute, "how long to wait for all ranks to start")
	flags.DurationVar(&r.config.PeerTimeout, "peer-timeout", time.Minute, "how long a rank may be frozen or unreachable")
}

// addJoin declares those that concern a rank which was started by other means.
func (r *rankFlags) addJoin(flags *pflag.FlagSet) {
	flags.IntVar(&r.config.Rank, "rank", 0, "this process's rank, from 0, when ranks are started by hand")
	flags.IntVar(&r.config.Size, "size", 0, "the number of ranks that are started by hand")
	flags.StringVar(&r.config.Coordinator, "coordinator", "", "the `HOST:PORT` at which rank 0 listens")
	flags.StringVar(&r.config.Rendezvous, "rendezvous", "", "a `FOLDER` that all ranks share, in place of --coordinator")
	flags.StringVar(&r.tokenFile, "token-file", "", "a `FILE` with the job's secret, in place of RINGOPT_TOKEN")
}

// override replaces the settings of c for which a flag was given.
func (r *rankFlags) override(flags *pflag.FlagSet, c *spmd.Config) error {
	for name, apply := range map[string]func(){
		"transport":    func() { c.Transport = r.config.Transport },
		"join-timeout": func() { c.JoinTimeout = r.config.JoinTimeout },
		"peer-timeout": func() { c.PeerTimeout = r.config.PeerTimeout },
		"rank":         func() { c.Rank = r.config.Rank },
		"size":         func() { c.Size = r.config.Size },
		"interface":    func() { c.Interface = r.config.Interface },
		"coordinator":  func() { c.Coordinator, c.Rendezvous = r.config.Coordinator, r.config.Rendezvous },
		"rendezvous": func() {
			if !c.Launched() {
				c.Coordinator, c.Rendezvous = r.config.Coordinator, r.config.Rendezvous
			}
		},
	} {
		if flags.Changed(name) {
			apply()
		}
	}
	if r.ranks < 1 || r.ranks > hub.MaxRanks {
		return fmt.Errorf("-n is %d; use 1 to %d", r.ranks, hub.MaxRanks)
	}
	if r.restarts < 0 {
		return fmt.Errorf("--restarts is %d; give 0 or more", r.restarts)
	}
	if r.config.JoinTimeout <= 0 || r.config.PeerTimeout <= 0 {
		return errors.New("a timeout must be positive; give a duration such as 60s")
	}
	// The launcher makes its own secret.
	if r.tokenFile != "" && !c.Launched() {
		token, err := os.ReadFile(r.tokenFile)
		if c.Token = strings.TrimSpace(string(token)); c.Token == "" {
			return fmt.Errorf("--token-file %s holds no secret (%v); write a long random line into it", r.tokenFile, cmp.Or(err, errors.New("it is empty")))
		}
	}
	if err := c.Validate(); err != nil {
		return err
	}
	// The variable may be a site's default, but the flag expects company.
	if flags.Changed("rendezvous") && c.Size == 0 && r.ranks == 1 {
		return errors.New("--rendezvous is given, but no known launcher started this process; set --rank and --size")
	}
	return nil
}

// selfLaunched marks the processes that -n started, which see that flag too.
const selfLaunched = "RINGOPT_SELF_LAUNCHED"

// run runs program as one rank; or, if -n asks for several, starts this same
// command that many times and waits. A rank calls prepare first.
func (r *rankFlags) run(cmd *cobra.Command, prepare func(spmd.Config), program func(context.Context, *collective.Comm) error) error {
	config, err := spmd.FromEnvironment()
	if err == nil {
		err = r.override(cmd.Flags(), &config)
	}
	if err != nil {
		return usage(err)
	}
	// Losing the reader of its progress, as Ctrl-C does to a pipeline, must not end a run.
	notify(syscall.SIGPIPE)
	if err := r.checkRestart(cmd, config); err != nil {
		return usage(err)
	}
	switch {
	case os.Getenv(selfLaunched) != "" && config.Launched():
	case config.Size <= 1 && (r.ranks > 1 || r.restarts > 0):
		return r.launchSelf(cmd, config)
	case r.ranks > 1 && cmd.Flags().Changed("ranks"):
		return usage(nested(config))
	case r.restarts > 0:
		return usage(fmt.Errorf("this process is rank %d of %d, and only what started the ranks can start them again; give --restarts to ringopt launch, or use the engine's own setting", config.Rank, config.Size))
	}
	prepare(config)
	err = config.Run(cmd.Context(), program)
	if failure, ok := errors.AsType[*spmd.Failure](err); ok && config.Launched() && !(failure.Launcher && config.Rank == 0) {
		return &exit{code: exitFailed}
	}
	return err
}

func nested(config spmd.Config) error {
	return fmt.Errorf("this process is already rank %d of %d, so -n would start a job inside each rank; leave out -n, or set %s=1 for separate jobs", config.Rank, config.Size, hub.EnvSolo)
}

// checkRestart refuses a restart that would see only part of the data.
func (r *rankFlags) checkRestart(cmd *cobra.Command, config spmd.Config) error {
	restart, _ := strconv.Atoi(os.Getenv(hub.EnvRestart))
	if r.restarts == 0 && (restart == 0 || !config.Launched()) {
		return nil
	}
	if shard, lost := cmd.Flag("shard"), os.Getenv(hub.EnvLostHosts); lost != "" && shard != nil && shard.Value.String() == "local" {
		return fmt.Errorf("with --shard local, the job cannot go on without the data on %s; bring that back, and start the job again", lost)
	}
	validation, _ := cmd.Flags().GetStringArray("validate") // not every command has it
	for _, name := range slices.Concat(cmd.Flags().Args(), validation) {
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

func (r *rankFlags) launchSelf(cmd *cobra.Command, config spmd.Config) error {
	if config.Transport == "mpi" {
		return usage(hub.ErrLaunchedMPI)
	}
	self, err := os.Executable()
	if err == nil {
		err = os.Setenv(selfLaunched, "1")
	}
	if err != nil {
		return fmt.Errorf("cannot start more copies of this program: %w", err)
	}
	failure, err := supervise(cmd.Context(), launch.Job{Ranks: r.ranks, Restarts: r.restarts, Childless: true, Command: append([]string{self}, os.Args[1:]...)})
	switch {
	case failure == nil:
		return err
	case failure.Exited && (failure.Reported || failure.ExitCode == exitShort):
		return &exit{code: failure.ExitCode} // the rank has said why
	}
	return &exit{exitFailed, failure}
}

// stopSignals ask a job to stop.
var stopSignals = []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGHUP}

// notify is signal.Notify for the signals that the process was not told to
// ignore, as nohup does.
func notify(signals ...os.Signal) <-chan os.Signal {
	c := make(chan os.Signal, 8)
	for _, s := range signals {
		if s != syscall.SIGHUP || !signal.Ignored(s) {
			signal.Notify(c, s)
		}
	}
	return c
}

// supervise runs a job on this process's streams and signals.
func supervise(ctx context.Context, job launch.Job) (*launch.Error, error) {
	job.Stdin, job.Stdout, job.Stderr = os.Stdin, os.Stdout, os.Stderr
	job.OnNote = func(text string) { say("ringopt: %s", text) }
	job.Signals = notify(append(stopSignals, syscall.SIGTSTP, syscall.SIGCONT)...)
	err := job.Run(ctx)
	if failure, ok := errors.AsType[*launch.Error](err); ok {
		return failure, nil
	}
	return nil, err
}
