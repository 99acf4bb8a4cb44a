package main

import asm "github.com/mmcloughlin/avo/build"

// rotate takes a multiple of four numbers.
func rotate() {
	function("rotate", "func(dst, x, y []float64, cos, sin float64)")
	dst, x, y, i := base("dst"), base("x"), base("y"), counter()
	cos, sin := broadcastParameter("cos"), broadcastParameter("sin")
	loop(i, length("dst"), lanes, func() {
		a, b := load(at(x, i, 0)), load(at(y, i, 0))
		first, second := apply(asm.VMULPD, a, cos), apply(asm.VMULPD, b, cos)
		asm.VFMADD231PD(b, sin, first)
		asm.VFNMADD231PD(a, sin, second)
		asm.VMOVUPD(first, at(dst, i, 0))
		asm.VMOVUPD(second, at(y, i, 0))
	})
	finish()
}
