package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// unroll is the number of independent accumulators that hide an FMA's latency.
const unroll = 4

// reduction emits a loop that sums one term per element and returns the sum.
// wide adds four terms to an accumulator and narrow adds one.
func reduction(n reg.Register, wide func(i reg.Register, offset int, acc reg.VecVirtual), narrow func(i reg.Register, acc reg.VecVirtual)) {
	i, acc := counter(), zeros(unroll)
	loop(i, n, unroll*lanes, func() {
		for k := range acc {
			wide(i, k*lanes, acc[k])
		}
	})
	loop(i, n, lanes, func() { wide(i, 0, acc[0]) })
	t := total(acc...)
	loop(i, n, 1, func() { narrow(i, t) })
	asm.VZEROUPPER()
	asm.Store(t, asm.ReturnIndex(0))
	asm.RET()
}

func dot() {
	function("dot", "func(x, y []float64) float64")
	x, y := base("x"), base("y")
	reduction(length("x"),
		func(i reg.Register, o int, acc reg.VecVirtual) { asm.VFMADD231PD(at(y, i, o), load(at(x, i, o)), acc) },
		func(i reg.Register, acc reg.VecVirtual) { asm.VFMADD231SD(at(y, i, 0), loadOne(at(x, i, 0)), acc) })
}

func sum() {
	function("sum", "func(x []float64) float64")
	x := base("x")
	reduction(length("x"),
		func(i reg.Register, o int, acc reg.VecVirtual) { asm.VADDPD(at(x, i, o), acc, acc) },
		func(i reg.Register, acc reg.VecVirtual) { asm.VADDSD(at(x, i, 0), acc, acc) })
}

// axpyOperands loads the arguments that axpy and axpyDot share. Its results
// emit dst = a*x + y for four elements and for one, and return what they stored.
func axpyOperands() (wide func(i reg.Register, offset int) reg.VecVirtual, narrow func(i reg.Register) reg.VecVirtual) {
	dst, x, y := base("dst"), base("x"), base("y")
	a := broadcast(asm.Load(asm.Param("a"), asm.XMM()))
	wide = func(i reg.Register, o int) reg.VecVirtual {
		v := load(at(y, i, o))
		asm.VFMADD231PD(at(x, i, o), a, v)
		asm.VMOVUPD(v, at(dst, i, o))
		return v
	}
	narrow = func(i reg.Register) reg.VecVirtual {
		v := loadOne(at(y, i, 0))
		asm.VFMADD231SD(at(x, i, 0), a.AsX(), v)
		asm.VMOVSD(v, at(dst, i, 0))
		return v
	}
	return wide, narrow
}

func axpy() {
	function("axpy", "func(dst []float64, a float64, x, y []float64)")
	wide, narrow := axpyOperands()
	i, n := counter(), length("dst")
	loop(i, n, unroll*lanes, func() {
		for k := range unroll {
			wide(i, k*lanes)
		}
	})
	loop(i, n, lanes, func() { wide(i, 0) })
	loop(i, n, 1, func() { narrow(i) })
	finish()
}

func axpyDot() {
	function("axpyDot", "func(dst []float64, a float64, x, y, z []float64) float64")
	wide, narrow := axpyOperands()
	z := base("z")
	reduction(length("dst"),
		func(i reg.Register, o int, acc reg.VecVirtual) { asm.VFMADD231PD(at(z, i, o), wide(i, o), acc) },
		func(i reg.Register, acc reg.VecVirtual) { asm.VFMADD231SD(at(z, i, 0), narrow(i), acc) })
}

// add emits dst = x + y over whole registers; the Go twin does the rest.
func add(name, element string, size int, instruction func(...operand.Op)) {
	function("add"+name, "func(dst, x, y []"+element+")")
	dst, x, y := base("dst"), base("x"), base("y")
	i, n := counter(), length("dst")
	one := func(k int) {
		mem := func(p reg.Register) operand.Mem {
			return operand.Mem{Base: p, Index: i, Scale: uint8(size), Disp: 32 * k}
		}
		v := load(mem(x))
		instruction(mem(y), v, v)
		asm.VMOVUPD(v, mem(dst))
	}
	loop(i, n, unroll*32/size, func() {
		for k := range unroll {
			one(k)
		}
	})
	loop(i, n, 32/size, func() { one(0) })
	finish()
}
