package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A tile is four rows of three registers, which leaves three registers for a row
// of b and one for an entry of a.
const tileHeight, tileRegisters = 4, 3

// tile emits the products of a tile, for numbers of so many bytes.
func tile(size int, spread, multiplyAdd func(...operand.Op)) (c, stride reg.Register, acc []reg.VecVirtual) {
	c, stride = base("c"), asm.Load(asm.Param("stride"), asm.GP64())
	width, row := tileRegisters*32/size, base("c")
	for range tileHeight {
		for line := 0; line <= 8*width; line += 64 {
			asm.PREFETCHT0(operand.Mem{Base: row, Disp: line})
		}
		asm.LEAQ(at(row, stride, 0), row)
	}
	a, b, i := base("a"), base("b"), counter()
	acc = zeros(tileHeight * tileRegisters)
	loop(i, length("b"), width, func() {
		var right [tileRegisters]reg.VecVirtual
		for k := range right {
			right[k] = load(operand.Mem{Base: b, Index: i, Scale: uint8(size), Disp: 32 * k})
		}
		for r := range tileHeight {
			left := asm.YMM()
			spread(operand.Mem{Base: a, Index: i, Scale: uint8(size), Disp: size * r}, left)
			for k := range right {
				multiplyAdd(right[k], left, acc[r*tileRegisters+k])
			}
		}
	})
	return c, stride, acc
}

func gramTile() {
	function("gramTile", "func(c []float64, stride int, sign float64, a, b []float64)")
	c, stride, acc := tile(8, asm.VBROADCASTSD, asm.VFMADD231PD)
	sign := broadcast(asm.Load(asm.Param("sign"), asm.XMM()))
	for r := range tileHeight {
		for k, v := range acc[r*tileRegisters:][:tileRegisters] {
			m := operand.Mem{Base: c, Disp: 32 * k}
			asm.VFMADD213PD(m, sign, v)
			asm.VMOVUPD(v, m)
		}
		asm.LEAQ(at(c, stride, 0), c)
	}
	finish()
}

func roughTile() {
	function("roughTile", "func(c []float64, stride int, a, b []float32)")
	c, stride, acc := tile(4, asm.VBROADCASTSS, asm.VFMADD231PS)
	for r := range tileHeight {
		for k, v := range acc[r*tileRegisters:][:tileRegisters] {
			high := asm.XMM()
			asm.VEXTRACTF128(operand.U8(1), v, high)
			for h, half := range []reg.Register{v.AsX(), high} {
				wide, m := asm.YMM(), operand.Mem{Base: c, Disp: 64*k + 32*h}
				asm.VCVTPS2PD(half, wide)
				asm.VADDPD(m, wide, wide)
				asm.VMOVUPD(wide, m)
			}
		}
		asm.LEAQ(at(c, stride, 0), c)
	}
	finish()
}

func packRough() {
	const strip = tileRegisters * 2 * lanes
	function("packRough", "func(panel []float32, stride int, row, scales []float64)")
	panel, stride, row, scales, i := base("panel"), asm.Load(asm.Param("stride"), asm.GP64()), base("row"), base("scales"), counter()
	loop(i, length("row"), strip, func() {
		for k := 0; k < strip; k += lanes {
			short := asm.XMM()
			asm.VCVTPD2PSY(apply(asm.VMULPD, load(at(row, i, k)), at(scales, i, k)), short)
			asm.VMOVUPS(short, operand.Mem{Base: panel, Disp: 4 * k})
		}
		asm.LEAQ(operand.Mem{Base: panel, Index: stride, Scale: 4}, panel)
	})
	finish()
}

func packShifted() {
	const ahead = 4096 // bytes, which reach into the rows that follow
	function("packShifted", "func(panel []float64, stride int, row, shifts []float64, scale float64)")
	panel, stride, row, shifts, scale := base("panel"), bytesOf("stride"), base("row"), base("shifts"), broadcastParameter("scale")
	i, n := counter(), length("row")
	four := func(k int) {
		v := apply(asm.VSUBPD, load(at(row, i, k)), at(shifts, i, k))
		asm.VMOVUPD(apply(asm.VMULPD, v, scale), operand.Mem{Base: panel, Disp: 8 * k})
	}
	loop(i, n, tileRegisters*lanes, func() {
		asm.PREFETCHT0(at(row, i, ahead/8))
		asm.PREFETCHT0(at(row, i, ahead/8+8))
		for k := range tileRegisters {
			four(k * lanes)
		}
		asm.ADDQ(stride, panel)
	})
	asm.PREFETCHT0(at(row, i, ahead/8))
	loop(i, n, lanes, func() {
		four(0)
		asm.ADDQ(operand.U8(8*lanes), panel)
	})
	loop(i, n, 1, func() {
		v := loadOne(at(row, i, 0))
		asm.VSUBSD(at(shifts, i, 0), v, v)
		asm.VMULSD(scale.AsX(), v, v)
		asm.VMOVSD(v, operand.Mem{Base: panel})
		asm.ADDQ(operand.U8(8), panel)
	})
	finish()
}
