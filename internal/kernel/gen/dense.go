package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// rowsAtOnce rows share each load and store of the long vector.
const rowsAtOnce = 4

// denseRows emits a loop over the rows of x, first rowsAtOnce at a time and
// then singly. body gets the index of the first row and a pointer to each.
func denseRows(rows, width reg.Register, body func(i reg.Register, row []reg.Register)) {
	x, i := base("x"), counter()
	for _, count := range []int{rowsAtOnce, 1} {
		loop(i, rows, count, func() {
			row := make([]reg.Register, count)
			for k := range row {
				row[k] = asm.GP64()
				asm.MOVQ(x, row[k])
				asm.LEAQ(at(x, width, 0), x)
			}
			body(i, row)
		})
	}
}

// prefetchHalf prefetches from next, and advances it by half of the bytes that one step over the rows reads.
func prefetchHalf(next reg.Register, rows int) {
	if rows == rowsAtOnce {
		asm.PREFETCHT0(operand.Mem{Base: next})
		asm.ADDQ(operand.U8(rowsAtOnce*lanes*8/2), next)
	}
}

// wide returns four entries as an FMA operand.
func (e entries) wide(m operand.Mem) operand.Op {
	if e == plain {
		return m
	}
	v := load(m)
	asm.VMULPD(v, v, v)
	return v
}

// narrow returns one entry as an FMA operand.
func (e entries) narrow(m operand.Mem) operand.Op {
	if e == plain {
		return m
	}
	v := loadOne(m)
	asm.VMULSD(v, v, v)
	return v
}

func denseMargins(e entries) {
	function("denseMargins"+string(e), "func(out, x, w, next []float64)")
	out, w, width := base("out"), base("w"), length("w")
	next := base("next")
	denseRows(length("out"), width, func(i reg.Register, row []reg.Register) {
		j, even, odd := counter(), zeros(len(row)), zeros(len(row))
		step := func(offset int, acc []reg.VecVirtual) {
			prefetchHalf(next, len(row))
			v := load(at(w, j, offset))
			for k := range row {
				asm.VFMADD231PD(e.wide(at(row[k], j, offset)), v, acc[k])
			}
		}
		loop(j, width, 2*lanes, func() {
			step(0, even)
			step(lanes, odd)
		})
		loop(j, width, lanes, func() { step(0, even) })
		sums := make([]reg.VecVirtual, len(row))
		for k := range row {
			sums[k] = total(even[k], odd[k])
		}
		loop(j, width, 1, func() {
			v := loadOne(at(w, j, 0))
			for k := range row {
				asm.VFMADD231SD(e.narrow(at(row[k], j, 0)), v, sums[k])
			}
		})
		for k := range row {
			asm.VMOVSD(sums[k], at(out, i, k))
		}
	})
	finish()
}

func denseAccumulate(e entries) {
	function("denseAccumulate"+string(e), "func(g, x, a, next []float64)")
	g, a, width := base("g"), base("a"), length("g")
	next := base("next")
	denseRows(length("a"), width, func(i reg.Register, row []reg.Register) {
		scale := make([]reg.VecVirtual, len(row))
		for k := range row {
			scale[k] = broadcast(at(a, i, k))
		}
		j := counter()
		loop(j, width, lanes, func() {
			prefetchHalf(next, len(row))
			v := load(at(g, j, 0))
			for k := range row {
				asm.VFMADD231PD(e.wide(at(row[k], j, 0)), scale[k], v)
			}
			asm.VMOVUPD(v, at(g, j, 0))
		})
		loop(j, width, 1, func() {
			v := loadOne(at(g, j, 0))
			for k := range row {
				asm.VFMADD231SD(e.narrow(at(row[k], j, 0)), scale[k].AsX(), v)
			}
			asm.VMOVSD(v, at(g, j, 0))
		})
	})
	finish()
}
