package csv

import (
	"encoding/binary"
	"math/bits"

	"github.com/ringopt/ringopt/internal/pages"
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
	// A cache has a slot for every so many bytes of a block, up to mostSlots. So many fill a huge page.
	bytesPerSlot = 4
	mostSlots    = 1 << 16
)

// prepare readies the cache for a frame that is parsed from so many bytes.
func (c *wordCache) prepare(f *table.Frame, blockBytes int) {
	slotBits := bits.Len(uint(min(blockBytes/bytesPerSlot+1, mostSlots-1)))
	switch {
	case 1<<slotBits > len(c.slots):
		c.slots = pages.Make[cachedWord](1 << slotBits)
		c.shift = uint(64 - slotBits)
		clear(c.slots) // a fresh page that is read before it is written costs two faults
	case !f.Shares(c.vocabulary):
		clear(c.slots)
	}
	c.vocabulary = f.Vocabulary
}

func (c *wordCache) slot(key wordKey, field int32) *cachedWord {
	mixed := key.low + key.high*0xd6e8feb86659fd93 + uint64(field)*0x632be59bd9b4e019
	return &c.slots[mixed*0x9e3779b97f4a7c15>>(c.shift&63)]
}

// keyBytes is the longest key.
const keyBytes = 16

// readKey returns the key of a field and the byte after it, which are at most keyBytes together.
func readKey(data []byte, at, end int) wordKey {
	bytes := data[at : at+keyBytes]
	mask := uint64(1)<<(8*(end-at)&63)<<8 - 1
	if end-at < 8 {
		return wordKey{low: binary.LittleEndian.Uint64(bytes) & mask}
	}
	return wordKey{binary.LittleEndian.Uint64(bytes), binary.LittleEndian.Uint64(bytes[8:]) & mask}
}

// rememberWord stores the cell of the field from at to end, if that field is short and ends at its first stop.
func (p *Parser) rememberWord(field int32, at, end int, cell float64) {
	if end-at < keyBytes && p.stops.next(at) == end {
		key := readKey(p.text, at, end)
		*p.words.slot(key, field) = cachedWord{key, field + 1, int32(table.Code(cell))}
	}
}

// knownWords reads fields into cells for as long as the cache has them, and the separator follows. The first is
// the frame's field first. It returns how many it read, and where the next starts. It also reads
// a known field that ends the line, and then returns the position of the line break.
func (p *Parser) knownWords(cells []float64, first int32, at int) (n, next int, endsLine bool) {
	// The lowest bit of stops stands for the byte at base.
	base, stops := at, p.stops.from(at)
	for n := range cells {
		if stops == 0 {
			base, stops = at, p.stops.from(at)
		}
		end := base + bits.TrailingZeros64(stops)
		stops &= stops - 1
		if end-at >= keyBytes {
			return n, at, false
		}
		key, field := readKey(p.text, at, end), first+int32(n)
		slot := p.words.slot(key, field)
		if slot.key != key || slot.fieldPlusOne != field+1 {
			return n, at, false
		}
		cells[n] = table.Coded(int(slot.code))
		if p.text[end] != p.Separator {
			return n + 1, end, true
		}
		at = end + 1
	}
	return len(cells), at, false
}
