package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/parquet-go/parquet-go/encoding/thrift"
)

var errShort = errors.New("a header is cut short")

// unmarshal decodes the Thrift struct that data starts with, and returns its
// length. It first checks every size, since the decoder allocates by them.
func unmarshal(data []byte, into any) (length int, err error) {
	defer contain(&err)
	w := walker{data: data}
	if w.skip(thriftStruct, 0); w.at > len(data) {
		return 0, errShort
	}
	return w.at, thrift.Unmarshal(new(thrift.CompactProtocol), data[:w.at], into)
}

// contain makes an error of a panic in a library that met damaged data.
func contain(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
}

// A walker steps over values of Thrift's compact protocol. After a fault it is
// beyond the end.
type walker struct {
	data []byte
	at   int
}

const (
	thriftTrue = iota + 1
	thriftFalse
	thriftByte
	thriftShort
	thriftInt
	thriftLong
	thriftDouble
	thriftBinary
	thriftList
	thriftSet
	thriftMap
	thriftStruct
)

func (w *walker) advance(n uint64) { w.at += int(min(n, uint64(len(w.data))+1)) }

func (w *walker) fail() { w.at = len(w.data) + 1 }

func (w *walker) byte() byte {
	if w.at++; w.at > len(w.data) {
		return 0
	}
	return w.data[w.at-1]
}

func (w *walker) number() uint64 {
	x, n := binary.Uvarint(w.data[min(w.at, len(w.data)):])
	if w.at += n; n <= 0 {
		w.fail()
	}
	return x
}

func (w *walker) skip(kind byte, depth int) {
	switch {
	case depth > 32 || kind == 0 || kind == thriftMap || kind > thriftStruct:
		w.fail()
	case kind <= thriftByte:
		w.advance(1)
	case kind <= thriftLong:
		w.number()
	case kind == thriftDouble:
		w.advance(8)
	case kind == thriftBinary:
		w.advance(w.number())
	case kind == thriftStruct:
		for field := w.byte(); field != 0; field = w.byte() {
			if field>>4 == 0 {
				w.number()
			}
			// A boolean field has its value in its type.
			if kind := field & 15; kind != thriftTrue && kind != thriftFalse {
				w.skip(kind, depth+1)
			}
		}
	default:
		head := w.byte()
		n := uint64(head >> 4)
		if n == 15 {
			n = w.number()
		}
		for ; n > 0 && w.at <= len(w.data); n-- {
			w.skip(head&15, depth+1)
		}
	}
}
