package dataset

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/cache"
	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
)

// A Layout is what [Detect] finds in a file. It travels between ranks.
type Layout struct {
	// Format is empty for a file with nothing in it. Only a Table has an outline.
	Format string
	Table  bool
	csv.Layout
	// Surveyed is the length of the text that was looked at.
	Surveyed int64
	// Multiline tells that a value there has a line break.
	Multiline bool
	// Piped tells that the file can be read only once, and Unseen that it is taken
	// to be like an earlier such one.
	Piped, Unseen bool

	// Of a binary file: the rows in each block, and their sum.
	Blocks []int32
	Rows   int64
	// Copied tells that it is read from a copy, which only this process has.
	Copied bool
	// Unreadable gives the type of each Parquet column that cannot be a feature.
	Unreadable map[string]string
	// Saved is what a cache was made with.
	Saved cache.Settings
}

// A Source is a file whose layout is known. The offsets of a binary one count its
// blocks, and the text of such a block only stands for it.
type Source struct {
	File
	Layout
	// These are in the process that detected it.
	tape  *tape
	copy  *os.File
	hints csv.Hints
	// onlySkips tells that nothing but a number of lines to skip calls it delimited.
	onlySkips bool
}

// Binary reports whether the file is Parquet or a cache.
func (s *Source) Binary() bool { return s.Format == Parquet || s.Format == Cache }

// Extent returns the offset at which a seekable file ends.
func (s *Source) Extent() int64 {
	if s.Binary() {
		return int64(len(s.Blocks))
	}
	return s.Size
}

// Step returns the length of a range of offsets that is to have about so many bytes.
func (s *Source) Step(bytes int64) int64 {
	if s.Binary() {
		return 1
	}
	return bytes
}

func ticket(buffer []byte, block int64) []byte {
	return binary.LittleEndian.AppendUint64(buffer[:0], uint64(block))
}

func blockOf(ticket []byte) int { return int(binary.LittleEndian.Uint64(ticket)) }

// CountLines returns the number of lines in a block. In a binary file a line is a row.
func (s *Source) CountLines(text []byte) int {
	if s.Binary() && len(text) > 0 {
		return int(s.Blocks[blockOf(text)])
	}
	return CountLines(text)
}

// CountBytes returns a block's share of the file's size.
func (s *Source) CountBytes(text []byte) int {
	if s.Binary() {
		return int(float64(s.Size) * float64(s.CountLines(text)) / float64(max(s.Rows, 1)))
	}
	return len(text)
}

// afterBlanks puts blank lines in the place of a title and a header, so that
// every row keeps its line.
func afterBlanks(lines int, text []byte) []byte {
	return slices.Insert(text, 0, bytes.Repeat([]byte{'\n'}, lines)...)
}

// ReadBlock is [File.ReadBlock] for the rows alone.
func (s *Source) ReadBlock(lo, hi int64, buffer *[]byte) (block []byte, err error) {
	if s.Binary() {
		return ticket(*buffer, lo), nil
	}
	if start := int64(s.Start); hi > start && start < s.Size {
		block, err = s.File.ReadBlock(max(lo, start), hi, buffer)
	}
	if lo == 0 && err == nil && s.StartLine > 0 {
		block = afterBlanks(s.StartLine, block)
	}
	return block, err
}

// reader returns the file's decoded bytes from their start.
func (s *Source) reader() (io.Reader, io.Closer, error) {
	switch {
	case s.tape == nil:
	case s.tape.lost == nil:
		return &tapeReader{tape: s.tape}, io.NopCloser(nil), nil
	case !s.Rereadable():
		return nil, nil, fmt.Errorf("%v must be read twice, and no copy could be kept (%w); save it to a file, or set TMPDIR to a folder with room", s.File, s.tape.lost)
	}
	return s.decode()
}

// Open is [File.Open] for the rows alone. No block ends inside quotes.
func (s *Source) Open() (*Stream, error) {
	if s.Binary() {
		return &Stream{last: s.Extent()}, nil
	}
	layout := &s.Layout
	if s.Unseen {
		var err error
		if layout, err = s.confirm(); err != nil {
			return nil, err
		}
	}
	decoded, closer, err := s.reader()
	if err != nil {
		return nil, err
	}
	stream := &Stream{name: s.String(), source: closer, blocks: text.NewStream(decoded), before: layout.StartLine}
	if layout.Start > 0 {
		if _, err := stream.blocks.Next(int64(layout.Start), nil); err != nil {
			stream.Close()
			return nil, unreadable(s.String(), err)
		}
	}
	if s.Format == CSV {
		stream.blocks.EndsInside = s.Dialect.EndsInside
	}
	return stream, nil
}

// confirm looks at a pipe that was taken on trust.
func (s *Source) confirm() (*Layout, error) {
	recording := s.tape.recording
	seen := Source{File: s.File, tape: s.tape, hints: s.hints}
	if err := seen.detect(s.Format, true); err != nil {
		return nil, err
	}
	s.tape.recording = recording
	sameNames := len(seen.Names) == len(s.Names) && (!seen.Header || slices.Equal(seen.Names, s.Names))
	if seen.Format != "" && (seen.Format != s.Format || s.Format == CSV && (!sameNames || seen.Separator != s.Separator)) {
		return nil, fmt.Errorf("%v is not laid out as the pipe before it; give all pipes the same format and columns, or save them to files", s.File)
	}
	return &seen.Layout, nil
}

// Record says whether a pipe keeps a copy of itself from now on, to be read again.
func (s *Source) Record(on bool) {
	if s.tape != nil {
		s.tape.recording = on && !s.Rereadable()
	}
}

// Describe returns what was detected, in words.
func (s *Source) Describe() string {
	parts := []string{map[string]string{"": "empty", LIBSVM: "LIBSVM text", CSV: "CSV", JSONL: "JSON Lines", Parquet: "Parquet", Cache: "ringopt cache"}[s.Format]}
	add := func(when bool, format string, args ...any) {
		if when {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	if s.Format == CSV {
		name, named := map[byte]string{',': "commas", ';': "semicolons", '\t': "tabs", ' ': "spaces", '|': "pipes"}[s.Separator]
		add(named, "separated by %s", name)
		add(!named, "separated by %q", s.Separator)
		add(slices.Contains(s.Marks, table.Comma), "decimal commas")
		add(s.Quoting == csv.Backslash, "quotes escaped by backslashes")
		add(s.Trailing, "a trailing separator")
		add(s.Title == 1, "1 line skipped above the table")
		add(s.Title > 1, "%d lines skipped above the table", s.Title)
		add(s.Header, "a header")
		add(!s.Header, "no header")
	}
	return strings.Join(parts, ", ")
}
