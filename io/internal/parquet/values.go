package parquet

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/parquet-go/parquet-go/encoding/bytestreamsplit"
	"github.com/parquet-go/parquet-go/encoding/delta"
	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/table"
)

// values are cells as a frame has them, whose codes stand for these words.
type values struct {
	cells []float64
	words []string
}

var errFewValues = errors.New("a page has fewer values than it says")

func (v *values) word(text string) {
	v.cells, v.words = append(v.cells, table.Coded(len(v.words))), append(v.words, text)
}

func (v *values) float(x float64) {
	switch {
	case x-x == 0:
		v.cells = append(v.cells, x)
	case x != x:
		v.cells = append(v.cells, table.Empty())
	default:
		v.word(strconv.FormatFloat(x, 'g', -1, 64))
	}
}

// exactWhole is the largest number that text would give as a float64 too.
const exactWhole = 1e15 - 1

func (v *values) integer(l *leaf, x int64) {
	if l.form == asUnsigned && l.width == 4 {
		x = int64(uint32(x))
	}
	switch small := x >= -exactWhole && x <= exactWhole; {
	case l.form == asUnsigned && x < 0:
		v.word(strconv.FormatUint(uint64(x), 10))
	case small && l.scale == 0:
		v.cells = append(v.cells, float64(x))
	case small && l.scale > 0 && l.scale <= 22:
		v.cells = append(v.cells, float64(x)/math.Pow10(l.scale))
	default:
		v.decimal(l, strconv.FormatInt(x, 10))
	}
}

func (v *values) decimal(l *leaf, digits string) {
	if l.scale == 0 {
		v.word(digits)
		return
	}
	x, _ := strconv.ParseFloat(digits+"e"+strconv.Itoa(-l.scale), 64) // out of range, it is infinite
	v.float(x)
}

// bytes adds a value, and keeps a view of text.
func (v *values) bytes(l *leaf, b []byte) {
	switch {
	case l.form == asText:
		v.word(table.View(b))
	case l.form == asHalf:
		v.float(half(binary.LittleEndian.Uint16(b)))
	case l.form == asUUID && len(b) == 16:
		h := hex.EncodeToString(b)
		v.word(h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:])
	case len(b) == 0 || len(b) > 64:
		v.cells = append(v.cells, table.Empty())
	default:
		// A decimal's digits are a big-endian number in two's complement.
		x, fits := int64(int8(b[0])), true
		for _, c := range b[1:] {
			x, fits = x<<8|int64(c), fits && x<<8>>8 == x
		}
		if fits {
			v.integer(l, x)
			return
		}
		wide := new(big.Int).SetBytes(b)
		if b[0] >= 0x80 {
			wide.Sub(wide, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
		}
		v.decimal(l, wide.String())
	}
}

func half(bits uint16) float64 {
	sign, exponent, fraction := 1-2*float64(bits>>15), int(bits>>10&31), float64(bits&1023)
	switch {
	case exponent == 0:
		return sign * math.Ldexp(fraction, -24)
	case exponent < 31:
		return sign * math.Ldexp(1024+fraction, exponent-25)
	case fraction == 0:
		return math.Inf(int(sign))
	}
	return math.NaN()
}

func (v *values) plain(l *leaf, data []byte, n int) error {
	if l.stored == format.Boolean && len(data) < (n+7)/8 || l.stored != format.Boolean && len(data)/max(l.width, 1) < n {
		return errFewValues
	}
	v.cells = slices.Grow(v.cells, n)
	for k := range n {
		switch l.stored {
		case format.Double:
			v.float(math.Float64frombits(binary.LittleEndian.Uint64(data[8*k:])))
		case format.Float:
			v.float(float64(math.Float32frombits(binary.LittleEndian.Uint32(data[4*k:]))))
		case format.Int64:
			v.integer(l, int64(binary.LittleEndian.Uint64(data[8*k:])))
		case format.Int32:
			v.integer(l, int64(int32(binary.LittleEndian.Uint32(data[4*k:]))))
		case format.Boolean:
			v.cells, v.words = append(v.cells, table.Coded(int(data[k/8]>>(k%8)&1))), truths
		case format.FixedLenByteArray:
			v.bytes(l, data[k*l.width:][:l.width])
		default:
			item, rest, err := prefixed(data)
			if err != nil {
				return err
			}
			v.bytes(l, item)
			data = rest
		}
	}
	return nil
}

var truths = []string{"false", "true"}

