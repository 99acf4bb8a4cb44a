package dataset

import (
	"cmp"
	"io"
	"os"
	"strings"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/example"
	"github.com/ringopt/ringopt/io/internal/text"
	"github.com/ringopt/ringopt/io/internal/unpack"
)

// MaxBlockBytes is the longest range of offsets that one block should cover. Up to
// that, the block's text and its rows fit in the L2 cache together.
const MaxBlockBytes = 256 << 10

// A File is one source of rows.
type File struct {
	Name string
	// Seekable is set if any process can read any block. Any other file is a
	// stream, which one process reads from start to end.
	Seekable bool
	// Size and Sample, a hash of a few places, identify a seekable file's data.
	Size   int64
	Sample uint64
	// Partition is set by [Find].
	Partition Partition
	// Remote is set for a file in a bucket or on a web server. Its Name then has no password or query.
	Remote remote

	// stamp is zero unless this process has seen that the file is a regular one.
	stamp stamp
}

// String returns the name as a message should give it.
func (f File) String() string {
	if f.Name == Stdin {
		return "standard input"
	}
	return lent.Name(f.Name)
}

// Rereadable reports whether the file gives the same rows when opened again.
func (f File) Rereadable() bool {
	if f.IsRemote() || strings.HasPrefix(f.Name, ExamplePrefix) || lent.IsPath(f.Name) {
		return true
	}
	info, err := os.Stat(f.Name)
	return f.Name != Stdin && err == nil && info.Mode().IsRegular()
}

// ReadBlock returns the lines of a seekable file that start at offsets lo to
// hi-1. It uses and may enlarge *buffer.
func (f File) ReadBlock(lo, hi int64, buffer *[]byte) ([]byte, error) {
	file, err := f.openAt()
	if err != nil {
		return nil, unreadable(f.Name, err)
	}
	defer file.Close()
	block, err := f.readLines(file, lo, hi, buffer)
	if err := cmp.Or(f.checkUnchanged(), err); err != nil {
		return nil, unreadable(f.Name, err)
	}
	return block, nil
}

// Open starts to read any file as a stream.
func (f File) Open() (*Stream, error) {
	contents, err := f.openUnpacked()
	if err != nil {
		return nil, err
	}
	return &Stream{name: f.String(), file: contents, blocks: text.NewStream(contents)}, nil
}

// openUnpacked opens the file, and undoes its compression and UTF-16.
func (f File) openUnpacked() (io.ReadCloser, error) {
	raw, err := f.openRaw()
	if err != nil {
		return nil, unreadable(f.String(), err)
	}
	contents, err := unpack.NewReader(raw)
	if err != nil {
		raw.Close()
		return nil, unreadable(f.String(), err)
	}
	return struct {
		io.Reader
		io.Closer
	}{contents, raw}, nil
}

func (f File) openRaw() (io.ReadCloser, error) {
	if key, ok := strings.CutPrefix(f.Name, ExamplePrefix); ok {
		return io.NopCloser(strings.NewReader(example.Files[key])), nil
	}
	if f.IsRemote() {
		return f.Remote.Object.Open(), nil
	}
	if f.Name == Stdin {
		return checkedReader{io.NopCloser(os.Stdin), f.watch(os.Stdin)}, nil
	}
	file, err := os.Open(f.Name)
	if err != nil {
		return nil, err
	}
	return checkedReader{file, f.watch(file)}, nil
}

// A Stream reads a file's blocks in order.
type Stream struct {
	// These are for text.
	name   string
	file   io.Closer
	blocks *text.Stream
	// blankLines go before the first block, in place of a title and a header.
	blankLines int

	// A binary file gives only the numbers of its blocks, from nextBlock to endBlock-1.
	nextBlock, endBlock int64
}

// Next returns the lines that start before offset hi of the decoded text and
// are in no earlier block. It uses buffer's memory if that has room. After the
// last block it returns io.EOF.
func (s *Stream) Next(hi int64, buffer []byte) ([]byte, error) {
	if s.blocks == nil {
		if s.nextBlock >= s.endBlock {
			return nil, io.EOF
		}
		s.nextBlock++
		return encodeBlockNumber(buffer, s.nextBlock-1), nil
	}
	block, err := s.blocks.Next(hi, buffer)
	if err == io.EOF {
		return nil, err
	}
	if err != nil {
		return nil, unreadable(s.name, err)
	}
	if s.blankLines > 0 {
		block = prependBlankLines(block, s.blankLines)
		s.blankLines = 0
	}
	return block, nil
}

// Close releases the file.
func (s *Stream) Close() {
	if s.file != nil {
		s.file.Close()
	}
}

// CountLines returns the number of line breaks in a block.
func CountLines(block []byte) int { return text.CountLines(block) }
