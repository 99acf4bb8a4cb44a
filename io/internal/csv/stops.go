package csv

import (
	"math/bits"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/internal/number"
)

// A stop is a byte at which a plain field may end: the separator, or a control character up to a
// carriage return. With all stops of a block known in advance, reading a field need not wait for
// the field before it to be read.

// A stopMap has a bit for each byte of a text.
type stopMap struct{ words []uint64 }

// mark finds the stops of a text. All bytes after it count as stops too.
func (m *stopMap) mark(text []byte, separator byte) {
	const spareWords = 2
	whole := len(text) / 64
	m.words = slices.Grow(m.words[:0], whole+1+spareWords)[:whole+1+spareWords]
	kernel.MarkStops(m.words[:whole], text[:64*whole], separator)
	var rest [64 * (1 + spareWords)]byte
	copy(rest[:], text[64*whole:])
	kernel.MarkStops(m.words[whole:], rest[:], separator)
}

// from returns the bits of the 64 bytes from a position on.
func (m *stopMap) from(at int) uint64 {
	pair := m.words[at>>6 : at>>6+2]
	return pair[0]>>(at&63) | pair[1]<<1<<(^at&63)
}

// next returns the first stop from a position on. If there is none among 64 bytes, it returns the position after those.
func (m *stopMap) next(at int) int { return at + bits.TrailingZeros64(m.from(at)) }

// plainNumbers reads fields into cells for as long as each is a plain number that the separator follows
// at once. It returns how many it read, and where the next starts.
func (p *Parser) plainNumbers(cells []float64, at int, mark byte) (n, next int) {
	data := p.text
	for n := range cells {
		stop := p.stops.next(at)
		x, end := number.Quick(data, at, mark)
		if end != stop || data[stop] != p.Separator {
			return n, at
		}
		cells[n] = x
		at = stop + 1
	}
	return len(cells), at
}
