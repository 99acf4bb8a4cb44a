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

// wideTile emits the products of a tile, for numbers of so many bytes. Each register of the result
// has its first row in the low half, and its second row in the high half.
func wideTile(name string, size int, spreadPair, permute, multiplyAdd func(...operand.Op)) (c, stride reg.Register, acc []reg.VecVirtual) {
	c, stride = base("c"), asm.Load(asm.Param("stride"), asm.GP64())
	half, row := 32/size, base("c")
	for range 2 * rowPairs {
		for line := 0; line <= 8*tileRegisters*half; line += 64 {
			asm.PREFETCHT0(operand.Mem{Base: row, Disp: line})
		}
		asm.LEAQ(at(row, stride, 0), row)
	}
	lowTwice := positions(name+"Low", size, func(lane int) int { return lane / 2 })
	highTwice := positions(name+"High", size, func(lane int) int { return half + lane/2 })
	a, b, i := base("a"), base("b"), counter()
	acc = zeros(rowPairs * tileRegisters)
	loop(i, length("b"), tileRegisters*half, func() {
		front := load(operand.Mem{Base: b, Index: i, Scale: uint8(size)})
		back := operand.Mem{Base: b, Index: i, Scale: uint8(size), Disp: 32}
		right := []reg.VecVirtual{apply(permute, lowTwice, front), apply(permute, highTwice, front), apply(permute, highTwice, back)}
		for pair := range rowPairs {
			left := vector()
			spreadPair(operand.Mem{Base: a, Index: i, Scale: uint8(size), Disp: 2 * size * pair}, left)
			for k := range right {
				multiplyAdd(right[k], left, acc[pair*tileRegisters+k])
			}
		}
	})
	apart := positions(name+"Apart", size, func(lane int) int { return lane%half*2 + lane/half })
	for _, v := range acc {
		permute(v, apart, v)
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
	c, stride, acc := wideTile("gram", 8, asm.VBROADCASTF64X2, asm.VPERMPD, asm.VFMADD231PD)
	sign := broadcastParameter("sign")
	eachHalf(c, stride, acc, func(third reg.VecVirtual, k int) {
		m := operand.Mem{Base: c, Disp: 32 * k}
		asm.VFMADD213PD(m, sign.AsY(), third)
		asm.VMOVUPD(third, m)
	})
	finish()
}

func wideRoughTile() {
	function("roughTile", "func(c []float64, stride int, a, b []float32)")
	c, stride, acc := wideTile("rough", 4, asm.VBROADCASTSD, asm.VPERMPS, asm.VFMADD231PS)
	eachHalf(c, stride, acc, func(third reg.VecVirtual, k int) {
		doubles, m := vector(), operand.Mem{Base: c, Disp: 64 * k}
		asm.VCVTPS2PD(third, doubles)
		asm.VADDPD(m, doubles, doubles)
		asm.VMOVUPD(doubles, m)
	})
	finish()
}
