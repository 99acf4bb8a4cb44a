// Package auth opens TCP connections on which both sides have proved a shared
// secret, by an HMAC-SHA256 challenge in each direction:
//
//	listener: magic, its nonce
//	dialler:  its nonce, its rank, HMAC("dial", door's name, all of the above)
//	listener: HMAC("listen", door's name, the same)
//
// The dialler proves itself first, so a stranger learns nothing to guess from.
// All three messages have a fixed length.
package auth

import (
	"cmp"
	"container/list"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	magic      = "ringopt\x01" // the last byte is the version of the wire format
	nonceBytes = 24
	greeting   = len(magic) + nonceBytes
	transcript = greeting + nonceBytes + 4

	handshakeTimeout = 10 * time.Second
	// Beyond this many unproved connections the oldest is dropped, so strangers
	// cannot use up the descriptors. A real rank that is dropped dials again.
	maxPending = 256
)

// ErrRefused means that the listener rejected the dialler's proof.
var ErrRefused = errors.New("it refused this job's secret; give every rank the same RINGOPT_TOKEN or --token-file, and check that no other job uses that address")

// A Door is one listener of one job.
type Door struct {
	Secret string
	Name   string // a proof for one door opens no other
}

func (d Door) proof(role string, said []byte) []byte {
	mac := hmac.New(sha256.New, []byte(d.Secret))
	fmt.Fprintf(mac, "%s\x00%s\x00%s", role, d.Name, said)
	return mac.Sum(nil)
}

// Serve accepts connections until ctx ends, and gives each one that proves the
// secret to admit, on a goroutine of its own, with the rank that it claims.
// Before it returns it closes the listener and waits for those goroutines.
func (d Door) Serve(ctx context.Context, listener net.Listener, admit func(conn *net.TCPConn, rank int)) error {
	var (
		group   sync.WaitGroup
		mu      sync.Mutex
		pending list.List
	)
	dropBeyond := func(keep int) (dropped bool) {
		mu.Lock()
		defer mu.Unlock()
		for ; pending.Len() > keep; dropped = true {
			pending.Remove(pending.Front()).(net.Conn).SetReadDeadline(time.Now())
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
			rank, err := d.challenge(conn)
			mu.Lock()
			pending.Remove(entry)
			mu.Unlock()
			if err != nil {
				conn.Close()
				return
			}
			conn.SetDeadline(time.Time{})
			admit(conn.(*net.TCPConn), rank)
		})
	}
}

// challenge is the listener's side. It answers a wrong proof with zeros.
func (d Door) challenge(conn io.ReadWriter) (rank int, err error) {
	said := make([]byte, transcript+sha256.Size)
	rand.Read(said[copy(said, magic):greeting])
	if _, err := conn.Write(said[:greeting]); err != nil {
		return 0, err
	}
	if _, err := io.ReadFull(conn, said[greeting:]); err != nil {
		return 0, err
	}
	if !hmac.Equal(said[transcript:], d.proof("dial", said[:transcript])) {
		_, err := conn.Write(make([]byte, sha256.Size))
		return 0, errors.Join(ErrRefused, err)
	}
	_, err = conn.Write(d.proof("listen", said[:transcript]))
	return int(binary.LittleEndian.Uint32(said[transcript-4:])), err
}

var errStranger = errors.New("what listens there is not this version of ringopt; check the address")

// respond is the dialler's side.
func (d Door) respond(conn io.ReadWriter, rank int) error {
	said := make([]byte, transcript)
	if _, err := io.ReadFull(conn, said[:len(magic)]); err != nil {
		return err
	}
	if string(said[:len(magic)]) != magic {
		return errStranger
	}
	if _, err := io.ReadFull(conn, said[len(magic):greeting]); err != nil {
		return err
	}
	rand.Read(said[greeting : transcript-4])
	binary.LittleEndian.PutUint32(said[transcript-4:], uint32(rank))
	if _, err := conn.Write(append(said[greeting:], d.proof("dial", said)...)); err != nil {
		return err
	}
	answer := make([]byte, sha256.Size)
	if _, err := io.ReadFull(conn, answer); err != nil {
		return err
	}
	if !hmac.Equal(answer, d.proof("listen", said)) {
		return ErrRefused
	}
	return nil
}

// Dial connects to the door at address. It tries again until ctx ends, unless
// the listener turns out to belong to another job or program.
func (d Door) Dial(ctx context.Context, address string, rank int) (*net.TCPConn, error) {
	var last error
	for pause := time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		conn, err := d.dialOnce(ctx, address, rank)
		switch {
		case err == nil:
			return conn, nil
		case errors.Is(err, ErrRefused) || errors.Is(err, errStranger) || errors.Is(err, syscall.EMFILE):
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

// headStart is how long an address is tried alone before the next one joins it.
const headStart = 100 * time.Millisecond

// Try makes one attempt at each address, the earlier ones first, and returns
// the first connection on which the door answers. Only the door can, so it does
// no harm if an address means another machine from here.
func (d Door) Try(ctx context.Context, addresses []string, rank int) (*net.TCPConn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		group  sync.WaitGroup
		winner atomic.Pointer[net.TCPConn]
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
	if group.Wait(); winner.Load() == nil {
		return nil, cmp.Or(errors.Join(errs...), errors.New("there is no address to try"))
	}
	return winner.Load(), nil
}

func (d Door) dialOnce(ctx context.Context, address string, rank int) (*net.TCPConn, error) {
	conn, err := (&net.Dialer{Timeout: handshakeTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// Only ctx limits the wait for a listener that has accepted: giving up on a
	// slow one could leave it holding a link that this side has abandoned.
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	if err = d.respond(conn, rank); !stop() && err == nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}
