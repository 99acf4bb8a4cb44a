package spmd

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/mpi"
	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/spmd/internal/engine"
)

// The fields of a Config that messages name.
const (
	sizeOption        option.Field = "Config.Size"
	coordinatorOption option.Field = "Config.Coordinator"
	rendezvousOption  option.Field = "Config.Rendezvous"
	interfaceOption   option.Field = "Config.Interface"
	transportOption   option.Field = "Config.Transport"
	joinTimeoutOption option.Field = "Config.JoinTimeout"
)

// useRendezvous begins the remedy for ranks that have no other way to find each other.
func useRendezvous() string {
	return option.Either("set Config.Rendezvous to", "pass --rendezvous with")
}

// A Config says which rank of a job this process is, and how it finds the others.
// The zero value is a job of one rank.
type Config struct {
	Rank, Size int
	// Coordinator is the HOST:PORT at which rank 0 listens for the others.
	Coordinator string
	// Rendezvous is a folder that all ranks share, and an alternative to Coordinator.
	// Rank 0 writes its address and a new secret to a private file there.
	Rendezvous string
	// Job tells apart the jobs that use one Rendezvous folder at the same time.
	// It is not needed under a cluster engine that names its jobs, such as Slurm.
	Job string
	// Interface is the network that carries traffic between hosts: an interface's
	// name or a subnet. If it lists several with commas, each host takes the first
	// that it has. Empty means the network that leads to rank 0.
	Interface string
	// Token is the job's secret. With a Coordinator it may be empty only on
	// loopback, where any user of the machine can then join.
	Token string
	// Plaintext turns off the encryption of connections between hosts. All ranks must give the same value.
	Plaintext bool
	// Transport is "auto" (shared memory within a host and TCP between hosts), "tcp",
	// "shm" or "mpi". Empty means auto. The mpi transport needs a build with the mpi
	// tag, and a process can use it for only one job.
	Transport string
	// JoinTimeout limits the wait for all ranks to start. Zero means 5 minutes.
	JoinTimeout time.Duration
	// PeerTimeout limits how long a rank may be frozen or unreachable, not how
	// long it may compute. Zero means a minute.
	PeerTimeout time.Duration
	// Simulate, unless it is the zero value, slows every link to the speed of that network.
	// All ranks must be on one machine, and must give the same value.
	Simulate collective.Network

	launched        bool         // ringopt's launcher started this rank
	place           engine.Place // what a cluster engine says about this rank
	unknownLauncher string       // the evidence of a launcher that was detected but not understood
}

