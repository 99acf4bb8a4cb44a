// Package tcp is the collective transport over TCP: one authenticated
// connection between each pair of ranks. Between hosts it is encrypted with TLS 1.3.
package tcp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/internal/socket"
	"github.com/ringopt/ringopt/internal/auth"
)

// Config describes one rank's place in a job.
type Config struct {
	Rank      int
	Addresses []string     // where each rank listens
	Listener  net.Listener // at Addresses[Rank]; Connect closes it
	Secret    string       // known to all ranks and to nobody else
	Job       string       // tells apart the jobs that share a secret
	// DialTimeout limits the wait for any one rank to answer. Zero means none.
	DialTimeout time.Duration
	// Hosts may name each rank's host. A link is encrypted if its address is not this host's, or
	// if the two names differ, as they do at the ends of a tunnel.
	Hosts []string
	// Plaintext turns encryption off. Give every rank the same value.
	Plaintext bool
}

func (c Config) dial(ctx context.Context, door auth.Door, peer int) (*auth.Conn, error) {
	if len(c.Hosts) == len(c.Addresses) && c.Hosts[peer] != c.Hosts[c.Rank] {
		door.Encryption = auth.Always
	}
	door.Encryption = door.Encryption.Unless(c.Plaintext)
	if c.DialTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.DialTimeout,
			fmt.Errorf("no answer within %v; the ranks' hosts must reach each other on any port", c.DialTimeout))
		defer cancel()
	}
	return door.Dial(ctx, c.Addresses[peer], c.Rank)
}

// A Mesh is a collective.Transport.
type Mesh struct {
	rank    int
	sockets []*socket.Socket
}

// Connect dials the lower ranks and accepts the higher ones, until it has them
// all or ctx ends. Connections that do not prove the secret are dropped.
func Connect(ctx context.Context, config Config) (*Mesh, error) {
	m := &Mesh{rank: config.Rank, sockets: make([]*socket.Socket, len(config.Addresses))}
	door := func(rank int) auth.Door {
		return auth.Door{Secret: config.Secret, Name: fmt.Sprintf("rank %d of job %s", rank, config.Job)}
	}
	var mu sync.Mutex
	linked := make(chan error, m.Size())
	seen := map[int]bool{m.rank: true}
	adopt := func(conn *auth.Conn, peer int) {
		mu.Lock()
		defer mu.Unlock()
		if peer >= m.Size() || seen[peer] {
			conn.Close()
			return
		}
		var err error
		m.sockets[peer], err = socket.Adopt(conn)
		seen[peer] = true
		linked <- err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return door(m.rank).Serve(ctx, config.Listener, adopt) })
	group.Go(func() error {
		// Nearest first, so that the ranks do not all queue at rank 0.
		for peer := m.rank - 1; peer >= 0; peer-- {
			conn, err := config.dial(ctx, door(peer), peer)
			if err != nil {
				return &collective.LinkError{Rank: m.rank, Peer: peer, Call: "start-up", Err: err}
			}
			adopt(conn, peer)
		}
		return nil
	})
	group.Go(func() error {
		for range m.Size() - 1 {
			select {
			case err := <-linked:
				if err != nil {
					return fmt.Errorf("rank %d cannot keep a socket for each of %d ranks: %w", m.rank, m.Size(), err)
				}
			case <-ctx.Done():
				mu.Lock()
				defer mu.Unlock()
				peer := 0
				for seen[peer] && peer < m.Size()-1 {
					peer++
				}
				return &collective.LinkError{Rank: m.rank, Peer: peer, Call: "start-up", Err: context.Cause(ctx)}
			}
		}
		cancel()
		return nil
	})
	if err := group.Wait(); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (m *Mesh) Name() string                  { return "tcp" }
func (m *Mesh) Rank() int                     { return m.rank }
func (m *Mesh) Size() int                     { return len(m.sockets) }
func (m *Mesh) Link(peer int) collective.Link { return m.sockets[peer] }

func (m *Mesh) Wait(from, to int, limit time.Duration) error {
	var read, write socket.Event
	if from != collective.NoPeer {
		read = socket.Event{Socket: m.sockets[from]}
	}
	if to != collective.NoPeer {
		write = socket.Event{Socket: m.sockets[to], Write: true}
	}
	return socket.Wait(read, write, limit)
}

func (m *Mesh) Close() error {
	var errs []error
	for peer, s := range m.sockets {
		if s != nil {
			errs = append(errs, s.Close())
			m.sockets[peer] = nil
		}
	}
	return errors.Join(errs...)
}
