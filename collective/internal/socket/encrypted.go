package socket

import (
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/internal/auth"
)

// sealBytes is how much is encrypted at a time. It stays in the cache until it is sent.
const sealBytes = 128 << 10

// errNothingYet is temporary, so TLS keeps the part of a record that it has, and can be asked again.
const errNothingYet = unix.EAGAIN

// An encrypted is a socket's TLS connection.
type encrypted struct {
	tls     io.ReadWriter
	records records
	sealed  int // bytes that are in the unsent records, and have not been counted yet
}

// records carries TLS records without ever blocking. TLS cannot resume a write, so they are queued.
type records struct {
	fd    int
	queue []byte
	sent  int // of queue
}

func (r *records) Write(p []byte) (int, error) {
	r.queue = append(r.queue, p...)
	return len(p), nil
}

func (r *records) Read(p []byte) (int, error) {
	n, err := receiveFrom(r.fd, p)
	if n == 0 && err == nil {
		return 0, errNothingYet
	}
	return n, err
}

// write sends the start of data. It counts bytes only when all their records have left, so
// that the caller comes back until they have.
func (e *encrypted) write(data []byte) (int, error) {
	r := &e.records
	if e.sealed == 0 {
		n, err := e.tls.Write(data[:min(len(data), sealBytes)])
		if err != nil {
			return 0, explain(err)
		}
		e.sealed = n
	}
	n, err := result(send(r.fd, r.queue[r.sent:]))
	r.sent += n
	if err != nil || r.sent < len(r.queue) {
		return 0, err
	}
	n = e.sealed
	r.queue, r.sent, e.sealed = r.queue[:0], 0, 0
	return n, nil
}

// read decrypts records into p, while it has room and they are whole. An error that
// follows some bytes comes again on the next call.
func (e *encrypted) read(p []byte) (total int, _ error) {
	const fullRecord = 16 << 10
	for total < len(p) {
		n, err := e.tls.Read(p[total:])
		total += n
		if total == 0 && err != nil && err != errNothingYet {
			return 0, explain(err)
		}
		if err != nil || n < fullRecord {
			break
		}
	}
	return total, nil
}

func explain(err error) error {
	if auth.Changed(err) {
		return fmt.Errorf("%w (%v)", auth.ErrChanged, err)
	}
	return err
}
