package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A block is the lines that start in a range of offsets. A file read at random
// and the same text read as a stream fall into the same blocks.

// MaxLineBytes limits the length of a line.
const MaxLineBytes = 256 << 20

var errLongLine = fmt.Errorf("a line is longer than the limit of %d MiB; check that the file is text with a row on each line", MaxLineBytes>>20)

// maxQuotedBytes is how far a stream looks for a closing quote.
const maxQuotedBytes = 64 << 20

// spare is kept free behind a block, so that a parser's padding needs no copy.
const spare = 64

// lineStart returns the first position after from at which a line starts, or -1
// if text does not tell yet.
func lineStart(text []byte, from int) int {
	end := bytes.IndexByte(text[from:], '\n')
	if end < 0 {
		end = len(text) - from
	}
	switch cr := bytes.IndexByte(text[from:from+end], '\r'); {
	case cr >= 0 && cr < end-1:
		return from + cr + 1
	case from+end == len(text):
		return -1
	}
	return from + end + 1
}

// extend appends up to n bytes of r to text, and reports whether r has ended.
func extend(text []byte, r io.Reader, n int) ([]byte, bool, error) {
	text = slices.Grow(text, n+spare)
	for end := len(text) + n; len(text) < end; {
		got, err := r.Read(text[len(text):end])
		if text = text[:len(text)+got]; err == io.EOF {
			return text, true, nil
		} else if err != nil {
			return text, false, err
		}
	}
	return text, false, nil
}

// finishLine reads on until text holds the end of the line that has the byte at
// position last, and returns where the next line starts.
func finishLine(text []byte, r io.Reader, last int, ended bool) (_ []byte, next int, _ bool, err error) {
	for from, step := last, 4<<10; ; step = min(2*step, 16<<20) {
		if from < len(text) {
			if next = lineStart(text, from); next >= 0 {
				return text, next, ended, nil
			}
			from = len(text) - 1
		}
		if ended {
			return text, len(text), true, nil
		}
		if len(text)-last > MaxLineBytes {
			return text, 0, false, errLongLine
		}
		if text, ended, err = extend(text, r, step+max(0, last-len(text))); err != nil {
			return text, 0, false, err
		}
	}
}

// ReadBlock returns the block lo:hi of a file of the given size. It uses and
// may enlarge *buffer.
func ReadBlock(file io.ReaderAt, size, lo, hi int64, buffer *[]byte) ([]byte, error) {
	from := max(lo-1, 0)
	r, last := io.NewSectionReader(file, from, size-from), int(min(hi, size)-1-from)
	text, ended, err := extend((*buffer)[:0], r, last+2)
	*buffer = text
	if err == nil && len(text) <= last {
		err = errors.New("it became shorter while it was being read; wait until it is complete")
	}
	if err != nil {
		return nil, err
	}
	start := 0
	if lo > 0 {
		if start = lineStart(text, 0); start < 0 || start > last {
			return nil, nil
		}
	}
	text, end, _, err := finishLine(text, r, last, ended)
	if *buffer = text; err != nil {
		return nil, err
	}
	return text[start:end], nil
}

// A Stream reads blocks in order.
type Stream struct {
	// EndsInside, if set, tells whether lines end inside quotes, given whether
	// they start there. A block then goes on until they are closed.
	EndsInside func(lines []byte, inside bool) bool

	r      io.Reader
	ahead  []byte // read, and in no block yet
	offset int64  // of ahead
	ended  bool
}

// NewStream returns a stream over decoded text.
func NewStream(r io.Reader) *Stream { return &Stream{r: r} }

// Next returns the lines that start before offset hi and are in no earlier
// block, in buffer's memory if that has room. After the last it returns io.EOF.
func (s *Stream) Next(hi int64, buffer []byte) (text []byte, err error) {
	if s.ended && len(s.ahead) == 0 {
		return nil, io.EOF
	}
	if hi <= s.offset {
		return buffer[:0], nil
	}
	var end int
	if text, end, s.ended, err = finishLine(append(buffer[:0], s.ahead...), s.r, int(hi-1-s.offset), s.ended); err != nil {
		return nil, err
	}
	for from, limit := 0, end+maxQuotedBytes; s.EndsInside != nil && end < limit && s.EndsInside(text[from:end], from > 0) && (end < len(text) || !s.ended); {
		from = end
		if text, end, s.ended, err = finishLine(text, s.r, end, s.ended); err != nil {
			return nil, err
		}
	}
	s.ahead, s.offset = append(s.ahead[:0], text[end:]...), s.offset+int64(end)
	return text[:end], nil
}
