package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A strip of an integer panel has 32 columns. A group of its rows takes four bytes of each.
const integerStrip, groupBytes = 32, 4 * 32

func integerKernels() {
	wordTile()
	byteTile()
	if *avx512 {
		translate()
		return
	}
	packRough()
	quantise()
	packBytes()
}

// everyDword returns a register that has the same 32 bits in each lane.
func everyDword(bits uint32) reg.VecVirtual {
	scalar, low, v := asm.GP32(), asm.XMM(), vector()
	asm.MOVL(operand.U32(bits), scalar)
	asm.VMOVD(scalar, low)
	asm.VPBROADCASTD(low, v)
	return v
}

func vectorBytes() int { return 8 * vectorLanes() }

// integerTile emits a tile of two registers across, and four rows or with AVX-512 eight. The panel's entries have size bytes.
// prepare readies a register of b, and multiply adds the products of an entry of a to a row of sums.
func integerTile(
	size int, prepare func(right reg.VecVirtual) []reg.VecVirtual,
	multiply func(sums []reg.VecVirtual, left reg.VecVirtual, right [][]reg.VecVirtual),
) (rows [][]reg.VecVirtual) {
	const across = 2
	row, stride := base("c"), bytesOf("stride")
	for range vectorLanes() {
		for line := 0; line <= 2*across*vectorBytes(); line += 64 {
			asm.PREFETCHT0(operand.Mem{Base: row, Disp: line})
		}
		asm.ADDQ(stride, row)
		rows = append(rows, zeros(across))
	}
	a, b, i, end, step := base("a"), base("b"), counter(), length("b"), groupBytes/size
	asm.ADDQ(operand.U32(step-1), end)
	loop(i, end, step, func() {
		var right [][]reg.VecVirtual
		for k := range across {
			right = append(right, prepare(load(operand.Mem{Base: b, Index: i, Scale: uint8(size), Disp: k * vectorBytes()})))
		}
		for r, sums := range rows {
			left := vector()
			asm.VPBROADCASTD(operand.Mem{Base: a, Index: i, Scale: uint8(size), Disp: 4 * r}, left)
			multiply(sums, left, right)
		}
	})
	return rows
}

// eachTileRun visits the runs of a tile's sums that fill a register as float64. It gives their row, their
// first column, and their place in c.
func eachTileRun(rows [][]reg.VecVirtual, visit func(sums reg.VecVirtual, row, column int, place operand.Mem)) {
	c, stride := base("c"), bytesOf("stride")
	for r, sums := range rows {
		for k, v := range sums {
			for h, half := range bothHalves(v) {
				doubles, column := vector(), (2*k+h)*vectorLanes()
				asm.VCVTDQ2PD(half, doubles)
				visit(doubles, r, column, operand.Mem{Base: c, Disp: 8 * column})
			}
		}
		asm.ADDQ(stride, c)
	}
}

func bothHalves(v reg.VecVirtual) []reg.Register {
	if *avx512 {
		high := asm.YMM()
		asm.VEXTRACTI64X4(operand.U8(1), v, high)
		return []reg.Register{v.AsY(), high}
	}
	high := asm.XMM()
	asm.VEXTRACTI128(operand.U8(1), v, high)
	return []reg.Register{v.AsX(), high}
}

// addWordProducts adds the products of each lane's two words to its sum.
func addWordProducts(sum, left, right reg.VecVirtual) {
	if *avx512 {
		asm.VPDPWSSD(right, left, sum)
		return
	}
	asm.VPADDD(apply(asm.VPMADDWD, left, right), sum, sum)
}

