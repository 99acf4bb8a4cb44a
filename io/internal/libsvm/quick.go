package libsvm

import (
	"encoding/binary"
	"math"
	"math/bits"
	"unsafe"
)

// The quick path reads ordinary tokens eight bytes at a time, without bounds
// checks: it never passes a line break, and the text ends in a run of them.
// It leaves whatever is unusual, and so every error, to the careful path.

func load(text unsafe.Pointer, at int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(text, at))[:])
}

func byteAt(text unsafe.Pointer, at int) byte { return *(*byte)(unsafe.Add(text, at)) }

const zeros = 0x3030303030303030

// digitCount returns how many digits a word starts with, given word^zeros. A
// carry between bytes can only come from a byte that is no digit.
func digitCount(x uint64) int {
	return bits.TrailingZeros64(((x+0x7676767676767676)|x)&0x8080808080808080) >> 3
}

// digitValue returns the number in the first n digits of word^zeros, by adding
// neighbours in pairs, fours and eights.
func digitValue(x uint64, n int) uint64 {
	x <<= uint(64 - 8*n)
	x = (x * (10<<8 + 1) >> 8) & 0x00ff00ff00ff00ff
	x = (x * (100<<16 + 1) >> 16) & 0x0000ffff0000ffff
	return x * (10000<<32 + 1) >> 32
}

var (
	wholePowers = [16]uint64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8}
	// Every one of these is exact in a float64.
	powers = [32]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22}
)

// quickNumber reads a decimal number, and returns it with its end, or an end of
// -1 to decline. It takes those whose digits and power of ten are both exact in
// a float64, so that one multiplication or division rounds correctly.
func quickNumber(buffer []byte, at int) (float64, int) {
	text := unsafe.Pointer(unsafe.SliceData(buffer))
	var sign uint64
	if byteAt(text, at) == '-' {
		sign = 1
	}
	at += int(sign)
	x := load(text, at) ^ zeros
	digits := digitCount(x)
	mantissa, decimals := digitValue(x, digits), 0
	if at += digits; byteAt(text, at) == '.' {
		x = load(text, at+1) ^ zeros
		decimals = digitCount(x)
		mantissa = mantissa*wholePowers[decimals&15] + digitValue(x, decimals)
		if at += 1 + decimals; byteAt(text, at)-'0' <= 9 {
			x = load(text, at) ^ zeros
			more := digitCount(x)
			mantissa = mantissa*wholePowers[more&15] + digitValue(x, more)
			at, decimals = at+more, decimals+more
		}
	}
	if uint(digits+decimals-1) >= 19 || mantissa > 1<<53 {
		return 0, -1
	}
	value := float64(int64(mantissa))
	if byteAt(text, at)|0x20 == 'e' {
		direction := 1
		if c := byteAt(text, at+1); c == '-' {
			direction, at = -1, at+1
		} else if c == '+' {
			at++
		}
		x = load(text, at+1) ^ zeros
		n := digitCount(x)
		at, decimals = at+1+n, decimals-direction*int(digitValue(x, n))
		if n == 0 || decimals < -22 || decimals > 22 {
			return 0, -1
		}
		if decimals < 0 {
			value, decimals = value*powers[-decimals], 0
		}
	}
	return math.Float64frombits(math.Float64bits(value/powers[decimals&31]) | sign<<63), at
}

// quickEntries reads pairs from a position for as long as each follows one
// space, and returns where it stopped.
func (p *Parser) quickEntries(at int) int {
	buffer, text := p.text, unsafe.Pointer(unsafe.SliceData(p.text))
	indices, values, n, last := p.block.Indices, p.block.Values, p.entries, p.last
	for byteAt(text, at) == ' ' {
		x := load(text, at+1) ^ zeros
		digits := digitCount(x)
		if digits == 0 || byteAt(text, at+1+digits) != ':' {
			break
		}
		value, end := 1.0, at+3+digits
		if uint16(load(text, end-1)) != '1'|' '<<8 {
			if value, end = quickNumber(buffer, end-1); end < 0 {
				break
			}
		}
		if c := byteAt(text, end); c != ' ' && c != '\n' && c != '\r' {
			break
		}
		index := digitValue(x, digits)
		if index < last {
			p.sorted = false
		}
		indices[n], values[n] = index, value
		at, n, last = end, n+1, index+1
	}
	p.entries, p.last = n, last
	return at
}
