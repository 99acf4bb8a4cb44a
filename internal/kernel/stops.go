package kernel

import "encoding/binary"

// MarkStops sets bit k%64 of stops[k/64] if text[k] is the separator or a byte up to '\r', and
// clears the other bits. text has 64 bytes for each word of stops.
func MarkStops(stops []uint64, text []byte, separator byte) {
	need(len(text) == 64*len(stops))
	active.markStops(stops, text, separator)
}

func markStopsGo(stops []uint64, text []byte, separator byte) {
	const (
		each     = 0x0101010101010101
		low, top = 0x7f * each, 0x80 * each
		gather   = 0x0102040810204080 // moves bit 0 of each byte into the highest byte
	)
	for w := range stops {
		var marks uint64
		for k := 0; k < 64; k += 8 {
			x := binary.LittleEndian.Uint64(text[64*w+k:])
			differs := x ^ uint64(separator)*each
			// In each byte of these two, the top bit is the answer.
			isNotSeparator := (differs&low + low) | differs
			isAboveReturn := (x&low + (0x7f-'\r')*each) | x
			hits := top &^ (isNotSeparator & isAboveReturn)
			marks |= (hits >> 7 * gather) >> 56 << k
		}
		stops[w] = marks
	}
}
