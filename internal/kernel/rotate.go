package kernel

// Rotate applies a Givens rotation to x and y. It sets dst = cos*x + sin*y, and y = cos*y - sin*x.
func Rotate(dst, x, y []float64, cos, sin float64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	n := len(dst) &^ 3
	active.rotate(dst[:n], x, y, cos, sin)
	rotateGo(dst[n:], x[n:], y[n:], cos, sin)
}

func rotateGo(dst, x, y []float64, cos, sin float64) {
	x, y = x[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i], y[i] = cos*x[i]+sin*y[i], cos*y[i]-sin*x[i]
	}
}
