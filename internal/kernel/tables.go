package kernel

import (
	"encoding/binary"
	"math"
	"unsafe"
)

// tableSet has the kernels that load tables.
type tableSet struct {
	translatePacked func(out []uint16, stride, n int, packed []byte, bit, width int, table []uint32) uint32
	gatherCoded     func(ends []int64, indices []uint32, values []float64, at int, blocks []CodedBlock, picks []Pick) int
	addWithin       func(x []float64, stride, n int, low, high, sum float64) (added int, zeros int64, total float64)
	// snappyElements is nil where there is no quick way through the usual elements.
	snappyElements func(dst, src []byte, written, read int) (int, int)
}

var portableTables = tableSet{translatePacked: translatePackedGo, gatherCoded: gatherCodedGo, addWithin: addWithinGo}

// MaxPackedWidth is the most bits that [TranslatePacked] takes for a code. Eight bytes then hold four codes,
// wherever in its byte the first one starts.
const MaxPackedWidth = 14

// TranslatePacked reads n codes of width bits each, from a bit of packed on, with the lowest bits first. It writes
// the low half of each one's item in table to every stride'th item of out, and returns the union of those items' bits.
// n must be a multiple of 4, and packed must go on for eight bytes from where the last four codes start.
func TranslatePacked(out []uint16, stride, n int, packed []byte, bit, width int, table []uint32) uint32 {
	if n == 0 {
		return 0
	}
	need(n > 0 && n%4 == 0 && stride > 0 && (n-1)*stride < len(out))
	need(uint(width) <= MaxPackedWidth && 1<<width <= len(table) && bit >= 0 && (bit+(n-4)*width)/8+8 <= len(packed))
	return active.tables.translatePacked(out, stride, n, packed, bit, width, table)
}

func translatePackedGo(out []uint16, stride, n int, packed []byte, bit, width int, table []uint32) (union uint32) {
	shift, mask := uint(width)&63, uint64(1)<<width-1
	for at := 0; at < n*stride; at, bit = at+4*stride, bit+4*width {
		x := binary.LittleEndian.Uint64(packed[bit>>3:]) >> (bit & 7)
		a, b, c, d := table[x&mask], table[x>>shift&mask], table[x>>shift>>shift&mask], table[x>>shift>>shift>>shift&mask]
		out[at], out[at+stride], out[at+2*stride], out[at+3*stride] = uint16(a), uint16(b), uint16(c), uint16(d)
		union |= a | b | c | d
	}
	return union
}

// AddWithin adds every stride'th item of x to sum, one after another and four at a time, for as long as all four are
// from low to high. It takes at most n, and returns how many it added, how many of those are 0, and the new sum.
func AddWithin(x []float64, stride, n int, low, high, sum float64) (added int, zeros int64, total float64) {
	if n < 4 {
		return 0, 0, sum
	}
	need(stride > 0 && (n-1)*stride < len(x))
	return active.tables.addWithin(x, stride, n, low, high, sum)
}

func addWithinGo(x []float64, stride, n int, low, high, sum float64) (added int, zeros int64, total float64) {
	for ; added+4 <= n; added += 4 {
		four := [4]float64{x[added*stride], x[(added+1)*stride], x[(added+2)*stride], x[(added+3)*stride]}
		for _, v := range four {
			if !(v >= low && v <= high) {
				return added, zeros, sum
			}
		}
		for _, v := range four {
			sum += v
			zeros += int64((math.Float64bits(v)&^(1<<63) - 1) >> 63)
		}
	}
	return added, zeros, sum
}

// firstByte is how a list of structs reaches the assembly, whose generator knows only their offsets.
func firstByte[T any](list []T) *byte { return (*byte)(unsafe.Pointer(unsafe.SliceData(list))) }
