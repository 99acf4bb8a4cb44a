package kernel

// Transpose sets dst[c*dstStride+r] = src[r*srcStride+c], for so many rows and columns of src.
func Transpose(dst []float64, dstStride int, src []float64, srcStride, rows, columns int) {
	if rows == 0 || columns == 0 {
		return
	}
	need(len(dst) >= (columns-1)*dstStride+rows && len(src) >= (rows-1)*srcStride+columns)
	// So many columns are taken at a time, and their cache lines in dst stay until they are full.
	const band = 32
	wholeRows, wholeColumns := rows&^3, columns&^3
	for c := 0; c < wholeColumns; c += band {
		width := min(band, wholeColumns-c)
		for r := 0; r < wholeRows; r += 4 {
			active.transposeFour(dst[c*dstStride+r:], dstStride, src[r*srcStride+c:], srcStride, width)
		}
		for r := wholeRows; r < rows; r++ {
			transposeRow(dst[c*dstStride+r:], dstStride, src[r*srcStride+c:][:width])
		}
	}
	for r := 0; r < rows && wholeColumns < columns; r++ {
		transposeRow(dst[wholeColumns*dstStride+r:], dstStride, src[r*srcStride:][wholeColumns:columns])
	}
}

func transposeRow(dst []float64, stride int, row []float64) {
	for c, v := range row {
		dst[c*stride] = v
	}
}

func transposeFourGo(dst []float64, dstStride int, src []float64, srcStride, columns int) {
	for r := range 4 {
		transposeRow(dst[r:], dstStride, src[r*srcStride:][:columns])
	}
}
