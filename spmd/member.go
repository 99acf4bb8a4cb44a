package spmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/mpi"
	"github.com/ringopt/ringopt/collective/shm"
	"github.com/ringopt/ringopt/collective/slow"
	"github.com/ringopt/ringopt/collective/tcp"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
	"github.com/ringopt/ringopt/internal/version"
)

// A member is a rank that has joined a job of several.
type member struct {
	Config
	server         *hub.Server // is set on rank 0, unless the launcher runs the hub
	client         *hub.Client
	listener       net.Listener // for the other ranks
	welcome        *hub.Welcome
	beyondLoopback bool       // the job may span several hosts
	withdrawCard   func()     // removes rank 0's rendezvous file
	world          *mpi.World // is set with the mpi transport

	mu      sync.Mutex
	comm    *collective.Comm
	aborted error
}

// join connects to the hub, and waits until all ranks have done so.
func (c Config) join(ctx context.Context) (_ *member, err error) {
	m := &member{Config: c, withdrawCard: func() {}}
	defer func() {
		m.withdrawCard()
		if err != nil {
			m.close()
		}
	}()
	if c.Transport == "mpi" {
		if err := m.openMPI(ctx); err != nil {
			return nil, err
		}
	}
	if err := m.meet(ctx); err != nil {
		return nil, err
	}
	local, hubIP := m.client.Route()
	if err := m.listen(local); err != nil {
		return nil, fmt.Errorf("rank %d cannot listen for its peers: %w", c.Rank, err)
	}
	hostName, _ := os.Hostname() // only messages use it
	me := hub.Member{
		Size:        c.Size,
		Version:     version.String(),
		Transport:   c.Transport,
		Plaintext:   c.Plaintext,
		Address:     m.listener.Addr().String(),
		HostName:    cmp.Or(os.Getenv(hub.EnvHost), hostName),
		CoreCount:   runtime.GOMAXPROCS(0),
		JoinTimeout: c.JoinTimeout,
		PeerTimeout: c.PeerTimeout,
	}
	me.Host, me.Cores = hostKeys()
	hubRank := 0
	if c.launched {
		hubRank = collective.NoPeer
	}
	m.welcome, err = m.client.Join(ctx, me, hubRank)
	if err != nil {
		return nil, err
	}
	for i, other := range m.welcome.Members {
		host, port, _ := net.SplitHostPort(other.Address)
		if net.ParseIP(host).IsUnspecified() {
			m.welcome.Members[i].Address = net.JoinHostPort(hubIP.String(), port)
		}
	}
	return m, nil
}

// listen opens the port for peers, at the address from which this rank reaches
// the hub. On the hub's own host that address may be loopback. Such a rank listens
// on all interfaces, and each peer dials it at the IP address that it uses for the hub.
func (m *member) listen(local net.IP) (err error) {
	switch {
	case !m.beyondLoopback:
	case m.Interface != "":
		ip, err := network.Interface(m.Interface)
		if err != nil {
			return err
		}
		local = ip.AsSlice()
	case local.IsLoopback():
		local = nil
	}
	m.listener, err = net.Listen("tcp", (&net.TCPAddr{IP: local}).String())
	return err
}

// ranksOnSameCores counts the ranks that compete for this rank's cores, itself included.
func (m *member) ranksOnSameCores() (n int) {
	for _, other := range m.welcome.Members {
		if other.Cores == m.welcome.Members[m.Rank].Cores {
			n++
		}
	}
	return n
}

// cores returns this rank's share of the cores.
func (m *member) cores() int { return max(1, runtime.GOMAXPROCS(0)/m.ranksOnSameCores()) }

// run connects to the other ranks and calls program.
func (m *member) run(ctx context.Context, program func(context.Context, *collective.Comm) error) error {
	transport, err := m.connect(ctx)
	if err != nil {
		return err
	}
	options := collective.Options{Patience: collective.Spin, OnStall: m.client.Stall}
	if m.ranksOnSameCores() > runtime.GOMAXPROCS(0) {
		options.Patience = collective.Yield
	}
	first := m.welcome.Members[0]
	if m.Simulate != (collective.Network{}) {
		if slices.ContainsFunc(m.welcome.Members, func(other hub.Member) bool { return other.Host != first.Host }) {
			transport.Close()
			return errors.New("a simulated network needs one clock, and the ranks are on several hosts; run them on one")
		}
		// Each rank stands for a host, so SharedCores stays 0 and the algorithms are those of a cluster.
		transport = slow.Wrap(transport, m.Simulate)
	} else if m.ranksOnSameCores() == m.Size {
		options.SharedCores = first.CoreCount
	}
	comm := collective.New(transport, options)
	m.mu.Lock()
	m.comm = comm
	err = m.aborted
	m.mu.Unlock()
	if err != nil {
		comm.Close()
		return err
	}
	if m.world != nil {
		err = errExited // stays if program calls runtime.Goexit
		m.world.Do(func() { err = program(ctx, comm) })
		return outcome(err, comm)
	}
	return outcome(program(ctx, comm), comm)
}

// errUnshared, like a lost link, may only mean that a peer has just died.
var errUnshared = errors.New("the shm transport cannot connect all ranks")

// connect opens the links to the other ranks.
func (m *member) connect(ctx context.Context) (collective.Transport, error) {
	if m.world != nil {
		m.listener.Close()
		return m.world, nil
	}
	ctx, cancel := context.WithTimeoutCause(ctx, m.JoinTimeout,
		fmt.Errorf("no connection within %v; the ranks' hosts must reach each other on any port", m.JoinTimeout))
	defer cancel()
	var addresses, hosts []string
	for _, other := range m.welcome.Members {
		addresses = append(addresses, other.Address)
		hosts = append(hosts, other.Host)
	}
	mesh, err := tcp.Connect(ctx, tcp.Config{
		Rank: m.Rank, Addresses: addresses, Listener: m.listener, Secret: m.Token, Job: m.welcome.Job,
		Hosts: hosts, Plaintext: m.Plaintext,
		// This is longer than the peer timeout, so that the hub names a frozen peer before the dial fails.
		DialTimeout: m.PeerTimeout + abandonAfter,
	})
	if err != nil || m.Transport == "tcp" {
		return mesh, err
	}
	shared, err := shm.Attach(ctx, mesh, hosts)
	if err == nil && m.Transport == "shm" && shared.Unshared() != nil {
		shared.Close()
		return nil, fmt.Errorf("%w: %w; use auto or tcp", errUnshared, shared.Unshared())
	}
	return shared, err
}

// abort makes the program's collectives fail with cause, even if it has not started yet.
func (m *member) abort(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.aborted = cause
	if m.comm != nil {
		m.comm.Abort(cause)
	}
}

func (m *member) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.client != nil {
		m.client.Close()
	}
	if m.comm != nil {
		m.comm.Close()
	}
	if m.listener != nil {
		m.listener.Close()
	}
	if m.server != nil {
		m.server.Close()
	}
}
