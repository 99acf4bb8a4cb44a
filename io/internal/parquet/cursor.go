package parquet

import (
	"cmp"
	"errors"
	"hash/crc32"
	"io"
	"math/bits"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A cursor is a place in a column. It keeps its page and its dictionary, so that
// the next block of the same row group is cheap.
type cursor struct {
	*leaf
	column int
	// field is the frame's field for the column, and items those for a list's.
	field int
	items []int

	chunk *format.ColumnMetaData
	// The pages from offset on have left levels, and row is the next to read.
	offset, left, row int64
	dictionary        values
	hasDictionary     bool

	// The page has a cell for each level, of which at are used. Its words may be
	// in text.
	values
	at                       int
	definitions, repetitions []uint32
	text                     []byte
}

// pages is the memory that all cursors of a reader share.
type pages struct {
	source  io.ReaderAt
	size    int64
	raw     []byte
	scratch []uint32
}

// maxPageValues is far above any writer's, and bounds what damage can allocate.
const maxPageValues = 1 << 27

var errFewRows = errors.New("a column has fewer rows than its row group")

// seek moves to a row of a column chunk.
func (c *cursor) seek(p *pages, chunk *format.ColumnMetaData, row int64) error {
	if chunk != c.chunk || row < c.row {
		c.hasDictionary = c.hasDictionary && chunk == c.chunk
		c.chunk, c.offset, c.row, c.at, c.cells = chunk, chunk.DataPageOffset, 0, 0, c.cells[:0]
		if at := chunk.DictionaryPageOffset; at > 0 && (at < c.offset || c.offset == 0) {
			c.offset = at
		}
		if c.left = chunk.NumValues; c.offset < 0 || chunk.Type != c.stored {
			return errors.New("a column does not fit the schema")
		}
	}
	for c.row < row {
		if c.at == len(c.cells) {
			if err := c.turn(p, row-c.row); err != nil {
				return err
			}
		} else if !c.isList() {
			n := min(row-c.row, int64(len(c.cells)-c.at))
			c.at, c.row = c.at+int(n), c.row+n
		} else if err := c.list(p, func(int, float64) {}); err != nil {
			return err
		}
	}
	return nil
}

// list visits the items of the next row, or item -1 if the list is null.
func (c *cursor) list(p *pages, visit func(item int, cell float64)) error {
	for item := 0; ; item++ {
		// A row may go on in the next page.
		for c.at == len(c.cells) {
			if item > 0 && c.left <= 0 {
				c.row++
				return nil
			}
			if err := c.turn(p, 0); err != nil {
				return err
			}
		}
		if item > 0 && c.repetitions[c.at] == 0 {
			c.row++
			return nil
		}
		switch level := int(c.definitions[c.at]); {
		case item > table.MaxColumns:
			return table.ErrTooWide
		case level >= c.itemLevel:
			visit(item, c.cells[c.at])
		case level < c.itemLevel-1:
			visit(-1, table.Empty())
		}
		c.at++
	}
}

func (p *pages) read(offset int64, n int) ([]byte, error) {
	if n < 0 || int64(n) > p.size-offset {
		return nil, errFewRows
	}
	p.raw = slices.Grow(p.raw[:0], n)[:n]
	_, err := p.source.ReadAt(p.raw, offset)
	return p.raw, err
}

func (c *cursor) header(p *pages) (h format.PageHeader, err error) {
	for size := int64(256); ; size *= 16 {
		data, err := p.read(c.offset, int(min(size, p.size-c.offset)))
		if err != nil {
			return h, err
		}
		n, err := unmarshal(data, &h)
		if c.offset += int64(n); err != errShort || size >= min(p.size-c.offset, 16<<20) {
			return h, err
		}
	}
}

// turn takes the next page. It only steps over one with no more rows than skip.
func (c *cursor) turn(p *pages, skip int64) error {
	if c.left <= 0 {
		return errFewRows
	}
	h, err := c.header(p)
	if err != nil {
		return err
	}
	start, n := c.offset, max(h.DataPageHeader.V.NumValues, h.DataPageHeaderV2.V.NumValues)
	if c.offset += int64(h.CompressedPageSize); h.CompressedPageSize < 0 || int64(n) > min(c.left, maxPageValues) {
		return errPageSize
	}
	c.cells, c.at, c.left = c.cells[:0], 0, c.left-int64(n)
	isDictionary := h.Type == format.DictionaryPage && !c.hasDictionary
	if !isDictionary && (n <= 0 || !c.isList() && int64(n) <= skip) {
		c.row += int64(max(n, 0))
		return nil
	}
	data, err := p.read(start, int(h.CompressedPageSize))
	switch {
	case err != nil:
		return err
	case h.CRC != 0 && crc32.ChecksumIEEE(data) != uint32(h.CRC):
		return errors.New("a page's checksum does not match")
	case !isDictionary:
		return c.decode(p, &h, data, int(n))
	}
	if data, err = decompress(c.chunk.Codec, data, int(h.UncompressedPageSize), nil); err != nil {
		return err
	}
	c.dictionary, c.hasDictionary = values{cells: c.dictionary.cells[:0]}, true
	return c.dictionary.plain(c.leaf, data, int(max(h.DictionaryPageHeader.V.NumValues, 0)))
}

// split returns a data page's two kinds of levels, and its values.
func (c *cursor) split(h *format.PageHeader, data []byte) (levels [2][]byte, values []byte, err error) {
	size, codec := int(h.UncompressedPageSize), c.chunk.Codec
	if v2, isV2 := h.DataPageHeaderV2.Get(); isV2 {
		for k, n := range []int32{v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength} {
			if n < 0 || int(n) > len(data) {
				return levels, nil, errPageSize
			}
			levels[k], data, size = data[:n], data[n:], size-int(n)
		}
		if v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	c.text, err = decompress(codec, data, size, c.text)
	values = c.text
	v1, isV1 := h.DataPageHeader.Get()
	for k, encoding := range []format.Encoding{v1.RepetitionLevelEncoding, v1.DefinitionLevelEncoding} {
		if !isV1 || err != nil || []int{c.repetition, c.definition}[k] == 0 {
			continue
		}
		if levels[k], values, err = prefixed(values); encoding != format.RLE {
			err = errors.New("its levels are bit-packed, which the format has deprecated")
		}
	}
	return levels, values, err
}

func (c *cursor) decode(p *pages, h *format.PageHeader, data []byte, n int) error {
	levels, data, err := c.split(h, data)
	if err == nil && c.isList() {
		c.repetitions, err = runs(c.repetitions[:0], levels[0], 1, n)
	}
	present := n
	if err == nil && c.definition > 0 {
		c.definitions, err = runs(c.definitions[:0], levels[1], bits.Len(uint(c.definition)), n)
		for _, level := range c.definitions {
			if int(level) != c.definition {
				present--
			}
		}
	}
	if err == nil {
		err = c.values.decode(c.leaf, max(h.DataPageHeader.V.Encoding, h.DataPageHeaderV2.V.Encoding), data, present, &c.dictionary, &p.scratch)
	}
	if err != nil || len(c.cells) != present {
		return cmp.Or(err, errFewValues)
	}
	// The values move apart, from the last, to make room for the nulls.
	c.cells = slices.Grow(c.cells, n-present)[:n]
	for at := n - 1; at >= present; at-- {
		if c.cells[at] = table.Empty(); int(c.definitions[at]) == c.definition {
			present--
			c.cells[at] = c.cells[present]
		}
	}
	return nil
}
