package load

import (
	"math"
	"math/bits"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/dataset"
)

// mostlyOnes holds values of which most are 1, as those of categories beside a few numbers are.
type mostlyOnes struct {
	// isOther has a bit for each entry, which is set if its value is not 1. before counts the set bits before each word.
	isOther []uint64
	before  []uint32
	others  []float64
}

// newMostlyOnes gives a block room for its values, with no bit set.
func (a *arena) newMostlyOnes(b *block, entries, others int) *mostlyOnes {
	words := (entries + 63) / 64
	b.mostlyOnes = &mostlyOnes{
		isOther: allocate[uint64](a, b, words),
		before:  allocate[uint32](a, b, words),
		others:  allocate[float64](a, b, others),
	}
	return b.mostlyOnes
}

// keepMostlyOnes stores a block's values, of which so many are not 1.
func (a *arena) keepMostlyOnes(b *block, values []float64, others int) {
	m := a.newMostlyOnes(b, len(values), others)
	n := 0
	for word := range m.isOther {
		part := values[64*word : min(64*word+64, len(values))]
		isOther := markOthers(part)
		m.isOther[word], m.before[word] = isOther, uint32(n)
		for ; isOther != 0; isOther &= isOther - 1 {
			m.others[n] = part[bits.TrailingZeros64(isOther)]
			n++
		}
	}
}

// keepCompact gives a block the entries of its rows, in the forms that keepEntries would.
func (a *arena) keepCompact(b *block, rows *dataset.CompactRows) {
	copy(b.ends, rows.Ends)
	b.low = allocate[uint32](a, b, len(rows.Indices))
	copy(b.low, rows.Indices)
	b.largestIndex = uint64(kernel.Largest(b.low))
	b.nonzeros = len(b.low)
	if len(rows.Others) == 0 || a.keepCompactCodes(b, rows) {
		return
	}
	m := a.newMostlyOnes(b, len(b.low), len(rows.Others))
	copy(m.others, rows.Others)
	for _, at := range rows.OtherAt {
		m.isOther[at>>6] |= 1 << (at & 63)
	}
	n := 0
	for word, isOther := range m.isOther {
		m.before[word] = uint32(n)
		n += bits.OnesCount64(isOther)
	}
}

// keepCompactCodes stores the values as codes if the codebook has room for them, and reports whether it had.
func (a *arena) keepCompactCodes(b *block, rows *dataset.CompactRows) bool {
	if a.book == nil {
		a.book = &codebook{}
	}
	if a.book.full {
		return false
	}
	var one [1]byte
	others := make([]byte, len(rows.Others))
	hasOnes := len(others) < len(b.low)
	if !a.book.encode(others, rows.Others) || hasOnes && !a.book.encode(one[:], []float64{1}) {
		return false
	}
	b.codes, b.book = allocate[byte](a, b, len(b.low)), a.book
	for k := range b.codes {
		b.codes[k] = one[0]
	}
	for k, at := range rows.OtherAt {
		b.codes[at] = others[k]
	}
	return true
}

// markOthers returns a bit for each of up to 64 values, which is set if the value is not 1.
func markOthers(values []float64) (isOther uint64) {
	const one = 0x3ff << 52
	for _, x := range values {
		difference := math.Float64bits(x) ^ one
		isOther = isOther>>1 | (difference|-difference)&(1<<63)
	}
	return isOther >> (64 - len(values))
}

// copyTo fills dst with the values of the entries from first on.
func (m *mostlyOnes) copyTo(dst []float64, first int) {
	if len(dst) == 0 {
		return
	}
	for k := range dst {
		dst[k] = 1
	}
	word, skipped := first>>6, uint(first)&63
	next := int(m.before[word]) + bits.OnesCount64(m.isOther[word]&(1<<skipped-1))
	// Bit 0 of isOther stands for dst[start].
	isOther, start := m.isOther[word]>>skipped, 0
	for {
		for ; isOther != 0; isOther &= isOther - 1 {
			k := start + bits.TrailingZeros64(isOther)
			if k >= len(dst) {
				return
			}
			dst[k] = m.others[next]
			next++
		}
		word++
		start = 64*word - first
		if start >= len(dst) {
			return
		}
		isOther = m.isOther[word]
	}
}
