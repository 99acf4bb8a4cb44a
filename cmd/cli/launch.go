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

// envSSH holds the default of --ssh.
const envSSH = "RINGOPT_SSH"

const launchHelp = `Start N copies of a program as the ranks of one job, on this machine or over ssh on other hosts.

Each rank gets RINGOPT_RANK, RINGOPT_SIZE and what spmd.Run needs to find the others. Rank 0 gets
the standard input. The first rank to fail ends them all, and the launcher exits with its code.

Hosts must accept ssh without a password, and must reach this machine and each other on any port.
Without --copy, they need ringopt at the same path as here, or on their PATH. With --copy, build
ringopt with CGO_ENABLED=0, so that it does not depend on this machine's C library.`

// launchFlags holds the values of launch's flags.
type launchFlags struct {
	ranks                rankFlags
	hosts, hostfile, ssh string
	env                  []string
	copy, label, agent   bool
}

func launchCommand() *cobra.Command {
	l := &launchFlags{ranks: defaultRankFlags(1), label: true}
	cmd := &cobra.Command{
		Use:   "launch [flags] -- COMMAND...",
		Short: "Start N ranks of any SPMD program, here or on other hosts",
		Long:  launchHelp,
		Example: "  ringopt launch -n 4 -- ./power\n" +
			"  ringopt launch --hosts node1:4,node2:4 --copy -- ringopt train /data/clicks.svm",
		RunE: action(l.run),
	}
	cmd.Flags().SetInterspersed(false) // flags after the command's name are the command's own
	general := []flag{
		{name: "env", short: "x", value: "NAME[=VALUE]", into: &l.env, keepCommas: true,
			help: "give the ranks a variable, with its value here unless you give one; repeatable"},
		{name: "label", into: &l.label,
			help: "start each line of output with [rank]; --label=false leaves that out"},
		{name: "agent", into: &l.agent, hidden: true,
			help: "run one host's ranks for a launcher"},
	}
	hosts := []flag{
		{name: "hosts", value: "HOSTS", into: &l.hosts,
			help: "start the ranks on these hosts: a,b, or a:4,b:4 for 4 slots on each"},
		{name: "hostfile", value: "FILE", into: &l.hostfile,
			help: `read the hosts from a file, with lines such as "node1 slots=4"`},
		{name: "copy", into: &l.copy,
			help: "send ringopt to the hosts, and also the program if you name it by its path"},
		{name: "ssh", value: "COMMAND", into: &l.ssh,
			help: "the command that reaches a host, with its options (default: " + envSSH + ", or ssh)"},
	}
	declare(cmd,
		flagGroup{title: titleGeneral, flags: general},
		flagGroup{title: titleHosts, flags: hosts},
		l.ranks.launchFlags("start N ranks; if you name hosts, all their slots are filled unless you give this"),
	)
	return cmd
}

func (l *launchFlags) run(cmd *cobra.Command, command []string) error {
	if l.agent {
		return launch.ServeHost(cmd.Context())
	}
	if len(command) == 0 {
		return usageError(errors.New("name the command to start, after --"))
	}
	job, err := l.job(cmd.Flags(), command)
	if err != nil {
		return usageError(err)
	}
	job.Agent, err = os.Executable()
	if err != nil && job.Copy {
		return fmt.Errorf("cannot find this program to copy it: %w", err)
	}
	runsRingopt := sameProgram(command[0], job.Agent)
	job.Childless = runsRingopt
	// A link such as "train" may not exist on the other hosts, so name the command that it stands for.
	linked := linkedCommand(command[0])
	if runsRingopt && linked != "" {
		job.Command = append([]string{job.Agent, linked}, command[1:]...)
	}
	err = supervise(cmd.Context(), job)
	if failure, ok := errors.AsType[*launch.Error](err); ok {
		return &exitError{failure.ExitCode, failure}
	}
	return err
}

// sameProgram reports whether a command's name stands for the file at path.
func sameProgram(name, path string) bool {
	found, _ := exec.LookPath(name) // an empty path is the same as no file
	return sameFile(found, path)
}

// job turns the flags into a job.
func (l *launchFlags) job(given *pflag.FlagSet, command []string) (launch.Job, error) {
	hosts, err := l.readHosts(given)
	if err != nil {
		return launch.Job{}, err
	}
	network := l.ranks.config.Interface
	if hosts != nil {
		l.ranks.config.Interface = "" // this machine need not have it, so it is not checked here
	}
	var config spmd.Config
	if err := l.ranks.override(given, &config); err != nil {
		return launch.Job{}, err
	}
	if config.Transport == "mpi" {
		return launch.Job{}, hub.ErrLaunchedMPI
	}
	inherited, err := spmd.FromEnvironment()
	isRankAlready := err == nil && inherited.Engine() != "" && inherited.Size > 1
	if isRankAlready && l.ranks.ranks > 1 {
		return launch.Job{}, nestedJobError(inherited)
	}
	env, err := fillInValues(l.env)
	return launch.Job{
		Ranks:     l.ranks.ranks,
		Restarts:  l.ranks.restarts,
		Command:   command,
		Env:       env,
		Hosts:     hosts,
		SSH:       strings.Fields(cmp.Or(l.ssh, os.Getenv(envSSH))),
		Copy:      l.copy,
		Label:     l.label,
		Transport: config.Transport,
		Interface: network,
		Plaintext: config.Plaintext || inherited.Plaintext,
		// The ranks inherit timeouts from the environment, so the launcher waits as long for its hosts.
		JoinTimeout: cmp.Or(config.JoinTimeout, inherited.JoinTimeout),
		PeerTimeout: cmp.Or(config.PeerTimeout, inherited.PeerTimeout),
	}, err
}

// fillInValues turns each NAME into NAME=VALUE, with the value that it has in this process.
func fillInValues(variables []string) ([]string, error) {
	var env []string
	for _, variable := range variables {
		name, _, hasValue := strings.Cut(variable, "=")
		value, isSet := os.LookupEnv(name)
		if name == "" || !hasValue && !isSet {
			return nil, fmt.Errorf("--env %q names no variable that is set; give NAME=VALUE", variable)
		}
		if !hasValue {
			variable += "=" + value
		}
		env = append(env, variable)
	}
	return env, nil
}

// readHosts returns the hosts that the flags name, if any, once it has fitted the ranks to them.
func (l *launchFlags) readHosts(given *pflag.FlagSet) (hosts []launch.Host, err error) {
	var source string
	switch {
	case given.Changed("hosts") && given.Changed("hostfile"):
		return nil, errors.New("both --hosts and --hostfile are given; keep one")
	case given.Changed("hosts"):
		source = "--hosts"
		hosts, err = launch.ParseHosts(l.hosts)
	case given.Changed("hostfile"):
		source = "--hostfile " + l.hostfile
		hosts, err = readHostfile(l.hostfile)
	default:
		return nil, nil
	}
	if err == nil {
		err = l.fitRanks(hosts, given.Changed("ranks"))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	return hosts, nil
}

// fitRanks checks that the hosts can take the ranks. Without -n, there is a rank for each slot.
func (l *launchFlags) fitRanks(hosts []launch.Host, ranksGiven bool) error {
	if !ranksGiven {
		l.ranks.ranks = launch.Slots(hosts)
	}
	if l.ranks.ranks <= hub.MaxRanks {
		_, err := launch.Place(hosts, l.ranks.ranks)
		return err
	}
	if ranksGiven {
		return nil // the check of -n itself refuses this
	}
	return fmt.Errorf("it has %d slots, but a job has at most %d ranks; give -n", l.ranks.ranks, hub.MaxRanks)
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
