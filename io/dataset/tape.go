package dataset

import (
	"errors"
	"io"
	"os"
)

// tapeMemory is how much of a stream is kept in memory, before a temporary file.
const tapeMemory = 16 << 20

// A tape records a stream, so that it can be read again from its start. One
// goroutine uses it at a time.
type tape struct {
	rest   io.Reader
	closer io.Closer
	err    error // that ended rest
	// recording keeps what is read, in head and then in spool.
	recording bool
	head      []byte
	spool     *os.File
	read      int64
	// lost says why some of what was read is not kept.
	lost error
}

var errUnrecorded = errors.New("it can be read only once")

// A tapeReader reads a tape from its start.
type tapeReader struct {
	*tape
	at int64
}

func (r *tapeReader) Read(p []byte) (n int, err error) {
	switch t := r.tape; {
	case r.at < int64(len(t.head)):
		n = copy(p, t.head[r.at:])
	case r.at < t.read:
		n, err = t.spool.ReadAt(p[:min(int64(len(p)), t.read-r.at)], r.at-int64(len(t.head)))
	case t.err != nil:
		err = t.err
	default:
		if n, err = t.rest.Read(p); err != nil {
			t.err = err
			t.closer.Close()
		}
		t.keep(p[:n])
	}
	r.at += int64(n)
	return n, err
}

func (t *tape) keep(p []byte) {
	switch t.read += int64(len(p)); {
	case t.lost != nil || len(p) == 0:
	case !t.recording:
		t.lost = errUnrecorded
	case t.read <= tapeMemory:
		t.head = append(t.head, p...)
	default:
		if t.spool == nil {
			t.spool, t.lost = temporary()
		}
		if t.lost == nil {
			if _, t.lost = t.spool.Write(p); t.lost != nil {
				t.spool.Close()
			}
		}
	}
}

// temporary returns a file that has no name, and so goes with the process.
func temporary() (*os.File, error) {
	file, err := os.CreateTemp("", "ringopt")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}
