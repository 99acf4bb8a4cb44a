package table

import (
	"slices"
	"unsafe"
)

// A PackedFrame is a frame in the form in which it waits for the encoder. A field of text takes
// two bytes a row, and the words are shared with the other frames of the vocabulary.
type PackedFrame struct {
	// rest has no words. Its Cells are those of the fields that are not in textFields.
	rest       Frame
	rows       int
	textFields []int32
	// codes has the code plus 1 of each cell of the textFields, row by row.
	codes []uint16
	// uses counts the cells that have each code. It is nil if it would be long beside the codes, and may count other fields too.
	uses      []int32
	wordBytes int
}

// A Memory gives room for the arrays of a packed frame, in words of eight bytes.
type Memory func(words int) []float64

// codesPerUse is how many codes a frame must have for each word of its vocabulary, for the words' counts to be worth keeping.
const codesPerUse = 8

// Pack copies the frame that was just added, or the rest that [Surveyor.Plain] left of it.
// The copy may be unpacked once the frame's parser has stopped.
func (v *Surveyor) Pack(f *Frame, memory Memory) *PackedFrame {
	p := &PackedFrame{rest: *f, rows: f.Len()}
	p.rest.Split, p.rest.Codes, p.rest.joined = nil, nil, nil
	p.rest.Starts = slices.Clone(f.Starts)
	p.rest.Fields = slices.Clone(f.Fields)
	p.rest.Lines = nil
	if p.rows > 0 && int(f.Lines[p.rows-1]) != p.rows-1 {
		p.rest.Lines = slices.Clone(f.Lines)
	}
	p.holdWords(f)

	// Only the rows that count were checked for numbers among their text.
	isChecked := f == v.frame && v.textIsWords && len(v.chosen) == p.rows
	var codes []uint16
	var uses []int32
	cells := len(f.Cells)
	switch {
	case f.Split != nil:
		p.textFields, codes = f.Split.TextFields, f.Codes
	case isChecked && f.Words.Len() <= MaxCode:
		p.textFields, codes = v.textFields, v.codes
		cells -= len(codes)
	}
	if isChecked && len(codes) >= codesPerUse*len(v.uses) {
		uses = v.uses
	}
	room := memory(cells + wordsFor(uses) + wordsFor(codes))
	p.rest.Cells, room = room[:cells], room[cells:]
	p.uses, room = copyInto(room, uses)
	p.codes, _ = copyInto(room, codes)
	if cells == len(f.Cells) {
		copy(p.rest.Cells, f.Cells)
		return p
	}
	width := len(f.Names)
	packCells(p.rest.Cells, f.Cells, width, otherFields(p.textFields, width))
	return p
}

// wordsFor returns how many words of eight bytes hold some items.
func wordsFor[T uint16 | int32](items []T) int { return (len(items)*int(unsafe.Sizeof(T(0))) + 7) / 8 }

// copyInto returns a copy of items at the start of room, or nil if there are none, and the rest of room.
func copyInto[T uint16 | int32](room []float64, items []T) (kept []T, rest []float64) {
	if len(items) == 0 {
		return nil, room
	}
	rest = room[wordsFor(items):]
	kept = unsafe.Slice((*T)(unsafe.Pointer(&room[0])), len(items))
	copy(kept, items)
	return kept, rest
}

// holdWords makes the frame's words outlast it.
func (p *PackedFrame) holdWords(f *Frame) {
	p.rest.Words = Dictionary{}
	words := Dictionary{Text: f.Words.Text, Ends: f.Words.Ends, Tags: f.Words.Tags}
	if f.Vocabulary == nil {
		p.rest.Vocabulary = &Vocabulary{}
		words = cloneWords(&words)
	}
	const bytesPerWord = 12
	held := &p.rest.Vocabulary.held
	p.wordBytes = len(words.Text) - len(held.Text) + bytesPerWord*(words.Len()-held.Len())
	*held = words
}

// otherFields returns the fields below width that a rising list lacks.
func otherFields(fields []int32, width int) []int32 {
	others := make([]int32, 0, width-len(fields))
	for field := range int32(width) {
		if len(fields) > 0 && fields[0] == field {
			fields = fields[1:]
		} else {
			others = append(others, field)
		}
	}
	return others
}

func unpackCodes(cells []float64, codes []uint16, width int, fields []int32) {
	for ; len(cells) > 0; cells, codes = cells[width:], codes[len(fields):] {
		for k, code := range codes[:len(fields)] {
			cells[fields[k]] = codeCell(code)
		}
	}
}

func packCells(packed, cells []float64, width int, fields []int32) {
	for ; len(cells) > 0; cells, packed = cells[width:], packed[len(fields):] {
		row := packed[:len(fields)]
		for k, field := range fields {
			row[k] = cells[field]
		}
	}
}

func unpackCells(cells, packed []float64, width int, fields []int32) {
	for ; len(cells) > 0; cells, packed = cells[width:], packed[len(fields):] {
		for k, cell := range packed[:len(fields)] {
			cells[fields[k]] = cell
		}
	}
}

// Names returns the names of the frame's fields.
func (p *PackedFrame) Names() []string { return p.rest.Names }

// HasNames reports whether the fields have these names.
func (p *PackedFrame) HasNames(names []string) bool { return sameNames(names, p.rest.Names) }

// Len returns the number of rows.
func (p *PackedFrame) Len() int { return p.rows }

// UnpackedBytes returns about how much memory the frame takes with whole cells. Its rows will take
// no less once they are encoded.
func (p *PackedFrame) UnpackedBytes() int {
	return 8*(len(p.rest.Cells)+len(p.codes)) + 4*len(p.rest.Fields) + p.wordBytes
}

// An Unpacker unpacks frames, in memory that it reuses. A frame is valid until the next call,
// and no word may be added to it.
type Unpacker struct {
	frame Frame
	cells []float64
	// lines counts up from 0.
	lines []int32
}

// Unpack is the inverse of [Surveyor.Pack].
func (u *Unpacker) Unpack(p *PackedFrame) *Frame {
	f := u.withoutCodes(p)
	if len(p.codes) > 0 {
		width := len(f.Names)
		f.Cells = u.makeCells(p.rows * width)
		unpackCodes(f.Cells, p.codes, width, p.textFields)
		unpackCells(f.Cells, p.rest.Cells, width, otherFields(p.textFields, width))
	}
	return f
}

// withoutCodes unpacks all of a frame but its cells.
func (u *Unpacker) withoutCodes(p *PackedFrame) *Frame {
	f := &u.frame
	*f = p.rest
	f.Words = f.Vocabulary.held
	if f.Lines == nil {
		u.lines = CountingUp(u.lines, p.rows)
		f.Lines = u.lines[:p.rows]
	}
	return f
}

func (u *Unpacker) makeCells(n int) []float64 {
	u.cells = slices.Grow(u.cells[:0], n)[:n]
	return u.cells
}
