package parquet

import (
	"errors"
	"sort"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A cursor is a place in a column. It keeps its page and its dictionary, so that
// the next block of the same row group is cheap.
type cursor struct {
	*leaf
	column int
	// field is the frame's field for the column, or noField. itemFields are those for a list's items.
	field      int
	itemFields []int

	chunk *chunkInfo
	place
	// pageStarts has the place before each of the chunk's pages, as far as they have been met.
	pageStarts    []place
	dictionary    values
	hasDictionary bool

	// wantsText tells that a dense frame wants the column's numbers as words.
	wantsText bool
	// translated has the cell that each of the dictionary's entries is, in frames of this vocabulary.
	translated []float64
	vocabulary *table.Vocabulary
	// These are the same for split frames.
	frameCodes      []uint32
	codesVocabulary *table.Vocabulary
	// allCodes is frameCodes for a dictionary that was translated whole. It is filled up to a power of two, and has no item for a null.
	allCodes           []uint32
	allCodesVocabulary *table.Vocabulary

	// The current page has so many positions, and at is the next to use. Each has a cell,
	// whose word may lie in pageData. If isCoded is set, each has a code instead.
	length, at int
	values
	isCoded                  bool
	codes                    []uint32
	undecoded                codedPage
	definitions, repetitions []uint32
	pageData, definitionData []byte
}

// A place is how far a column chunk has been read.
type place struct {
	// row counts the rows that have been started.
	row int64
	// The next page is at offset. From there on the chunk has so many positions left.
	offset, positionsLeft int64
}

const (
	// startsRow is the repetition level of a list's first position.
	startsRow = 0
	// noField is the field of a list that has not been null in this frame.
	noField = -1
	// wholeColumn takes the place of an item's number, for a null list or a column that is no list.
	wholeColumn = -1
)

var errFewRows = errors.New("a column has fewer rows than its row group")

func (f *File) newCursor(column int) *cursor { return &cursor{leaf: &f.leaves[column], column: column} }

// seek moves to a row of a column chunk.
func (c *cursor) seek(p *pageSource, chunk *chunkInfo, row int64) error {
	if chunk != c.chunk {
		if err := c.startChunk(chunk); err != nil {
			return err
		}
	}
	// Go straight to the last known page that does not start after the row.
	later := sort.Search(len(c.pageStarts), func(k int) bool { return c.pageStarts[k].row > row })
	known := c.pageStarts[later-1]
	if row < c.row || known.row > c.row {
		c.place = known
		c.emptyPage()
	}
	for {
		if c.isList() {
			c.skipLists(row)
		} else {
			n := min(row-c.row, int64(c.length-c.at))
			c.at += int(n)
			c.row += n
		}
		if c.at < c.length {
			return nil
		}
		if err := c.nextPage(p, row-c.row); err != nil {
			return err
		}
	}
}

// skipLists moves to where a row starts, or to the end of the page.
func (c *cursor) skipLists(row int64) {
	for ; c.at < c.length; c.at++ {
		if c.repetitions[c.at] != startsRow {
			continue
		}
		if c.row == row {
			return
		}
		c.row++
	}
}

// startChunk moves to the start of a column chunk.
func (c *cursor) startChunk(chunk *chunkInfo) error {
	c.chunk = chunk
	c.dictionary.reset()
	c.hasDictionary = false
	c.forgetTranslations()
	c.place = place{offset: chunk.start(), positionsLeft: chunk.NumValues}
	c.emptyPage()
	if c.offset < 0 || chunk.Type != c.stored {
		return errors.New("a column does not fit the schema")
	}
	c.pageStarts = append(c.pageStarts[:0], c.place)
	return nil
}

func (c *cursor) forgetTranslations() {
	c.vocabulary, c.codesVocabulary, c.allCodesVocabulary = nil, nil, nil
}

func (c *cursor) emptyPage() {
	c.length, c.at = 0, 0
	c.isCoded = false
	c.undecoded.positions = 0
}

// nextCell returns the next row's cell of a column that is no list.
func (c *cursor) nextCell(p *pageSource) (float64, error) {
	for c.at == c.length {
		if err := c.nextPage(p, skipNone); err != nil {
			return 0, err
		}
	}
	c.at++
	c.row++
	if c.isCoded {
		return c.entries()[c.codes[c.at-1]], nil
	}
	return c.cells[c.at-1], nil
}

// nextList visits the items of the next row's list. If the list is null, it visits the wholeColumn.
func (c *cursor) nextList(p *pageSource, visit func(item int, cell float64)) error {
	for item := 0; ; item++ {
		// A list may go on in the next page.
		for c.at == c.length {
			if item > 0 && c.positionsLeft <= 0 {
				return nil
			}
			if err := c.nextPage(p, skipNone); err != nil {
				return err
			}
		}
		if item == 0 {
			c.row++
		} else if c.repetitions[c.at] == startsRow {
			return nil
		}
		level := int(c.definitions[c.at])
		switch {
		case item > table.MaxColumns:
			return table.ErrTooWide
		case level >= c.itemLevel:
			visit(item, c.cells[c.at])
		case level < c.itemLevel-1:
			visit(wholeColumn, table.Empty())
		}
		c.at++
	}
}
