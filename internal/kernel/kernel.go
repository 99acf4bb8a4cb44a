// Package kernel holds the inner loops: vector arithmetic, products with dense
// and sparse rows, losses, the tile of a Gram matrix, and reading numbers. Each
// exists in Go and in generated AVX2+FMA assembly, and some in AVX-512 too. One set is chosen
// when the program starts. The two assembly sets give the same bits, and Go agrees with them to
// rounding. No kernel allocates, and no result depends on where its operands lie in memory.
//
// Mismatched lengths panic. The assembly does not check sparse column numbers:
// whoever builds the rows must.
package kernel

import (
	"fmt"
	"os"
)

//go:generate go run -C gen . -out ../avx2_amd64.s -stubs ../avx2_amd64.go -pkg kernel
//go:generate go run -C gen . -avx512 -out ../avx512_amd64.s -stubs ../avx512_amd64.go -pkg kernel

// choiceVariable forces a set by name.
const choiceVariable = "RINGOPT_KERNELS"

type (
	denseFunc  func(dst, x, v, next []float64)
	sparseFunc func(dst []float64, starts []int64, columns []uint32, values, v []float64)
	lossFunc   func(value, slope, curvature, z, y []float64)
)

// A set is one implementation of every kernel.
type set struct {
	name string
	// Sets with the same rounding give the same bits.
	rounding string

	dot      func(x, y []float64) float64
	sum      func(x []float64) float64
	scale    func(dst []float64, a float64, x []float64)
	affine   func(dst []float64, a float64, x []float64, b float64)
	divide   func(dst, x, y []float64)
	extremes func(x []float64) (least, most float64)
	multiply func(dst, x, y []float64)
	axpy     func(dst []float64, a float64, x, y []float64)

	addFloat64 func(dst, x, y []float64)
	addFloat32 func(dst, x, y []float32)
	addInt64   func(dst, x, y []int64)

	denseMargins, denseAccumulate   [Ones]denseFunc
	sparseMargins, sparseAccumulate [Ones + 1]sparseFunc

	logistic, squared lossFunc

	log           func(dst, x []float64)
	exp           func(dst []float64, a float64, x []float64)
	aboveTangents func(dst, scale []float64, a float64, t, grown []float64)

	classTile                 [runRegisters]tileFunc
	classGather, classScatter [rowRegisters]rowFunc
	decay                     func(x []float64)

	// A tile has tileRows rows, and the columns of a strip.
	tileRows    int
	gramTile    func(c []float64, stride int, sign float64, a, b []float64)
	packShifted func(panel []float64, stride int, row, shifts []float64, scale float64)
	integers    integerSet

	transposeFour     func(dst []float64, dstStride int, src []float64, srcStride, columns int)
	rotate            func(dst, x, y []float64, cos, sin float64)
	updateAndMultiply func(row []float64, a float64, u []float64, b float64, v, x, sum []float64, c float64) float64

	prox        func(v []float64, a float64, x, u, step, threshold, decay []float64)
	pairDot     func(pairs [][2]float64, indices []uint32, values []float64) (first, second float64)
	pairAxpy    func(pairs [][2]float64, indices []uint32, values []float64, first, second float64)
	prefetchRun func(address uintptr, bytes int)
	prefetchAt  func(address, size uintptr, indices []uint32)

	octets octetSet
	tables tableSet

	markStops func(stops []uint64, text []byte, separator byte)

	pairs   func(text []byte, at int, indices []uint64, values []float64, least uint64) (end, n int)
	narrow  func(dst []uint32, x []uint64)
	largest func(x []uint32) uint32
	count   func(x []float64, a float64) int
	decode  func(dst []float64, codes []byte, table *[256]float64)
	// decodePlanes is nil where decode is the faster.
	decodePlanes func(dst []float64, codes []byte, planes *[8][256]byte)
}

var portable = set{
	name: "go", rounding: "go",
	dot: dotGo, sum: sumGo, axpy: axpyGo, scale: scaleGo,
	affine: affineGo, divide: divideGo, extremes: extremesGo, transposeFour: transposeFourGo,
	multiply:   multiplyGo,
	addFloat64: addGo[float64], addFloat32: addGo[float32], addInt64: addGo[int64],
	denseMargins:     [...]denseFunc{denseMarginsGo, denseMarginsSquaresGo},
	denseAccumulate:  [...]denseFunc{denseAccumulateGo, denseAccumulateSquaresGo},
	sparseMargins:    [...]sparseFunc{sparseMarginsGo, sparseMarginsSquaresGo, sparseMarginsOnesGo},
	sparseAccumulate: [...]sparseFunc{sparseAccumulateGo, sparseAccumulateSquaresGo, sparseAccumulateOnesGo},
	logistic:         logisticGo, squared: squaredGo,
	log: logGo, exp: expGo, aboveTangents: aboveTangentsGo,
	tileRows: tileHeight, gramTile: gramTileGo, packShifted: packShiftedGo, integers: portableIntegers,
	prox: proxGo, pairDot: pairDotGo, pairAxpy: pairAxpyGo,
	prefetchRun: func(uintptr, int) {}, prefetchAt: func(_, _ uintptr, _ []uint32) {},
	markStops: markStopsGo, pairs: pairsGo, narrow: narrowGo, largest: largestGo, count: countGo, decode: decodeGo,
	classTile:         [...]tileFunc{classTileGo(1), classTileGo(2), classTileGo(3)},
	classGather:       forEachWidth(classGatherGo),
	classScatter:      forEachWidth(classScatterGo),
	decay:             decayGo,
	updateAndMultiply: updateAndMultiplyGo,
	rotate:            rotateGo,
	octets:            portableOctets,
	tables:            portableTables,
}

var active = choose(os.Getenv(choiceVariable))

func choose(name string) set {
	sets := available()
	for _, s := range sets {
		if s.name == name {
			return s
		}
	}
	return sets[len(sets)-1]
}

// Name returns the set in use: "avx512", "avx2" or "go".
func Name() string { return active.name }

// Rounding returns "avx2" or "go". Processes that agree on it compute the same bits.
func Rounding() string { return active.rounding }

// CheckChoice reports a RINGOPT_KERNELS value that could not be honoured.
func CheckChoice() error {
	want := os.Getenv(choiceVariable)
	if want != "" && want != active.name {
		return fmt.Errorf("%s=%q names no kernels that this machine runs; set it to go, or unset it", choiceVariable, want)
	}
	return nil
}

func need(ok bool) {
	if !ok {
		panic("kernel: operand lengths do not match")
	}
}