func wordTile() {
	function("wordTile", "func(c []float64, stride int, a, b []int16, aUnits, bUnits []float64)")
	rows := integerTile(2,
		func(right reg.VecVirtual) []reg.VecVirtual { return []reg.VecVirtual{right} },
		func(sums []reg.VecVirtual, left reg.VecVirtual, right [][]reg.VecVirtual) {
			for k, sum := range sums {
				addWordProducts(sum, left, right[k][0])
			}
		})
	aUnits, bUnits := base("aUnits"), base("bUnits")
	var unit reg.VecVirtual
	eachTileRun(rows, func(sums reg.VecVirtual, row, column int, place operand.Mem) {
		if column == 0 {
			unit = broadcast(operand.Mem{Base: aUnits, Disp: 8 * row})
		}
		asm.VMULPD(operand.Mem{Base: bUnits, Disp: 8 * column}, sums, sums)
		asm.VFMADD213PD(place, unit, sums)
		asm.VMOVUPD(sums, place)
	})
	finish()
}

func byteTile() {
	function("byteTile", "func(c []float64, stride int, a, b []byte)")
	tile := narrowByteTile
	if *avx512 {
		tile = wideByteTile
	}
	eachTileRun(tile(), func(sums reg.VecVirtual, _, _ int, place operand.Mem) {
		asm.VADDPD(place, sums, sums)
		asm.VMOVUPD(sums, place)
	})
	finish()
}

// wideByteTile flips the top bit of b's bytes, which subtracts 128 and makes them signed.
func wideByteTile() [][]reg.VecVirtual {
	topBits := everyDword(0x80808080)
	return integerTile(1,
		func(right reg.VecVirtual) []reg.VecVirtual {
			return []reg.VecVirtual{apply(asm.VPXORD, right, topBits)}
		},
		func(sums []reg.VecVirtual, left reg.VecVirtual, right [][]reg.VecVirtual) {
			for k, sum := range sums {
				asm.VPDPBUSD(right[k][0], left, sum)
			}
		})
}

// narrowByteTile turns the even bytes into words, and then the odd ones. AVX2's own product of bytes would saturate.
func narrowByteTile() [][]reg.VecVirtual {
	lowBytes, offset := everyDword(0x00ff00ff), asm.GLOBL("byteOffsets", asm.RODATA|asm.NOPTR)
	for k := range lanes {
		asm.DATA(8*k, operand.U64(0x0080008000800080))
	}
	even := func(v reg.VecVirtual) reg.VecVirtual { return apply(asm.VANDPD, v, lowBytes) }
	odd := func(v reg.VecVirtual) reg.VecVirtual { return apply(asm.VPSRLW, v, operand.U8(8)) }
	return integerTile(1,
		func(right reg.VecVirtual) []reg.VecVirtual {
			return []reg.VecVirtual{apply(asm.VPSUBW, even(right), offset), apply(asm.VPSUBW, odd(right), offset)}
		},
		func(sums []reg.VecVirtual, left reg.VecVirtual, right [][]reg.VecVirtual) {
			for part, widen := range []func(reg.VecVirtual) reg.VecVirtual{even, odd} {
				words := widen(left)
				for k, sum := range sums {
					addWordProducts(sum, words, right[k][part])
				}
			}
		})
}

func packRough() {
	function("packRough", "func(panel []float32, stride int, row, scales []float64)")
	panel, stride, row, scales, i := base("panel"), asm.Load(asm.Param("stride"), asm.GP64()), base("row"), base("scales"), counter()
	loop(i, length("row"), integerStrip, func() {
		for k := 0; k < integerStrip; k += lanes {
			short := asm.XMM()
			asm.VCVTPD2PSY(apply(asm.VMULPD, load(at(row, i, k)), at(scales, i, k)), short)
			asm.VMOVUPS(short, operand.Mem{Base: panel, Disp: 4 * k})
		}
		asm.LEAQ(operand.Mem{Base: panel, Index: stride, Scale: 4}, panel)
	})
	finish()
}

