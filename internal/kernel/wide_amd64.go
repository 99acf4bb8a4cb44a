package kernel

import "golang.org/x/sys/cpu"

// widen returns the AVX2 set with the kernels replaced that gain from AVX-512. Those take whole
// registers, and leave the rest to AVX2.
func widen(s set) set {
	s.name = "avx512"
	if cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VBMI {
		s.decodePlanes = decodePlanesAVX512
	}
	s.denseMargins[Plain], s.denseAccumulate[Plain] = denseMarginsAVX512, denseAccumulateAVX512
	s.tileRows, s.gramTile = Strip, gramTileAVX512
	s.integers.widen()
	s.octets = octetSet{
		octetGatherAVX512, octetGatherOnesAVX512, octetScatterAVX512, octetScatterOnesAVX512, octetPairsAVX512, octetOuterAVX512,
	}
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
