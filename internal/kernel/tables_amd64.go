package kernel

import "unsafe"

func avx2Tables() tableSet {
	snappy := newSnappyTables()
	return tableSet{
		translatePacked: translatePackedAVX2,
		addWithin:       addWithinAVX2,
		gatherCoded: func(ends []int64, indices []uint32, values []float64, at int, blocks []CodedBlock, picks []Pick) int {
			last := len(indices) - spareEntries
			if values == nil {
				return gatherCodedOnesAVX2(ends, indices, nil, at, last, firstByte(blocks), firstByte(picks), picksAhead)
			}
			return gatherCodedAVX2(ends, indices, values, at, last, firstByte(blocks), firstByte(picks), picksAhead)
		},
		snappyElements: func(dst, src []byte, written, read int) (int, int) {
			return snappyElementsAVX2(dst, src, written, read, (*byte)(unsafe.Pointer(snappy)))
		},
	}
}

// snappyTables let the assembly treat short literals and most copies alike. The generator has the offsets of its fields.
type snappyTables struct {
	// These are indexed by a tag. An element's offset is its next four bytes under the mask, plus the addend.
	// It takes the usual way if that is at least leastOffsets, so that it can be copied 16 bytes at a time.
	masks, addends, lengths, leastOffsets [256]uint32
	// patterns is indexed by a smaller offset, and has the shuffle that repeats so many bytes.
	patterns [16][64]byte
}

func newSnappyTables() *snappyTables {
	t := new(snappyTables)
	for tag := range uint32(256) {
		length := tag>>2 + 1
		switch tag & 3 {
		case snappyLiteral:
			if length <= longestInTag {
				t.addends[tag] = length
			}
		case snappyNearCopy:
			length, t.masks[tag], t.addends[tag] = 4+tag>>2&7, 0xff, tag>>5<<8
		case snappyCopy:
			t.masks[tag] = 0xffff
		}
		t.lengths[tag], t.leastOffsets[tag] = length, min(length, 16)
	}
	for offset := 1; offset < len(t.patterns); offset++ {
		for k := range t.patterns[offset] {
			t.patterns[offset][k] = byte(k % offset)
		}
	}
	return t
}
