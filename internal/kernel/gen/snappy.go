package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These are the offsets of the fields of kernel.snappyTables.
const snappyMasks, snappyAddends, snappyLengths, snappyLeastOffsets, snappyPatterns = 0, 1024, 2048, 3072, 4096

// snappyMargin is more than an element reads or writes ahead, which is at most 66 bytes.
const snappyMargin = 80

// snappyElements decodes until an element is a long literal, is invalid, or is near the end of dst or src. It returns
// the positions of that element. The tag after a literal and the tag after a copy are both loaded before the kind
// picks one, which keeps the chain from one tag to the next short. That is the idea of the Snappy library's own decoder.
func snappyElements() {
	function("snappyElements", "func(dst, src []byte, written, read int, tables *byte) (nowWritten, nowRead int)")
	out, in, tables := scalarParameter("written"), scalarParameter("read"), scalarParameter("tables")
	asm.ADDQ(base("dst"), out)
	asm.ADDQ(base("src"), in)
	locals := asm.AllocLocal(24)
	start, lastOut, lastIn := locals, locals.Offset(8), locals.Offset(16)
	asm.MOVQ(base("dst"), start)
	for k, name := range []string{"dst", "src"} {
		end := moved(asm.LEAQ, operand.Mem{Base: base(name), Index: length(name), Scale: 1, Disp: -snappyMargin})
		asm.MOVQ(end, locals.Offset(8+8*k))
	}
	top, unusual, far, done := freshLabel("element"), freshLabel("unusual"), freshLabel("far"), freshLabel("done")
	rest, advance, restart := freshLabel("rest"), freshLabel("advance"), freshLabel("restart")
	stopNearEnds := func() {
		asm.CMPQ(in, lastIn)
		asm.JGE(done)
		asm.CMPQ(out, lastOut)
		asm.JGE(done)
	}
	tag := asm.GP64()
	byTag := func(table int) operand.Mem { return operand.Mem{Base: tables, Index: tag, Scale: 4, Disp: table} }
	// source returns where a copy starts.
	source := func(offset reg.Register) reg.Register {
		from := moved(asm.MOVQ, out)
		asm.SUBQ(offset, from)
		asm.CMPQ(from, start)
		asm.JL(done)
		return from
	}

	mark(restart)
	stopNearEnds()
	asm.MOVBLZX(fieldOf(in, 0), tag.As32())
	mark(top)
	kind, literal := moved32(asm.MOVL, tag.As32()), moved32(asm.MOVL, tag.As32())
	asm.SHRL(operand.U8(2), literal.As32())
	asm.ANDL(operand.U8(3), kind.As32())
	afterLiteral := operand.Mem{Base: in, Index: literal, Scale: 1, Disp: 2}
	afterCopy := operand.Mem{Base: in, Index: kind, Scale: 1, Disp: 1}
	size, offset := moved32(asm.MOVL, byTag(snappyLengths)), moved32(asm.MOVL, fieldOf(in, 1))
	asm.ANDL(byTag(snappyMasks), offset.As32())
	asm.ADDL(byTag(snappyAddends), offset.As32())
	asm.CMPL(offset.As32(), byTag(snappyLeastOffsets))
	asm.JB(unusual)
	from := source(offset)
	tagAfterLiteral := moved32(asm.MOVBLZX, afterLiteral)
	asm.MOVBLZX(afterCopy, tag.As32())
	text := moved(asm.LEAQ, fieldOf(in, 1))
	asm.LEAQ(afterLiteral, literal)
	asm.LEAQ(afterCopy, in)
	asm.TESTL(kind.As32(), kind.As32())
	asm.CMOVQEQ(tagAfterLiteral, tag)
	asm.CMOVQEQ(literal, in)
	asm.CMOVQEQ(text, from)
	copySixteens(out, from, 0, 1)
	asm.CMPL(size.As32(), operand.U8(16))
	asm.JA(rest)
	mark(advance)
	asm.ADDQ(size, out)
	asm.CMPQ(in, lastIn)
	asm.JGE(done)
	asm.CMPQ(out, lastOut)
	asm.JL(top)
	asm.JMP(done)

	mark(rest)
	copySixteens(out, from, 1, 4)
	asm.JMP(advance)

	// This is a far copy, a copy that overlaps itself closely, or something for the caller.
	mark(unusual)
	asm.CMPL(kind.As32(), operand.U8(3))
	asm.JE(far)
	asm.TESTL(offset.As32(), offset.As32())
	asm.JZ(done)
	pattern := asm.YMM()
	asm.VBROADCASTI128(fieldOf(source(offset), 0), pattern)
	asm.SHLQ(operand.U8(6), offset)
	for half := range 2 {
		shuffle := operand.Mem{Base: tables, Index: offset, Scale: 1, Disp: snappyPatterns + 32*half}
		asm.VMOVDQU(apply(asm.VPSHUFB, pattern, shuffle), fieldOf(out, 32*half))
	}
	asm.LEAQ(afterCopy, in)
	asm.ADDQ(size, out)
	asm.JMP(restart)

	mark(far)
	asm.MOVL(fieldOf(in, 1), offset.As32())
	asm.CMPL(offset.As32(), operand.U8(16))
	asm.JB(done)
	copySixteens(out, source(offset), 0, 4)
	asm.ADDQ(operand.U8(5), in)
	asm.ADDQ(size, out)
	asm.JMP(restart)

	mark(done)
	asm.SUBQ(start, out)
	asm.SUBQ(base("src"), in)
	asm.Store(out, asm.ReturnIndex(0))
	asm.Store(in, asm.ReturnIndex(1))
	finish()
}

// copySixteens copies the pieces lo to hi-1, of 16 bytes each, one after another.
func copySixteens(to, from reg.Register, lo, hi int) {
	for k := lo; k < hi; k++ {
		piece := asm.XMM()
		asm.VMOVDQU(fieldOf(from, 16*k), piece)
		asm.VMOVDQU(piece, fieldOf(to, 16*k))
	}
}
