package kernel

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
)

func TestTranslatePacked(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for trial := range 600 {
			width, bit, n, stride := trial%(MaxPackedWidth+1), rng.IntN(20), 4*rng.IntN(9), 1+rng.IntN(5)
			table := make([]uint32, 1<<width)
			for k := range table {
				table[k] = uint32(k*7+1)&0xffff | 1<<(16+k%16)
			}
			packed := make([]byte, (bit+n*width)/8+8)
			got, want := make([]uint16, n*stride), make([]uint16, n*stride)
			var wantUnion uint32
			for k := range n {
				code := rng.IntN(len(table))
				for b := range width {
					at := bit + k*width + b
					packed[at/8] |= byte(code >> b & 1 << (at % 8))
				}
				want[k*stride] = uint16(table[code])
				wantUnion |= table[code]
			}
			union := TranslatePacked(got, stride, n, packed, bit, width, table)
			if union != wantUnion || !slices.Equal(got, want) {
				t.Fatalf("%d codes of %d bits are %v with the union %x, not %v with %x", n, width, got, union, want, wantUnion)
			}
		}
	})
}

func TestAddWithin(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for range 500 {
			n, stride := rng.IntN(40), 1+rng.IntN(3)
			x := slices.Repeat([]float64{math.NaN()}, n*stride)
			for k := range n {
				x[k*stride] = []float64{0, math.Copysign(0, -1), -1, 2, rng.Float64(), rng.Float64() / 1e9}[rng.IntN(6)]
			}
			within := rng.IntN(n + 5)
			if within < n {
				x[within*stride] = []float64{math.NaN(), -1.01, 2.01}[rng.IntN(3)]
			}
			wantAdded, wantZeros, want := min(within, n)&^3, int64(0), 0.1
			for k := range wantAdded {
				want += x[k*stride]
				if x[k*stride] == 0 {
					wantZeros++
				}
			}
			added, zeros, total := AddWithin(x, stride, n, -1, 2, 0.1)
			if added != wantAdded || zeros != wantZeros || total != want {
				t.Fatalf("%v gives %d, %d and %v, not %d, %d and %v", x, added, zeros, total, wantAdded, wantZeros, want)
			}
		}
	})
}

// drawCodedBlock returns a block, and the entries of each of its rows.
func drawCodedBlock(rng *rand.Rand, rows int) (CodedBlock, [][]Entry) {
	b := CodedBlock{Table: []uint32{NoIndex, NoIndex, 5, 6, 0, 1 << 31}, EveryWordCounts: rng.IntN(2) == 0}
	for range rng.IntN(5) {
		run := CodedRun{First: b.Numbers, Index: rng.Uint32()}
		if rng.IntN(2) == 0 {
			run.First, run.Words = b.Words, 1+rng.IntN(11)
		}
		for range max(run.Words, 1) {
			run.Missing = append(run.Missing, []Entry{{rng.Uint32(), 0.25}, {9, 1}}[:rng.IntN(3)])
		}
		b.Runs = append(b.Runs, run)
		b.Words += run.Words + rng.IntN(2)
		b.Numbers++
	}
	b.Codes, b.Cells = make([]uint16, rows*b.Words), make([]float64, rows*b.Numbers)
	entries := make([][]Entry, rows)
	for i := range entries {
		for _, run := range b.Runs {
			for k, whenMissing := range run.Missing {
				choice := rng.IntN(len(b.Table))
				entry := Entry{run.Index, []float64{math.NaN(), 0, math.Copysign(0, -1), 1, -2, 5e-324}[choice]}
				if run.Words == 0 {
					b.Cells[i*b.Numbers+run.First] = entry.Value
				} else {
					if b.EveryWordCounts {
						choice = 2 + choice%4
					}
					b.Codes[i*b.Words+run.First+k] = uint16(choice)
					entry = Entry{b.Table[choice], 1}
				}
				if choice == 0 {
					entries[i] = append(entries[i], whenMissing...)
				} else if entry.Value != 0 && entry.Index != NoIndex {
					entries[i] = append(entries[i], entry)
				}
			}
		}
		b.Longest = max(b.Longest, len(entries[i]))
	}
	return b, entries
}

