package auth

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

// conversation returns a connection that reads from r and writes to w.
func conversation(r io.Reader, w io.Writer) *Conn {
	idle, _ := net.Pipe()
	return &Conn{Conn: &carrier{Conn: idle, stream: struct {
		io.Reader
		io.Writer
	}{r, w}}}
}

func TestOnlyTheSecretOpensTheDoor(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	door := Door{Secret: "secret", Name: "door"}
	address := listener.Addr().String()
	admitted := make(chan int, 9)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	served := make(chan error)
	go func() {
		served <- door.Serve(ctx, listener, func(conn *Conn, rank int) { admitted <- rank; conn.Close() })
	}()
	for range maxPending + 20 {
		silent, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		defer silent.Close()
	}
	for _, wrong := range []Door{{"guess", "door", Never}, {"secret", "another door", Never}, {"guess", "door", Always}} {
		if _, err := wrong.Dial(ctx, address, 1); !errors.Is(err, ErrRefused) {
			t.Errorf("%v got %v", wrong, err)
		}
	}
	conn, err := door.Dial(ctx, address, 5)
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	rank := <-admitted
	stop()
	if <-served != nil || rank != 5 || len(admitted) > 0 {
		t.Errorf("admitted rank %d and %d more", rank, len(admitted))
	}
}

// Somebody in the middle can make a TLS connection to each end, but a proof from one is no good on the other.
func TestProofsHoldForOneTLSConnection(t *testing.T) {
	door := Door{Secret: "secret", Name: "door"}
	dialler, toDialler := net.Pipe()
	listener, toListener := net.Pipe()
	errs := make(chan error, 2)
	go func() { errs <- door.respond(&Conn{Conn: dialler}, 1, true) }()
	go func() {
		_, err := door.challenge(&Conn{Conn: listener})
		errs <- err
	}()
	io.CopyN(toDialler, toListener, int64(greetingBytes))
	io.CopyN(toListener, toDialler, nonceBytes)
	front, back := &Conn{Conn: toDialler}, &Conn{Conn: toListener}
	_, frontErr := front.startTLS(tls.Server)
	_, backErr := back.startTLS(tls.Client)
	if err := errors.Join(frontErr, backErr); err != nil {
		t.Fatal(err)
	}
	io.CopyN(back, front, nonceBytes+rankBytes+sha256.Size)
	io.CopyN(front, back, sha256.Size)
	for range 2 {
		if err := <-errs; !errors.Is(err, ErrRefused) {
			t.Errorf("one end got %v", err)
		}
	}
}

// No recording passes, in either role, not even one of a true handshake.
func FuzzHandshake(f *testing.F) {
	door := Door{Secret: "secret", Name: "door"}
	for _, encrypt := range []bool{false, true} {
		near, far := net.Pipe()
		var heard [2]bytes.Buffer
		done := make(chan error)
		go func() { done <- door.respond(conversation(io.TeeReader(far, &heard[0]), far), 1, encrypt) }()
		if _, err := door.challenge(conversation(io.TeeReader(near, &heard[1]), near)); errors.Join(err, <-done) != nil {
			f.Fatal(err)
		}
		f.Add(heard[0].Bytes(), encrypt)
		f.Add(heard[1].Bytes(), encrypt)
	}
	f.Fuzz(func(t *testing.T, data []byte, encrypt bool) {
		_, err := door.challenge(conversation(bytes.NewReader(data), io.Discard))
		if err == nil || door.respond(conversation(bytes.NewReader(data), io.Discard), 1, encrypt) == nil {
			t.Fatal("a stranger got in")
		}
	})
}
