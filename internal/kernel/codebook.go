package kernel

import "math"

// A Codebook is a table for [Decode], prepared for decoding many times.
type Codebook struct {
	// planes[p][code] is byte p of values[code]. AVX-512 looks up 64 bytes at once.
	planes [8][256]byte
	values [256]float64
}

// NewCodebook returns the codebook in which each code stands for table[code].
func NewCodebook(table *[256]float64) *Codebook {
	book := &Codebook{values: *table}
	for code, value := range table {
		for p := range book.planes {
			book.planes[p][code] = byte(math.Float64bits(value) >> (8 * p))
		}
	}
	return book
}

// Decode sets dst[i] to the value of codes[i].
func (book *Codebook) Decode(dst []float64, codes []byte) {
	need(len(codes) == len(dst))
	done := 0
	if active.decodePlanes != nil {
		done = len(dst) &^ 63
		active.decodePlanes(dst[:done], codes, &book.planes)
	}
	active.decode(dst[done:], codes[done:], &book.values)
}
