package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A block is the lines that start in a range of offsets. So a file that is read at
// random, and the same text read as a stream, fall into the same blocks. A line ends in
// LF, CRLF or CR.

// MaxLineBytes limits the length of a line.
const MaxLineBytes = 256 << 20

var errLongLine = fmt.Errorf("a line is longer than the limit of %d MiB; check that the file is text with a row on each line",
	MaxLineBytes>>20)

// MaxQuotedBytes limits the length of a quoted field. A stream looks no further for a closing quote.
const MaxQuotedBytes = 64 << 20

// spareBytes are kept free behind a block, so that a parser can pad it without a copy.
const spareBytes = 64

// CountLines returns the number of line breaks in data.
func CountLines(data []byte) int {
	feeds := bytes.Count(data, []byte("\n"))
	loneReturns := bytes.Count(data, []byte("\r"))
	if loneReturns > 0 {
		loneReturns -= bytes.Count(data, []byte("\r\n"))
	}
	return feeds + loneReturns
}

// nextLineStart returns the first position after from at which a line starts, or -1
// if it takes more data to tell.
func nextLineStart(data []byte, from int) int {
	rest := data[from:]
	feed := bytes.IndexByte(rest, '\n')
	if feed < 0 {
		feed = len(rest)
	}
	// A CR just before that is part of a CRLF, or may turn out to be.
	carriageReturn := bytes.IndexByte(rest[:feed], '\r')
	switch {
	case carriageReturn >= 0 && carriageReturn < feed-1:
		return from + carriageReturn + 1
	case feed == len(rest):
		return -1
	}
	return from + feed + 1
}

// ErrPaused is what the reader of a [Stream] may return if it has nothing for now. It is then read again.
var ErrPaused = errors.New("the input has paused")

// A lineBuffer holds what has been read of r, and reads more on demand.
type lineBuffer struct {
	r     io.Reader
	data  []byte
	ended bool // r has
	// paused tells that r has paused, and that a line ends at or after the position searched.
	paused   bool
	searched int
	// firstStep is how much is read at first to finish a line.
	firstStep int
}

// FirstStep is how much is read at first to finish a line, where reading too much costs little.
const FirstStep = 4 << 10

// read appends n more bytes, or as many as are left. A pause ends it sooner, if there is a whole line.
func (b *lineBuffer) read(n int) error {
	b.data = slices.Grow(b.data, n+spareBytes)
	end := len(b.data) + n
	for len(b.data) < end {
		got, err := b.r.Read(b.data[len(b.data):end])
		b.data = b.data[:len(b.data)+got]
		if err == io.EOF {
			b.ended = true
			return nil
		}
		if err != nil && err != ErrPaused {
			return err
		}
		if err == ErrPaused {
			b.paused = bytes.IndexByte(b.data[b.searched:], '\n') >= 0
			if b.paused {
				return nil
			}
			b.searched = len(b.data)
		}
	}
	return nil
}

// finishLine reads on to the end of the line that has the byte at position last, and
// returns where the next line starts. After a pause it settles for an earlier line.
func (b *lineBuffer) finishLine(last int) (int, error) {
	from := last
	for step := b.firstStep; ; step = min(2*step, 16<<20) {
		if from < len(b.data) {
			next := nextLineStart(b.data, from)
			if next >= 0 {
				return next, nil
			}
			from = len(b.data) - 1 // which may be a CR
		}
		if b.ended {
			return len(b.data), nil
		}
		if b.paused {
			return bytes.LastIndexByte(b.data, '\n') + 1, nil
		}
		if len(b.data)-last > MaxLineBytes {
			return 0, errLongLine
		}
		if err := b.read(step + max(0, last-len(b.data))); err != nil {
			return 0, err
		}
	}
}

// ReadBlock returns the lines that start at offsets lo to hi-1, in a file of the given
// size. It uses and may enlarge *buffer.
func ReadBlock(file io.ReaderAt, size, lo, hi int64, buffer *[]byte) ([]byte, error) {
	return ReadBlockBy(FirstStep, file, size, lo, hi, buffer)
}

// ReadBlockBy is ReadBlock with another first step.
func ReadBlockBy(firstStep int, file io.ReaderAt, size, lo, hi int64, buffer *[]byte) ([]byte, error) {
	// The byte before lo shows whether a line starts at lo.
	from := max(lo-1, 0)
	last := int(min(hi, size) - 1 - from)
	b := lineBuffer{r: io.NewSectionReader(file, from, size-from), data: (*buffer)[:0], firstStep: firstStep}
	defer func() { *buffer = b.data }()
	if err := b.read(last + 2); err != nil {
		return nil, err
	}
	if len(b.data) <= last {
		return nil, errors.New("it became shorter while it was being read; wait until it is complete")
	}
	start := 0
	if lo > 0 {
		start = nextLineStart(b.data, 0)
		if start < 0 || start > last {
			return nil, nil
		}
	}
	end, err := b.finishLine(last)
	if err != nil {
		return nil, err
	}
	return b.data[start:end], nil
}

// A Stream reads blocks in order.
type Stream struct {
	// EndsInside, if set, reports whether lines end inside quotes, given whether
	// they start there. A block then goes on until they are closed.
	EndsInside func(lines []byte, inside bool) bool
	// Paused tells that the last block ended early, because the reader paused.
	Paused bool

	r      io.Reader
	ahead  []byte // read, and in no block yet
	offset int64  // of ahead
	ended  bool   // r has
}

// NewStream returns a stream over decoded text.
func NewStream(r io.Reader) *Stream { return &Stream{r: r} }

// Next returns the lines that start before offset hi and are in no earlier
// block, in buffer's memory if that has room. After the last it returns io.EOF.
func (s *Stream) Next(hi int64, buffer []byte) ([]byte, error) {
	if s.ended && len(s.ahead) == 0 {
		return nil, io.EOF
	}
	s.Paused = false
	if hi <= s.offset {
		return buffer[:0], nil
	}
	b := lineBuffer{r: s.r, data: append(buffer[:0], s.ahead...), ended: s.ended, firstStep: FirstStep}
	end, err := b.finishLine(int(hi - 1 - s.offset))
	if err == nil && s.EndsInside != nil {
		end, err = s.finishQuotes(&b, end)
	}
	if err != nil {
		return nil, err
	}
	s.ahead = append(s.ahead[:0], b.data[end:]...)
	s.offset += int64(end)
	s.ended = b.ended
	s.Paused = s.offset < hi && !b.ended
	return b.data[:end], nil
}

// finishQuotes adds lines to a block for as long as it ends inside quotes, and returns its new end.
func (s *Stream) finishQuotes(b *lineBuffer, end int) (int, error) {
	limit := end + MaxQuotedBytes
	inside := s.EndsInside(b.data[:end], false)
	for inside && end < limit && (end < len(b.data) || !b.ended) {
		b.paused, b.searched = false, end
		next, err := b.finishLine(end)
		if err != nil {
			return 0, err
		}
		inside = s.EndsInside(b.data[end:next], true)
		end = next
	}
	return end, nil
}
