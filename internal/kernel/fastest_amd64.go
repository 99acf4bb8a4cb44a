package kernel

import "golang.org/x/sys/cpu"

// available returns the sets that this processor runs, with the fastest last.
func available() []set {
	if !cpu.X86.HasAVX2 || !cpu.X86.HasFMA || !cpu.X86.HasBMI1 || !cpu.X86.HasBMI2 {
		return []set{portable}
	}
	avx2 := avx2Set()
	if !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512DQ || !cpu.X86.HasAVX512VL {
		return []set{portable, avx2}
	}
	return []set{portable, avx2, widen(avx2)}
}

func avx2Set() set {
	return set{
		name: "avx2", rounding: "avx2",
		dot: dotAVX2, sum: sumAVX2, axpy: axpyAVX2, scale: scaleAVX2, multiply: multiplyAVX2,
		affine: affineAVX2, divide: divideAVX2, extremes: extremesAVX2, transposeFour: transposeFourAVX2,
		addFloat64:       addWithTail(addFloat64AVX2),
		addFloat32:       addWithTail(addFloat32AVX2),
		addInt64:         addWithTail(addInt64AVX2),
		denseMargins:     [...]denseFunc{denseMarginsAVX2, denseMarginsSquaresAVX2},
		denseAccumulate:  [...]denseFunc{denseAccumulateAVX2, denseAccumulateSquaresAVX2},
		sparseMargins:    [...]sparseFunc{sparseMarginsAVX2, sparseMarginsSquaresAVX2, sparseMarginsOnesAVX2},
		sparseAccumulate: [...]sparseFunc{sparseAccumulateAVX2, sparseAccumulateSquaresAVX2, sparseAccumulateOnesAVX2},
		logistic:         lossWithTail(logisticAVX2, logisticGo),
		squared:          lossWithTail(squaredAVX2, squaredGo),
		classTile:        [...]tileFunc{classTile1AVX2, classTile2AVX2, classTile3AVX2},
		classGather: [...]rowFunc{
			classGather1AVX2, classGather2AVX2, classGather3AVX2, classGather4AVX2,
			classGather5AVX2, classGather6AVX2, classGather7AVX2,
		},
		classScatter: [...]rowFunc{
			classScatter1AVX2, classScatter2AVX2, classScatter3AVX2, classScatter4AVX2,
			classScatter5AVX2, classScatter6AVX2, classScatter7AVX2,
		},
		decay: decayAVX2,

		octets: octetSet{octetGatherAVX2, octetGatherOnesAVX2, octetScatterAVX2, octetScatterOnesAVX2, octetPairsAVX2, octetOuterAVX2},
		tables: avx2Tables(),

		updateAndMultiply: updateAndMultiplyAVX2, rotate: rotateAVX2,

		tileRows: tileHeight,
		gramTile: gramTileAVX2, packShifted: packShiftedAVX2, integers: avx2Integers(),
		log: logWithTail, exp: expWithTail, aboveTangents: aboveTangentsWithTail,
		prox: proxWithTail, pairDot: pairDotAVX2, pairAxpy: pairAxpyAVX2,
		prefetchRun: prefetchRunAVX2, prefetchAt: prefetchAtAVX2,
		markStops: markStopsAVX2, pairs: newDigitTables().pairs,
		narrow: func(dst []uint32, x []uint64) {
			n := len(dst) &^ 7
			narrowAVX2(dst[:n], x)
			narrowGo(dst[n:], x[n:])
		},
		largest: func(x []uint32) uint32 { return max(largestAVX2(x[:len(x)&^7]), largestGo(x[len(x)&^7:])) },
		count:   func(x []float64, a float64) int { return countAVX2(x[:len(x)&^3], a) + countGo(x[len(x)&^3:], a) },
		decode: func(dst []float64, codes []byte, table *[256]float64) {
			n := len(dst) &^ 7
			decodeAVX2(dst[:n], codes, table)
			decodeGo(dst[n:], codes[n:], table)
		},
	}
}

func proxWithTail(v []float64, a float64, x, u, step, threshold, decay []float64) {
	n := len(v) &^ 3
	proxAVX2(v[:n], a, x, u, step, threshold, decay)
	proxGo(v[n:], a, x[n:], u[n:], step[n:], threshold[n:], decay[n:])
}

func logWithTail(dst, x []float64) {
	n := len(dst) &^ 3
	logAVX2(dst, x[:n])
	logGo(dst[n:], x[n:])
}

func expWithTail(dst []float64, a float64, x []float64) {
	n := len(dst) &^ 3
	expAVX2(dst, a, x[:n])
	expGo(dst[n:], a, x[n:])
}

func aboveTangentsWithTail(dst, scale []float64, a float64, t, grown []float64) {
	n := len(dst) &^ 3
	aboveTangentsAVX2(dst[:n], scale, a, t, grown)
	aboveTangentsGo(dst[n:], scale[n:], a, t[n:], grown[n:])
}

// addWithTail completes a kernel that handles whole registers only.
func addWithTail[T float64 | float32 | int64](wide func(dst, x, y []T)) func(dst, x, y []T) {
	return func(dst, x, y []T) {
		n := len(dst) &^ 7
		if n > 0 {
			wide(dst[:n], x, y)
		}
		addGo(dst[n:], x[n:], y[n:])
	}
}

// lossWithTail completes a kernel that handles whole registers only.
func lossWithTail(wide, narrow lossFunc) lossFunc {
	return func(value, slope, curvature, z, y []float64) {
		n := len(z) &^ 3
		wide(value, slope, curvature, z[:n], y)
		narrow(value[n:], slope[n:], curvature[n:], z[n:], y[n:])
	}
}
