package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/launch"
	"github.com/ringopt/ringopt/spmd"
)

// envSSH is the default of --ssh.
const envSSH = "RINGOPT_SSH"

type launchFlags struct {
	launch.Job
	ranks                rankFlags
	hosts, hostfile, ssh string
	env                  []string
	agent                bool
}

func launchCommand() *cobra.Command {
	var l launchFlags
	cmd := &cobra.Command{
		Use:   "launch [flags] -- COMMAND...",
		Short: "Start N ranks of any SPMD program, here or on other hosts",
		Long: `Start N ranks of any SPMD program, on this machine or over ssh on other hosts.

Each gets RINGOPT_RANK, RINGOPT_SIZE and what spmd.Run needs to find the others.
Rank 0 gets the standard input. The first rank to fail ends them all, and its exit
code is the launcher's.

Hosts must let ssh in without a password, and reach this machine and each other on
any port. They need ringopt at the same path or on their PATH, unless --copy is given.`,
		Example: "  ringopt launch -n 4 -- ./power\n" +
			"  ringopt launch --hosts node1:4,node2:4 --copy -- ringopt train /data/clicks.svm",
		RunE: action(l.run),
	}
	f := cmd.Flags()
	f.SetInterspersed(false)
	f.SortFlags = false
	l.ranks.addLaunch(f, 1)
	f.Lookup("ranks").Usage = "start `N` processes; with hosts, as many as they have slots"
	f.StringVar(&l.hosts, "hosts", "", "start them on these `HOSTS`: a,b or, with slots, a:4,b:4")
	f.StringVar(&l.hostfile, "hostfile", "", "start them on the hosts in `FILE`, which has lines such as \"node1 slots=4\"")
	f.StringVar(&l.ssh, "ssh", "", "the `COMMAND` that reaches a host, with its options (default: "+envSSH+", or ssh)")
	f.BoolVar(&l.Copy, "copy", false, "send ringopt, and a program that is named by its path, to the hosts")
	f.StringArrayVarP(&l.env, "env", "x", nil, "give the ranks a variable: `NAME` or NAME=VALUE, repeatable")
	f.BoolVar(&l.Label, "label", true, "start each line of output with [rank]")
	f.BoolVar(&l.agent, "agent", false, "run one host's ranks for a launcher")
	f.Lookup("agent").Hidden = true
	return cmd
}

func (l *launchFlags) run(cmd *cobra.Command, args []string) (err error) {
	if l.agent {
		return launch.ServeHost(cmd.Context())
	}
	if err := cmp.Or(needs("the command to start, after --")(cmd, args), l.complete(cmd.Flags(), args)); err != nil {
		return usage(err)
	}
	if l.Agent, err = os.Executable(); err != nil && l.Copy {
		return fmt.Errorf("cannot find this program to copy it: %w", err)
	}
	l.Childless = sameProgram(args[0], l.Agent)
	// Other hosts run their own ringopt for a link to this one, under its own name.
	if linked := linkedCommand(args[0]); linked != "" && l.Childless {
		l.Command = append([]string{l.Agent, linked}, args[1:]...)
	}
	failure, err := supervise(cmd.Context(), l.Job)
	if failure != nil {
		return &exit{failure.ExitCode, failure}
	}
	return err
}

// sameProgram reports whether a command's name stands for the file at path.
func sameProgram(name, path string) bool {
	found, _ := exec.LookPath(name) // what is not there is not the same
	a, _ := os.Stat(found)
	b, _ := os.Stat(path)
	return os.SameFile(a, b)
}

// complete turns the flags into a job.
func (l *launchFlags) complete(flags *pflag.FlagSet, command []string) error {
	if err := l.readHosts(flags); err != nil {
		return err
	}
	var c spmd.Config
	if l.Interface = l.ranks.config.Interface; l.Hosts != nil {
		l.ranks.config.Interface = "" // this machine need not have it
	}
	if err := l.ranks.override(flags, &c); err != nil {
		return err
	}
	if c.Transport == "mpi" {
		return hub.ErrLaunchedMPI
	}
	l.Ranks, l.Restarts, l.Command = l.ranks.ranks, l.ranks.restarts, command
	l.Transport, l.JoinTimeout, l.PeerTimeout = c.Transport, c.JoinTimeout, c.PeerTimeout
	// The launcher waits for hosts as long as the ranks will wait for each other.
	outer, err := spmd.FromEnvironment()
	if err == nil && outer.Engine() != "" && outer.Size > 1 && l.Ranks > 1 {
		return nested(outer)
	}
	l.JoinTimeout, l.PeerTimeout = cmp.Or(l.JoinTimeout, outer.JoinTimeout), cmp.Or(l.PeerTimeout, outer.PeerTimeout)
	l.SSH = strings.Fields(cmp.Or(l.ssh, os.Getenv(envSSH)))
	for _, setting := range l.env {
		name, _, given := strings.Cut(setting, "=")
		value, set := os.LookupEnv(name)
		if name == "" || !given && !set {
			return fmt.Errorf("--env %q names no variable that is set; give NAME=VALUE", setting)
		}
		if !given {
			setting += "=" + value
		}
		l.Env = append(l.Env, setting)
	}
	return nil
}

func (l *launchFlags) readHosts(flags *pflag.FlagSet) (err error) {
	source := "--hosts"
	switch {
	case flags.Changed("hosts") && flags.Changed("hostfile"):
		return errors.New("both --hosts and --hostfile are given; keep one")
	case flags.Changed("hosts"):
		l.Hosts, err = launch.ParseHosts(l.hosts)
	case flags.Changed("hostfile"):
		source = "--hostfile " + l.hostfile
		l.Hosts, err = readHostfile(l.hostfile)
	default:
		return nil
	}
	if err == nil && !flags.Changed("ranks") {
		if l.ranks.ranks = launch.Slots(l.Hosts); l.ranks.ranks > hub.MaxRanks {
			err = fmt.Errorf("it has %d slots, but a job has at most %d ranks; give -n", l.ranks.ranks, hub.MaxRanks)
		}
	}
	if err == nil && l.ranks.ranks <= hub.MaxRanks {
		_, err = launch.Place(l.Hosts, l.ranks.ranks)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

func readHostfile(path string) ([]launch.Host, error) {
	const maxBytes = 1 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; check the path", errors.Unwrap(err))
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("%w; name a text file", errors.Unwrap(err))
	}
	if len(text) > maxBytes {
		return nil, errors.New("it is too long to be a list of hosts; check the path")
	}
	return launch.ParseHostfile(string(text))
}
