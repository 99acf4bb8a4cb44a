package kernel

import "math"

// The Gram updates in this file multiply integers, of which a register holds four to eight times as many as it does of
// float64. Their sums are exact. A panel has strips of IntegerStrip columns. In a strip, the rows come in groups whose
// entries fill four bytes of each column: two rows of words, or four of bytes.
const IntegerStrip = 32

// integerSet is a set's part for those updates. A block is the product of two strips.
type integerSet struct {
	packRough func(panel []float32, stride int, row, scales []float64)
	quantise  func(words []int16, units []float64, strip []float32)
	wordBlock func(c []float64, stride int, a, b []int16, aUnits, bUnits []float64)

	translate func(dst, codes []byte, table *[256]byte)
	packBytes func(panel []byte, stride int, rows []byte, width int)
	byteBlock func(c []float64, stride int, a, b []byte)
}

var portableIntegers = integerSet{packRoughGo, quantiseGo, wordBlockGo, translateGo, packBytesGo, byteBlockGo}

// A RoughPanel holds rows for a Gram update that is good to four digits, and with AVX-512 four times as fast as [Gram].
//
// The update rounds each column of the panel to whole numbers, in a unit that gives it a norm of wordNorm. No sum of
// products can then overflow. The result is the exact Gram matrix of slightly different rows. So it is never
// indefinite, and its pivots are good down to about 1e-7 of their diagonal entries, as those of single precision are.
type RoughPanel struct {
	depth  int
	floats []float32
	words  []int16
	units  []float64
}

const (
	wordNorm = 32700
	// leastSquare is added to a column's squared norm, which single precision may have rounded to zero.
	leastSquare = 1e-30
)

// NewRoughPanel returns one with room for depth rows, an even number, of a whole number of strips.
func NewRoughPanel(depth, width int) *RoughPanel {
	need(depth%2 == 0 && depth <= 4096 && width%IntegerStrip == 0)
	return &RoughPanel{depth, make([]float32, depth*width), make([]int16, depth*width), make([]float64, width)}
}

// Pack stores row i. It multiplies each entry by its scale, which should bring it near 1.
func (p *RoughPanel) Pack(i int, row, scales []float64) {
	need(i < p.depth && len(row) == len(p.units) && len(scales) == len(row))
	active.integers.packRough(p.floats[i*IntegerStrip:], p.depth*IntegerStrip, row, scales)
}

// Gram is the function [Gram] with a sign of 1, on the panel's first rows.
func (p *RoughPanel) Gram(c []float64, stride, rows int) {
	need(rows <= p.depth)
	if rows == 0 {
		return
	}
	length := (rows + rows%2) * IntegerStrip
	words := func(column int) []int16 { return p.words[column*p.depth:][:length] }
	units := func(column int) []float64 { return p.units[column:][:IntegerStrip] }
	for j := 0; j < len(p.units); j += IntegerStrip {
		strip := p.floats[j*p.depth:][:length]
		clear(strip[rows*IntegerStrip:])
		active.integers.quantise(words(j), units(j), strip)
	}
	eachBlock(c, stride, len(p.units), func(c []float64, i, j int) {
		active.integers.wordBlock(c, stride, words(i), words(j), units(i), units(j))
	})
}

// eachBlock visits the blocks of a matrix's upper triangle, with the row and column of their corners.
func eachBlock(c []float64, stride, width int, visit func(c []float64, i, j int)) {
	need(stride >= width && len(c) >= (width-1)*stride+width)
	for i := 0; i < width; i += IntegerStrip {
		for j := i; j < width; j += IntegerStrip {
			visit(c[i*stride+j:], i, j)
		}
	}
}

// ByteGroup is the number of rows that PackBytes takes at once.
const ByteGroup = 4

// ByteOffset is subtracted from the second byte of each product in ByteGram. AVX-512 multiplies only unsigned bytes by signed ones.
const ByteOffset = 128

