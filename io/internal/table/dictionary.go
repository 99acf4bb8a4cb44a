package table

import (
	"unsafe"

	"github.com/zeebo/xxh3"
)

// A Dictionary numbers distinct pairs of a tag and a word, from 0. It holds no
// pointers, and so costs the garbage collector nothing.
type Dictionary struct {
	Text []byte
	Ends []int
	Tags []uint32
	// A slot has the high half of a hash, and a code plus 1. Only the words
	// that came through Add have one.
	slots []uint64
}

// Len returns the number of words.
func (d *Dictionary) Len() int { return len(d.Ends) }

// At returns a word, in memory that Reset reuses.
func (d *Dictionary) At(code int) string {
	start := 0
	if code > 0 {
		start = d.Ends[code-1]
	}
	return View(d.Text[start:d.Ends[code]])
}

// View returns bytes as a string, for as long as they do not change.
func View(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

// Reset removes all words.
func (d *Dictionary) Reset() {
	if d.Len() > 0 {
		clear(d.slots)
	}
	d.Text, d.Ends, d.Tags = d.Text[:0], d.Ends[:0], d.Tags[:0]
}

const highHalf = 0xffffffff << 32

func key(tag uint32, word string) uint64 {
	return (xxh3.HashString(word) + uint64(tag)*0x9e3779b97f4a7c15) & highHalf
}

// probe returns a word's code, or -1 and the slot that it would take.
func (d *Dictionary) probe(key uint64, tag uint32, word string) (code, at int) {
	mask := len(d.slots) - 1
	for at = int(key>>32) & mask; d.slots[at] != 0; at = (at + 1) & mask {
		if code = int(uint32(d.slots[at])) - 1; d.slots[at]&highHalf == key && d.Tags[code] == tag && d.At(code) == word {
			return code, at
		}
	}
	return -1, at
}

// Find returns the code of a word that Add was given, or -1.
func (d *Dictionary) Find(tag uint32, word string) int {
	if len(d.slots) == 0 {
		return -1
	}
	code, _ := d.probe(key(tag, word), tag, word)
	return code
}

// Add returns a word's code, which is the next one if the word is new.
func (d *Dictionary) Add(tag uint32, word string) int {
	if 2*d.Len() >= len(d.slots) {
		d.grow()
	}
	key := key(tag, word)
	code, at := d.probe(key, tag, word)
	if code >= 0 {
		return code
	}
	d.Text = append(d.Text, word...)
	d.Ends, d.Tags = append(d.Ends, len(d.Text)), append(d.Tags, tag)
	d.slots[at] = key | uint64(d.Len())
	return d.Len() - 1
}

func (d *Dictionary) grow() {
	size := 16
	for size <= 2*d.Len() {
		size *= 2
	}
	old := d.slots
	d.slots = make([]uint64, size)
	for _, slot := range old {
		if slot != 0 {
			d.place(slot)
		}
	}
}

func (d *Dictionary) place(slot uint64) {
	mask := len(d.slots) - 1
	at := int(slot>>32) & mask
	for d.slots[at] != 0 {
		at = (at + 1) & mask
	}
	d.slots[at] = slot
}
