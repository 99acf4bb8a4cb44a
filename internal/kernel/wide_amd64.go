package kernel

// widen returns the AVX2 set with the kernels replaced that gain from AVX-512. Those take whole
// registers, or whole groups of rows, and leave the rest to AVX2.
func widen(s set) set {
	s.name = "avx512"
	s.denseMargins[Plain] = denseMarginsWide
	s.denseAccumulate[Plain] = denseAccumulateWide
	s.tileRows, s.gramTile, s.roughTile = Strip, gramTileAVX512, roughTileAVX512
	rest := s.logistic
	s.logistic = func(value, slope, curvature, z, y []float64) {
		n := len(z) &^ 7
		if n > 0 {
			logisticAVX512(value, slope, curvature, z[:n], y)
		}
		if n < len(z) {
			rest(value[n:], slope[n:], curvature[n:], z[n:], y[n:])
		}
	}
	s.decay = func(x []float64) {
		n := len(x) &^ 7
		decayAVX512(x[:n])
		decayAVX2(x[n:])
	}
	s.log = func(dst, x []float64) {
		n := len(dst) &^ 7
		logAVX512(dst, x[:n])
		logWithTail(dst[n:], x[n:])
	}
	s.exp = func(dst []float64, a float64, x []float64) {
		n := len(dst) &^ 7
		expAVX512(dst, a, x[:n])
		expWithTail(dst[n:], a, x[n:])
	}
	s.aboveTangents = func(dst, scale []float64, a float64, t, grown []float64) {
		n := len(dst) &^ 7
		aboveTangentsAVX512(dst[:n], scale, a, t, grown)
		aboveTangentsWithTail(dst[n:], scale[n:], a, t[n:], grown[n:])
	}
	return s
}

func denseMarginsWide(out, x, w, next []float64) {
	n := len(out) &^ 3
	if n > 0 {
		denseMarginsAVX512(out[:n], x, w, next)
	}
	if n < len(out) {
		denseMarginsAVX2(out[n:], x[n*len(w):], w, next)
	}
}

func denseAccumulateWide(g, x, a, next []float64) {
	n := len(a) &^ 7
	if n > 0 {
		denseAccumulateAVX512(g, x, a[:n], next)
	}
	if n < len(a) {
		denseAccumulateAVX2(g, x[n*len(g):], a[n:], next)
	}
}
