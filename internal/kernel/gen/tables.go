package main

import (
	"fmt"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// tableKernels writes the kernels that load tables.
func tableKernels() {
	translatePacked()
	addWithin()
	gatherCoded(plain)
	gatherCoded(ones)
	snappyElements()
}

func scalarParameter(name string) reg.GPVirtual {
	r := asm.GP64()
	asm.Load(asm.Param(name), r)
	return r
}

// fieldOf addresses what lies so many bytes after p.
func fieldOf(p reg.Register, offset int) operand.Mem { return operand.Mem{Base: p, Disp: offset} }

// moved returns a new register that an instruction has filled.
func moved(instruction func(from, to operand.Op), from operand.Op) reg.GPVirtual {
	r := asm.GP64()
	instruction(from, r)
	return r
}

// moved32 is moved for an instruction that fills the low half, and so clears the other.
func moved32(instruction func(from, to operand.Op), from operand.Op) reg.GPVirtual {
	r := asm.GP64()
	instruction(from, r.As32())
	return r
}

func freshLabel(name string) operand.LabelRef {
	labels++
	return operand.LabelRef(fmt.Sprint(name, labels))
}

func mark(label operand.LabelRef) { asm.Label(string(label)) }

// translatePacked takes four codes from each load.
func translatePacked() {
	function("translatePacked", "func(out []uint16, stride, n int, packed []byte, bit, width int, table []uint32) uint32")
	out, packed, table := base("out"), base("packed"), base("table")
	stride, left, bit, width := scalarParameter("stride"), scalarParameter("n"), scalarParameter("bit"), scalarParameter("width")
	union, top := asm.GP32(), freshLabel("codes")
	asm.XORL(union, union)
	asm.ADDQ(stride, stride)
	threeStrides := moved(asm.LEAQ, operand.Mem{Base: stride, Index: stride, Scale: 2})
	mark(top)
	whole, within, codes := moved(asm.MOVQ, bit), moved(asm.MOVQ, bit), asm.GP64()
	asm.SHRQ(operand.U8(3), whole)
	asm.ANDQ(operand.U8(7), within)
	asm.SHRXQ(within, operand.Mem{Base: packed, Index: whole, Scale: 1}, codes)
	for k, place := range fourPlaces(out, stride, threeStrides) {
		if k > 0 {
			asm.SHRXQ(width, codes, codes)
		}
		code := asm.GP64()
		asm.BZHIQ(width, codes, code)
		asm.MOVL(operand.Mem{Base: table, Index: code, Scale: 4}, code.As32())
		asm.MOVW(code.As16(), place)
		asm.ORL(code.As32(), union)
	}
	asm.LEAQ(operand.Mem{Base: bit, Index: width, Scale: 4}, bit)
	asm.LEAQ(operand.Mem{Base: out, Index: stride, Scale: 4}, out)
	asm.SUBQ(operand.U8(4), left)
	asm.JG(top)
	asm.Store(union, asm.ReturnIndex(0))
	asm.RET()
}

// addWithin checks four numbers at once, but adds them in order, so that the sum has the bits of a plain loop's.
func addWithin() {
	const equal, atMost, atLeast = 0x00, 0x12, 0x1d
	function("addWithin", "func(x []float64, stride, n int, low, high, sum float64) (added int, zeros int64, total float64)")
	x, stride, added, zeroCount := base("x"), bytesOf("stride"), counter(), counter()
	low, high, zero := broadcastParameter("low"), broadcastParameter("high"), zeros(1)[0]
	sum, done := asm.Load(asm.Param("sum"), asm.XMM()), freshLabel("done")
	threeStrides := moved(asm.LEAQ, operand.Mem{Base: stride, Index: stride, Scale: 2})
	loop(added, scalarParameter("n"), lanes, func() {
		var items [lanes]reg.VecVirtual
		for k, place := range fourPlaces(x, stride, threeStrides) {
			items[k] = loadOne(place)
		}
		all, upper := asm.YMM(), asm.XMM()
		asm.VUNPCKLPD(items[1], items[0], all.AsX())
		asm.VUNPCKLPD(items[3], items[2], upper)
		asm.VINSERTF128(operand.U8(1), upper, all, all)
		compared := func(predicate operand.U8, bound reg.VecVirtual) reg.VecVirtual {
			mask := asm.YMM()
			asm.VCMPPD(predicate, bound, all, mask)
			return mask
		}
		within := moved32(asm.VMOVMSKPD, apply(asm.VANDPD, compared(atLeast, low), compared(atMost, high)))
		asm.CMPL(within.As32(), operand.U8(1<<lanes-1))
		asm.JNE(done)
		areZero := moved32(asm.VMOVMSKPD, compared(equal, zero))
		asm.POPCNTQ(areZero, areZero)
		asm.ADDQ(areZero, zeroCount)
		for _, item := range items {
			asm.VADDSD(item, sum, sum)
		}
		asm.LEAQ(operand.Mem{Base: x, Index: stride, Scale: 4}, x)
	})
	mark(done)
	asm.Store(added, asm.ReturnIndex(0))
	asm.Store(zeroCount, asm.ReturnIndex(1))
	asm.Store(sum, asm.ReturnIndex(2))
	finish()
}

// fourPlaces addresses p and the next three items, which lie a stride of bytes apart.
func fourPlaces(p, stride, threeStrides reg.Register) []operand.Mem {
	return []operand.Mem{
		{Base: p}, {Base: p, Index: stride, Scale: 1}, {Base: p, Index: stride, Scale: 2}, {Base: p, Index: threeStrides, Scale: 1},
	}
}
