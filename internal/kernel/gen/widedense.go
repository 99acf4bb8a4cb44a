package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// prefetchLines prefetches so many cache lines from next, and advances it past them.
func prefetchLines(next reg.Register, lines int) {
	for line := range lines {
		asm.PREFETCHT1(operand.Mem{Base: next, Disp: 64 * line})
	}
	asm.ADDQ(operand.U32(64*lines), next)
}

// loadHalf returns a ZMM register with four numbers from m, and then zeros.
func loadHalf(m operand.Mem) reg.Register {
	v := asm.YMM()
	asm.VMOVUPD(m, v)
	return v.AsZ()
}

// addQuarters picks four of the eight quarters of x and y by first, and adds to them the four that second picks.
func addQuarters(x, y reg.VecVirtual, first, second operand.U8) reg.VecVirtual {
	sum, other := vector(), vector()
	asm.VSHUFF64X2(first, y, x, sum)
	asm.VSHUFF64X2(second, y, x, other)
	asm.VADDPD(other, sum, sum)
	return sum
}

// wideMargins takes a multiple of four rows. The halves of a register are denseMargins' even and odd sums.
func wideMargins() {
	function("denseMargins", "func(out, x, w, next []float64)")
	out, w, width, next := base("out"), base("w"), length("w"), base("next")
	apart := positions("marginsApart", 8, func(lane int) int { return lane%lanes*2 + lane/lanes })
	denseRows([]int{rowsAtOnce}, length("out"), width, func(i reg.Register, row []reg.Register) {
		j, acc := counter(), zeros(len(row))
		loop(j, width, wideLanes, func() {
			prefetchLines(next, 2)
			v := load(at(w, j, 0))
			for k := range row {
				asm.VFMADD231PD(at(row[k], j, 0), v, acc[k])
			}
		})
		loop(j, width, lanes, func() {
			prefetchLines(next, 1)
			v := loadHalf(at(w, j, 0))
			for k := range row {
				asm.VFMADD231PD(loadHalf(at(row[k], j, 0)), v, acc[k])
			}
		})
		front, back := addQuarters(acc[0], acc[1], 0x44, 0xee), addQuarters(acc[2], acc[3], 0x44, 0xee)
		pairs := apply(asm.VPERMPD, apart, addQuarters(front, back, 0x88, 0xdd))
		sums := asm.YMM()
		asm.VEXTRACTF64X4(operand.U8(1), pairs, sums)
		asm.VADDPD(pairs.AsY(), sums, sums)
		loop(j, width, 1, func() {
			low, high := loadOne(at(row[0], j, 0)), loadOne(at(row[2], j, 0))
			asm.VMOVHPD(at(row[1], j, 0), low, low)
			asm.VMOVHPD(at(row[3], j, 0), high, high)
			column := asm.YMM()
			asm.VINSERTF128(operand.U8(1), high, low.AsY(), column)
			asm.VFMADD231PD(broadcast(at(w, j, 0)).AsY(), column, sums)
		})
		asm.VMOVUPD(sums, at(out, i, 0))
	})
	finish()
}

// wideAccumulate takes a multiple of eight rows. It has too few registers for a pointer to each, so
// it reaches them from the first and the fifth.
func wideAccumulate() {
	function("denseAccumulate", "func(g, x, a, next []float64)")
	g, a, width, next := base("g"), base("a"), length("g"), base("next")
	x, i, step, third := base("x"), counter(), asm.GP64(), asm.GP64()
	asm.IMUL3Q(operand.U8(8), width, step)
	asm.LEAQ(operand.Mem{Base: step, Index: step, Scale: 2}, third)
	loop(i, length("a"), 2*rowsAtOnce, func() {
		var scales []reg.VecVirtual
		for k := range 2 * rowsAtOnce {
			scales = append(scales, broadcast(at(a, i, k)))
		}
		fifth, j := asm.GP64(), counter()
		asm.LEAQ(operand.Mem{Base: x, Index: step, Scale: 4}, fifth)
		var rows []operand.Mem
		for _, p := range []reg.Register{x, fifth} {
			rows = append(rows, operand.Mem{Base: p}, operand.Mem{Base: p, Index: step, Scale: 1})
			rows = append(rows, operand.Mem{Base: p, Index: step, Scale: 2}, operand.Mem{Base: p, Index: third, Scale: 1})
		}
		columns := func(count int, part func(reg.VecVirtual) reg.Register, move, multiplyAdd func(...operand.Op)) {
			loop(j, width, count, func() {
				prefetchLines(next, count/2)
				v := part(vector())
				move(at(g, j, 0), v)
				for k, m := range rows {
					multiplyAdd(m, part(scales[k]), v)
				}
				move(v, at(g, j, 0))
				asm.ADDQ(operand.U8(8*count), x)
				asm.ADDQ(operand.U8(8*count), fifth)
			})
		}
		columns(wideLanes, reg.VecVirtual.AsZ, asm.VMOVUPD, asm.VFMADD231PD)
		columns(lanes, reg.VecVirtual.AsY, asm.VMOVUPD, asm.VFMADD231PD)
		columns(1, reg.VecVirtual.AsX, asm.VMOVSD, asm.VFMADD231SD)
		asm.LEAQ(operand.Mem{Base: fifth, Index: third, Scale: 1}, x)
	})
	finish()
}
