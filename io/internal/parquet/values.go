package parquet

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/big"
	"strconv"

	"github.com/ringopt/ringopt/io/internal/table"
)

// values are cells as a frame has them, except that their codes stand for these words.
type values struct {
	cells []float64
	words []string
}

// booleans are the words of a boolean column.
var booleans = []string{"false", "true"}

// reset keeps the memory of the cells. That of the words may be shared.
func (v *values) reset() { *v = values{cells: v.cells[:0]} }

func (v *values) addWord(text string) {
	v.cells = append(v.cells, table.Coded(len(v.words)))
	v.words = append(v.words, text)
}

// addFloat adds NaN as a missing value, and an infinity as a word.
func (v *values) addFloat(x float64) {
	switch {
	case x-x == 0: // it is finite
		v.cells = append(v.cells, x)
	case math.IsNaN(x):
		v.cells = append(v.cells, table.Empty())
	default:
		v.addWord(strconv.FormatFloat(x, 'g', -1, 64))
	}
}

const (
	// A whole number above this becomes a word, as it does in text, so that an identifier keeps its digits.
	largestWhole = 1e15 - 1
	// 10^22 is the largest power of ten that a float64 holds exactly.
	largestExactScale = 22
)

// addInteger adds a stored integer, which may be unsigned or be the digits of a decimal.
func (v *values) addInteger(l *leaf, x int64) {
	if l.meaning == asUnsigned && l.width == 4 {
		x = int64(uint32(x))
	}
	small := x >= -largestWhole && x <= largestWhole
	switch {
	case l.isTime():
		v.addTime(l, x)
	case l.meaning == asUnsigned && x < 0:
		v.addWord(strconv.FormatUint(uint64(x), 10))
	case small && l.scale == 0:
		v.cells = append(v.cells, float64(x))
	case small && l.scale > 0 && l.scale <= largestExactScale:
		v.cells = append(v.cells, float64(x)/math.Pow10(l.scale))
	default:
		v.addDigits(l, strconv.FormatInt(x, 10))
	}
}

// addDigits adds an integer or a decimal that is too long for addInteger's arithmetic.
func (v *values) addDigits(l *leaf, digits string) {
	if l.scale == 0 {
		v.addWord(digits)
		return
	}
	x, _ := strconv.ParseFloat(digits+"e"+strconv.Itoa(-l.scale), 64) // out of range, it is infinite
	v.addFloat(x)
}

// maxDecimalBytes holds more digits than the largest float64 has.
const maxDecimalBytes = 256

// addBytes adds a value that is stored as bytes. Text shares their memory.
func (v *values) addBytes(l *leaf, b []byte) {
	switch {
	case l.meaning == asText:
		v.addWord(table.View(b))
	case l.meaning == asFloat16:
		v.addFloat(fromFloat16(binary.LittleEndian.Uint16(b)))
	case l.meaning == asUUID && len(b) == 16:
		h := hex.EncodeToString(b)
		v.addWord(h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:])
	case len(b) == 0:
		v.cells = append(v.cells, table.Empty())
	case len(b) > maxDecimalBytes:
		v.addFloat(math.Inf(1)) // which the table refuses
	default:
		v.addDecimal(l, b)
	}
}

// addDecimal adds a decimal whose digits are a big-endian number in two's complement.
func (v *values) addDecimal(l *leaf, b []byte) {
	x, fits := int64(int8(b[0])), true
	for _, next := range b[1:] {
		fits = fits && x<<8>>8 == x
		x = x<<8 | int64(next)
	}
	if fits {
		v.addInteger(l, x)
		return
	}
	wide := new(big.Int).SetBytes(b)
	negative := b[0] >= 0x80
	if negative {
		wide.Sub(wide, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
	}
	v.addDigits(l, wide.String())
}

// fromFloat16 decodes an IEEE 754 number of half precision.
func fromFloat16(bits uint16) float64 {
	sign := 1 - 2*float64(bits>>15)
	exponent := int(bits >> 10 & 31)
	fraction := float64(bits & 1023)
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
