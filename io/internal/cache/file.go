// Package cache reads and writes ringopt's binary form of a data set.
//
// A file has four parts:
//
//   - a head, with a magic string and the format's version;
//   - the blocks;
//   - a footer, with the index of the blocks and a description in JSON;
//   - a tail, with the footer's length and checksum, and the magic string again.
//
// Each block has its own checksum, may be compressed with zstd, and can be read alone.
// A block, like the footer, is a list of arrays. An array is a count and then
// little-endian items, padded to a multiple of eight bytes.
package cache

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/unpack"
)

// Version is the newest format version that this package reads.
const Version = readingVersion

const (
	headBytes     = 16
	tailBytes     = 24
	maxBlockBytes = 1<<31 - 1
)

// Settings are the options that a table's cache was made with. They apply whenever it is read.
type Settings struct {
	Columns  table.Columns
	LabelMap map[string]string
}

// A Description says what the blocks hold: frames if Table is set, and otherwise rows.
type Description struct {
	Table    bool
	Outline  table.Outline
	Settings Settings
}

// An indexEntry describes one block. It is stored as it lies in memory.
type indexEntry struct {
	Offset, Checksum uint64
	// Stored is the block's length in the file, and Size its length once decompressed.
	Stored, Size uint32
	Rows, _      uint32
}

func (e indexEntry) isCompressed() bool { return e.Size != e.Stored }

// A File is a cache's footer, which any number of goroutines may use.
type File struct {
	Description
	index  []indexEntry
	mapped []byte
}

func damaged(cause string) error {
	return fmt.Errorf("the cache is damaged (%s); copy it again, or make it anew with ringopt convert", cause)
}

var (
	errTruncated = errors.New("the cache is truncated; copy it again, or make it anew with ringopt convert")
	errMalformed = damaged("a block is malformed")
)

// Open reads the footer of a file.
func Open(r io.ReaderAt, size int64) (*File, error) {
	if size < headBytes+tailBytes {
		return nil, errTruncated
	}
	head, tail := make([]byte, headBytes), make([]byte, tailBytes)
	if _, err := r.ReadAt(head, 0); err != nil {
		return nil, err
	}
	if _, err := r.ReadAt(tail, size-tailBytes); err != nil {
		return nil, err
	}
	version := binary.LittleEndian.Uint64(head[8:])
	footerBytes := binary.LittleEndian.Uint64(tail)
	checksum := binary.LittleEndian.Uint64(tail[8:])
	switch {
	case version > Version:
		return nil, fmt.Errorf("it is a cache of format version %d, and this ringopt reads up to %d; "+
			"use a newer ringopt, or convert the data again", version, Version)
	case string(tail[16:]) != unpack.CacheMagic:
		return nil, errTruncated
	case version == 0 || footerBytes > uint64(size-headBytes-tailBytes):
		return nil, damaged("its index has no proper size")
	}
	footerStart := size - tailBytes - int64(footerBytes)
	footer := aligned(nil, int(footerBytes))
	if _, err := r.ReadAt(footer, footerStart); err != nil {
		return nil, err
	}
	if xxh3.Hash(footer) != checksum {
		return nil, damaged("the checksum of its index does not match")
	}
	return parseFooter(footer, uint64(footerStart))
}

// parseFooter also checks that all blocks lie before the offset blocksEnd.
func parseFooter(footer []byte, blocksEnd uint64) (*File, error) {
	arrays := &arrayReader{data: footer}
	f := &File{index: nextArray[indexEntry](arrays)}
	err := json.Unmarshal(nextArray[byte](arrays), &f.Description)
	if err != nil || arrays.failed || f.Table && len(f.Outline.Names) == 0 {
		return nil, damaged("its description cannot be read")
	}
	for _, e := range f.index {
		inside := e.Offset <= blocksEnd && uint64(e.Stored) <= blocksEnd-e.Offset
		if !inside || e.Offset%8 != 0 || max(e.Size, e.Rows) > maxBlockBytes {
			return nil, damaged("a block lies outside it")
		}
	}
	return f, nil
}

// Blocks returns the number of rows in each block.
func (f *File) Blocks() []int32 {
	var rows []int32
	for _, e := range f.index {
		rows = append(rows, int32(e.Rows))
	}
	return rows
}

// Span returns the bytes lo to hi-1 that hold a block.
func (f *File) Span(block int) (lo, hi int64) {
	e := f.index[block]
	return int64(e.Offset), int64(e.Offset) + int64(e.Stored)
}

// verify checks a block's stored bytes against its checksum.
func (f *File) verify(block int, stored []byte) error {
	if xxh3.Hash(stored) != f.index[block].Checksum {
		return damaged(fmt.Sprintf("the checksum of block %d does not match", block+1))
	}
	return nil
}

var sharedDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true), zstd.IgnoreChecksum(true))
})

// A Reader reads blocks, for one goroutine at a time. What it returns is valid
// until its next call.
type Reader struct {
	stored, plain []byte
	unpacker
}

// read returns a block's arrays.
func (r *Reader) read(f *File, source io.ReaderAt, block int) ([]byte, error) {
	e := f.index[block]
	r.stored = aligned(r.stored, int(e.Stored))
	if _, err := source.ReadAt(r.stored, int64(e.Offset)); err != nil {
		return nil, err
	}
	if err := f.verify(block, r.stored); err != nil {
		return nil, err
	}
	if !e.isCompressed() {
		return r.stored, nil
	}
	decoder, err := sharedDecoder()
	if err == nil {
		r.plain, err = decoder.DecodeAll(r.stored, aligned(r.plain, int(e.Size))[:0])
	}
	if err != nil {
		return nil, damaged(err.Error())
	}
	return r.plain, nil
}