// FromEnvironment reads the RINGOPT_RANK, _SIZE, _COORDINATOR, _RENDEZVOUS,
// _JOB, _INTERFACE, _TOKEN, _PLAINTEXT, _TRANSPORT, _JOIN_TIMEOUT and _PEER_TIMEOUT
// variables. Without RINGOPT_RANK it takes the rank and size from torchrun, mpirun,
// mpiexec, srun or Kubernetes. With RINGOPT_SOLO=1 it returns a job of one rank.
func FromEnvironment() (Config, error) {
	if os.Getenv(hub.EnvSolo) == "1" {
		return Config{}, nil
	}
	c := Config{
		Coordinator: os.Getenv(hub.EnvCoordinator),
		Rendezvous:  os.Getenv(hub.EnvRendezvous),
		Job:         os.Getenv(hub.EnvJob),
		Interface:   os.Getenv(hub.EnvInterface),
		Token:       os.Getenv(hub.EnvToken),
		Transport:   os.Getenv(hub.EnvTransport),
		launched:    os.Getenv(hub.EnvLaunched) == "1",
	}
	err := errors.Join(
		parseVariable(hub.EnvRank, &c.Rank, strconv.Atoi, "a whole number"),
		parseVariable(hub.EnvSize, &c.Size, strconv.Atoi, "a whole number"),
		parseVariable(hub.EnvPlaintext, &c.Plaintext, strconv.ParseBool, "1 or 0"),
		parseVariable(hub.EnvJoinTimeout, &c.JoinTimeout, time.ParseDuration, "a duration such as 5m"),
		parseVariable(hub.EnvPeerTimeout, &c.PeerTimeout, time.ParseDuration, "a duration such as 60s"),
	)
	if err != nil {
		return c, err
	}
	rankGiven := os.Getenv(hub.EnvRank) != ""
	if rankGiven && c.Size != 0 {
		return c, nil
	}
	place, err := engine.Detect(os.Getenv)
	if err == nil && place.AskPMI {
		err = askPMI(&place, c.withDefaults().JoinTimeout)
	}
	switch {
	case err != nil:
		c.unknownLauncher = err.Error()
	case place.Engine == "":
		// No engine started this process.
	case rankGiven:
		if place.Size != 1 {
			c.unknownLauncher = fmt.Sprintf("%s, and %s is set without %s", place.Engine, hub.EnvRank, hub.EnvSize)
		}
	case c.Size != 0 && place.Size != 0 && c.Size != place.Size:
		// An engine's job of one task may be rank 0 of a job that is started by hand, which needs no RINGOPT_RANK.
		if place.Size > 1 {
			return c, fmt.Errorf("%s is %d, but %s started %d ranks; unset it, or set %s too",
				hub.EnvSize, c.Size, place.Engine, place.Size, hub.EnvRank)
		}
	default:
		c.place = place
		c.Rank = place.Rank
		c.Size = cmp.Or(c.Size, place.Size)
	}
	return c, nil
}

// parseVariable reads an environment variable, if it is set. want describes a valid value.
func parseVariable[T any](name string, into *T, parse func(string) (T, error), want string) (err error) {
	text := os.Getenv(name)
	if text == "" {
		return nil
	}
	*into, err = parse(text)
	if err != nil {
		return fmt.Errorf("%s=%q is not %s", name, text, want)
	}
	return nil
}

// Launched reports whether ringopt's launcher started this rank. The launcher tells
// the user about a [Failure], so the rank need not.
func (c Config) Launched() bool { return c.launched }

// Engine names the cluster engine that gave this process its rank, such as "srun".
// It is empty if there is none, or if Rank or Size has been changed since.
func (c Config) Engine() string {
	if c.Rank != c.place.Rank || c.place.Size != 0 && c.Size != c.place.Size {
		return ""
	}
	return c.place.Engine
}

// Validate returns an error if the Config cannot run.
func (c Config) Validate() error {
	switch {
	case c.Size == 0 && c.unknownLauncher != "":
		return fmt.Errorf("another launcher started this process (%s), and alone it would repeat the others' work; "+
			"give each rank %s, %s and %s or %s, or set %s=1 for separate jobs",
			c.unknownLauncher, hub.EnvRank, hub.EnvSize, hub.EnvCoordinator, hub.EnvRendezvous, hub.EnvSolo)
	case c.Size == 0 && c.Engine() != "":
		return fmt.Errorf("%s started this process as rank %d, but does not say of how many; set %v or %s, or %s=1 for separate jobs",
			c.Engine(), c.Rank, sizeOption, hub.EnvSize, hub.EnvSolo)
	case c.Size == 0 && (c.Rank != 0 || c.Coordinator != ""):
		return fmt.Errorf("a rank or a coordinator is given without the job's size; set %v or %s", sizeOption, hub.EnvSize)
	case c.Size < 0 || c.Size > hub.MaxRanks:
		return fmt.Errorf("a job cannot have %d ranks; use 1 to %d", c.Size, hub.MaxRanks)
	case c.Rank < 0 || c.Rank >= max(c.Size, 1):
		return fmt.Errorf("there is no rank %d in a job of size %d; ranks count from 0", c.Rank, c.Size)
	case c.Transport == "mpi" && !mpi.Available:
		return errors.New(`this build has no transport "mpi"; use auto, tcp or shm, or build with -tags mpi`)
	case !slices.Contains([]string{"", "auto", "tcp", "shm", "mpi"}, c.Transport):
		return fmt.Errorf("this build has no transport %q; use auto, tcp or shm", c.Transport)
	case c.JoinTimeout < 0 || c.PeerTimeout < 0:
		return errors.New("a timeout is negative; give a duration such as 60s")
	case c.Simulate.Latency < 0 || !(c.Simulate.BytesPerSecond == 0 || c.Simulate.BytesPerSecond >= 1):
		return errors.New("the simulated network has a negative latency or no bandwidth; give positive ones, or 0 for no delay")
	case c.Simulate != collective.Network{} && c.Transport == "mpi":
		return errors.New("the mpi transport cannot be slowed; use auto, tcp or shm")
	}
	if c.Interface != "" {
		if _, err := network.Interface(c.Interface); err != nil {
			return err
		}
	}
	if c.Size <= 1 {
		return nil
	}
	return c.withDefaults().validateMeeting()
}

