package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// gramOf returns entry (i, j) of X'(X - offset).
func gramOf[T byte | float64](x []T, width, i, j int, offset float64) (sum float64) {
	for row := range slices.Chunk(x, width) {
		sum += float64(row[i]) * (float64(row[j]) - offset)
	}
	return sum
}

func TestByteGramIsExact(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		const depth, width, stride = 72, 3 * IntegerStrip, 3*IntegerStrip + 5
		var table [256]byte
		for code, level := range rng.Perm(256) {
			table[code] = byte(level)
		}
		for _, rows := range []int{0, 4, 12, depth} {
			codes, x, panel := make([]byte, rows*width), make([]byte, rows*width), make([]byte, depth*width)
			for k := range codes {
				codes[k] = byte(rng.IntN(256))
			}
			for i := range rows {
				Translate(x[i*width:][:width], codes[i*width:][:width], &table)
			}
			if !slices.EqualFunc(x, codes, func(level, code byte) bool { return level == table[code] }) {
				t.Fatal("Translate does not follow its table")
			}
			for i := 0; i < rows; i += ByteGroup {
				PackBytes(panel, depth, i, x[i*width:][:ByteGroup*width])
			}
			c := whole(rng, width*stride)
			before := slices.Clone(c)
			ByteGram(c, stride, panel, depth, rows)
			for i := range width {
				for j := i; j < stride; j++ {
					want := before[i*stride+j]
					if j < width {
						want += gramOf(x, width, i, j, ByteOffset)
					}
					if c[i*stride+j] != want {
						t.Fatalf("%d rows: c[%d,%d] = %v, want %v", rows, i, j, c[i*stride+j], want)
					}
				}
			}
		}
	})
}

// The columns have very different sizes. One is zero, one is constant, and one has a single large entry.
func TestRoughGramKeepsFourDigitsOfEveryColumn(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		const depth, width, stride = 70, 2 * IntegerStrip, 2*IntegerStrip + 5
		panel := NewRoughPanel(depth, width)
		for _, rows := range []int{depth, 33, 2, 1, 0} {
			x := make([]float64, rows*width)
			for i := range rows {
				row := x[i*width:][:width]
				for j := range row {
					row[j] = rng.NormFloat64() * math.Pow(10, float64(j%13-6))
				}
				row[1], row[2], row[3] = 0, -7, math.Pow(1e-9, float64(min(i, 1)))
				panel.Pack(i, row, slices.Repeat([]float64{2}, width))
			}
			c := make([]float64, width*stride)
			panel.Gram(c, stride, rows)
			panel.Gram(c, stride, rows)
			for i := range width {
				for j := i; j < width; j++ {
					got, want := c[i*stride+j]/8, gramOf(x, width, i, j, 0)
					if !(math.Abs(got-want) <= 3e-4*math.Sqrt(gramOf(x, width, i, i, 0)*gramOf(x, width, j, j, 0))) {
						t.Fatalf("%d rows: c[%d,%d] = %v, want %v", rows, i, j, got, want)
					}
				}
				if slices.Max(c[i*stride:][width:stride]) != 0 {
					t.Fatalf("%d rows: row %d was written beyond its end", rows, i)
				}
			}
		}
	})
}
