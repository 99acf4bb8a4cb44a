package parquet

import (
	"errors"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A page of codes into a dictionary often has the rows of many blocks, which other threads and ranks
// read. So in a column that is no list, the cursor decodes only the codes that it gets to, a batch at a time.
// They stay codes until they are in a frame, and each entry of the dictionary is looked at only once.

// batchCodes is so few that a batch stays in the processor's nearest cache.
const batchCodes = 512

var errNotInDictionary = errors.New("a value is not in its dictionary")

// A codedPage is what remains to be decoded of a page.
type codedPage struct {
	positions          int
	codes, definitions runReader
	hasNulls           bool
}

// startCodedPage makes a page of dictionary codes the current one, and decodes none of it.
func (c *cursor) startCodedPage(parts pageParts, positions int) {
	// In version 2 the levels lie in the memory that all cursors read into.
	c.definitionData = append(c.definitionData[:0], parts.definitions...)
	page := codedPage{positions: positions, definitions: runReader{data: c.definitionData, bitWidth: c.definitionBits()}}
	page.hasNulls = c.maxDefinition > 0 && !page.definitions.repeats(c.maxDefinition, positions)
	if len(parts.values) > 0 {
		page.codes = runReader{data: parts.values[1:], bitWidth: int(parts.values[0])}
	}
	c.undecoded = page
}

// nextBatch is nextPage within a coded page. It steps over rows, or else decodes some.
func (c *cursor) nextBatch(skipRows int64) error {
	page := &c.undecoded
	c.length, c.at = 0, 0
	skipped := int(min(skipRows, int64(page.positions)))
	if skipped > 0 && (!page.hasNulls || skipped == page.positions) {
		page.positions -= skipped
		c.row += int64(skipped)
		if page.positions == 0 {
			return nil
		}
		return page.codes.skip(skipped)
	}

	n := min(page.positions, batchCodes)
	present := n
	if page.hasNulls {
		c.definitions = slices.Grow(c.definitions[:0], n)[:n]
		if err := page.definitions.read(c.definitions); err != nil {
			return err
		}
		present = count(c.definitions, c.maxDefinition)
	}
	c.codes = slices.Grow(c.codes[:0], n)[:n]
	if err := page.codes.read(c.codes[:present]); err != nil {
		return err
	}
	nullCode := len(c.dictionary.cells)
	if present > 0 && int(kernel.Largest(c.codes[:present])) >= nullCode {
		return errNotInDictionary
	}
	insertNulls(c.codes, present, uint32(nullCode), c.definitions, c.maxDefinition)
	page.positions -= n
	c.length, c.isCoded, c.words = n, true, c.dictionary.words
	return nil
}

// entries returns the cell of each code. The last is that of a null.
func (c *cursor) entries() []float64 {
	all := append(c.dictionary.cells, table.Empty())
	c.dictionary.cells = all[:len(all)-1]
	return all
}

// fillColumn writes the cells of the next n rows to every stride'th item of out. The column must be no list.
func (c *cursor) fillColumn(p *pageSource, f *table.Frame, out []float64, stride, n int) error {
	for done := 0; done < n; {
		part, err := c.available(p, n-done)
		if err != nil {
			return err
		}
		if c.isCoded {
			c.fillFromCodes(f, out[done*stride:], stride, c.codes[c.at:][:part])
		} else {
			c.fillFromCells(f, out[done*stride:], stride, c.cells[c.at:][:part])
		}
		c.advance(part)
		done += part
	}
	return nil
}

// available decodes the next row if it has to, and returns how many of the next n are decoded.
func (c *cursor) available(p *pageSource, n int) (int, error) {
	for c.at == c.length {
		if err := c.nextPage(p, skipNone); err != nil {
			return 0, err
		}
	}
	return min(n, c.length-c.at), nil
}

func (c *cursor) advance(rows int) {
	c.at += rows
	c.row += int64(rows)
}

func (c *cursor) fillFromCells(f *table.Frame, out []float64, stride int, cells []float64) {
	k := 0
	if !c.wantsText {
		k = copyNumbers(out, stride, cells)
	}
	for ; k < len(cells); k++ {
		cell := cells[k]
		if cell != cell || c.wantsText {
			cell = c.frameCell(f, c.field, cell)
		}
		out[k*stride] = cell
	}
}

// copyNumbers writes cells until one is no number, and returns how many it wrote. It is not inlined,
// so that its loop has the registers to itself.
//
//go:noinline
func copyNumbers(out []float64, stride int, cells []float64) int {
	at, k := 0, 0
	for ; k+4 <= len(cells); k, at = k+4, at+4*stride {
		four := (*[4]float64)(cells[k : k+4])
		sum := four[0] + four[1] + (four[2] + four[3])
		if sum != sum {
			break
		}
		out[at+3*stride], out[at+2*stride], out[at+stride], out[at] = four[3], four[2], four[1], four[0]
	}
	for ; k < len(cells) && cells[k] == cells[k]; k, at = k+1, at+stride {
		out[at] = cells[k]
	}
	return k
}

// untranslated is the bits of an infinity, which no cell is.
const untranslated = 0x7ff << 52

func (c *cursor) fillFromCodes(f *table.Frame, out []float64, stride int, codes []uint32) {
	entries := c.entries()
	if len(c.dictionary.words) == 0 && !c.wantsText {
		gather(out, stride, codes, entries)
		return
	}
	if !f.Shares(c.vocabulary) {
		c.vocabulary = f.Vocabulary
		c.translated = slices.Grow(c.translated[:0], len(entries))[:len(entries)]
		for k := range c.translated {
			c.translated[k] = math.Float64frombits(untranslated)
		}
	}
	for done := gather(out, stride, codes, c.translated); done < len(codes); {
		code := codes[done]
		c.translated[code] = c.frameCell(f, c.field, entries[code])
		done += gather(out[done*stride:], stride, codes[done:], c.translated)
	}
}

// gather writes the cells of codes until one is untranslated, and returns how many it wrote.
func gather(out []float64, stride int, codes []uint32, cells []float64) int {
	at := 0
	for k, code := range codes {
		cell := cells[code]
		if math.Float64bits(cell) == untranslated {
			return k
		}
		out[at] = cell
		at += stride
	}
	return len(codes)
}
