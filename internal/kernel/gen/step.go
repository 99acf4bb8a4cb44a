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

// pairAt addresses the pair that indices[i+offset] names.
func pairAt(pairs, indices, i reg.Register, offset int) operand.Mem {
	j := asm.GP64()
	asm.MOVL(operand.Mem{Base: indices, Index: i, Scale: 4, Disp: 4 * offset}, j.As32())
	asm.ADDQ(j, j)
	return at(pairs, j, 0)
}

func twice(m operand.Mem) reg.VecVirtual {
	v := asm.XMM()
	asm.VMOVDDUP(m, v)
	return v
}

func pairDot() {
	function("pairDot", "func(pairs [][2]float64, indices []uint32, values []float64) (first, second float64)")
	pairs, indices, values, n, i, acc := base("pairs"), base("indices"), base("values"), length("indices"), counter(), zeros(unroll)
	one := func(k int) { asm.VFMADD231PD(pairAt(pairs, indices, i, k), twice(at(values, i, k)), acc[k].AsX()) }
	loop(i, n, unroll, func() {
		for k := range unroll {
			one(k)
		}
	})
	loop(i, n, 1, func() { one(0) })
	sum, high := acc[0].AsX(), asm.XMM()
	for _, v := range acc[1:] {
		asm.VADDPD(v.AsX(), sum, sum)
	}
	asm.VUNPCKHPD(sum, sum, high)
	asm.VZEROUPPER()
	asm.Store(sum, asm.ReturnIndex(0))
	asm.Store(high, asm.ReturnIndex(1))
	asm.RET()
}

func pairAxpy() {
	function("pairAxpy", "func(pairs [][2]float64, indices []uint32, values []float64, first, second float64)")
	pairs, indices, values, n, i, both := base("pairs"), base("indices"), base("values"), length("indices"), counter(), asm.XMM()
	asm.VUNPCKLPD(asm.Load(asm.Param("second"), asm.XMM()), asm.Load(asm.Param("first"), asm.XMM()), both)
	one := func(k int) {
		m, v := pairAt(pairs, indices, i, k), twice(at(values, i, k))
		asm.VFMADD213PD(m, both, v)
		asm.VMOVUPD(v, m)
	}
	loop(i, n, unroll, func() {
		for k := range unroll {
			one(k)
		}
	})
	loop(i, n, 1, func() { one(0) })
	asm.RET()
}
