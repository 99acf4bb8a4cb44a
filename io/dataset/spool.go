package dataset

import (
	"errors"
	"io"
	"os"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/internal/text"
)

// spoolMemory is how much of a stream is kept in memory. The rest goes to a temporary file.
const spoolMemory = 16 << 20

// spoolRoom returns spoolMemory, or less under a limit on memory.
func spoolRoom() int64 {
	const spoolsPerLimit = 32
	if pages.Limited() {
		return min(spoolMemory, pages.Limit()/spoolsPerLimit)
	}
	return spoolMemory
}

// A spool records a stream as it is read, so that it can be read again from its
// start. One goroutine uses it at a time.
type spool struct {
	stream io.ReadCloser
	err    error // that ended the stream
	read   int64 // bytes of the stream

	// While recording is set, what is read is kept, in memory and then in overflow.
	recording bool
	memory    []byte
	overflow  *os.File
	// lost says why some of what was read is not kept.
	lost error
}

var errUnrecorded = errors.New("it can be read only once")

// readStream reads on in the stream, and records what it gets.
func (s *spool) readStream(p []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.stream.Read(p)
	if err != nil && err != text.ErrPaused {
		s.err = err
		s.stream.Close()
	}
	s.read += int64(n)
	if n > 0 && s.lost == nil {
		s.lost = s.record(p[:n])
	}
	return n, err
}

func (s *spool) record(p []byte) error {
	if !s.recording {
		return errUnrecorded
	}
	if s.overflow == nil && s.read <= spoolRoom() {
		s.memory = append(s.memory, p...)
		return nil
	}
	var err error
	if s.overflow == nil {
		s.overflow, err = createNameless()
		if err != nil {
			return err
		}
	}
	_, err = s.overflow.Write(p)
	if err != nil {
		s.overflow.Close()
	}
	return err
}

// A spoolReader reads a spool from its start: first what is recorded, and then the
// rest of the stream.
type spoolReader struct {
	spool  *spool
	offset int64
}

func (r *spoolReader) Read(p []byte) (n int, err error) {
	s := r.spool
	inMemory := int64(len(s.memory))
	switch {
	case r.offset < inMemory:
		n = copy(p, s.memory[r.offset:])
	case r.offset < s.read:
		length := min(int64(len(p)), s.read-r.offset)
		n, err = s.overflow.ReadAt(p[:length], r.offset-inMemory)
	default:
		n, err = s.readStream(p)
	}
	r.offset += int64(n)
	return n, err
}

// A lazyFile is opened when it is first read.
type lazyFile struct {
	file     File
	contents io.ReadCloser
}

func (l *lazyFile) Read(p []byte) (int, error) {
	if l.contents == nil {
		contents, err := l.file.openUnpacked()
		if err != nil {
			return 0, err
		}
		l.contents = contents
	}
	return l.contents.Read(p)
}

func (l *lazyFile) Close() error {
	if l.contents == nil {
		return nil
	}
	return l.contents.Close()
}

// createNameless returns a temporary file that has no name, and so goes with the process.
func createNameless() (*os.File, error) {
	file, err := os.CreateTemp(pages.Folder(), "ringopt")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}

// folderSetting names what picks the folder of [createNameless].
func folderSetting() string {
	if pages.Limited() {
		return option.Field("Options.SpillDir").String()
	}
	return "TMPDIR"
}
