// Package socket drives a connected TCP socket without blocking and without
// Go's network poller, whose wake-ups cost more than a short message does.
package socket

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/internal/auth"
)

const (
	// Frames up to smallBytes cross in one system call, by way of a buffer.
	smallBytes = 16 << 10
	// largeBytes bounds one system call, so that sending and receiving take turns.
	largeBytes = 512 << 10
)

// ErrClosed is the end of the peer's stream.
var ErrClosed = errors.New("the peer closed the connection")

// A Socket is a collective.Link.
type Socket struct {
	fd        int
	outgoing  []byte
	incoming  []byte
	unread    []byte     // of incoming
	encrypted *encrypted // is nil on a plain connection
}

// Adopt takes conn's descriptor, and closes conn.
func Adopt(conn *auth.Conn) (*Socket, error) {
	defer conn.Close()
	raw, err := conn.TCP.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &Socket{}
	var dupErr error
	err = raw.Control(func(fd uintptr) { s.fd, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err := errors.Join(err, dupErr); err != nil {
		return nil, err
	}
	e := &encrypted{records: records{fd: s.fd}}
	e.tls = conn.CarryBy(&e.records)
	if e.tls != nil {
		s.encrypted = e
	}
	return s, nil
}

// Close closes the descriptor.
func (s *Socket) Close() error { return unix.Close(s.fd) }

func (s *Socket) Write(head, body []byte) (int, error) {
	data := body[:min(len(body), largeBytes)]
	if len(head) > 0 {
		s.outgoing = append(append(s.outgoing[:0], head...), body[:min(len(body), smallBytes)]...)
		data = s.outgoing
	}
	if s.encrypted != nil {
		return s.encrypted.write(data)
	}
	return result(send(s.fd, data))
}

func (s *Socket) Read(p []byte) (int, error) {
	if len(s.unread) == 0 && len(p) >= smallBytes {
		return s.receive(p[:min(len(p), largeBytes)])
	}
	data, err := s.Peek(len(p))
	s.Discard(copy(p, data))
	return len(data), err
}

func (s *Socket) Peek(limit int) ([]byte, error) {
	if len(s.unread) == 0 {
		want := smallBytes + 64 // with room for a header
		if limit > want {
			want = largeBytes
		}
		if len(s.incoming) < want {
			s.incoming = make([]byte, want)
		}
		// Bytes beyond the limit would be copied twice, so take few of them.
		n, err := s.receive(s.incoming[:min(want, max(limit, smallBytes+64))])
		if err != nil {
			return nil, err
		}
		s.unread = s.incoming[:n]
	}
	return s.unread[:min(limit, len(s.unread))], nil
}

func (s *Socket) Discard(n int) { s.unread = s.unread[n:] }

func (s *Socket) receive(p []byte) (int, error) {
	if s.encrypted != nil {
		return s.encrypted.read(p)
	}
	return receiveFrom(s.fd, p)
}

func receiveFrom(fd int, p []byte) (int, error) {
	n, errno := receive(fd, p)
	if n == 0 && errno == 0 {
		return 0, ErrClosed
	}
	return result(n, errno)
}

func result(n int, errno unix.Errno) (int, error) {
	switch errno {
	case 0:
		return n, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	}
	return 0, errno
}

// An Event is something to wait for. The zero Event never happens.
type Event struct {
	Socket *Socket
	Write  bool // wait for room, not for bytes
}

// Wait sleeps until either event may have happened, or the time is up.
func Wait(a, b Event, limit time.Duration) error {
	fds := [2]unix.PollFd{{Fd: -1}, {Fd: -1}}
	for i, e := range [...]Event{a, b} {
		if e.Socket != nil {
			fds[i] = unix.PollFd{Fd: int32(e.Socket.fd), Events: unix.POLLIN}
			if e.Write {
				fds[i].Events = unix.POLLOUT
			}
		}
	}
	if err := poll(fds[:], limit); err != unix.EINTR {
		return err
	}
	return nil
}
