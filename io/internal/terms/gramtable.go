package terms

import (
	"encoding/binary"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/internal/pages"
)

// A gramTable holds two numbers for each gram. It knows a gram by its hash alone, so a look-up touches
// one line of memory where a dictionary touches four. Among ten million grams, two share a hash once in
// 200,000 vocabularies, and they then share a feature.
type gramTable struct {
	// Slots is in the order of the hashes, but for linear probing. So one table can be added to another
	// in a single sweep of both.
	Slots []gramSlot
	Used  int
}

// A gramSlot is free if its Hash is 0.
type gramSlot struct {
	Hash        uint64
	Rows, Value uint32
}

func gramHash(gram string) uint64 { return xxh3.HashString(gram) | 1 }

const slotBytes = 16

// GobEncode sends only the slots that are in use.
func (t gramTable) GobEncode() ([]byte, error) {
	data := make([]byte, 0, slotBytes*t.Used)
	for _, slot := range t.Slots {
		if slot.Hash != 0 {
			data = binary.LittleEndian.AppendUint64(data, slot.Hash)
			data = binary.LittleEndian.AppendUint64(data, uint64(slot.Rows)<<32|uint64(slot.Value))
		}
	}
	return data, nil
}

// GobDecode leaves no slot free, so the table serves only to be added to another.
func (t *gramTable) GobDecode(data []byte) error {
	t.Used = len(data) / slotBytes
	t.Slots = make([]gramSlot, t.Used)
	for k := range t.Slots {
		numbers := binary.LittleEndian.Uint64(data[slotBytes*k+8:])
		t.Slots[k] = gramSlot{Hash: binary.LittleEndian.Uint64(data[slotBytes*k:]), Rows: uint32(numbers >> 32), Value: uint32(numbers)}
	}
	return nil
}

// reserve makes room for so many more grams.
func (t *gramTable) reserve(more int) {
	if 8*(t.Used+more) < 5*len(t.Slots) {
		return
	}
	old := t.Slots
	t.Slots = pages.Make[gramSlot](3*(t.Used+more) + 16)
	clear(t.Slots) // a fresh page that is read before it is written faults twice
	for _, slot := range old {
		if slot.Hash != 0 {
			*t.slot(slot.Hash) = slot
		}
	}
	pages.Release(old)
}

// slot returns a gram's slot, or the free one that it would take.
func (t *gramTable) slot(hash uint64) *gramSlot {
	at, _ := bits.Mul64(hash, uint64(len(t.Slots)))
	for t.Slots[at].Hash != hash && t.Slots[at].Hash != 0 {
		at++
		if at == uint64(len(t.Slots)) {
			at = 0
		}
	}
	return &t.Slots[at]
}

// warm reads the slots of some grams. The reads do not depend on each other, so the processor waits for
// all of them at once, and not for one after another. The result only keeps them from being optimised away.
func (t *gramTable) warm(hashes []uint64) (sum uint64) {
	for _, hash := range hashes {
		at, _ := bits.Mul64(hash, uint64(len(t.Slots)))
		sum += t.Slots[at].Hash
	}
	return sum
}
