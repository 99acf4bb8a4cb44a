package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// largest takes a multiple of eight numbers.
func largest() {
	function("largest", "func(x []uint32) uint32")
	x, i, most := base("x"), counter(), zeros(1)[0]
	loop(i, length("x"), 2*lanes, func() { asm.VPMAXUD(operand.Mem{Base: x, Index: i, Scale: 4}, most, most) })
	other, result := asm.XMM(), asm.GP32()
	asm.VEXTRACTI128(operand.U8(1), most, other)
	for _, swap := range []operand.U8{0x4e, 0xb1, 0} {
		asm.VPMAXUD(other, most.AsX(), most.AsX())
		asm.VPSHUFD(swap, most.AsX(), other)
	}
	asm.VMOVD(most.AsX(), result)
	asm.Store(result, asm.ReturnIndex(0))
	finish()
}

// narrow keeps the low half of each of a multiple of eight numbers.
func narrow() {
	function("narrow", "func(dst []uint32, x []uint64)")
	dst, x, i := base("dst"), base("x"), counter()
	loop(i, length("dst"), 2*lanes, func() {
		v := load(at(x, i, 0))
		asm.VSHUFPS(operand.U8(0x88), at(x, i, lanes), v, v)
		asm.VPERMQ(operand.U8(0xd8), v, v)
		asm.VMOVUPD(v, operand.Mem{Base: dst, Index: i, Scale: 4})
	})
	finish()
}

// count counts the matches among a multiple of four numbers.
func count() {
	function("count", "func(x []float64, a float64) int")
	x, a, i, matches := base("x"), factor(), counter(), zeros(1)[0]
	loop(i, length("x"), lanes, func() {
		const equal = 0
		v := asm.YMM()
		asm.VCMPPD(operand.U8(equal), at(x, i, 0), a, v)
		asm.VPSUBQ(v, matches, matches)
	})
	sum, n, other := asm.XMM(), asm.GP64(), asm.GP64()
	asm.VEXTRACTI128(operand.U8(1), matches, sum)
	asm.VPADDQ(matches.AsX(), sum, sum)
	asm.VMOVQ(sum, n)
	asm.VPEXTRQ(operand.U8(1), sum, other)
	asm.ADDQ(other, n)
	asm.Store(n, asm.ReturnIndex(0))
	finish()
}

// decode looks up a multiple of eight codes, from one load of them.
func decode() {
	function("decode", "func(dst []float64, codes []byte, table *[256]float64)")
	dst, codes, table, i := base("dst"), base("codes"), asm.Load(asm.Param("table"), asm.GP64()), counter()
	loop(i, length("dst"), 2*lanes, func() {
		word := asm.GP64()
		asm.MOVQ(operand.Mem{Base: codes, Index: i, Scale: 1}, word)
		next := func() operand.Mem {
			code := asm.GP64()
			asm.MOVBLZX(word.As8(), code.As32())
			asm.SHRQ(operand.U8(8), word)
			return at(table, code, 0)
		}
		for k := range lanes {
			v := loadOne(next())
			asm.VMOVHPD(next(), v, v)
			asm.VMOVUPD(v, at(dst, i, 2*k))
		}
	})
	finish()
}

// transposeFour turns four rows, of a multiple of four columns, into four columns.
func transposeFour() {
	function("transposeFour", "func(dst []float64, dstStride int, src []float64, srcStride, columns int)")
	dst, src, dstStride, srcStride := base("dst"), base("src"), bytesOf("dstStride"), bytesOf("srcStride")
	loop(counter(), asm.Load(asm.Param("columns"), asm.GP64()), lanes, func() {
		third := asm.GP64()
		asm.LEAQ(operand.Mem{Base: src, Index: srcStride, Scale: 2}, third)
		var pairs [2][2]reg.VecVirtual
		for k, p := range []reg.Register{src, third} {
			upper, lower := load(operand.Mem{Base: p}), load(operand.Mem{Base: p, Index: srcStride, Scale: 1})
			pairs[k] = [2]reg.VecVirtual{apply(asm.VUNPCKLPD, upper, lower), apply(asm.VUNPCKHPD, upper, lower)}
		}
		for column := range lanes {
			v := asm.YMM()
			asm.VPERM2F128([]operand.U8{0x20, 0x31}[column/2], pairs[1][column%2], pairs[0][column%2], v)
			asm.VMOVUPD(v, operand.Mem{Base: dst})
			asm.ADDQ(dstStride, dst)
		}
		asm.ADDQ(operand.U8(8*lanes), src)
	})
	finish()
}
