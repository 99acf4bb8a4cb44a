package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These are the offsets and sizes of kernel.CodedBlock, CodedRun and Entry.
const (
	blockCodes, blockCells, blockWords, blockNumbers = 0, 24, 48, 56
	blockTable, blockRuns, blockRunCount             = 64, 88, 96
	blockLongest, blockEveryWordCounts, blockShift   = 112, 120, 7

	runFirst, runWords, runIndex, runMissing, runBytes = 0, 8, 16, 24, 48

	entryValue, entryBytes  = 8, 16
	sliceLength, sliceBytes = 8, 24
)

// A rowWriter has the registers with which gatherCoded writes a row.
type rowWriter struct {
	// values is nil for rows of ones.
	indices, values, position reg.Register
	block, run                reg.Register
	// row is the row's number in its block.
	row      reg.Register
	fourOnes reg.VecVirtual
}

// gatherCoded stops at a row that may go beyond position last. Each row is written without a branch on its zeros and on
// its words that give no entry: those are written too, and then overwritten.
func gatherCoded(e entries) {
	const signature = "func(ends []int64, indices []uint32, values []float64, at, last int, blocks, picks *byte, ahead int) int"
	function("gatherCoded"+string(e), signature)
	w := rowWriter{indices: base("indices"), position: scalarParameter("at"), fourOnes: load(bitPattern(math.Float64bits(1)))}
	if e != ones {
		w.values = base("values")
	}
	k, top, done := counter(), freshLabel("row"), freshLabel("done")
	pick := func(k reg.Register) (block, row reg.GPVirtual) {
		picks := scalarParameter("picks")
		block = moved32(asm.MOVL, operand.Mem{Base: picks, Index: k, Scale: 8})
		row = moved32(asm.MOVL, operand.Mem{Base: picks, Index: k, Scale: 8, Disp: 4})
		asm.SHLQ(operand.U8(blockShift), block)
		asm.ADDQ(scalarParameter("blocks"), block)
		return block, row
	}
	mark(top)
	asm.CMPQ(k, length("ends"))
	asm.JGE(done)

	later := scalarParameter("ahead")
	asm.ADDQ(k, later)
	prefetchCodedRow(pick(later))

	w.block, w.row = pick(k)
	farthest := moved(asm.MOVQ, fieldOf(w.block, blockLongest))
	asm.ADDQ(w.position, farthest)
	asm.CMPQ(farthest, scalarParameter("last"))
	asm.JG(done)
	w.writeRuns()
	asm.MOVQ(w.position, operand.Mem{Base: base("ends"), Index: k, Scale: 8})
	asm.INCQ(k)
	asm.JMP(top)

	mark(done)
	asm.Store(k, asm.ReturnIndex(0))
	finish()
}

// prefetchCodedRow takes both ends of a row's codes and of its cells.
func prefetchCodedRow(block, row reg.GPVirtual) {
	for _, array := range []struct{ start, width, size int }{{blockCodes, blockWords, 2}, {blockCells, blockNumbers, 8}} {
		width, start := moved(asm.MOVQ, fieldOf(block, array.width)), moved(asm.MOVQ, fieldOf(block, array.start))
		first := moved(asm.MOVQ, width)
		asm.IMULQ(row, first)
		asm.PREFETCHT0(operand.Mem{Base: start, Index: first, Scale: uint8(array.size)})
		asm.ADDQ(width, first)
		asm.PREFETCHT0(operand.Mem{Base: start, Index: first, Scale: uint8(array.size), Disp: -1})
	}
}

func (w *rowWriter) writeRuns() {
	top, next, done := freshLabel("run"), freshLabel("nextRun"), freshLabel("runsDone")
	number, careful := freshLabel("number"), freshLabel("careful")
	w.run = moved(asm.MOVQ, fieldOf(w.block, blockRuns))
	runsLeft := moved(asm.MOVQ, fieldOf(w.block, blockRunCount))
	asm.TESTQ(runsLeft, runsLeft)
	asm.JZ(done)

	mark(top)
	words := moved(asm.MOVQ, fieldOf(w.run, runWords))
	asm.TESTQ(words, words)
	asm.JZ(number)
	codes, table := w.startOfRun(blockCodes, blockWords, 2), moved(asm.MOVQ, fieldOf(w.block, blockTable))
	asm.CMPB(fieldOf(w.block, blockEveryWordCounts), operand.U8(0))
	asm.JE(careful)
	w.writeEveryWord(codes, words, table, next)

	mark(careful)
	w.writeWords(codes, words, table, next)

	mark(number)
	w.writeNumber(next)

	mark(next)
	asm.ADDQ(operand.U8(runBytes), w.run)
	asm.DECQ(runsLeft)
	asm.JNZ(top)
	mark(done)
}

