package kernel

// StripProduct adds sign * A'B to a square of Strip rows and columns in c, a row-major matrix
// with the given stride. A and B are the same rows of two strips of a panel: see [Gram].
func StripProduct(c []float64, stride int, sign float64, a, b []float64) {
	if len(b) == 0 {
		return
	}
	need(len(a) == len(b) && len(b)%Strip == 0 && stride >= Strip && len(c) >= (Strip-1)*stride+Strip)
	for r := 0; r < Strip; r += active.tileRows {
		active.gramTile(c[r*stride:], stride, sign, a[r:], b)
	}
}
