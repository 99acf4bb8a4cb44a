package spmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/shm"
	"github.com/ringopt/ringopt/collective/tcp"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/version"
)

// A member is a rank that has joined a job of several.
type member struct {
	Config
	server   *hub.Server // on rank 0, unless the launcher has it
	client   *hub.Client
	listener net.Listener
	welcome  *hub.Welcome

	mu      sync.Mutex
	comm    *collective.Comm
	aborted error
}

func (c Config) join(ctx context.Context) (_ *member, err error) {
	m := &member{Config: c}
	defer func() {
		if err != nil {
			m.close()
		}
	}()
	address, host, hostName := c.Coordinator, 0, "rank 0"
	if c.launched {
		host, hostName = collective.NoPeer, "the launcher"
	}
	// Beyond loopback, rank 0 cannot tell which of its addresses the others
	// will use: a host's own name often maps to 127.0.1.1.
	everywhere := c.Rank == host && !c.loopback()
	if c.Rank == host {
		bind := address
		if everywhere {
			_, port, _ := net.SplitHostPort(address)
			bind, address = ":"+port, "127.0.0.1:"+port
		}
		listener, err := net.Listen("tcp", bind)
		if err != nil {
			return nil, fmt.Errorf("rank 0 cannot listen for the other ranks: %w; give --coordinator a free port of this host", err)
		}
		m.server = hub.Serve(listener, c.Token, c.Size, false)
	}

	dialling, cancel := context.WithTimeoutCause(ctx, c.JoinTimeout,
		fmt.Errorf("%s did not answer within %v; start it, check --coordinator, or raise --join-timeout", hostName, c.JoinTimeout))
	defer cancel()
	if m.client, err = hub.Dial(dialling, address, c.Token, c.Rank); err != nil {
		return nil, fmt.Errorf("rank %d: %w", c.Rank, err)
	}
	local, hubIP := m.client.Route()
	if everywhere {
		local = nil
	}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: local})
	if err != nil {
		return nil, fmt.Errorf("rank %d cannot listen for its peers: %w", c.Rank, err)
	}
	m.listener = listener
	me := hub.Member{
		Size: c.Size, Version: version.String(), Transport: c.Transport, Address: listener.Addr().String(),
		JoinTimeout: c.JoinTimeout, PeerTimeout: c.PeerTimeout, CoreCount: runtime.GOMAXPROCS(0),
	}
	me.Host, me.Cores = whereabouts()
	if m.welcome, err = m.client.Join(ctx, me, host); err != nil {
		return nil, err
	}
	if !c.launched {
		_, port, _ := net.SplitHostPort(m.welcome.Members[0].Address)
		m.welcome.Members[0].Address = net.JoinHostPort(hubIP.String(), port)
	}
	return m, nil
}

// rivals counts the ranks on this rank's cores, itself included.
func (m *member) rivals() (n int) {
	for _, other := range m.welcome.Members {
		if other.Cores == m.welcome.Members[m.Rank].Cores {
			n++
		}
	}
	return n
}

func (m *member) cores() int { return max(1, runtime.GOMAXPROCS(0)/m.rivals()) }

func (m *member) run(ctx context.Context, program func(context.Context, *collective.Comm) error) error {
	transport, err := m.connect(ctx)
	if err != nil {
		return err
	}
	options := collective.Options{Patience: collective.Spin, OnStall: m.client.Stall}
	if m.rivals() > runtime.GOMAXPROCS(0) {
		options.Patience = collective.Yield
	}
	if m.rivals() == m.Size {
		options.SharedCores = m.welcome.Members[0].CoreCount
	}
	comm := collective.New(transport, options)
	m.mu.Lock()
	m.comm, err = comm, m.aborted
	m.mu.Unlock()
	if err != nil {
		comm.Close()
		return err
	}
	return outcome(program(ctx, comm), comm)
}

// errUnshared, like a lost link, may only mean that a peer has just died.
var errUnshared = errors.New("the shm transport cannot connect all ranks")

func (m *member) connect(ctx context.Context) (collective.Transport, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, m.JoinTimeout,
		fmt.Errorf("no connection within %v; the ranks' hosts must reach each other on any port", m.JoinTimeout))
	defer cancel()
	var addresses, hosts []string
	for _, other := range m.welcome.Members {
		addresses, hosts = append(addresses, other.Address), append(hosts, other.Host)
	}
	mesh, err := tcp.Connect(ctx, tcp.Config{Rank: m.Rank, Addresses: addresses, Listener: m.listener, Secret: m.Token, Job: m.welcome.Job})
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

func (m *member) abort(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.aborted = cause; m.comm != nil {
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
