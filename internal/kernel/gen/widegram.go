package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A strip is one and a half ZMM registers wide. So a register of the wide tile holds a third of
// a strip's columns for two rows, interleaved, and twelve rows take eighteen registers.
const rowPairs = 6

// positions returns a register of indices, each of so many bytes, for a permutation.
func positions(name string, size int, index func(lane int) int) reg.VecVirtual {
	data := asm.GLOBL(name, asm.RODATA|asm.NOPTR)
	for lane := range 64 / size {
		switch size {
		case 8:
			asm.DATA(size*lane, operand.U64(index(lane)))
		case 4:
			asm.DATA(size*lane, operand.U32(index(lane)))
		default:
			asm.DATA(size*lane, operand.U8(index(lane)))
		}
	}
	return load(data)
}

// wideTile emits the products of a tile. Each register of the result
// has its first row in the low half, and its second row in the high half.
func wideTile() (c, stride reg.Register, acc []reg.VecVirtual) {
	c, stride = base("c"), asm.Load(asm.Param("stride"), asm.GP64())
	half, row := lanes, base("c")
	for range 2 * rowPairs {
		for line := 0; line <= 8*tileRegisters*half; line += 64 {
			asm.PREFETCHT0(operand.Mem{Base: row, Disp: line})
		}
		asm.LEAQ(at(row, stride, 0), row)
	}
	lowTwice := positions("gramLow", 8, func(lane int) int { return lane / 2 })
	highTwice := positions("gramHigh", 8, func(lane int) int { return half + lane/2 })
	a, b, i := base("a"), base("b"), counter()
	acc = zeros(rowPairs * tileRegisters)
	loop(i, length("b"), tileRegisters*half, func() {
		front := load(at(b, i, 0))
		back := at(b, i, lanes)
		right := []reg.VecVirtual{apply(asm.VPERMPD, lowTwice, front), apply(asm.VPERMPD, highTwice, front), apply(asm.VPERMPD, highTwice, back)}
		for pair := range rowPairs {
			left := vector()
			asm.VBROADCASTF64X2(at(a, i, 2*pair), left)
			for k := range right {
				asm.VFMADD231PD(right[k], left, acc[pair*tileRegisters+k])
			}
		}
	})
	apart := positions("gramApart", 8, func(lane int) int { return lane%half*2 + lane/half })
	for _, v := range acc {
		asm.VPERMPD(v, apart, v)
	}
	return c, stride, acc
}

// eachHalf visits the tile's rows in order, with each third of the row and the third's number.
func eachHalf(c, stride reg.Register, acc []reg.VecVirtual, visit func(third reg.VecVirtual, k int)) {
	for r := range 2 * rowPairs {
		for k, v := range acc[r/2*tileRegisters:][:tileRegisters] {
			third := asm.YMM()
			asm.VEXTRACTF64X4(operand.U8(r%2), v, third)
			visit(third, k)
		}
		asm.LEAQ(at(c, stride, 0), c)
	}
}

func wideGramTile() {
	function("gramTile", "func(c []float64, stride int, sign float64, a, b []float64)")
	c, stride, acc := wideTile()
	sign := broadcastParameter("sign")
	eachHalf(c, stride, acc, func(third reg.VecVirtual, k int) {
		m := operand.Mem{Base: c, Disp: 32 * k}
		asm.VFMADD213PD(m, sign.AsY(), third)
		asm.VMOVUPD(third, m)
	})
	finish()
}