// quantise takes an even number of rows.
func quantise() {
	const wordNorm, leastSquare, floats = 32700, 1e-30, 2 * lanes // the first two are as in package kernel
	function("quantise", "func(words []int16, units []float64, strip []float32)")
	words, units, strip, n := base("words"), base("units"), base("strip"), length("strip")
	entries := func(i reg.Register, offset int) operand.Mem {
		return operand.Mem{Base: strip, Index: i, Scale: 4, Disp: 4 * offset}
	}
	scales, i := zeros(integerStrip/floats), counter()
	loop(i, n, integerStrip, func() {
		for k, squares := range scales {
			x := load(entries(i, k*floats))
			asm.VFMADD231PS(x, x, squares)
		}
	})
	norm, least, one := everyDword(math.Float32bits(wordNorm)), everyDword(math.Float32bits(leastSquare)), vector()
	asm.VCVTPS2PD(everyDword(math.Float32bits(1)).AsX(), one)
	for k, v := range scales {
		asm.VSQRTPS(apply(asm.VADDPS, v, least), v)
		asm.VDIVPS(v, norm, v)
		for h, half := range bothHalves(v) {
			doubles := vector()
			asm.VCVTPS2PD(half, doubles)
			asm.VMOVUPD(apply(asm.VDIVPD, one, doubles), operand.Mem{Base: units, Disp: 8 * (k*floats + h*lanes)})
		}
	}
	i = counter()
	loop(i, n, 2*integerStrip, func() {
		for k, scale := range scales {
			first, second := apply(asm.VMULPS, scale, entries(i, k*floats)), apply(asm.VMULPS, scale, entries(i, integerStrip+k*floats))
			asm.VCVTPS2DQ(first, first)
			asm.VCVTPS2DQ(second, second)
			asm.VPBLENDW(operand.U8(0xaa), apply(asm.VPSLLD, second, operand.U8(16)), first, first)
			asm.VMOVDQU(first, operand.Mem{Base: words, Index: i, Scale: 2, Disp: 32 * k})
		}
	})
	finish()
}

func packBytes() {
	function("packBytes", "func(panel []byte, stride int, rows []byte, width int)")
	panel, stride, rows := base("panel"), asm.Load(asm.Param("stride"), asm.GP64()), base("rows")
	width := asm.Load(asm.Param("width"), asm.GP64())
	loop(counter(), width, integerStrip, func() {
		var parts [][]reg.VecVirtual
		row := asm.GP64()
		asm.MOVQ(rows, row)
		for range 4 {
			parts = append(parts, []reg.VecVirtual{load(operand.Mem{Base: row})})
			asm.ADDQ(width, row)
		}
		parts = interleave(parts, asm.VPUNPCKLBW, asm.VPUNPCKHBW)
		groups := interleave(parts, asm.VPUNPCKLWD, asm.VPUNPCKHWD)[0]
		// The low halves have the first sixteen columns, and the high halves the others.
		for k := range 4 {
			v := vector()
			asm.VPERM2I128([]operand.U8{0x20, 0x31}[k/2], groups[k%2*2+1], groups[k%2*2], v)
			asm.VMOVDQU(v, operand.Mem{Base: panel, Disp: 32 * k})
		}
		asm.ADDQ(operand.U8(integerStrip), rows)
		asm.ADDQ(stride, panel)
	})
	finish()
}

// translate looks up a multiple of 64 codes.
func translate() {
	function("translate", "func(dst, codes []byte, table *[256]byte)")
	dst, codes, table, i := base("dst"), base("codes"), asm.Load(asm.Param("table"), asm.GP64()), counter()
	var quarters [4]reg.VecVirtual
	for k := range quarters {
		quarters[k] = load(operand.Mem{Base: table, Disp: 64 * k})
	}
	loop(i, length("dst"), 64, func() {
		asm.PREFETCHT0(operand.Mem{Base: codes, Index: i, Scale: 1, Disp: 4096})
		v, high, low := load(operand.Mem{Base: codes, Index: i, Scale: 1}), asm.K(), asm.K()
		asm.VPMOVB2M(v, high)
		asm.KNOTQ(high, low)
		asm.VPERMI2B(quarters[1], quarters[0], low, v)
		asm.VPERMI2B(quarters[3], quarters[2], high, v)
		asm.VMOVUPD(v, operand.Mem{Base: dst, Index: i, Scale: 1})
	})
	finish()
}
