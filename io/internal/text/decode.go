// Package text turns a file's bytes into blocks of whole lines: it undoes
// compression and UTF-16, and cuts at line breaks of any of the three kinds.
package text

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/unicode"
)

// HeadBytes is how much of a file's start tells what it is.
const HeadBytes = 512

// The first bytes of the binary formats, which pass as they are.
const (
	ParquetMagic = "PAR1"
	CacheMagic   = "\x89ringopt"
)

// A layer is an encoding that is recognised by its first bytes.
type layer struct {
	name    string
	matches func(head []byte) bool
	open    func(io.Reader) (io.Reader, error)
}

func prefix(magic string) func([]byte) bool {
	return func(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }
}

// utf16 matches a byte order mark, or else text that starts in ASCII.
func utf16(name string, order unicode.Endianness, mark string, high int) layer {
	matches := func(head []byte) bool {
		ascii := len(head) >= 8
		for i := 0; ascii && i < 8; i += 2 {
			ascii = head[i+high] == 0 && head[i+1-high] >= '\t' && head[i+1-high] < 0x7f
		}
		return ascii || prefix(mark)(head)
	}
	return layer{name, matches, func(r io.Reader) (io.Reader, error) {
		return unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(r), nil
	}}
}

func isZstd(head []byte) bool {
	skippable := len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18"
	return skippable || prefix("\x28\xb5\x2f\xfd")(head)
}

var layers = []layer{
	{"gzip", prefix("\x1f\x8b"), func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"zstd", isZstd, func(r io.Reader) (io.Reader, error) {
		// With one goroutine the decoder holds nothing that needs closing.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(false), zstd.WithDecoderMaxWindow(1<<31))
	}},
	{"bzip2", func(head []byte) bool { return prefix("BZh")(head) && len(head) > 3 && head[3]-'1' < 9 },
		func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	{"xz", prefix("\xfd7zXZ\x00"), func(r io.Reader) (io.Reader, error) { return xz.NewReader(r) }},
	utf16("UTF-16", unicode.LittleEndian, "\xff\xfe", 1),
	utf16("UTF-16", unicode.BigEndian, "\xfe\xff", 0),
}

func outermost(head []byte) *layer {
	for i := range layers {
		if layers[i].matches(head) {
			return &layers[i]
		}
	}
	return nil
}

// IsPlain reports whether a file that starts with head can be read from any
// offset as it is. Any other needs Decode.
func IsPlain(head []byte) bool { return outermost(head) == nil && checkText(head) == nil }

func checkText(head []byte) error {
	switch {
	case prefix(ParquetMagic)(head) || prefix(CacheMagic)(head):
	case prefix("PARE")(head) && bytes.IndexByte(head, 0) >= 0:
		return errors.New("it is an encrypted Parquet file; write it again without encryption")
	case prefix("PK\x03\x04")(head):
		return errors.New("it is a zip archive or a spreadsheet; unpack it, or save it as CSV")
	case len(head) > 262 && string(head[257:262]) == "ustar":
		return errors.New("it is a tar archive; unpack it, and name the folder")
	case bytes.IndexByte(head, 0) >= 0 && !isPadded(head):
		return errors.New("it is a binary file; give CSV, JSON Lines, Parquet or LIBSVM text, plain or compressed with gzip, zstd, bzip2 or xz")
	}
	return nil
}

// isPadded reports whether head is lines of text, the first of them clean, in which
// a fixed-width export may have padded some values with NULs.
func isPadded(head []byte) bool {
	first := bytes.IndexAny(head, "\r\n")
	return first > 0 && first < bytes.IndexByte(head, 0) && bytes.ContainsAny(head[:first], ",;\t|") &&
		!bytes.ContainsFunc(head, func(r rune) bool { return r > 0 && r < '\t' || r > '\r' && r < ' ' })
}

// Decode returns the text inside r.
func Decode(r io.Reader) (io.Reader, error) {
	const maxLayers = 4
	for range maxLayers {
		buffered := bufio.NewReaderSize(r, 64<<10)
		head, err := buffered.Peek(HeadBytes)
		if err != nil && err != io.EOF {
			return nil, err
		}
		layer := outermost(head)
		if layer == nil {
			return buffered, checkText(head)
		}
		inner, err := layer.open(buffered)
		if err != nil {
			return nil, damaged(layer.name, err)
		}
		r = &decoder{layer.name, inner}
	}
	return nil, fmt.Errorf("it is compressed %d times over or more; unpack it", maxLayers)
}

// A decoder explains its errors.
type decoder struct {
	name string
	io.Reader
}

func (d *decoder) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	if err != nil && err != io.EOF {
		err = damaged(d.name, err)
	}
	return n, err
}

func damaged(name string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || err == io.EOF {
		return fmt.Errorf("its %s data is truncated, or has other bytes after it; copy or compress the file again", name)
	}
	return fmt.Errorf("its %s data is damaged (%w); copy or compress the file again", name, err)
}
