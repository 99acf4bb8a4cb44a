package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

func markStops() {
	function("markStops", "func(stops []uint64, text []byte, separator byte)")
	stops, text, i := base("stops"), base("text"), counter()
	separators, returns, given := asm.YMM(), load(bitPattern('\r'*0x0101010101010101)), asm.GP32()
	asm.Load(asm.Param("separator"), given)
	asm.VMOVD(given, separators.AsX())
	asm.VPBROADCASTB(separators.AsX(), separators)
	loop(i, length("stops"), 1, func() {
		for half := range 2 {
			bytes, marks := load(operand.Mem{Base: text, Disp: 32 * half}), asm.GP32()
			upToReturn := apply(asm.VPCMPEQB, apply(asm.VPMINUB, bytes, returns), bytes)
			asm.VPMOVMSKB(apply(asm.VORPD, upToReturn, apply(asm.VPCMPEQB, bytes, separators)), marks)
			asm.MOVL(marks, operand.Mem{Base: stops, Index: i, Scale: 8, Disp: 4 * half})
		}
		asm.ADDQ(operand.U8(64), text)
	})
	finish()
}
