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

	"github.com/ringopt/ringopt/internal/hub"
)

// A Config is one rank's place in a job. The zero value is a job of one rank.
type Config struct {
	Rank, Size int
	// Coordinator is the HOST:PORT at which rank 0 listens for the others.
	Coordinator string
	// Token is the job's secret. It may be empty only on loopback, where any
	// user of the machine can then join.
	Token string
	// Transport is "auto" (shared memory within a host and TCP between hosts),
	// "tcp" or "shm". Empty means auto.
	Transport string
	// JoinTimeout limits the wait for all ranks to start. Zero means 5 minutes.
	JoinTimeout time.Duration
	// PeerTimeout limits how long a rank may be frozen or unreachable, not how
	// long it may compute. Zero means a minute.
	PeerTimeout time.Duration

	launched bool
	foreign  string // the variable of another launcher that started several ranks
}

// foreignSizes are the variables in which other launchers give the rank count.
var foreignSizes = []string{"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"}

// FromEnvironment reads the RINGOPT_RANK, _SIZE, _COORDINATOR, _TOKEN,
// _TRANSPORT, _JOIN_TIMEOUT and _PEER_TIMEOUT variables. With RINGOPT_SOLO=1 it
// ignores them all.
func FromEnvironment() (Config, error) {
	if os.Getenv(hub.EnvSolo) == "1" {
		return Config{}, nil
	}
	c := Config{
		Coordinator: os.Getenv(hub.EnvCoordinator),
		Token:       os.Getenv(hub.EnvToken),
		Transport:   os.Getenv(hub.EnvTransport),
		launched:    os.Getenv(hub.EnvLaunched) == "1",
	}
	sizes := foreignSizes
	if os.Getenv("TORCHELASTIC_RUN_ID") != "" {
		sizes = append([]string{"WORLD_SIZE"}, sizes...)
	}
	for _, name := range sizes {
		if n, _ := strconv.Atoi(os.Getenv(name)); n > 1 && c.foreign == "" {
			c.foreign = fmt.Sprintf("%s=%d", name, n)
		}
	}
	err := errors.Join(
		variable(hub.EnvRank, &c.Rank, strconv.Atoi, "a whole number"),
		variable(hub.EnvSize, &c.Size, strconv.Atoi, "a whole number"),
		variable(hub.EnvJoinTimeout, &c.JoinTimeout, time.ParseDuration, "a duration such as 5m"),
		variable(hub.EnvPeerTimeout, &c.PeerTimeout, time.ParseDuration, "a duration such as 60s"),
	)
	return c, err
}

func variable[T any](name string, into *T, parse func(string) (T, error), want string) (err error) {
	if text := os.Getenv(name); text != "" {
		if *into, err = parse(text); err != nil {
			return fmt.Errorf("%s=%q is not %s", name, text, want)
		}
	}
	return nil
}

// Launched reports whether ringopt's launcher started this rank. It tells the
// user about a [Failure], so the rank need not.
func (c Config) Launched() bool { return c.launched }

// Validate reports a Config that cannot run.
func (c Config) Validate() error {
	switch {
	case c.Size == 0 && c.foreign != "":
		return fmt.Errorf("another launcher started this process (%s), and alone it would repeat the others' work; give each rank %s, %s and %s, or set %s=1 for separate jobs",
			c.foreign, hub.EnvRank, hub.EnvSize, hub.EnvCoordinator, hub.EnvSolo)
	case c.Size == 0 && (c.Rank != 0 || c.Coordinator != ""):
		return fmt.Errorf("a rank or a coordinator is given without the job's size; set --size or %s", hub.EnvSize)
	case c.Size < 0 || c.Size > hub.MaxRanks:
		return fmt.Errorf("a job cannot have %d ranks; use 1 to %d", c.Size, hub.MaxRanks)
	case c.Rank < 0 || c.Rank >= max(c.Size, 1):
		return fmt.Errorf("there is no rank %d in a job of size %d; ranks count from 0", c.Rank, c.Size)
	case !slices.Contains([]string{"", "auto", "tcp", "shm"}, c.Transport):
		return fmt.Errorf("this build has no transport %q; use auto, tcp or shm", c.Transport)
	case c.JoinTimeout < 0 || c.PeerTimeout < 0:
		return errors.New("a timeout is negative; give a duration such as 60s")
	case c.Size <= 1:
		return nil
	}
	if _, port, err := net.SplitHostPort(c.Coordinator); err != nil || port == "0" || port == "" {
		return fmt.Errorf("%d ranks need the HOST:PORT of rank 0, not %q; set --coordinator or %s", c.Size, c.Coordinator, hub.EnvCoordinator)
	}
	if c.Token == "" && !c.loopback() {
		return fmt.Errorf("%s is not a loopback address, so the job needs a secret; give every rank the same %s or --token-file", c.Coordinator, hub.EnvToken)
	}
	return nil
}

func (c Config) loopback() bool {
	host, _, _ := net.SplitHostPort(c.Coordinator)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

func (c Config) withDefaults() Config {
	c.Transport = cmp.Or(c.Transport, "auto")
	c.JoinTimeout = cmp.Or(c.JoinTimeout, 5*time.Minute)
	c.PeerTimeout = cmp.Or(c.PeerTimeout, time.Minute)
	return c
}
