package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/spmd"
)

// rankFlags holds the flags of a command that runs on several ranks.
type rankFlags struct {
	ranks     int
	restarts  int
	config    spmd.Config
	tokenFile string
}

func defaultRankFlags(ranks int) rankFlags {
	return rankFlags{ranks: ranks, config: spmd.Config{Transport: "auto", JoinTimeout: 5 * time.Minute, PeerTimeout: time.Minute}}
}

// launchFlags are about starting ranks and connecting them. ranksHelp describes -n.
func (r *rankFlags) launchFlags(ranksHelp string) flagGroup {
	return flagGroup{title: titleRanks, flags: []flag{
		{name: "ranks", short: "n", value: "N", into: &r.ranks, common: true,
			help: ranksHelp},
		{name: "restarts", value: "N", into: &r.restarts,
			help: "when a rank is lost, start the job again, up to N times"},
		{name: "transport", value: "NAME", into: &r.config.Transport, choices: []string{"auto", "tcp", "shm", "mpi"},
			help: "how ranks talk: tcp, shm (shared memory), mpi in a build that has it, or auto for shm within a host and tcp between hosts"},
		{name: "interface", value: "NETWORK", into: &r.config.Interface,
			help: "the network to use between hosts: an interface's name, or a subnet"},
		{name: "plaintext", into: &r.config.Plaintext,
			help: "do not encrypt the traffic between hosts"},
		{name: "join-timeout", value: "TIME", into: &r.config.JoinTimeout,
			help: "how long to wait for all ranks to start"},
		{name: "peer-timeout", value: "TIME", into: &r.config.PeerTimeout,
			help: "how long a rank may be frozen or unreachable before the job fails"},
	}}
}

// joinFlags tell a rank about its job when no launcher has done so.
func (r *rankFlags) joinFlags() flagGroup {
	return flagGroup{title: titleJoin, flags: []flag{
		{name: "rank", value: "N", into: &r.config.Rank,
			help: "this process's rank, counted from 0"},
		{name: "size", value: "N", into: &r.config.Size,
			help: "the number of ranks in the job"},
		{name: "coordinator", value: "HOST:PORT", into: &r.config.Coordinator,
			help: "where rank 0 listens for the others"},
		{name: "rendezvous", value: "FOLDER", into: &r.config.Rendezvous,
			help: "a shared folder in which the ranks find each other, in place of --coordinator"},
		{name: "token-file", value: "FILE", into: &r.tokenFile,
			help: "a file that holds the job's secret, in place of RINGOPT_TOKEN"},
	}}
}

// override replaces each setting of c for which a flag was given, and checks the result.
func (r *rankFlags) override(given *pflag.FlagSet, c *spmd.Config) error {
	if err := r.checkRanges(); err != nil {
		return err
	}
	copyIfGiven(given, "transport", &c.Transport, r.config.Transport)
	copyIfGiven(given, "interface", &c.Interface, r.config.Interface)
	copyIfGiven(given, "plaintext", &c.Plaintext, r.config.Plaintext)
	copyIfGiven(given, "join-timeout", &c.JoinTimeout, r.config.JoinTimeout)
	copyIfGiven(given, "peer-timeout", &c.PeerTimeout, r.config.PeerTimeout)
	copyIfGiven(given, "rank", &c.Rank, r.config.Rank)
	copyIfGiven(given, "size", &c.Size, r.config.Size)
	// Either flag replaces both ways of meeting. Ranks that a launcher started need no folder.
	if given.Changed("coordinator") || given.Changed("rendezvous") && !c.Launched() {
		c.Coordinator, c.Rendezvous = r.config.Coordinator, r.config.Rendezvous
	}
	// A launcher makes its own secret.
	if r.tokenFile != "" && !c.Launched() {
		token, err := readToken(r.tokenFile)
		if err != nil {
			return err
		}
		c.Token = token
	}
	if err := c.Validate(); err != nil {
		return err
	}
	// The variable of the same meaning may be a site's default. The flag shows that other ranks are expected.
	if given.Changed("rendezvous") && c.Size == 0 && r.ranks == 1 {
		return errors.New("--rendezvous is given, but no known launcher started this process; set --rank and --size")
	}
	return nil
}

func copyIfGiven[T any](given *pflag.FlagSet, name string, target *T, value T) {
	if given.Changed(name) {
		*target = value
	}
}

func (r *rankFlags) checkRanges() error {
	switch {
	case r.ranks < 1 || r.ranks > hub.MaxRanks:
		return fmt.Errorf("-n is %d; use 1 to %d", r.ranks, hub.MaxRanks)
	case r.restarts < 0:
		return fmt.Errorf("--restarts is %d; give 0 or more", r.restarts)
	case r.config.JoinTimeout <= 0:
		return fmt.Errorf("--join-timeout is %v; give a positive time, such as 60s", r.config.JoinTimeout)
	case r.config.PeerTimeout <= 0:
		return fmt.Errorf("--peer-timeout is %v; give a positive time, such as 60s", r.config.PeerTimeout)
	}
	return nil
}

func readToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	token := strings.TrimSpace(string(text))
	if token == "" {
		cause := cmp.Or(err, errors.New("it is empty"))
		return "", fmt.Errorf("--token-file %s holds no secret (%v); write a long random line into it", path, cause)
	}
	return token, nil
}