// prefixed splits off what a length of four bytes announces.
func prefixed(data []byte) (item, rest []byte, err error) {
	if len(data) < 4 || int(binary.LittleEndian.Uint32(data)) > len(data)-4 {
		return nil, nil, errFewValues
	}
	n := 4 + int(binary.LittleEndian.Uint32(data))
	return data[4:n], data[n:], nil
}

// olderDictionary is PLAIN_DICTIONARY, which the format has deprecated and many
// files have.
const olderDictionary format.Encoding = 2

// decode replaces v with n values. dictionary is the column chunk's.
func (v *values) decode(l *leaf, encoding format.Encoding, data []byte, n int, dictionary *values, scratch *[]uint32) (err error) {
	*v = values{cells: v.cells[:0]}
	switch {
	case n == 0:
		return nil
	case encoding == format.Plain:
		return v.plain(l, data, n)
	case encoding == format.RLE && l.stored == format.Boolean:
		dictionary = &values{[]float64{table.Coded(0), table.Coded(1)}, truths}
		if data, _, err = prefixed(data); err == nil {
			*scratch, err = runs((*scratch)[:0], data, 1, n)
		}
	case len(data) == 0:
		return errFewValues
	case encoding == format.RLEDictionary || encoding == olderDictionary:
		*scratch, err = runs((*scratch)[:0], data[1:], int(data[0]), n)
	case encoding == format.ByteStreamSplit && l.width > 0:
		if data, err = new(bytestreamsplit.Encoding).DecodeFixedLenByteArray(nil, data, l.width); err != nil {
			return err
		}
		return v.plain(l, data, n)
	default:
		return v.deltas(l, encoding, data, n)
	}
	if err != nil || int(slices.Max(*scratch)) >= len(dictionary.cells) {
		return cmp.Or(err, errors.New("a value is not in its dictionary"))
	}
	v.cells, v.words = slices.Grow(v.cells, n)[:n], dictionary.words
	for k, code := range *scratch {
		v.cells[k] = dictionary.cells[code]
	}
	return nil
}

func (v *values) deltas(l *leaf, encoding format.Encoding, data []byte, n int) error {
	// The decoders allocate by the count, which follows two sizes.
	w := walker{data: data}
	if _, _, count := w.number(), w.number(), w.number(); count != uint64(n) {
		return fmt.Errorf("a page in the encoding %v has %d values, not %d", encoding, count, n)
	}
	switch bytes := l.stored == format.ByteArray || l.stored == format.FixedLenByteArray; {
	case encoding == format.DeltaBinaryPacked && l.stored == format.Int32:
		numbers, err := new(delta.BinaryPackedEncoding).DecodeInt32(nil, data)
		for _, x := range numbers {
			v.integer(l, int64(x))
		}
		return err
	case encoding == format.DeltaBinaryPacked && l.stored == format.Int64:
		numbers, err := new(delta.BinaryPackedEncoding).DecodeInt64(nil, data)
		for _, x := range numbers {
			v.integer(l, x)
		}
		return err
	case bytes && (encoding == format.DeltaByteArray || encoding == format.DeltaLengthByteArray):
		decode := new(delta.ByteArrayEncoding).DecodeByteArray
		if encoding == format.DeltaLengthByteArray {
			decode = new(delta.LengthByteArrayEncoding).DecodeByteArray
		}
		text, offsets, err := decode(nil, data, nil)
		for k := 1; k < len(offsets) && err == nil; k++ {
			v.bytes(l, text[offsets[k-1]:offsets[k]])
		}
		return err
	}
	return fmt.Errorf("a page of %v has the encoding %v", l.stored, encoding)
}

// runs appends n numbers of so many bits, from runs that either repeat one number
// or pack groups of eight.
func runs(out []uint32, data []byte, width, n int) ([]uint32, error) {
	if width > 32 {
		return out, errFewValues
	}
	for end := len(out) + n; len(out) < end; {
		head, size := binary.Uvarint(data)
		count := int(min(head>>1, math.MaxInt32))
		if size <= 0 {
			return out, errFewValues
		}
		data = data[size:]
		length, wanted := (width+7)/8, min(count, end-len(out))
		if head&1 == 1 {
			wanted = min(8*count, end-len(out))
			length = (wanted*width + 7) / 8
		}
		if length > len(data) {
			return out, errFewValues
		}
		var window [8]byte
		out = slices.Grow(out, wanted)
		for k, step := 0, int(head&1)*width; k < wanted; k++ {
			from := data[k*step/8:]
			if len(from) < 8 {
				copy(window[:], from)
				from = window[:]
			}
			out = append(out, uint32(binary.LittleEndian.Uint64(from)>>(k*step%8)&(1<<width-1)))
		}
		data = data[length:]
	}
	return out, nil
}
