package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// decodePlanes looks up a multiple of 64 codes. It finds each byte of the 64 values in a table of
// its own, and then interleaves the bytes.
func decodePlanes() {
	function("decodePlanes", "func(dst []float64, codes []byte, planes *[8][256]byte)")
	dst, codes, planes, i := base("dst"), base("codes"), asm.Load(asm.Param("planes"), asm.GP64()), counter()
	// Interleaving stays within each 16 bytes of a register. This order of the codes makes up for that.
	order := positions("codeOrder", 1, func(lane int) int { return lane%16/2*8 + lane/16*2 + lane%2 })
	quarter := func(plane, k int) operand.Mem { return operand.Mem{Base: planes, Disp: 256*plane + 64*k} }
	var kept [8][2]reg.VecVirtual
	for plane := range kept {
		kept[plane] = [2]reg.VecVirtual{load(quarter(plane, 0)), load(quarter(plane, 2))}
	}
	loop(i, length("dst"), 64, func() {
		asm.PREFETCHT0(operand.Mem{Base: codes, Index: i, Scale: 1, Disp: 4096})
		indices := apply(asm.VPERMB, order, operand.Mem{Base: codes, Index: i, Scale: 1})
		high, low := asm.K(), asm.K()
		asm.VPMOVB2M(indices, high)
		asm.KNOTQ(high, low)
		var parts [][]reg.VecVirtual
		for plane := range kept {
			v := load(indices)
			asm.VPERMI2B(quarter(plane, 1), kept[plane][0], low, v)
			asm.VPERMI2B(quarter(plane, 3), kept[plane][1], high, v)
			parts = append(parts, []reg.VecVirtual{v})
		}
		parts = interleave(parts, asm.VPUNPCKLBW, asm.VPUNPCKHBW)
		parts = interleave(parts, asm.VPUNPCKLWD, asm.VPUNPCKHWD)
		parts = interleave(parts, asm.VPUNPCKLDQ, asm.VPUNPCKHDQ)
		for k, v := range parts[0] {
			asm.VMOVUPD(v, at(dst, i, k*wideLanes))
		}
	})
	finish()
}

// interleave joins each two neighbouring parts of the values into one that is twice as wide.
func interleave(parts [][]reg.VecVirtual, front, back func(...operand.Op)) (joined [][]reg.VecVirtual) {
	for p := 0; p < len(parts); p += 2 {
		var both []reg.VecVirtual
		for k, v := range parts[p] {
			both = append(both, apply(front, v, parts[p+1][k]), apply(back, v, parts[p+1][k]))
		}
		joined = append(joined, both)
	}
	return joined
}
