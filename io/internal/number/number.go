// Package number reads ordinary decimal numbers quickly, and to the same bits as
// strconv.ParseFloat.
package number

import (
	"encoding/binary"
	"math"
	"math/big"
	"math/bits"
	"sync"
	"unsafe"
)

// Padding must follow the text that Quick reads.
const Padding = "\n\n\n\n\n\n\n\n\n\n\n\n\n\n\n\n"

// run returns the value and the length of the up to eight digits at a position.
func run(text unsafe.Pointer, at int) (value uint64, n int) {
	x := binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(text, at))[:]) ^ 0x3030303030303030
	n = bits.TrailingZeros64((x+0x7676767676767676|x)&0x8080808080808080) >> 3
	x <<= uint(64 - 8*n)
	x = (x*10 + x>>8) & 0x00ff00ff00ff00ff
	x = (x*100 + x>>16) & 0x0000ffff0000ffff
	return uint64(uint32(x*10000 + x>>32)), n
}

var (
	shifts = [16]uint64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8}
	least  = [16]uint64{0, 0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14}
	// Below room[n], n more digits still fit in 64 bits.
	room  = [16]uint64{1e19, 1e18, 1e17, 1e16, 1e15, 1e14, 1e13, 1e12, 1e11}
	exact = [16]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14}
)

// Quick reads the number at a position, and returns it with its end, or with an
// end of -1 to decline. It declines what a float64 would not give back as a code:
// leading zeros, and more than 15 digits before the decimal mark.
func Quick(buffer []byte, at int, mark byte) (float64, int) {
	text := unsafe.Pointer(unsafe.SliceData(buffer))
	peek := func(at int) byte { return *(*byte)(unsafe.Add(text, at)) }
	var sign uint64
	if peek(at) == '-' {
		sign = 1
	}
	at += int(sign)
	digits, n := uint64(peek(at)-'0'), 1
	if digits > 9 {
		return 0, -1
	}
	if peek(at+1) != mark {
		if digits, n = run(text, at); n == 8 {
			more, extra := run(text, at+8)
			digits, n = digits*shifts[extra&15]+more, 8+extra
		}
		// Comparing the value, and not the first digit, spares a branch on zeros.
		if n > 15 || digits < least[n&15] {
			return 0, -1
		}
	}
	decimals := 0
	if at += n; peek(at) != mark && peek(at)|0x20 != 'e' {
		return math.Float64frombits(math.Float64bits(float64(int64(digits))) | sign<<63), at
	} else if peek(at) == mark {
		for at++; ; {
			more, n := run(text, at)
			if digits >= room[n&15] {
				return 0, -1
			}
			if digits, at, decimals = digits*shifts[n&15]+more, at+n, decimals+n; n < 8 {
				break
			}
		}
	}
	if peek(at)|0x20 == 'e' {
		direction := -1
		if c := peek(at + 1); c == '-' {
			direction, at = 1, at+1
		} else if c == '+' {
			at++
		}
		exponent, n := run(text, at+1)
		if n == 0 || n == 8 {
			return 0, -1
		}
		at, decimals = at+1+n, decimals+direction*int(exponent)
	}
	// Both operands are exact, so the quotient is rounded once.
	if uint(decimals) < 15 && digits <= 1<<53 {
		return math.Float64frombits(math.Float64bits(float64(int64(digits))/exact[decimals&15]) | sign<<63), at
	}
	if value, ok := scale(digits, -decimals); ok {
		return math.Float64frombits(value | sign<<63), at
	}
	return 0, -1
}

// A power of ten is at least top * 2^exponent, and below (top+1) * 2^exponent.
type power struct {
	top      uint64
	exponent int
}

const widest = 80

var powers = sync.OnceValue(func() *[2*widest + 1]power {
	const fraction = 512 // bits, which leave every quotient far more than 64
	table := new([2*widest + 1]power)
	one, ten := new(big.Int).Lsh(big.NewInt(1), fraction), big.NewInt(1)
	for q := range widest + 1 {
		for at, x := range map[int]*big.Int{widest + q: new(big.Int).Mul(one, ten), widest - q: new(big.Int).Quo(one, ten)} {
			extra := x.BitLen() - 64
			table[at] = power{x.Rsh(x, uint(extra)).Uint64(), extra - fraction}
		}
		ten.Mul(ten, big.NewInt(10))
	}
	return table
})

// scale returns the bits of digits * 10^q, by Eisel and Lemire's method with one
// multiplication. It declines a product too near halfway between two floats.
func scale(digits uint64, q int) (uint64, bool) {
	if digits == 0 || q < -widest || q > widest {
		return 0, digits == 0
	}
	p, lead := powers()[widest+q], bits.LeadingZeros64(digits)
	high, _ := bits.Mul64(digits<<lead, p.top)
	short := bits.LeadingZeros64(high)
	high <<= short
	// The true product is less than 4 above high, whose low 11 bits are dropped.
	if rest := high & 0x7ff; rest > 0x400-4 && rest <= 0x400 {
		return 0, false
	}
	// The mantissa's own top bit, or a carry from rounding, adds to the exponent.
	return uint64(p.exponent+64-lead-short+11+52+1022)<<52 + high>>11 + high>>10&1, true
}
