package csv

import (
	"encoding/binary"
	"math/bits"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A wordCache remembers the cells that short fields gave, by their bytes as the file has them, with
// any quotes and blanks. A category that comes again then costs one look-up, and no parsing.
type wordCache struct {
	// slots has a power of two of them. A field takes its slot from any other.
	slots []cachedWord
	shift uint
	// vocabulary is the one that the cells belong to.
	vocabulary *table.Vocabulary
}

type cachedWord struct {
	key wordKey
	// fieldPlusOne is 0 in an empty slot.
	fieldPlusOne, code int32
}

// A wordKey is a field's bytes and the byte that ends it, followed by zeros.
type wordKey struct{ low, high uint64 }

const (
	// A cache has a slot for every so many bytes of a block, up to mostSlots.
	bytesPerSlot = 8
	mostSlots    = 1 << 15
)

// prepare readies the cache for a frame that is parsed from so many bytes.
func (c *wordCache) prepare(f *table.Frame, blockBytes int) {
	slotBits := bits.Len(uint(min(blockBytes/bytesPerSlot, mostSlots-1))) | 1
	switch {
	case 1<<slotBits > len(c.slots):
		c.slots = make([]cachedWord, 1<<slotBits)
		c.shift = uint(64 - slotBits)
	case !f.Shares(c.vocabulary):
		clear(c.slots)
	}
	c.vocabulary = f.Vocabulary
}

func (c *wordCache) slot(key wordKey, field int32) *cachedWord {
	mixed := (key.low + key.high*0xd6e8feb86659fd93 + uint64(field)<<40) * 0x9e3779b97f4a7c15
	return &c.slots[(mixed^mixed>>29)*0xbf58476d1ce4e5b9>>(c.shift&63)]
}

const (
	everyByte = 0x0101010101010101
	topBits   = 0x80 * everyByte
)

// findStops returns a word whose lowest set bit is the top one of the first byte of x that is the separator,
// or is no higher than a carriage return. It returns 0 if there is none. separators has the separator in every byte.
func findStops(x, separators uint64) uint64 {
	different := x ^ separators
	return ((different-everyByte)&^different | (x-('\r'+1)*everyByte)&^x) & topBits
}

// upToStop returns the bytes of x up to the first stop, with that one.
func upToStop(x, stops uint64) uint64 { return x & (stops ^ (stops - 1)) }

func bytesBeforeStop(stops uint64) int { return bits.TrailingZeros64(stops) >> 3 }

func eightBytes(data []byte, at int) uint64 { return binary.LittleEndian.Uint64(data[at : at+8]) }

// readKey returns the key of the field at a position, and the position of its stop. It returns
// -1 for a field that is too long to have a key.
func readKey(data []byte, at int, separators uint64) (key wordKey, end int) {
	low := eightBytes(data, at)
	stops := findStops(low, separators)
	if stops != 0 {
		return wordKey{low: upToStop(low, stops)}, at + bytesBeforeStop(stops)
	}
	high := eightBytes(data, at+8)
	stops = findStops(high, separators)
	if stops != 0 {
		return wordKey{low, upToStop(high, stops)}, at + 8 + bytesBeforeStop(stops)
	}
	return wordKey{}, -1
}

// rememberWord stores the cell of the field from at to end, if that field has a key.
func (p *Parser) rememberWord(field int32, at, end int, cell float64) {
	key, stop := readKey(p.text, at, p.separators)
	if stop == end {
		*p.words.slot(key, field) = cachedWord{key, field + 1, int32(table.Code(cell))}
	}
}

// knownWords reads fields into cells for as long as the cache has them, and the separator follows. The first is
// the frame's field first. It returns how many it read, and where the next starts. It also reads
// a known field that ends the line, and then returns the position of the line break.
func (p *Parser) knownWords(cells []float64, first int32, at int) (n, next int, endsLine bool) {
	data, separators := p.text, p.separators
	for n := range cells {
		// This is readKey, whose call would take as long as its work.
		key := wordKey{low: eightBytes(data, at)}
		end := at
		stops := findStops(key.low, separators)
		if stops != 0 {
			key.low = upToStop(key.low, stops)
		} else {
			end += 8
			key.high = eightBytes(data, end)
			stops = findStops(key.high, separators)
			if stops == 0 {
				return n, at, false
			}
			key.high = upToStop(key.high, stops)
		}
		end += bytesBeforeStop(stops)
		field := first + int32(n)
		slot := p.words.slot(key, field)
		if slot.key != key || slot.fieldPlusOne != field+1 {
			return n, at, false
		}
		cells[n] = table.Coded(int(slot.code))
		if data[end] != byte(separators) {
			return n + 1, end, true
		}
		at = end + 1
	}
	return len(cells), at, false
}

// nextStop returns the position of the first stop from a position on. See findStops.
func nextStop(data []byte, at int, separators uint64) int {
	for ; ; at += 8 {
		stops := findStops(eightBytes(data, at), separators)
		if stops != 0 {
			return at + bytesBeforeStop(stops)
		}
	}
}