// validateMeeting checks that the ranks have a way to find each other.
func (c Config) validateMeeting() error {
	switch {
	case c.Transport == "mpi" && c.launched:
		return hub.ErrLaunchedMPI
	case c.Coordinator != "" && c.Rendezvous != "":
		return errors.New("both a coordinator and a rendezvous folder are given; keep one")
	case c.Rendezvous != "":
		return nil
	case c.Coordinator != "":
		// The address is checked below.
	case c.Transport == "mpi" || c.place.PMI:
		return nil
	case c.place.FirstHost != "":
		return fmt.Errorf("%s started ranks on several hosts, so the job needs a secret; "+
			"give every rank the same %s, or %s a folder that the hosts share", c.Engine(), auth.TokenOptions(), useRendezvous())
	case c.Engine() != "":
		return fmt.Errorf("%s does not say where rank 0 of %d is; %s a folder that the hosts share, or %s",
			c.Engine(), c.Size, useRendezvous(),
			option.Either("set Config.Coordinator and Config.Token", "--coordinator HOST:PORT and --token-file"))
	}
	_, port, err := net.SplitHostPort(c.Coordinator)
	if err != nil || port == "0" || port == "" {
		return fmt.Errorf("%d ranks need the HOST:PORT of rank 0, not %q; set %v or %s, or %s a shared folder",
			c.Size, c.Coordinator, coordinatorOption, hub.EnvCoordinator, useRendezvous())
	}
	if c.Token == "" && !c.coordinatorIsLoopback() {
		return fmt.Errorf("%s is not a loopback address, so the job needs a secret; give every rank the same %s",
			c.Coordinator, auth.TokenOptions())
	}
	return nil
}

func (c Config) coordinatorIsLoopback() bool {
	host, _, _ := net.SplitHostPort(c.Coordinator)
	return network.IsLoopback(host)
}

// withDefaults fills in the empty fields. If no way to find rank 0 is given, it
// derives one from what the engine says.
func (c Config) withDefaults() Config {
	c.Transport = cmp.Or(c.Transport, "auto")
	c.JoinTimeout = cmp.Or(c.JoinTimeout, 5*time.Minute)
	c.PeerTimeout = cmp.Or(c.PeerTimeout, time.Minute)
	if c.Engine() == "" {
		c.place = engine.Place{}
	}
	switch {
	case c.launched:
		c.Rendezvous = ""
	case c.Coordinator != "" || c.Rendezvous != "" || c.Transport == "mpi" || c.place.PMI:
		// The ranks can find each other already.
	case c.place.OneHost || c.Token == "" && network.IsLoopback(c.place.FirstHost):
		c.Rendezvous = os.TempDir()
		c.place.OneHost = true
	case c.place.FirstHost != "" && c.Token != "":
		c.Coordinator = net.JoinHostPort(c.place.FirstHost, strconv.Itoa(c.place.Port()))
	}
	return c
}
