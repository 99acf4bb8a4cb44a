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

// An arithmetic is one operation in its forms for four elements and for one.
type arithmetic struct {
	wide, narrow func(...operand.Op)
}

var (
	times     = arithmetic{asm.VMULPD, asm.VMULSD}
	plusTimes = arithmetic{asm.VFMADD231PD, asm.VFMADD231SD}
)

// elementwise emits dst[i] = source[i] (op) (other[i] or a) for every i; with
// both other and a, it is source[i] + a*other[i].
func elementwise(op arithmetic, source, other reg.Register, a reg.VecVirtual) {
	dst, i, n := base("dst"), counter(), length("dst")
	one := func(offset int, fetch func(operand.Op) reg.VecVirtual, apply, store func(...operand.Op), a operand.Op) {
		v := fetch(at(source, i, offset))
		switch {
		case other == nil:
			apply(a, v, v)
		case a == nil:
			apply(at(other, i, offset), v, v)
		default:
			apply(at(other, i, offset), a, v)
		}
		store(v, at(dst, i, offset))
	}
	var wide, narrow operand.Op
	if a != nil {
		wide, narrow = a, a.AsX()
	}
	loop(i, n, unroll*lanes, func() {
		for k := range unroll {
			one(k*lanes, load, op.wide, asm.VMOVUPD, wide)
		}
	})
	loop(i, n, lanes, func() { one(0, load, op.wide, asm.VMOVUPD, wide) })
	loop(i, n, 1, func() { one(0, loadOne, op.narrow, asm.VMOVSD, narrow) })
	finish()
}

func factor() reg.VecVirtual { return broadcast(asm.Load(asm.Param("a"), asm.XMM())) }

func axpy() {
	function("axpy", "func(dst []float64, a float64, x, y []float64)")
	elementwise(plusTimes, base("y"), base("x"), factor())
}

func scale() {
	function("scale", "func(dst []float64, a float64, x []float64)")
	elementwise(times, base("x"), nil, factor())
}

func affine() {
	function("affine", "func(dst []float64, a float64, x []float64, b float64)")
	dst, x, a, b, i, n := base("dst"), base("x"), factor(), broadcastParameter("b"), counter(), length("dst")
	loop(i, n, lanes, func() {
		v := load(at(x, i, 0))
		asm.VFMADD213PD(b, a, v)
		asm.VMOVUPD(v, at(dst, i, 0))
	})
	loop(i, n, 1, func() {
		v := loadOne(at(x, i, 0))
		asm.VFMADD213SD(b.AsX(), a.AsX(), v)
		asm.VMOVSD(v, at(dst, i, 0))
	})
	finish()
}

func divide() {
	function("divide", "func(dst, x, y []float64)")
	elementwise(arithmetic{asm.VDIVPD, asm.VDIVSD}, base("x"), base("y"), nil)
}

func extremes() {
	function("extremes", "func(x []float64) (least, most float64)")
	x, i, n := base("x"), counter(), length("x")
	least, most := broadcast(operand.Mem{Base: x}), broadcast(operand.Mem{Base: x})
	include := func(v reg.VecVirtual) {
		asm.VMINPD(v, least, least)
		asm.VMAXPD(v, most, most)
	}
	loop(i, n, lanes, func() { include(load(at(x, i, 0))) })
	loop(i, n, 1, func() { include(broadcast(at(x, i, 0))) })
	fold := func(v reg.VecVirtual, pick func(...operand.Op), result string) {
		other := asm.XMM()
		asm.VEXTRACTF128(operand.U8(1), v, other)
		pick(other, v.AsX(), v.AsX())
		asm.VUNPCKHPD(v.AsX(), v.AsX(), other)
		pick(other, v.AsX(), other)
		asm.Store(other, asm.Return(result))
	}
	fold(least, asm.VMINPD, "least")
	fold(most, asm.VMAXPD, "most")
	finish()
}

func multiply() {
	function("multiply", "func(dst, x, y []float64)")
	elementwise(times, base("x"), base("y"), nil)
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

// updateAndMultiply takes a multiple of eight numbers.
func updateAndMultiply() {
	function("updateAndMultiply", "func(row []float64, a float64, u []float64, b float64, v, x, sum []float64, c float64) float64")
	row, u, v, x, sum := base("row"), base("u"), base("v"), base("x"), base("sum")
	a, b, c := broadcastParameter("a"), broadcastParameter("b"), broadcastParameter("c")
	i, dots := counter(), zeros(2)
	loop(i, length("row"), len(dots)*lanes, func() {
		for k, dot := range dots {
			entries, sums := load(at(row, i, k*lanes)), load(at(sum, i, k*lanes))
			asm.VFMADD231PD(at(u, i, k*lanes), a, entries)
			asm.VFMADD231PD(at(v, i, k*lanes), b, entries)
			asm.VMOVUPD(entries, at(row, i, k*lanes))
			asm.VFMADD231PD(entries, c, sums)
			asm.VMOVUPD(sums, at(sum, i, k*lanes))
			asm.VFMADD231PD(at(x, i, k*lanes), entries, dot)
		}
	})
	asm.Store(total(dots...), asm.ReturnIndex(0))
	finish()
}
