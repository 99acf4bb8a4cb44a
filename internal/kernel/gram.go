package kernel

// A Gram update reads its rows from a panel: strips of Strip columns, each
// strip holding all the rows one after another, so that a tile of the result
// is computed from two contiguous runs of memory.
const (
	Strip      = 12
	tileHeight = 4
)

// Gram adds sign * P'P to the upper triangle of c, a row-major matrix with the
// given stride. P is the first rows rows of a panel whose strips have room for
// depth rows. Entries just below the diagonal are overwritten too.
func Gram(c []float64, stride int, sign float64, panel []float64, depth, rows int) {
	strips := len(panel) / (depth * Strip)
	if rows == 0 || strips == 0 {
		return
	}
	need(rows <= depth && stride >= strips*Strip && len(c) >= (strips*Strip-1)*stride+strips*Strip)
	for i := range strips {
		left := panel[i*depth*Strip:][:rows*Strip]
		for j := i; j < strips; j++ {
			right := panel[j*depth*Strip:][:rows*Strip]
			for r := 0; r < Strip; r += active.tileRows {
				active.gramTile(c[(i*Strip+r)*stride+j*Strip:], stride, sign, left[r:], right)
			}
		}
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

func tileGo(c []float64, stride int, sign float64, strip int, a, b []float64) {
	for j := 0; j < strip; j += 2 {
		var s00, s01, s10, s11, s20, s21, s30, s31 float64
		for p := 0; p < len(b); p += strip {
			left, b0, b1 := a[p:p+tileHeight], b[p+j], b[p+j+1]
			s00, s01 = s00+left[0]*b0, s01+left[0]*b1
			s10, s11 = s10+left[1]*b0, s11+left[1]*b1
			s20, s21 = s20+left[2]*b0, s21+left[2]*b1
			s30, s31 = s30+left[3]*b0, s31+left[3]*b1
		}
		for r, s := range [tileHeight][2]float64{{s00, s01}, {s10, s11}, {s20, s21}, {s30, s31}} {
			c[r*stride+j] += sign * s[0]
			c[r*stride+j+1] += sign * s[1]
		}
	}
}
