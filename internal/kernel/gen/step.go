package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// prox handles whole registers; the Go twin does the rest. Shrinking t toward
// zero is subtracting t clamped to the threshold.
func prox() {
	function("prox", "func(v []float64, a float64, x, u, step, threshold, decay []float64)")
	v, x, u, step, threshold, decay := base("v"), base("x"), base("u"), base("step"), base("threshold"), base("decay")
	i, a, zero := counter(), factor(), zeros(1)[0]
	loop(i, length("v"), lanes, func() {
		pull, t, high, clamped := load(at(u, i, 0)), load(at(v, i, 0)), load(at(threshold, i, 0)), asm.YMM()
		asm.VFMADD231PD(at(x, i, 0), a, pull)
		asm.VFNMADD231PD(at(step, i, 0), pull, t)
		asm.VSUBPD(high, zero, clamped)
		asm.VMAXPD(t, clamped, clamped)
		asm.VMINPD(high, clamped, clamped)
		asm.VSUBPD(clamped, t, t)
		asm.VMULPD(at(decay, i, 0), t, t)
		asm.VMOVUPD(t, at(v, i, 0))
	})
	finish()
}

func word(param string) reg.Register { return asm.Load(asm.Param(param), asm.GP64()) }

func prefetchRun() {
	const line = 64
	function("prefetchRun", "func(address uintptr, bytes int)")
	address, end, i := word("address"), word("bytes"), counter()
	asm.ADDQ(operand.U8(2*line-2), end)
	loop(i, end, line, func() { asm.PREFETCHT0(operand.Mem{Base: address, Index: i, Scale: 1}) })
	asm.RET()
}

func prefetchAt() {
	function("prefetchAt", "func(address, size uintptr, indices []uint32)")
	address, size, indices, i := word("address"), word("size"), base("indices"), counter()
	loop(i, length("indices"), 1, func() {
		j := asm.GP64()
		asm.MOVL(operand.Mem{Base: indices, Index: i, Scale: 4}, j.As32())
		asm.IMULQ(size, j)
		asm.PREFETCHT0(operand.Mem{Base: address, Index: j, Scale: 1})
	})
	asm.RET()
}
