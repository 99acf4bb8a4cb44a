// Command gen writes the assembly of package kernel. It is a module of its
// own so that avo stays out of ringopt's dependencies.
package main

import (
	"flag"
	"fmt"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// lanes is the number of float64 values in a YMM register, and wideLanes in a ZMM register.
const lanes, wideLanes = 4, 8

var avx512 = flag.Bool("avx512", false, "write the AVX-512 kernels, in place of the AVX2 ones")

func main() {
	flag.Parse()
	asm.ConstraintExpr("amd64")
	if *avx512 {
		writeAVX512()
	} else {
		writeAVX2()
	}
	asm.Generate()
}

// writeAVX512 writes the kernels that gain a fifth or more from the wider registers. Each does
// the arithmetic of its AVX2 twin in the same order, so their results have the same bits.
func writeAVX512() {
	octetKernels()
	denseMargins(plain)
	denseAccumulate(plain)
	decodePlanes()
	wideGramTile()
	integerKernels()
	logistic()
	decay()
	logarithm()
	exponential()
	aboveTangents()
}

func writeAVX2() {
	dot()
	sum()
	axpy()
	scale()
	affine()
	divide()
	updateAndMultiply()
	rotate()
	extremes()
	transposeFour()
	multiply()
	add("Float64", "float64", 8, asm.VADDPD)
	add("Float32", "float32", 4, asm.VADDPS)
	add("Int64", "int64", 8, asm.VPADDQ)
	for _, e := range []entries{plain, squares} {
		denseMargins(e)
		denseAccumulate(e)
	}
	for _, e := range []entries{plain, squares, ones} {
		sparseMargins(e)
		sparseAccumulate(e)
	}
	logistic()
	squared()
	gramTile()
	integerKernels()
	packShifted()
	prox()
	pairDot()
	pairAxpy()
	prefetchRun()
	prefetchAt()
	pairs()
	markStops()
	tableKernels()
	octetKernels()
	narrow()
	largest()
	count()
	decode()
	for registers := 1; registers <= tileRegisters; registers++ {
		classTile(registers)
	}
	for registers := 1; registers <= rowRegisters; registers++ {
		classGather(registers)
		classScatter(registers)
	}
	decay()
	logarithm()
	exponential()
	aboveTangents()
}

// vector returns a new register of the set that is being written.
func vector() reg.VecVirtual {
	if *avx512 {
		return asm.ZMM()
	}
	return asm.YMM()
}

// vectorLanes returns the number of float64 values in such a register.
func vectorLanes() int {
	if *avx512 {
		return wideLanes
	}
	return lanes
}

// entries says how a row kernel reads the matrix's values.
type entries string

const (
	plain   entries = ""
	squares entries = "Squares"
	ones    entries = "Ones"
)

// function starts the kernel nameAVX2 or nameAVX512.
func function(name, signature string) {
	suffix := "AVX2"
	if *avx512 {
		suffix = "AVX512"
	}
	asm.TEXT(name+suffix, asm.NOSPLIT, signature)
	asm.Pragma("noescape")
	labels = 0
}

func finish() {
	asm.VZEROUPPER()
	asm.RET()
}

func base(param string) reg.Register   { return asm.Load(asm.Param(param).Base(), asm.GP64()) }
func length(param string) reg.Register { return asm.Load(asm.Param(param).Len(), asm.GP64()) }

// at addresses the float64 at p[i+offset].
func at(p, i reg.Register, offset int) operand.Mem {
	return operand.Mem{Base: p, Index: i, Scale: 8, Disp: 8 * offset}
}

func counter() reg.Register {
	i := asm.GP64()
	asm.XORQ(i, i)
	return i
}

func zeros(n int) []reg.VecVirtual {
	v := make([]reg.VecVirtual, n)
	for k := range v {
		v[k] = vector()
		asm.VXORPD(v[k], v[k], v[k])
	}
	return v
}

func load(m operand.Op) reg.VecVirtual {
	v := vector()
	asm.VMOVUPD(m, v)
	return v
}

func loadOne(m operand.Op) reg.VecVirtual {
	v := asm.XMM()
	asm.VMOVSD(m, v)
	return v
}

func broadcast(m operand.Op) reg.VecVirtual {
	v := vector()
	asm.VBROADCASTSD(m, v)
	return v
}

// total adds all lanes of the accumulators into the low lane of its result.
func total(acc ...reg.VecVirtual) reg.VecVirtual {
	for _, v := range acc[1:] {
		asm.VADDPD(v, acc[0], acc[0])
	}
	t := asm.XMM()
	asm.VEXTRACTF128(operand.U8(1), acc[0], t)
	asm.VADDPD(acc[0].AsX(), t, t)
	asm.VHADDPD(t, t, t)
	return t
}

var labels int

// loop emits: for ; i+step <= end; i += step { body }.
func loop(i, end reg.Register, step int, body func()) {
	labels++
	top, test := fmt.Sprint("loop", labels), fmt.Sprint("test", labels)
	last := asm.GP64()
	asm.LEAQ(operand.Mem{Base: end, Disp: -step}, last)
	asm.JMP(operand.LabelRef(test))
	asm.Label(top)
	body()
	asm.ADDQ(operand.U32(step), i)
	asm.Label(test)
	asm.CMPQ(i, last)
	asm.JLE(operand.LabelRef(top))
}
