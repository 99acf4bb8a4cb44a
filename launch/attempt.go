package launch

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
)

// An attempt is one start of a job. Each has its own hub, where the ranks meet, and its
// own secret, so that no process that is left from an earlier attempt can join it.
type attempt struct {
	Job
	restart int // 0 for the first attempt
	token   string
	input   *input
	hub     *hub.Server
}

func (a *attempt) run(ctx context.Context) error {
	address := "127.0.0.1:0"
	if a.usesOtherHosts() {
		address = ":0"
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot listen for the ranks: %w", err)
	}
	a.hub = hub.Serve(listener, a.token, a.Ranks, true)
	defer a.hub.Close()
	if a.usesOtherHosts() {
		return a.runOnHosts(ctx, network.Port(listener))
	}
	return a.runHere(ctx, listener.Addr().String())
}

func (j Job) usesOtherHosts() bool {
	return slices.ContainsFunc(j.Hosts, func(h Host) bool { return !h.isLocal() })
}

func (a *attempt) runOnHosts(ctx context.Context, hubPort uint16) error {
	ranks := newRemoteRanks(a)
	defer ranks.close()
	if err := ranks.start(ctx, hubPort); err != nil {
		return err
	}
	return a.supervise(ctx, ranks)
}

func (a *attempt) runHere(ctx context.Context, hubAddress string) error {
	stdin, release, err := a.input.forLocalRank(a.Restarts > 0)
	if err != nil {
		return err
	}
	defer release()
	ranks := newLocalRanks(a.Job, a.Ranks)
	defer ranks.close()
	env := slices.Concat(os.Environ(), a.environment(), []string{hub.EnvCoordinator + "=" + hubAddress})
	for rank := range a.Ranks {
		if err := ranks.start(rank, env, stdin); err != nil {
			return fmt.Errorf("cannot start rank %d: %w", rank, err)
		}
	}
	return a.supervise(ctx, ranks)
}

// environment returns the variables that are the same for every rank.
func (a *attempt) environment() []string {
	env := slices.Clone(a.Env)
	set := func(name, value string) { env = append(env, name+"="+value) }
	set(hub.EnvSize, strconv.Itoa(a.Ranks))
	set(hub.EnvToken, a.token)
	set(hub.EnvLaunched, "1")
	set(hub.EnvRestart, strconv.Itoa(a.restart))
	// The ranks must not inherit these from the launcher's own environment.
	set(hub.EnvSolo, "")
	set(hub.EnvLostHosts, "")
	set(hub.EnvHost, "")
	if a.Transport != "" {
		set(hub.EnvTransport, a.Transport)
	}
	if a.Interface != "" {
		set(hub.EnvInterface, a.Interface)
	}
	if a.Plaintext {
		set(hub.EnvPlaintext, "1")
	}
	if a.JoinTimeout != 0 {
		set(hub.EnvJoinTimeout, a.JoinTimeout.String())
	}
	if a.PeerTimeout != 0 {
		set(hub.EnvPeerTimeout, a.PeerTimeout.String())
	}
	return env
}
