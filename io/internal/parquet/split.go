package parquet

import (
	"errors"
	"math/bits"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/internal/table"
)

// Where the caller takes a split frame, a column of text goes from the file's codes to the frame's by one table.

// errManyWords means that the block must be read again, into a frame that is not split.
var errManyWords = errors.New("the words are too many for a split frame")

// splitOf returns the layout for the frames of some cursors, or nil if none has text.
func splitOf(cursors []*cursor) *table.Split {
	var textFields []int32
	for field, c := range cursors {
		if c.wantsText {
			textFields = append(textFields, int32(field))
		}
	}
	if textFields == nil {
		return nil
	}
	return table.NewSplit(textFields, len(cursors))
}

// fillCodes is fillColumn for a split frame's field of text.
func (c *cursor) fillCodes(p *pageSource, f *table.Frame, out []uint16, stride, n int) error {
	for done := 0; done < n; {
		part, union, err := c.fillSomeCodes(p, f, out[done*stride:], stride, n-done)
		switch {
		case err != nil:
			return err
		case union >= untranslatedCode:
			return errNotInDictionary
		case union > table.MaxCode:
			return errManyWords
		}
		done += part
	}
	return nil
}

// fillSomeCodes writes up to n codes, or else moves to the next page. It returns how many it wrote, and the union of their bits.
func (c *cursor) fillSomeCodes(p *pageSource, f *table.Frame, out []uint16, stride, n int) (written int, union uint32, err error) {
	page := &c.undecoded
	switch {
	case c.at < c.length:
		n = min(n, c.length-c.at)
		if c.isCoded {
			union = c.translateCodes(f, out, stride, c.codes[c.at:][:n])
		} else {
			union = c.translateCells(f, out, stride, c.cells[c.at:][:n])
		}
		c.advance(n)
		return n, union, nil
	case page.positions > 0 && !page.hasNulls && c.translateDictionary(f) && len(c.allCodes)>>page.codes.bitWidth > 0:
		n = min(n, page.positions)
		page.positions -= n
		c.row += int64(n)
		union, err = page.codes.translate(out, stride, n, c.allCodes)
		return n, union, err
	}
	return 0, 0, c.nextPage(p, skipNone)
}

// translateDictionary gives the frame every word of a dictionary that is small beside it, so that
// codes can go straight from their page to the frame. It reports whether allCodes is ready.
func (c *cursor) translateDictionary(f *table.Frame) bool {
	if f.Shares(c.allCodesVocabulary) {
		return true
	}
	entries := c.dictionary.cells
	if len(entries) > min(1<<kernel.MaxPackedWidth, f.LineCount/2) || f.Words.Len()+len(entries) > table.MaxCode/2 {
		return false
	}
	c.allCodesVocabulary = f.Vocabulary
	c.allCodes, c.words = c.allCodes[:0], c.dictionary.words
	for _, cell := range entries {
		c.allCodes = append(c.allCodes, c.frameCode(f, cell))
	}
	room := min(1<<bits.Len(uint(len(entries))), 1<<kernel.MaxPackedWidth)
	for len(c.allCodes) < room {
		c.allCodes = append(c.allCodes, untranslatedCode)
	}
	return true
}

// frameCode returns what a split frame has for a cell of the current page.
func (c *cursor) frameCode(f *table.Frame, cell float64) uint32 {
	return uint32(table.Code(c.frameCell(f, c.field, cell)) + 1)
}

// translateCells returns the union of the bits of the codes that it wrote.
func (c *cursor) translateCells(f *table.Frame, out []uint16, stride int, cells []float64) (union uint32) {
	for k, cell := range cells {
		code := c.frameCode(f, cell)
		out[k*stride] = uint16(code)
		union |= code
	}
	return union
}

// untranslatedCode is above every code that a frame can have.
const untranslatedCode = 1 << 31

// translateCodes is translateCells for codes into the dictionary.
func (c *cursor) translateCodes(f *table.Frame, out []uint16, stride int, codes []uint32) uint32 {
	entries := c.entries()
	if !f.Shares(c.codesVocabulary) {
		c.codesVocabulary = f.Vocabulary
		c.frameCodes = slices.Grow(c.frameCodes[:0], len(entries))[:len(entries)]
		for k := range c.frameCodes {
			c.frameCodes[k] = untranslatedCode
		}
		if c.translateDictionary(f) {
			copy(c.frameCodes, c.allCodes)
		}
	}
	union := gatherCodes(out, stride, codes, c.frameCodes)
	if union < untranslatedCode {
		return union
	}
	for _, code := range codes {
		if c.frameCodes[code] == untranslatedCode {
			c.frameCodes[code] = c.frameCode(f, entries[code])
		}
	}
	return gatherCodes(out, stride, codes, c.frameCodes)
}

// gatherCodes is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func gatherCodes(out []uint16, stride int, codes, frameCodes []uint32) (union uint32) {
	at := 0
	for _, code := range codes {
		translated := frameCodes[code]
		out[at] = uint16(translated)
		union |= translated
		at += stride
	}
	return union
}
