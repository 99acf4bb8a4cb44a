package kernel

import (
	"encoding/binary"
	"unsafe"
)

// tableSet has the kernels that load tables.
type tableSet struct {
	translatePacked func(out []uint16, stride, n int, packed []byte, bit, width int, table []uint32) uint32
	gatherCoded     func(ends []int64, indices []uint32, values []float64, at int, blocks []CodedBlock, picks []Pick) int
	// snappyElements is nil where there is no quick way through the usual elements.
	snappyElements func(dst, src []byte, written, read int) (int, int)
}

var portableTables = tableSet{translatePacked: translatePackedGo, gatherCoded: gatherCodedGo}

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

// firstByte is how a list of structs reaches the assembly, whose generator knows only their offsets.
func firstByte[T any](list []T) *byte { return (*byte)(unsafe.Pointer(unsafe.SliceData(list))) }