// PackBytes stores ByteGroup rows, which follow each other, as those from i on of a panel. Both i and depth are multiples of ByteGroup.
func PackBytes(panel []byte, depth, i int, rows []byte) {
	width := len(rows) / ByteGroup
	need(i%ByteGroup == 0 && i+ByteGroup <= depth && len(rows)%(ByteGroup*IntegerStrip) == 0 && len(panel) == depth*width)
	active.integers.packBytes(panel[i*IntegerStrip:], depth*IntegerStrip, rows, width)
}

// ByteGram adds P'(P - ByteOffset) to the upper triangle of c, as [Gram] does. The rows must be whole groups.
func ByteGram(c []float64, stride int, panel []byte, depth, rows int) {
	need(rows%ByteGroup == 0 && rows <= depth && depth <= 1<<16 && len(panel)%(depth*IntegerStrip) == 0)
	if rows == 0 {
		return
	}
	strip := func(column int) []byte { return panel[column*depth:][:rows*IntegerStrip] }
	eachBlock(c, stride, len(panel)/depth, func(c []float64, i, j int) { active.integers.byteBlock(c, stride, strip(i), strip(j)) })
}

// Translate sets dst[i] = table[codes[i]].
func Translate(dst, codes []byte, table *[256]byte) {
	need(len(codes) == len(dst))
	active.integers.translate(dst, codes, table)
}

func translateGo(dst, codes []byte, table *[256]byte) {
	for i, code := range codes[:len(dst)] {
		dst[i] = table[code]
	}
}

func packRoughGo(panel []float32, stride int, row, scales []float64) {
	for j, v := range row {
		panel[j/IntegerStrip*stride+j%IntegerStrip] = float32(v * scales[j])
	}
}

func packBytesGo(panel []byte, stride int, rows []byte, width int) {
	for j := range width {
		group := panel[j/IntegerStrip*stride+j%IntegerStrip*ByteGroup:][:ByteGroup]
		group[0], group[1], group[2], group[3] = rows[j], rows[width+j], rows[2*width+j], rows[3*width+j]
	}
}

func quantiseGo(words []int16, units []float64, strip []float32) {
	var squares, scales [IntegerStrip]float32
	for k, x := range strip {
		squares[k%IntegerStrip] += x * x
	}
	for j, square := range squares {
		scales[j] = wordNorm / float32(math.Sqrt(float64(square+leastSquare)))
		units[j] = 1 / float64(scales[j])
	}
	for k, x := range strip {
		row, j := k/IntegerStrip, k%IntegerStrip
		words[(row/2*IntegerStrip+j)*2+row%2] = int16(math.RoundToEven(float64(x * scales[j])))
	}
}

func wordBlockGo(c []float64, stride int, a, b []int16, aUnits, bUnits []float64) {
	var sums [IntegerStrip * IntegerStrip]float64
	blockGo(sums[:], IntegerStrip, a, b, 2, 0)
	for k, sum := range sums {
		i, j := k/IntegerStrip, k%IntegerStrip
		c[i*stride+j] += sum * bUnits[j] * aUnits[i]
	}
}

func byteBlockGo(c []float64, stride int, a, b []byte) {
	blockGo(c, stride, a, b, ByteGroup, ByteOffset)
}

// blockGo adds A'(B - offset) to c, for strips whose rows are in groups. Without vectors, float64 is the fastest type, and is exact here.
func blockGo[T int16 | byte](c []float64, stride int, a, b []T, group int, offset float64) {
	var left, right [64 * IntegerStrip]float64
	for len(a) > 0 {
		n := min(len(a), len(left))
		for first := 0; first < n; first += group * IntegerStrip {
			for row := range group {
				for j := range IntegerStrip {
					to, from := first+row*IntegerStrip+j, first+j*group+row
					left[to], right[to] = float64(a[from]), float64(b[from])-offset
				}
			}
		}
		for r := 0; r < IntegerStrip; r += tileHeight {
			tileGo(c[r*stride:], stride, 1, IntegerStrip, left[r:], right[:n])
		}
		a, b = a[n:], b[n:]
	}
}
