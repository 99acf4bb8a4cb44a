package kernel

import "encoding/binary"

// Snappy's data is a list of elements. Each starts with a tag, whose low two bits tell a literal from
// three kinds of copy. A page of numbers has an element for about every eight bytes, of kinds in no order,
// so a decoder that branches on the kind spends most of its time on wrong guesses. The assembly does not branch on it.

const (
	snappyLiteral = iota
	snappyNearCopy
	snappyCopy
	snappyFarCopy
)

// longestInTag is the longest literal whose length is in its tag.
const longestInTag = 60

// HasQuickSnappy reports whether [DecodeSnappy] is faster than a usual decoder.
func HasQuickSnappy() bool { return active.tables.snappyElements != nil }

// DecodeSnappy decodes the elements that follow a Snappy block's length. It reports whether they are valid and fill dst exactly.
func DecodeSnappy(dst, src []byte) bool {
	quick := active.tables.snappyElements
	written, read := 0, 0
	for read < len(src) {
		if quick != nil {
			written, read = quick(dst, src, written, read)
		}
		wrote, took := decodeSnappyElement(dst, written, src[read:])
		if took == 0 {
			return false
		}
		written += wrote
		read += took
	}
	return written == len(dst)
}

// decodeSnappyElement decodes the first element of src to dst[at:]. It returns how many bytes
// it wrote and took, which are 0 if the element is invalid.
func decodeSnappyElement(dst []byte, at int, src []byte) (wrote, took int) {
	var head [5]byte
	copy(head[:], src)
	tag, operand := int64(head[0]), int64(binary.LittleEndian.Uint32(head[1:]))
	length, room := tag>>2+1, int64(len(dst)-at)
	var headBytes, offset int64
	switch tag & 3 {
	case snappyLiteral:
		headBytes = 1 + max(length-longestInTag, 0)
		if headBytes > 1 {
			length = operand&(1<<(8*(headBytes-1))-1) + 1
		}
		if length > room || headBytes+length > int64(len(src)) {
			return 0, 0
		}
		return copy(dst[at:], src[headBytes:][:length]), int(headBytes + length)
	case snappyNearCopy:
		headBytes, length, offset = 2, 4+tag>>2&7, tag>>5<<8|operand&0xff
	case snappyCopy:
		headBytes, offset = 3, operand&0xffff
	case snappyFarCopy:
		headBytes, offset = 5, operand
	}
	if length > room || headBytes > int64(len(src)) || offset == 0 || offset > int64(at) {
		return 0, 0
	}
	// A copy may overlap what it writes, and then repeats it.
	for k := at; k < at+int(length); k++ {
		dst[k] = dst[k-int(offset)]
	}
	return int(length), int(headBytes)
}
