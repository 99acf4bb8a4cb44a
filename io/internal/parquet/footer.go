package parquet

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/unpack"
)

// A footer has the fields of a file's metadata that we use, by their numbers in the
// format's Thrift definition. parquet-go's own structs require a value for every key,
// which the format does not, and decode much that we have no use for.
type footer struct {
	Schema    []format.SchemaElement `thrift:"2,required"`
	RowGroups []rowGroup             `thrift:"4,required"`
	KeyValues []keyValue             `thrift:"5,optional"`
}

type keyValue struct {
	Key   string `thrift:"1,required"`
	Value string `thrift:"2,optional"`
}

type rowGroup struct {
	Columns []columnChunk `thrift:"1,required"`
	NumRows int64         `thrift:"3,required"`
}

type columnChunk struct {
	// FilePath is set if the pages are in another file.
	FilePath string    `thrift:"1,optional"`
	MetaData chunkInfo `thrift:"3,optional"`
}

type chunkInfo struct {
	Type                 format.Type             `thrift:"1,required"`
	Codec                format.CompressionCodec `thrift:"4,required"`
	NumValues            int64                   `thrift:"5,required"`
	TotalCompressedSize  int64                   `thrift:"7,optional"`
	DataPageOffset       int64                   `thrift:"9,required"`
	DictionaryPageOffset int64                   `thrift:"11,optional"`
}

// start returns the offset of the chunk's first page.
func (c *chunkInfo) start() int64 {
	if c.DictionaryPageOffset > 0 && (c.DictionaryPageOffset < c.DataPageOffset || c.DataPageOffset == 0) {
		return c.DictionaryPageOffset
	}
	return c.DataPageOffset
}

func readFooter(r io.ReaderAt, size int64) (*footer, error) {
	// A file starts with the magic string. It ends with the footer, its length, and the magic string.
	const headBytes, tailBytes = 4, 8
	var tail [tailBytes]byte
	if _, err := r.ReadAt(tail[:], max(size-tailBytes, 0)); err != nil && err != io.EOF {
		return nil, err
	}
	footerBytes := int64(binary.LittleEndian.Uint32(tail[:]))
	if string(tail[4:]) != unpack.ParquetMagic || footerBytes > size-headBytes-tailBytes {
		return nil, errors.New("it is a truncated Parquet file, with no footer; copy it again, or wait until it is complete")
	}
	data := make([]byte, footerBytes)
	if _, err := r.ReadAt(data, size-tailBytes-footerBytes); err != nil {
		return nil, err
	}
	var f footer
	if _, err := unmarshal(data, &f); err != nil {
		return nil, damaged(err)
	}
	return &f, nil
}
