package kernel

// A Gram update reads its rows from a panel: strips of Strip columns, each
// strip holding all the rows one after another, so that a tile of the result
// is computed from two contiguous runs of memory.
const (
	Strip      = 12
	RoughStrip = 2 * Strip
	tileHeight = 4
)

// Gram adds sign * P'P to the upper triangle of c, a row-major matrix with the
// given stride. P is the first rows rows of a panel whose strips have room for
// depth rows. Entries just below the diagonal are overwritten too.
func Gram(c []float64, stride int, sign float64, panel []float64, depth, rows int) {
	tiles(c, stride, panel, Strip, depth, rows, func(c, a, b []float64) { active.gramTile(c, stride, sign, a, b) })
}

// RoughGram is Gram with a sign of 1 and strips of RoughStrip columns. It takes
// the panel's products in single precision, at twice the speed.
func RoughGram(c []float64, stride int, panel []float32, depth, rows int) {
	tiles(c, stride, panel, RoughStrip, depth, rows, func(c []float64, a, b []float32) { active.roughTile(c, stride, a, b) })
}

func tiles[T any](c []float64, stride int, panel []T, strip, depth, rows int, tile func(c []float64, a, b []T)) {
	strips := len(panel) / (depth * strip)
	if rows == 0 || strips == 0 {
		return
	}
	need(rows <= depth && stride >= strips*strip && len(c) >= (strips*strip-1)*stride+strips*strip)
	for i := range strips {
		left := panel[i*depth*strip:][:rows*strip]
		for j := i; j < strips; j++ {
			right := panel[j*depth*strip:][:rows*strip]
			for r := 0; r < strip; r += active.tileRows {
				tile(c[(i*strip+r)*stride+j*strip:], left[r:], right)
			}
		}
	}
}

// PackRough is Pack for RoughGram. It multiplies each entry by its scale.
func PackRough(panel []float32, depth, i int, row, scales []float64) {
	need(i < depth && len(row)%RoughStrip == 0 && len(scales) == len(row) && len(panel) == depth*len(row))
	active.packRough(panel[i*RoughStrip:], depth*RoughStrip, row, scales)
}

func packRoughGo(panel []float32, stride int, row, scales []float64) {
	for j, v := range row {
		panel[j/RoughStrip*stride+j%RoughStrip] = float32(v * scales[j])
	}
}

// Pack stores row, a whole number of strips long, as row i of a panel.
func Pack(panel []float64, depth, i int, row []float64) {
	for at := i * Strip; len(row) > 0; at, row = at+depth*Strip, row[Strip:] {
		*(*[Strip]float64)(panel[at:]) = [Strip]float64(row)
	}
}

// PackShifted is Pack for scale * (row - shifts), of any length. It leaves the rest of the last strip as it is.
func PackShifted(panel []float64, depth, i int, row, shifts []float64, scale float64) {
	need(i < depth && len(shifts) >= len(row) && len(panel) >= (len(row)+Strip-1)/Strip*Strip*depth)
	if len(row) > 0 {
		active.packShifted(panel[i*Strip:], depth*Strip, row, shifts, scale)
	}
}

func packShiftedGo(panel []float64, stride int, row, shifts []float64, scale float64) {
	for first := 0; first < len(row); first += Strip {
		strip := panel[first/Strip*stride:]
		for k, x := range row[first:min(first+Strip, len(row))] {
			strip[k] = scale * (x - shifts[first+k])
		}
	}
}

func gramTileGo(c []float64, stride int, sign float64, a, b []float64) {
	tileGo(c, stride, sign, Strip, a, b)
}

func roughTileGo(c []float64, stride int, a, b []float32) { tileGo(c, stride, 1, RoughStrip, a, b) }

func tileGo[T float32 | float64](c []float64, stride int, sign float64, strip int, a, b []T) {
	for j := 0; j < strip; j += 2 {
		var s00, s01, s10, s11, s20, s21, s30, s31 T
		for p := 0; p < len(b); p += strip {
			left, b0, b1 := a[p:p+tileHeight], b[p+j], b[p+j+1]
			s00, s01 = s00+left[0]*b0, s01+left[0]*b1
			s10, s11 = s10+left[1]*b0, s11+left[1]*b1
			s20, s21 = s20+left[2]*b0, s21+left[2]*b1
			s30, s31 = s30+left[3]*b0, s31+left[3]*b1
		}
		for r, s := range [tileHeight][2]T{{s00, s01}, {s10, s11}, {s20, s21}, {s30, s31}} {
			c[r*stride+j] += sign * float64(s[0])
			c[r*stride+j+1] += sign * float64(s[1])
		}
	}
}
