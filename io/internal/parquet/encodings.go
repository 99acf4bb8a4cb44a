package parquet

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"unsafe"

	"github.com/parquet-go/parquet-go/encoding/bytestreamsplit"
	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/internal/table"
)

var errFewValues = errors.New("a page has fewer values than it says")

// plainDictionary is an encoding that the format has deprecated, and that many files have.
const plainDictionary format.Encoding = 2

func isCoded(encoding format.Encoding) bool {
	return encoding == format.RLEDictionary || encoding == plainDictionary
}

// decode replaces v with the n values in data. dictionary is the column chunk's, and
// *codes is memory to work in.
func (v *values) decode(l *leaf, encoding format.Encoding, data []byte, n int, dictionary *values, codes *[]uint32) error {
	v.reset()
	switch {
	case n == 0:
		return nil
	case encoding == format.Plain:
		return v.addPlain(l, data, n)
	case encoding == format.RLE && l.stored == format.Boolean:
		runs, _, err := cutPrefixed(data)
		if err != nil {
			return err
		}
		return v.lookUp(&values{[]float64{table.Coded(0), table.Coded(1)}, booleans}, runs, 1, n, codes)
	case len(data) == 0:
		return errFewValues
	case isCoded(encoding):
		return v.lookUp(dictionary, data[1:], int(data[0]), n, codes)
	case encoding == format.ByteStreamSplit && l.width > 0:
		plain, err := new(bytestreamsplit.Encoding).DecodeFixedLenByteArray(nil, data, l.width)
		if err != nil {
			return err
		}
		return v.addPlain(l, plain, n)
	}
	return v.addDeltas(l, encoding, data, n)
}

// addPlain adds n values that are stored one after another.
func (v *values) addPlain(l *leaf, data []byte, n int) error {
	most := len(data) / max(l.width, 1)
	if l.stored == format.Boolean {
		most = 8 * len(data)
	}
	if n > most {
		return errFewValues
	}
	v.cells = slices.Grow(v.cells, n)
	if l.meaning == asText {
		v.words = slices.Grow(v.words, n)
	}
	for k := v.addFiniteDoubles(l, data, n); k < n; k++ {
		switch l.stored {
		case format.Double:
			v.addFloat(math.Float64frombits(binary.LittleEndian.Uint64(data[8*k:])))
		case format.Float:
			v.addFloat(float64(math.Float32frombits(binary.LittleEndian.Uint32(data[4*k:]))))
		case format.Int64:
			v.addInteger(l, int64(binary.LittleEndian.Uint64(data[8*k:])))
		case format.Int32:
			v.addInteger(l, int64(int32(binary.LittleEndian.Uint32(data[4*k:]))))
		case format.Int96:
			v.addInt96(data[k*int96Bytes:])
		case format.Boolean:
			bit := data[k/8] >> (k % 8) & 1
			v.cells = append(v.cells, table.Coded(int(bit)))
			v.words = booleans
		case format.FixedLenByteArray:
			v.addBytes(l, data[k*l.width:][:l.width])
		default:
			item, rest, err := cutPrefixed(data)
			if err != nil {
				return err
			}
			v.addBytes(l, item)
			data = rest
		}
	}
	return nil
}

// addFiniteDoubles is a quick start of addPlain, for the commonest type. It returns how many values it added.
func (v *values) addFiniteDoubles(l *leaf, data []byte, n int) int {
	isLittleEndian := binary.NativeEndian.Uint16([]byte{1, 0}) == 1
	if l.stored != format.Double || !isLittleEndian {
		return 0
	}
	cells := v.cells[len(v.cells):][:n]
	copy(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(cells))), 8*n), data)
	// If the sum is finite, so is every value.
	sum := kernel.Sum(cells)
	if sum-sum != 0 {
		n = slices.IndexFunc(cells, func(x float64) bool { return x-x != 0 })
	}
	if n < 0 {
		n = len(cells)
	}
	v.cells = v.cells[:len(v.cells)+n]
	return n
}

// cutPrefixed splits off an item that follows its length, of four bytes.
func cutPrefixed(data []byte) (item, rest []byte, err error) {
	if len(data) < 4 {
		return nil, nil, errFewValues
	}
	end := 4 + int(binary.LittleEndian.Uint32(data))
	if end > len(data) {
		return nil, nil, errFewValues
	}
	return data[4:end], data[end:], nil
}

// lookUp sets v to n values of a dictionary, whose codes of so many bits are in runs.
func (v *values) lookUp(dictionary *values, runs []byte, bitWidth, n int, codes *[]uint32) error {
	var err error
	*codes, err = readRuns(*codes, runs, bitWidth, n)
	if err != nil {
		return err
	}
	if int(slices.Max(*codes)) >= len(dictionary.cells) {
		return errNotInDictionary
	}
	v.words = dictionary.words
	v.cells = slices.Grow(v.cells, n)[:n]
	for k, code := range *codes {
		v.cells[k] = dictionary.cells[code]
	}
	return nil
}
