package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A tile is four rows of three registers, which leaves three registers for a row
// of b and one for an entry of a.
const tileHeight, tileRegisters = 4, 3

// tile emits the products of a tile.
func tile() (c, stride reg.Register, acc []reg.VecVirtual) {
	c, stride = base("c"), asm.Load(asm.Param("stride"), asm.GP64())
	width, row := tileRegisters*lanes, base("c")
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
			right[k] = load(at(b, i, k*lanes))
		}
		for r := range tileHeight {
			left := broadcast(at(a, i, r))
			for k := range right {
				asm.VFMADD231PD(right[k], left, acc[r*tileRegisters+k])
			}
		}
	})
	return c, stride, acc
}

func gramTile() {
	function("gramTile", "func(c []float64, stride int, sign float64, a, b []float64)")
	c, stride, acc := tile()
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