func TestGatherCoded(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for trial := range 300 {
			const rows, first, guard = 20, 3, 8
			blocks, entries := make([]CodedBlock, 3), make([][][]Entry, 3)
			for k := range blocks {
				blocks[k], entries[k] = drawCodedBlock(rng, rows)
			}
			picks := make([]Pick, rng.IntN(150))
			for k := range picks {
				picks[k] = Pick{rng.Uint32N(3), rng.Uint32N(rows)}
			}
			wantIndices, wantValues := make([]uint32, first), make([]float64, first)
			var wantEnds []int64
			for _, p := range picks[:rng.IntN(len(picks)+1)] {
				for _, e := range entries[p.Block][p.Row] {
					wantIndices, wantValues = append(wantIndices, e.Index), append(wantValues, e.Value)
				}
				wantEnds = append(wantEnds, int64(len(wantIndices)))
			}
			n := len(wantIndices)
			wantIndices, wantValues = append(wantIndices, make([]uint32, guard)...), append(wantValues, make([]float64, guard)...)
			ends, indices, values := make([]int64, len(wantEnds)), make([]uint32, n+guard), make([]float64, n+guard)
			if trial%3 == 0 {
				GatherCoded(ends, indices[:n], nil, first, blocks, picks)
				values = wantValues
			} else {
				GatherCoded(ends, indices[:n], values[:n], first, blocks, picks)
			}
			if !slices.Equal(ends, wantEnds) || !slices.Equal(indices, wantIndices) || !slices.Equal(values, wantValues) {
				t.Fatalf("trial %d:\n got %v %v %v\nwant %v %v %v", trial, ends, indices, values, wantEnds, wantIndices, wantValues)
			}
		}
	})
}

// drawSnappy returns elements of every kind, length and overlap, and the bytes that they stand for.
func drawSnappy(rng *rand.Rand, elements int) (src, plain []byte) {
	for range elements {
		kind, length := rng.IntN(4), 1+rng.IntN(1<<rng.IntN(7))
		if kind == snappyLiteral || len(plain) == 0 {
			lengthBytes := max(rng.IntN(16)-11, 0)
			if lengthBytes == 0 {
				length = min(length, longestInTag)
				src = append(src, byte(length-1)<<2)
			} else {
				src = append(src, byte(longestInTag-1+lengthBytes)<<2)
				src = append(src, []byte{byte(length - 1), 0, 0, 0}[:lengthBytes]...)
			}
			for range length {
				plain = append(plain, byte(rng.Uint32()))
			}
			src = append(src, plain[len(plain)-length:]...)
			continue
		}
		offset := 1 + rng.IntN(min(len(plain), 1<<rng.IntN(11)))
		switch kind {
		case snappyNearCopy:
			length = 4 + length%8
			src = append(src, byte(offset>>8<<5|(length-4)<<2|kind), byte(offset))
		case snappyCopy:
			src = binary.LittleEndian.AppendUint16(append(src, byte((length-1)<<2|kind)), uint16(offset))
		default:
			src = binary.LittleEndian.AppendUint32(append(src, byte((length-1)<<2|kind)), uint32(offset))
		}
		for range length {
			plain = append(plain, plain[len(plain)-offset])
		}
	}
	return src, plain
}

// checkSnappy returns what src decodes to, or nil. What it accepts, the library must accept too.
func checkSnappy(t *testing.T, src []byte, size int) []byte {
	const guard = 128
	memory := make([]byte, guard+size+guard)
	dst := memory[guard:][:size]
	ok := DecodeSnappy(dst, src)
	if !bytes.Equal(memory[:guard], make([]byte, guard)) || !bytes.Equal(memory[guard+size:], make([]byte, guard)) {
		t.Fatalf("%x wrote outside its %d bytes", src, size)
	}
	if !ok {
		return nil
	}
	want, err := s2.Decode(nil, append(binary.AppendUvarint(nil, uint64(size)), src...))
	if err != nil || !bytes.Equal(dst, want) {
		t.Fatalf("%x is %x, not %x (%v)", src, dst, want, err)
	}
	return dst
}

func TestDecodeSnappy(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for range 500 {
			src, plain := drawSnappy(rng, 1+rng.IntN(300))
			if !bytes.Equal(checkSnappy(t, src, len(plain)), plain) {
				t.Fatalf("%x is not decoded to %x", src, plain)
			}
			if checkSnappy(t, src, rng.IntN(len(plain))) != nil || checkSnappy(t, src[:rng.IntN(len(src))], len(plain)) != nil {
				t.Fatalf("%x is decoded with too little room, or cut short", src)
			}
			for range 5 {
				src[rng.IntN(len(src))] = byte(rng.Uint32())
				checkSnappy(t, src, len(plain))
			}
		}
	})
}

func FuzzDecodeSnappy(f *testing.F) {
	src, plain := drawSnappy(rand.New(rand.NewPCG(1, 2)), 100)
	f.Add(src, uint16(len(plain)))
	f.Fuzz(func(t *testing.T, src []byte, size uint16) { checkSnappy(t, src, int(size)) })
}
