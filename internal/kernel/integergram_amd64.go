package kernel

import "golang.org/x/sys/cpu"

type (
	wordTile func(c []float64, stride int, a, b []int16, aUnits, bUnits []float64)
	byteTile func(c []float64, stride int, a, b []byte)
)

func avx2Integers() integerSet {
	s := integerSet{packRough: packRoughAVX2, quantise: quantiseAVX2, translate: translateGo, packBytes: packBytesAVX2}
	s.setTiles(4, IntegerStrip/2, wordTileAVX2, byteTileAVX2)
	return s
}

// widen replaces the kernels that this processor has a faster form of. It must have AVX-512.
func (s *integerSet) widen() {
	if cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VNNI {
		s.setTiles(8, IntegerStrip, wordTileAVX512, byteTileAVX512)
	}
	if cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VBMI {
		s.translate = func(dst, codes []byte, table *[256]byte) {
			n := len(dst) &^ 63
			translateAVX512(dst[:n], codes, table)
			translateGo(dst[n:], codes[n:], table)
		}
	}
}

// setTiles makes the blocks from tiles of some size. A tile steps through as many groups of rows as b has begun.
func (s *integerSet) setTiles(height, width int, words wordTile, bytes byteTile) {
	s.wordBlock = func(c []float64, stride int, a, b []int16, aUnits, bUnits []float64) {
		for i := 0; i < IntegerStrip; i += height {
			for j := 0; j < IntegerStrip; j += width {
				words(c[i*stride+j:], stride, a[2*i:], b[2*j:], aUnits[i:], bUnits[j:])
			}
		}
	}
	s.byteBlock = func(c []float64, stride int, a, b []byte) {
		for i := 0; i < IntegerStrip; i += height {
			for j := 0; j < IntegerStrip; j += width {
				bytes(c[i*stride+j:], stride, a[ByteGroup*i:], b[ByteGroup*j:])
			}
		}
	}
}
