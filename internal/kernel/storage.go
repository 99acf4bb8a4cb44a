package kernel

// Narrow sets dst to the low halves of x.
func Narrow(dst []uint32, x []uint64) {
	need(len(x) == len(dst))
	active.narrow(dst, x)
}

// Largest returns the largest of x, or 0.
func Largest(x []uint32) uint32 { return active.largest(x) }

// Count returns how many of x equal a.
func Count(x []float64, a float64) int { return active.count(x, a) }

// Decode sets dst[i] = table[codes[i]].
func Decode(dst []float64, codes []byte, table *[256]float64) {
	need(len(codes) == len(dst))
	active.decode(dst, codes, table)
}

func narrowGo(dst []uint32, x []uint64) {
	for i, v := range x[:len(dst)] {
		dst[i] = uint32(v)
	}
}

func largestGo(x []uint32) (most uint32) {
	for _, v := range x {
		most = max(most, v)
	}
	return most
}

func countGo(x []float64, a float64) (n int) {
	for _, v := range x {
		if v == a {
			n++
		}
	}
	return n
}

func decodeGo(dst []float64, codes []byte, table *[256]float64) {
	for i, code := range codes[:len(dst)] {
		dst[i] = table[code]
	}
}
