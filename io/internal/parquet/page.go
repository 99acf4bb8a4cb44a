package parquet

import (
	"errors"
	"hash/crc32"
	"io"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A pageSource is a file, with the memory that all cursors of a reader share.
type pageSource struct {
	file  io.ReaderAt
	size  int64
	raw   []byte
	codes []uint32 // into a dictionary
}

// maxPageValues is far above any writer's, and bounds what damage can allocate.
const maxPageValues = 1 << 27

// read returns n bytes of the file, which are valid until the next call.
func (p *pageSource) read(offset int64, n int) ([]byte, error) {
	if n < 0 || int64(n) > p.size-offset {
		return nil, errFewRows
	}
	p.raw = slices.Grow(p.raw[:0], n)[:n]
	_, err := p.file.ReadAt(p.raw, offset)
	return p.raw, err
}

// headerGuess is more than the length of most pages' headers.
const headerGuess = 256

// readHeader returns the page header at an offset, and its length. That is not known
// in advance, so it reads more and more until the header is whole.
func (p *pageSource) readHeader(offset int64) (header format.PageHeader, length int, err error) {
	const mostBytes = 16 << 20
	left := p.size - offset
	for size := int64(headerGuess); ; size *= 16 {
		data, err := p.read(offset, int(min(size, left)))
		if err != nil {
			return header, 0, err
		}
		length, err = unmarshal(data, &header)
		if err != errShort || size >= min(left, mostBytes) {
			return header, length, err
		}
	}
}

// skipNone tells nextPage to decode any page.
const skipNone = -1

// nextPage moves to the chunk's next page. If no more than skipRows rows start there, it only
// steps over it. The cursor then has no cells, as it has none after a dictionary page.
// A coded page counts as several: see [cursor.nextBatch].
func (c *cursor) nextPage(p *pageSource, skipRows int64) error {
	if c.undecoded.positions > 0 {
		return c.nextBatch(skipRows)
	}
	if c.positionsLeft <= 0 {
		return errFewRows
	}
	if c.offset > c.pageStarts[len(c.pageStarts)-1].offset {
		c.pageStarts = append(c.pageStarts, c.place)
	}
	header, headerBytes, err := p.readHeader(c.offset)
	if err != nil {
		return err
	}
	// A data page has one of two versions, and the other's fields are zero.
	positions := int64(max(header.DataPageHeader.V.NumValues, header.DataPageHeaderV2.V.NumValues))
	if header.CompressedPageSize < 0 || positions > min(c.positionsLeft, maxPageValues) {
		return errPageSize
	}
	start := c.offset + int64(headerBytes)
	c.offset = start + int64(header.CompressedPageSize)
	c.positionsLeft -= positions
	c.emptyPage()

	isNewDictionary := header.Type == format.DictionaryPage && !c.hasDictionary
	// A page of a list does not say how many rows it has, so its levels must be read.
	skippable := positions <= 0 || !c.isList() && positions <= skipRows
	if skippable && !isNewDictionary {
		c.row += max(positions, 0)
		return nil
	}
	data, err := p.read(start, int(header.CompressedPageSize))
	switch {
	case err != nil:
		return err
	case header.CRC != 0 && crc32.ChecksumIEEE(data) != uint32(header.CRC):
		return errors.New("a page's checksum does not match")
	case isNewDictionary:
		return c.decodeDictionary(&header, data)
	}
	return c.decodePage(p, &header, data, int(positions), skipRows)
}

func (c *cursor) decodeDictionary(header *format.PageHeader, data []byte) error {
	data, err := decompress(c.chunk.Codec, data, int(header.UncompressedPageSize), nil)
	if err != nil {
		return err
	}
	c.dictionary.reset()
	c.hasDictionary = true
	c.forgetTranslations()
	return c.dictionary.addPlain(c.leaf, data, int(max(header.DictionaryPageHeader.V.NumValues, 0)))
}

// pageParts are the sections of a data page, decompressed but not decoded.
type pageParts struct{ repetitions, definitions, values []byte }

// splitPage finds the sections of a data page. Version 2 gives the lengths of the levels in
// its header, and never compresses them. Version 1 compresses them with the values.
func (c *cursor) splitPage(header *format.PageHeader, data []byte) (parts pageParts, err error) {
	size := int(header.UncompressedPageSize)
	codec := c.chunk.Codec
	if v2, ok := header.DataPageHeaderV2.Get(); ok {
		repetitionBytes, definitionBytes := int(v2.RepetitionLevelsByteLength), int(v2.DefinitionLevelsByteLength)
		levelBytes := repetitionBytes + definitionBytes
		if repetitionBytes < 0 || definitionBytes < 0 || levelBytes > len(data) {
			return parts, errPageSize
		}
		parts.repetitions = data[:repetitionBytes]
		parts.definitions = data[repetitionBytes:levelBytes]
		data = data[levelBytes:]
		size -= levelBytes
		if v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	c.pageData, err = decompress(codec, data, size, c.pageData)
	parts.values = c.pageData
	v1, isV1 := header.DataPageHeader.Get()
	if isV1 && err == nil && c.maxRepetition > 0 {
		parts.repetitions, parts.values, err = cutLevels(parts.values, v1.RepetitionLevelEncoding)
	}
	if isV1 && err == nil && c.maxDefinition > 0 {
		parts.definitions, parts.values, err = cutLevels(parts.values, v1.DefinitionLevelEncoding)
	}
	return parts, err
}

// cutLevels splits one kind of levels off the front of a page of version 1.
func cutLevels(data []byte, encoding format.Encoding) (levels, rest []byte, err error) {
	if encoding != format.RLE {
		return nil, nil, errors.New("its levels are bit-packed, which the format has deprecated")
	}
	return cutPrefixed(data)
}

// decodePage sets the cursor's levels and cells from a data page with so many positions.
// It leaves out the cells of lists if no more than skipRows of them start in the page.
func (c *cursor) decodePage(p *pageSource, header *format.PageHeader, data []byte, positions int, skipRows int64) error {
	parts, err := c.splitPage(header, data)
	if err != nil {
		return err
	}
	encoding := max(header.DataPageHeader.V.Encoding, header.DataPageHeaderV2.V.Encoding)
	if isCoded(encoding) && !c.isList() {
		c.startCodedPage(parts, positions)
		return nil
	}
	if c.isList() {
		c.repetitions, err = readRuns(c.repetitions, parts.repetitions, 1, positions)
		if err != nil {
			return err
		}
		rows := int64(count(c.repetitions, startsRow))
		if rows <= skipRows {
			c.row += rows
			return nil
		}
	}
	present := positions
	definitions := runReader{data: parts.definitions, bitWidth: c.definitionBits()}
	if c.isList() || c.maxDefinition > 0 && !definitions.repeats(c.maxDefinition, positions) {
		c.definitions, err = readRuns(c.definitions, parts.definitions, c.definitionBits(), positions)
		if err != nil {
			return err
		}
		present = count(c.definitions, c.maxDefinition)
	}
	if err := c.values.decode(c.leaf, encoding, parts.values, present, &c.dictionary, &p.codes); err != nil {
		return err
	}
	if len(c.cells) != present {
		return errFewValues
	}
	c.cells = slices.Grow(c.cells, positions-present)[:positions]
	insertNulls(c.cells, present, table.Empty(), c.definitions, c.maxDefinition)
	c.length = positions
	return nil
}

// count returns how many of the levels are a certain one.
func count(levels []uint32, wanted int) (n int) {
	for _, level := range levels {
		if int(level) == wanted {
			n++
		}
	}
	return n
}

// insertNulls moves the first values to their positions, from the last on, and leaves nulls between.
func insertNulls[T any](values []T, unmoved int, null T, definitions []uint32, maxDefinition int) {
	at := len(values) - 1
	for ; at >= unmoved && unmoved > 0; at-- {
		// Nulls come in no order, so this has no branch on them.
		isPresent := 0
		if int(definitions[at]) == maxDefinition {
			isPresent = 1
		}
		values[at] = [2]T{null, values[unmoved-1]}[isPresent]
		unmoved -= isPresent
	}
	for ; at >= unmoved; at-- {
		values[at] = null
	}
}
