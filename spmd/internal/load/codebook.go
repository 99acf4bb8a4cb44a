package load

import "math"

// A codebook numbers up to 256 distinct values, as pixels and counts have. The
// code of 0 is 0.
type codebook struct {
	values [256]float64
	last   byte
	full   bool          // it has met one value too many
	slots  [1 << 13]byte // codes by hash, with linear probing
}

// encode writes the code of each value, and reports whether all have one.
func (c *codebook) encode(codes []byte, values []float64) bool {
	codes = codes[:len(values)]
	for k, value := range values {
		bits := math.Float64bits(value)
		slot := (bits ^ bits>>40) * 0x9e3779b97f4a7c15 >> 51
		code := c.slots[slot]
		for ; math.Float64bits(c.values[code]) != bits; code = c.slots[slot] {
			if code != 0 {
				slot = (slot + 1) % uint64(len(c.slots))
			} else if c.full = c.last == math.MaxUint8; c.full {
				return false
			} else {
				c.last++
				c.values[c.last], c.slots[slot] = value, c.last
			}
		}
		codes[k] = code
	}
	return true
}

// A translation turns one codebook's codes into another's.
type translation [256]byte

// mergeBooks returns one codebook for all the blocks, with a translation from
// each of theirs, or nil if there are too many values. A block of ones has no
// book of its own; its translation gives the code of 1 first.
func mergeBooks(blocks []*block) (*codebook, map[*codebook]*translation) {
	merged, translations := &codebook{}, map[*codebook]*translation{}
	for _, b := range blocks {
		if b.values != nil {
			return nil, nil
		}
		if translations[b.book] == nil && len(b.low) > 0 {
			values := []float64{1}
			if b.book != nil {
				values = b.book.values[:]
			}
			if translations[b.book] = new(translation); !merged.encode(translations[b.book][:], values) {
				return nil, nil
			}
		}
	}
	return merged, translations
}
