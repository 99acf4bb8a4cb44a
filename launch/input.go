package launch

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// An input is the launcher's standard input. A restarted rank 0 must get all of
// it or not start, since it could not tell the rest of a pipe from the whole.
type input struct {
	file    *os.File // may be nil
	regular bool
	stream  bool  // a pipe or a socket
	start   int64 // of a regular file
	used    bool  // some of a stream has been passed on
}

func newInput(file *os.File) *input {
	in := &input{file: file}
	if info, err := file.Stat(); err == nil {
		in.stream = info.Mode()&(os.ModeNamedPipe|os.ModeSocket) != 0
		if info.Mode().IsRegular() {
			in.start, err = file.Seek(0, io.SeekCurrent)
			in.regular, in.stream = err == nil, err != nil
		}
	}
	return in
}

// rewind prepares for another attempt, if that is possible.
func (in *input) rewind() bool {
	if in.regular {
		_, err := in.file.Seek(in.start, io.SeekStart)
		return err == nil
	}
	return !in.used
}

// forRank returns what a rank 0 on this machine reads, and what to call when it
// has ended. With watched, a stream passes through the launcher.
func (in *input) forRank(watched bool) (stdin *os.File, done func(), err error) {
	if !watched || !in.stream {
		return in.file, func() {}, nil
	}
	stdin, to, err := os.Pipe()
	if err != nil {
		return nil, nil, fmt.Errorf("cannot pass on the standard input: %w", err)
	}
	stop, err := in.pump(to)
	if err != nil {
		stdin.Close()
		return nil, nil, err
	}
	return stdin, func() { stop(); stdin.Close() }, nil
}

// pump copies the input to a pipe, which it closes, until stop is called. It
// leaves a terminal alone, since reading that would stop a background job.
func (in *input) pump(to *os.File) (stop func(), err error) {
	if in.file == nil || term.IsTerminal(int(in.file.Fd())) {
		return func() {}, to.Close()
	}
	bell, ring, err := os.Pipe()
	if err != nil {
		to.Close()
		return nil, fmt.Errorf("cannot pass on the standard input: %w", err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer to.Close()
		defer bell.Close()
		// A read cannot be interrupted, so it waits until it will not block.
		events := []unix.PollFd{{Fd: int32(in.file.Fd()), Events: unix.POLLIN}, {Fd: int32(bell.Fd()), Events: unix.POLLIN}}
		for buffer := make([]byte, 64<<10); ; {
			if _, err := unix.Poll(events, -1); err == unix.EINTR {
				continue
			} else if events[1].Revents != 0 {
				return
			}
			n, failed := in.file.Read(buffer)
			in.used = in.used || n > 0 && in.stream
			if _, err := to.Write(buffer[:n]); err != nil || failed != nil {
				return
			}
		}
	}()
	return func() {
		ring.Close()
		to.Close()
		<-done
	}, nil
}
