// Package auth opens TCP connections on which both sides have proved a shared secret. Between
// hosts they are encrypted, and the proofs hold for that one TLS connection only.
package auth

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/option"
)

const (
	handshakeTimeout = 10 * time.Second
	// maxPending limits the connections that have not proved the secret yet. Beyond it the oldest
	// is dropped, so strangers cannot use up the file descriptors. A real rank that is dropped dials again.
	maxPending = 256
)

// StrongSecret is the length of a secret of 128 random bits, in base 64.
const StrongSecret = 22

// TokenOptions names, for a message, the ways in which a user can give a job its secret.
func TokenOptions() string {
	return option.Either("Config.Token or RINGOPT_TOKEN", "RINGOPT_TOKEN or --token-file")
}

// ErrRefused means that the listener rejected the dialler's proof.
var ErrRefused error = refusedError{}

// refusedError is a type because its words depend on [option.UseFlags], which is called after variables are set.
type refusedError struct{}

func (refusedError) Error() string {
	return "it refused this job's secret; give every rank the same " + TokenOptions() +
		", and check that no other job uses that address"
}

// A Door is one listener of one job, as both sides of a connection know it.
type Door struct {
	Secret     string
	Name       string     // is part of each proof, so a proof for one door opens no other
	Encryption Encryption // matters to the dialler only
}

// Serve accepts connections until ctx ends. For each one that proves the secret, it
// calls admit on a new goroutine, with the rank that the dialler claims to be.
// Before it returns it closes the listener and waits for those goroutines.
func (d Door) Serve(ctx context.Context, listener net.Listener, admit func(conn *Conn, rank int)) error {
	var (
		group   sync.WaitGroup
		mu      sync.Mutex
		pending list.List
	)
	// dropBeyond interrupts the oldest handshakes until only keep are pending.
	dropBeyond := func(keep int) (dropped bool) {
		mu.Lock()
		defer mu.Unlock()
		for pending.Len() > keep {
			oldest := pending.Remove(pending.Front()).(net.Conn)
			oldest.SetReadDeadline(time.Now())
			dropped = true
		}
		return dropped
	}
	defer group.Wait()
	defer dropBeyond(0)
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE) && dropBeyond(0):
			time.Sleep(10 * time.Millisecond)
			continue
		default:
			return err
		}
		conn.SetDeadline(time.Now().Add(handshakeTimeout))
		dropBeyond(maxPending - 1)
		mu.Lock()
		entry := pending.PushBack(conn)
		mu.Unlock()
		group.Go(func() {
			link := plain(conn.(*net.TCPConn))
			rank, err := d.challenge(link)
			mu.Lock()
			pending.Remove(entry)
			mu.Unlock()
			if err != nil {
				conn.Close()
				return
			}
			conn.SetDeadline(time.Time{})
			admit(link, rank)
		})
	}
}

// Dial connects to the door at address. It tries again until ctx ends, unless
// the listener turns out to belong to another job or program.
func (d Door) Dial(ctx context.Context, address string, rank int) (*Conn, error) {
	var last error
	for pause := time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		conn, err := d.dialOnce(ctx, address, rank)
		switch {
		case err == nil:
			return conn, nil
		case errors.Is(err, ErrRefused) || errors.Is(err, errStranger) || errors.Is(err, errTLS) || errors.Is(err, syscall.EMFILE):
			return nil, fmt.Errorf("cannot join %s: %w", address, err)
		case ctx.Err() == nil || last == nil:
			last = err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("cannot reach %s (%v): %w", address, last, context.Cause(ctx))
		case <-time.After(pause):
		}
	}
}

// headStart is how long [Door.Try] waits for one address before it also tries the next.
const headStart = 100 * time.Millisecond

// Try makes one attempt at each address, in order, and returns the first connection
// whose handshake succeeds. Only the right listener can complete the handshake, so it
// does no harm if an address leads to another machine when it is dialled from here.
func (d Door) Try(ctx context.Context, addresses []string, rank int) (*Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		group  sync.WaitGroup
		winner atomic.Pointer[Conn]
		errs   = make([]error, len(addresses))
	)
	for i, address := range addresses {
		over := make(chan struct{})
		group.Go(func() {
			defer close(over)
			conn, err := d.dialOnce(ctx, address, rank)
			switch {
			case err != nil:
				errs[i] = fmt.Errorf("%s: %w", address, err)
			case winner.CompareAndSwap(nil, conn):
				cancel()
			default:
				conn.Close()
			}
		})
		select {
		case <-over:
		case <-time.After(headStart):
		}
	}
	group.Wait()
	if winner.Load() == nil {
		return nil, cmp.Or(errors.Join(errs...), errors.New("there is no address to try"))
	}
	return winner.Load(), nil
}

func (d Door) dialOnce(ctx context.Context, address string, rank int) (*Conn, error) {
	conn, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// Only ctx limits the wait for a listener that has accepted: giving up on a
	// slow one could leave it holding a link that this side has abandoned.
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	link := plain(conn.(*net.TCPConn))
	err = d.respond(link, rank, d.Encryption.covers(link.TCP))
	closedByContext := !stop()
	if closedByContext && err == nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return link, nil
}