// startOfRun returns the address of the run's first field, in the block's codes or cells.
func (w *rowWriter) startOfRun(array, width int, size uint8) reg.Register {
	first := moved(asm.MOVQ, fieldOf(w.block, width))
	asm.IMULQ(w.row, first)
	asm.ADDQ(fieldOf(w.run, runFirst), first)
	asm.LEAQ(operand.Mem{Base: moved(asm.MOVQ, fieldOf(w.block, array)), Index: first, Scale: size}, first)
	return first
}

func (w *rowWriter) index(k int) operand.Mem {
	return operand.Mem{Base: w.indices, Index: w.position, Scale: 4, Disp: 4 * k}
}

// writeEveryWord takes four words at a time, then two, then one. It goes on at next.
func (w *rowWriter) writeEveryWord(codes, words, table reg.Register, next operand.LabelRef) {
	write := func(n int) {
		if w.values != nil {
			asm.VMOVUPD(w.fourOnes, at(w.values, w.position, 0))
		}
		for k := range n {
			code := moved32(asm.MOVWLZX, fieldOf(codes, 2*k))
			asm.MOVL(operand.Mem{Base: table, Index: code, Scale: 4}, code.As32())
			asm.MOVL(code.As32(), w.index(k))
		}
		asm.ADDQ(operand.U8(n), w.position)
		asm.ADDQ(operand.U8(2*n), codes)
	}
	four, two, one := freshLabel("four"), freshLabel("two"), freshLabel("one")
	asm.SUBQ(operand.U8(4), words)
	asm.JL(two)
	mark(four)
	write(4)
	asm.SUBQ(operand.U8(4), words)
	asm.JGE(four)
	mark(two)
	asm.TESTQ(operand.U32(2), words)
	asm.JZ(one)
	write(2)
	mark(one)
	asm.TESTQ(operand.U32(1), words)
	asm.JZ(next)
	write(1)
	asm.JMP(next)
}

// writeWords is writeEveryWord for words of which any may be missing, or give no entry.
func (w *rowWriter) writeWords(codes, words, table reg.Register, next operand.LabelRef) {
	top, missing := freshLabel("word"), freshLabel("missingWord")
	advance := func() {
		asm.ADDQ(operand.U8(2), codes)
		asm.DECQ(words)
		asm.JNZ(top)
		asm.JMP(next)
	}
	mark(top)
	code := moved32(asm.MOVWLZX, fieldOf(codes, 0))
	asm.TESTL(code.As32(), code.As32())
	asm.JZ(missing)
	asm.MOVL(operand.Mem{Base: table, Index: code, Scale: 4}, code.As32())
	asm.MOVL(code.As32(), w.index(0))
	if w.values != nil {
		asm.VMOVSD(w.fourOnes.AsX(), at(w.values, w.position, 0))
	}
	asm.CMPL(code.As32(), operand.I8(-1)) // which carries unless it is kernel.NoIndex
	asm.ADCQ(operand.U8(0), w.position)
	advance()

	mark(missing)
	list := moved(asm.MOVQ, fieldOf(w.run, runWords))
	asm.SUBQ(words, list)
	asm.IMUL3Q(operand.U8(sliceBytes), list, list)
	asm.ADDQ(fieldOf(w.run, runMissing), list)
	// There is no register to spare, so the table's is borrowed.
	w.writeEntries(list, table)
	asm.MOVQ(fieldOf(w.block, blockTable), table)
	advance()
}

// writeNumber goes on at next, or at what follows it.
func (w *rowWriter) writeNumber(next operand.LabelRef) {
	missing := freshLabel("missingNumber")
	x := loadOne(fieldOf(w.startOfRun(blockCells, blockNumbers, 8), 0))
	asm.VUCOMISD(x, x)
	asm.JPS(missing)
	asm.MOVL(moved32(asm.MOVL, fieldOf(w.run, runIndex)).As32(), w.index(0))
	if w.values != nil {
		asm.VMOVSD(x, at(w.values, w.position, 0))
	}
	bits := asm.GP64()
	asm.VMOVQ(x, bits)
	asm.ADDQ(bits, bits)
	asm.NEGQ(bits) // which carries unless x is 0
	asm.ADCQ(operand.U8(0), w.position)
	asm.JMP(next)

	mark(missing)
	w.writeEntries(moved(asm.MOVQ, fieldOf(w.run, runMissing)), asm.GP64())
}

// writeEntries writes the entries of the slice at list. It overwrites that register, and left.
func (w *rowWriter) writeEntries(list, left reg.Register) {
	top, done := freshLabel("entry"), freshLabel("entriesDone")
	asm.MOVQ(fieldOf(list, sliceLength), left)
	asm.MOVQ(fieldOf(list, 0), list)
	mark(top)
	asm.DECQ(left)
	asm.JL(done)
	index := asm.XMM()
	asm.VMOVSS(fieldOf(list, 0), index)
	asm.VMOVSS(index, w.index(0))
	if w.values != nil {
		asm.VMOVSD(loadOne(fieldOf(list, entryValue)), at(w.values, w.position, 0))
	}
	asm.INCQ(w.position)
	asm.ADDQ(operand.U8(entryBytes), list)
	asm.JMP(top)
	mark(done)
}
