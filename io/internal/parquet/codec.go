package parquet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/ringopt/ringopt/internal/kernel"
)

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

var errPageSize = errors.New("a page has another size than it says")

// A codecError names a compression that is not supported. It is no sign of damage.
type codecError struct{ codec format.CompressionCodec }

func (e codecError) Error() string {
	return fmt.Sprintf("it is compressed with %v; write it with snappy, zstd, gzip, lz4 or brotli", e.codec)
}

// decompress returns the size bytes that data holds, in buffer's memory if that has room.
func decompress(codec format.CompressionCodec, data []byte, size int, buffer []byte) (out []byte, err error) {
	// Only brotli and zstd get beyond deflate's ratio of about a thousand.
	implausible := size > 1<<20 && size/1100 > len(data) && codec != format.Brotli && codec != format.Zstd
	if size < 0 || implausible {
		return nil, errPageSize
	}
	out = slices.Grow(buffer[:0], size)[:size]
	n := size
	switch {
	case codec == format.Uncompressed || size == 0:
		n = copy(out, data)
	case codec == format.Snappy:
		n, err = s2.DecodedLen(data)
		if n == size {
			err = decodeSnappy(out, data)
		}
	case codec == format.Gzip:
		var r *gzip.Reader
		r, err = gzip.NewReader(bytes.NewReader(data))
		if err == nil {
			n, err = readWhole(r, out)
		}
	case codec == format.Brotli:
		n, err = readWhole(brotli.NewReader(bytes.NewReader(data)), out)
	case codec == format.Zstd:
		var decoder *zstd.Decoder
		decoder, err = zstdDecoder()
		if err == nil {
			out, err = decoder.DecodeAll(data, out[:0])
			n = len(out)
		}
	case codec == format.Lz4:
		// Writers disagree on whether this codec has Hadoop's framing.
		framed := decodeHadoopLZ4(data, out)
		if !framed {
			n, err = lz4.UncompressBlock(data, out)
		}
	case codec == format.Lz4Raw:
		n, err = lz4.UncompressBlock(data, out)
	default:
		return nil, codecError{codec}
	}
	if err == nil && n != size {
		err = errPageSize
	}
	return out, err
}

// decodeSnappy fills out from a block that has its length. What the kernel refuses goes to the library, which says what is wrong.
func decodeSnappy(out, data []byte) error {
	_, lengthBytes := binary.Uvarint(data)
	if kernel.HasQuickSnappy() && lengthBytes > 0 && kernel.DecodeSnappy(out, data[lengthBytes:]) {
		return nil
	}
	_, err := s2.Decode(out, data)
	return err
}

// readWhole fills out, and reads on to the end of the stream, where its checksum is.
func readWhole(r io.Reader, out []byte) (int, error) {
	n, err := io.ReadFull(r, out)
	if err != nil {
		return n, err
	}
	more, err := io.CopyN(io.Discard, r, 1)
	if err == io.EOF {
		err = nil
	}
	return n + int(more), err
}

// decodeHadoopLZ4 fills out from data in Hadoop's framing, and reports whether data is like
// that. Each block has its unpacked size, and then pieces that each follow their packed size.
func decodeHadoopLZ4(data, out []byte) bool {
	cutSize := func() (int, bool) {
		if len(data) < 4 {
			return 0, false
		}
		size := binary.BigEndian.Uint32(data)
		data = data[4:]
		return int(size), true
	}
	for len(data) > 0 {
		size, ok := cutSize()
		if !ok || size > len(out) {
			return false
		}
		for size > 0 {
			packed, ok := cutSize()
			if !ok || packed > len(data) {
				return false
			}
			n, err := lz4.UncompressBlock(data[:packed], out[:size])
			if err != nil {
				return false
			}
			data, out = data[packed:], out[n:]
			size -= n
		}
	}
	return len(out) == 0
}
