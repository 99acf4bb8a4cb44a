package main

import (
	"fmt"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// rowRegisters is the most registers of a run that a sparse row's kernel holds.
const rowRegisters = 7

// bytesOf loads a count of float64 values, as bytes.
func bytesOf(param string) reg.Register {
	r := asm.Load(asm.Param(param), asm.GP64())
	asm.SHLQ(operand.U8(3), r)
	return r
}

func loadRun(p reg.Register, registers int) (run []reg.VecVirtual) {
	for k := range registers {
		run = append(run, load(operand.Mem{Base: p, Disp: 32 * k}))
	}
	return run
}

func storeRun(run []reg.VecVirtual, p reg.Register) {
	for k, v := range run {
		asm.VMOVUPD(v, operand.Mem{Base: p, Disp: 32 * k})
	}
}

// classTile loads all of c before it stores any, so its rows may coincide.
func classTile(registers int) {
	function(fmt.Sprint("classTile", registers), "func(c, a, b []float64, cStep, aStep, aNext, bNext, depth int)")
	c, cStep := base("c"), bytesOf("cStep")
	var acc [tileHeight][]reg.VecVirtual
	for r := range acc {
		acc[r] = loadRun(c, registers)
		asm.ADDQ(cStep, c)
	}
	a, b := base("a"), base("b")
	aStep, aNext, bNext := bytesOf("aStep"), bytesOf("aNext"), bytesOf("bNext")
	third := asm.GP64() // 3 * aStep
	asm.LEAQ(operand.Mem{Base: aStep, Index: aStep, Scale: 2}, third)
	loop(counter(), asm.Load(asm.Param("depth"), asm.GP64()), 1, func() {
		right := loadRun(b, registers)
		rows := []operand.Mem{
			{Base: a},
			{Base: a, Index: aStep, Scale: 1},
			{Base: a, Index: aStep, Scale: 2},
			{Base: a, Index: third, Scale: 1},
		}
		for r, m := range rows {
			left := broadcast(m)
			for k := range right {
				asm.VFMADD231PD(right[k], left, acc[r][k])
			}
		}
		asm.ADDQ(aNext, a)
		asm.ADDQ(bNext, b)
	})
	c = base("c")
	for _, run := range acc {
		storeRun(run, c)
		asm.ADDQ(cStep, c)
	}
	finish()
}

// classRow emits a loop over a sparse row, whose body gets the row's own run of
// numbers, an entry's value, and the address of its column's run.
func classRow(name string, registers int, body func(own []reg.VecVirtual, value reg.VecVirtual, column reg.Register)) []reg.VecVirtual {
	function(fmt.Sprint(name, registers), "func(own, table []float64, indices []uint32, values []float64, valueStep, stride int)")
	own, table, indices, values := loadRun(base("own"), registers), base("table"), base("indices"), base("values")
	valueStep, stride, i := bytesOf("valueStep"), bytesOf("stride"), counter()
	loop(i, length("indices"), 1, func() {
		column := asm.GP64()
		asm.MOVL(operand.Mem{Base: indices, Index: i, Scale: 4}, column.As32())
		asm.IMULQ(stride, column)
		asm.ADDQ(table, column)
		body(own, broadcast(operand.Mem{Base: values}), column)
		asm.ADDQ(valueStep, values)
	})
	return own
}

func classGather(registers int) {
	storeRun(classRow("classGather", registers, func(own []reg.VecVirtual, value reg.VecVirtual, column reg.Register) {
		for k := range own {
			asm.VFMADD231PD(operand.Mem{Base: column, Disp: 32 * k}, value, own[k])
		}
	}), base("own"))
	finish()
}

func classScatter(registers int) {
	classRow("classScatter", registers, func(own []reg.VecVirtual, value reg.VecVirtual, column reg.Register) {
		run := loadRun(column, registers)
		for k := range own {
			asm.VFMADD231PD(own[k], value, run[k])
		}
		storeRun(run, column)
	})
	finish()
}

func decay() {
	const saturated = 230 // kernel.saturated
	function("decay", "func(x []float64)")
	x, i := base("x"), counter()
	loop(i, length("x"), vectorLanes(), func() {
		size := load(at(x, i, 0))
		asm.VMOVUPD(apply(asm.VANDNPD, above(size, saturated), expNegative(size)), at(x, i, 0))
	})
	finish()
}
