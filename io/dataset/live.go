package dataset

import (
	"bytes"
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/jsonl"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
	"github.com/ringopt/ringopt/io/internal/unpack"
)

// This file reads a pipe whose writer may wait for the answer to one line before it sends the next.

// settlingTime is how long a writer gets to show that more is coming, where that affects how its
// lines are read: at the start, since detection is surer with more rows, and at what may be the end.
const settlingTime = 100 * time.Millisecond

// A livePipe returns text.ErrPaused where a plain read would wait.
type livePipe struct {
	file *os.File
	// No pause is reported before settled, which the first byte sets.
	settled time.Time
	// patience is how long the next read waits. It grows while the pipe is silent, so an idle reader costs nothing.
	patience time.Duration
	// expectsNumbers tells that the model has a column of numbers, so a line of nothing but words is no row.
	expectsNumbers bool
}

func (p *livePipe) Read(buffer []byte) (int, error) {
	hasStarted := !p.settled.IsZero()
	if hasStarted && !p.await(max(p.patience, time.Until(p.settled))) {
		p.patience = min(2*p.patience+time.Millisecond, time.Minute)
		return 0, text.ErrPaused
	}
	n, err := p.file.Read(buffer)
	p.patience = 0
	if !hasStarted {
		p.settled = time.Now().Add(settlingTime)
	}
	return n, err
}

// await reports whether data or the end arrives within a time.
func (p *livePipe) await(limit time.Duration) bool {
	watched := []unix.PollFd{{Fd: int32(p.file.Fd()), Events: unix.POLLIN}}
	for {
		n, err := unix.Poll(watched, int(limit.Milliseconds()))
		if err != unix.EINTR {
			return n > 0 || err != nil // the read will report the error
		}
	}
}

func (p *livePipe) staysSilent() bool { return !p.await(settlingTime) }

// Close leaves the standard input open.
func (p *livePipe) Close() error {
	if p.file == os.Stdin {
		return nil
	}
	return p.file.Close()
}

// openToSpool is openUnpacked. But with Options.Live, a pipe of plain text reports its pauses.
func (s *Source) openToSpool(options *Options) (io.ReadCloser, error) {
	if !options.Live || s.Rereadable() || s.Name == Stdin && isRegular(os.Stdin) {
		return s.openUnpacked()
	}
	s.live = &livePipe{file: os.Stdin}
	s.live.expectsNumbers = options.Encoder != nil && options.Encoder.Names(table.NumberType) != nil
	if s.Name != Stdin {
		file, err := os.Open(s.Name)
		if err != nil {
			return nil, unreadable(s.String(), err)
		}
		s.live.file = file
	}
	contents, err := s.live.unpack()
	if err != nil {
		s.live.Close()
		return nil, unreadable(s.String(), err)
	}
	return struct {
		io.Reader
		io.Closer
	}{contents, s.live}, nil
}

func isRegular(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// unpack returns the pipe's contents. Only plain text has pauses, because no decoder could go on after one.
func (p *livePipe) unpack() (io.Reader, error) {
	var head bytes.Buffer
	guess, err := readUpTo(&head, p, unpack.HeadBytes)
	if err == io.EOF {
		return unpack.NewReader(&head)
	}
	if err != nil {
		return nil, err
	}
	if guess == "" {
		guess = guessFormat(head.Bytes())
	}
	if unpack.IsPlain(head.Bytes()) && guess != Parquet && guess != Cache {
		return io.MultiReader(&head, p), nil
	}
	return unpack.NewReader(io.MultiReader(&head, p.file))
}

// readUpTo reads until buffer has a size. It stops sooner if r pauses after lines that suggest a format, and returns that.
func readUpTo(buffer *bytes.Buffer, r io.Reader, size int64) (guessAtPause string, _ error) {
	for {
		_, err := io.CopyN(buffer, r, size-int64(buffer.Len()))
		if err != text.ErrPaused {
			return "", err
		}
		head := buffer.Bytes()
		guess := guessFormat(head[:bytes.LastIndexByte(head, '\n')+1])
		if guess != "" {
			return guess, nil
		}
	}
}

// hasFirstRow reports whether the first lines of a table reach a row, or a fault, so that detection need not wait.
func (s *Source) hasFirstRow(head []byte) bool {
	everyColumn := func(name string) (string, table.Kind) { return name, table.Auto }
	var sample table.Frame
	if s.Format == JSONL {
		err := jsonl.NewParser(everyColumn).Parse(head, &sample)
		return err != nil || len(sample.Names) > 0
	}
	layout, err := csv.Sniff(head, s.hints)
	if layout == nil {
		_, isFault := errors.AsType[*csv.LineError](err)
		return isFault
	}
	err = csv.NewParser(&layout.Dialect, &layout.Outline, everyColumn).Parse(head[layout.Start:], &sample)
	// Lines above which there is no header may be a title, and the header yet to come.
	isTooNarrow := len(layout.Names) == 1 && len(s.hints.Names) > 2 // beside the label, the model has several columns
	if !layout.Header && (isTooNarrow || s.live.expectsNumbers && hasOnlyWords(&sample)) {
		return false
	}
	syntax, ok := errors.AsType[*SyntaxError](err)
	return sample.Len() > 0 || ok && !syntax.Unclosed
}

func hasOnlyWords(f *table.Frame) bool {
	for _, cell := range f.Cells {
		class, _ := table.Classify(table.Normal(f.Spell(cell)), table.Either)
		if class != table.Word {
			return false
		}
	}
	return true
}

// isPaused reports whether the last block ended early, because a live pipe had no more lines.
func (s *Stream) isPaused() bool { return s.blocks != nil && s.blocks.Paused }
