package dataset

import (
	"bytes"
	"cmp"
	"io"
	"os"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/parquet"
	"github.com/ringopt/ringopt/io/internal/text"
	"github.com/ringopt/ringopt/io/internal/unpack"
)

// remoteLooks is how many remote files are looked at together.
const remoteLooks = 16

// A remote is what a process needs to read a file that another has found at a URL.
type remote struct {
	Object storage.Object
	// LineBytes is about the length of a line. So much more is fetched to finish a block's last line.
	LineBytes int
}

// IsRemote reports whether the file is in a bucket or on a web server.
func (f File) IsRemote() bool { return f.Remote.Object.Name != "" }

// describeRemote is [Describe] for an object. What it reads stays cached for detection.
func describeRemote(o storage.Object) (File, error) {
	f := File{Name: o.Name, Remote: remote{Object: o}}
	if o.WholeOnly {
		return f, nil
	}
	head := make([]byte, min(o.Size, storage.HeadBytes))
	if _, err := o.ReadAt(head, 0); err != nil {
		return f, unreadable(o.Name, err)
	}
	if !unpack.IsPlain(head[:min(len(head), unpack.HeadBytes)]) {
		return f, nil
	}
	f.Seekable, f.Size = true, o.Size
	f.Sample = xxh3.HashString(string(head) + o.KnownVersion())
	f.Remote.LineBytes = len(head)/max(text.CountLines(head), 1) + 1
	format := guessFormat(head)
	if format == Parquet {
		_, _ = parquet.Open(o, o.Size) // detection takes files in turn, and will report any fault
	}
	if format == Parquet || format == Cache || o.Size < leastMeasuredBytes {
		return f, nil
	}
	var err error
	f.Remote.LineBytes, err = measureLines(o)
	if err != nil {
		return f, unreadable(o.Name, err)
	}
	return f, nil
}

// leastMeasuredBytes is the size of a text whose first lines cannot be trusted to be like the others.
const leastMeasuredBytes = 4 << 20

// measureLines estimates the length of a text's lines from a few places inside it. It fetches about a hundredth of it at most.
func measureLines(o storage.Object) (int, error) {
	const places = 3
	for k := range int64(places) {
		at := o.Size / (places + 1) * (k + 1)
		o.Prefetch(at, at+storage.HeadBytes)
	}
	var sum int
	for k := range int64(places) {
		length, err := measureLinesAt(o, o.Size/(places+1)*(k+1))
		if err != nil {
			return 0, err
		}
		sum += length
	}
	return sum / places, nil
}

// measureLinesAt reads more and more from an offset, until it has seen a few lines.
func measureLinesAt(o storage.Object, at int64) (int, error) {
	const enoughLines, growth = 8, 4
	mostBytes := int(min(o.Size/256, 1<<20))
	for size := storage.HeadBytes; ; size = min(growth*size, mostBytes) {
		sample := make([]byte, size)
		if _, err := o.ReadAt(sample, at); err != nil {
			return 0, err
		}
		lines := text.CountLines(sample)
		switch {
		case lines < enoughLines && size < mostBytes:
		case lines == 0:
			return growth * size, nil
		default:
			return size/lines + 1, nil
		}
	}
}

// openAt opens a seekable file for reading at any offset.
func (f File) openAt() (storage.File, error) {
	if f.IsRemote() {
		return f.Remote.Object, nil
	}
	return os.Open(f.Name)
}

// readLines is [text.ReadBlock] for this file.
func (f File) readLines(from io.ReaderAt, lo, hi int64, buffer *[]byte) ([]byte, error) {
	return text.ReadBlockBy(cmp.Or(f.Remote.LineBytes, text.FirstStep), from, f.Size, lo, hi, buffer)
}

// A tailedFile is a file whose last bytes are at hand.
type tailedFile struct {
	io.ReaderAt
	tail      []byte
	tailStart int64
}

func (f tailedFile) ReadAt(p []byte, offset int64) (int, error) {
	if offset < f.tailStart {
		return f.ReaderAt.ReadAt(p, offset)
	}
	return bytes.NewReader(f.tail).ReadAt(p, offset-f.tailStart)
}
