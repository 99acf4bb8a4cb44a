package parquet

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A Reader reads blocks, for one goroutine at a time.
type Reader struct {
	// Objects tells which structs are not to be read as vectors, although they look like them.
	Objects table.Objects
	// forgiving passes over faulty vectors.
	forgiving bool

	pages pageSource
	file  *File
	// There is a cursor for each column of file that is wanted.
	cursors []*cursor
	vectors []*vectorCursor
	// split is the layout for split frames, or nil if the file's are not to be split.
	split *table.Split
	// lines counts up from 0.
	lines []int32
}

// Read replaces a frame with a block of a file, which source holds. request must
// always say the same of one file's columns, and the frame still has the file's names for them.
// Each row of the frame counts as one line.
func (r *Reader) Read(f *File, source io.ReaderAt, block int, request table.Request, into *table.Frame) error {
	return r.read(f, source, f.blocks[block], request, into)
}

func (r *Reader) read(f *File, source io.ReaderAt, b block, request table.Request, into *table.Frame) error {
	r.pages.file = source
	r.pages.size = f.size
	if r.file != f {
		r.file = f
		r.makeCursors(request)
	}
	lastFields, maySplit := len(into.Names), into.MaySplit
	if f.hasLists {
		into.Reset()
	} else {
		into.Next()
	}
	into.Names = slices.Grow(into.Names, lastFields+lastFields/16)
	if maySplit {
		into.Split = r.split
	}
	column, err := r.fill(b, into)
	if err == errManyWords {
		r.split = nil
		return r.read(f, source, b, request, into)
	}
	if err == nil {
		return nil
	}
	r.file = nil // so that the next block starts with new cursors
	switch {
	case errors.As(err, new(codecError)) || err == table.ErrTooWide:
		return err
	case errors.As(err, new(vectorError)):
		return fmt.Errorf("row %d: %w", f.rowsBefore(b)+int64(into.Len())+1, err)
	}
	return damaged(fmt.Errorf("column %s: %w", table.Quote(*column), err))
}

func (r *Reader) makeCursors(request table.Request) {
	kindOf := func(name string) table.Kind {
		_, kind := request(name)
		return kind
	}
	wanted := func(name string) bool { return kindOf(name) != table.Skip }
	f := r.file
	r.cursors, r.vectors = nil, nil
	inVector := map[int]bool{}
	for k := range f.vectors {
		v := &f.vectors[k]
		if r.Objects.IsPlain(v.name) {
			continue
		}
		for _, column := range v.leaves() {
			inVector[column] = true
		}
		if wanted(v.name) {
			r.vectors = append(r.vectors, f.newVectorCursor(v, request))
		}
	}
	for k := range f.leaves {
		l := &f.leaves[k]
		if l.unreadable == "" && !inVector[k] && (wanted(l.name) || l.isList() && wanted(table.ItemName(l.name, 0))) {
			c := f.newCursor(k)
			c.wantsText = !f.hasLists && kindOf(l.name) == table.Text
			r.cursors = append(r.cursors, c)
		}
	}
	r.split = splitOf(r.cursors)
}

// fill adds a block's rows to an empty frame. column always points to the name of the
// column in use, so after an error or a panic that is the one that failed.
func (r *Reader) fill(b block, f *table.Frame) (column *string, err error) {
	defer recoverInto(&err)
	group := &r.file.groups[b.group]
	for _, c := range r.cursors {
		column = &c.name
		if err := c.startFrame(&r.pages, group, b.lo, f); err != nil {
			return column, err
		}
	}
	for _, v := range r.vectors {
		column = &v.name
		if err := v.startFrame(&r.pages, group, b.lo); err != nil {
			return column, err
		}
	}
	f.LineCount = int(b.hi - b.lo)
	if !r.file.hasLists {
		err = r.fillDense(f, &column)
		return column, err
	}
	f.Starts = append(f.Starts, 0)
	for row := range f.LineCount {
		for _, c := range r.cursors {
			column = &c.name
			if err := c.addRow(&r.pages, f); err != nil {
				return column, err
			}
		}
		for _, v := range r.vectors {
			column = &v.name
			err := v.addRow(&r.pages, f)
			if _, ok := err.(vectorError); err != nil && !(ok && r.forgiving) {
				return column, err
			}
		}
		f.Lines = append(f.Lines, int32(row))
		f.Starts = append(f.Starts, int32(len(f.Cells)))
	}
	return nil, nil
}

// tileBytes is how much of a frame fillDense writes at a time, one column after another. So much stays in
// the processor's nearest cache. A tile has at least leastTileRows, since starting on a column takes time.
const tileBytes, leastTileRows = 24 << 10, 128

// fillDense is the rest of fill for a file without lists.
func (r *Reader) fillDense(f *table.Frame, column **string) error {
	words := 0
	if f.Split != nil {
		words = len(f.Split.TextFields)
	}
	numbers := len(r.cursors) - words
	tileRows := max(tileBytes/max(8*numbers+2*words, 1), leastTileRows) &^ 7
	f.TextIsWords = true
	f.Cells = slices.Grow(f.Cells, min(f.LineCount*numbers, mostCells))
	f.Codes = slices.Grow(f.Codes, min(f.LineCount*words, mostCells))
	for first := 0; first < f.LineCount; first += tileRows {
		n := min(tileRows, f.LineCount-first)
		f.Cells = slices.Grow(f.Cells, n*numbers)[:(first+n)*numbers]
		f.Codes = slices.Grow(f.Codes, n*words)[:(first+n)*words]
		cells, codes := f.Cells[first*numbers:], f.Codes[first*words:]
		for _, c := range r.cursors {
			*column = &c.name
			var err error
			if words > 0 && c.wantsText {
				err = c.fillCodes(&r.pages, f, codes, words, n)
				codes = codes[1:]
			} else {
				err = c.fillColumn(&r.pages, f, cells, numbers, n)
				cells = cells[1:]
			}
			if err != nil {
				return err
			}
		}
	}
	r.lines = table.CountingUp(r.lines, f.LineCount)
	f.Lines = append(f.Lines, r.lines[:f.LineCount]...)
	return nil
}

func addField(f *table.Frame, name string) int {
	f.Names = append(f.Names, name)
	return len(f.Names) - 1
}

// startFrame moves to the first row of a block. A column that is no list gets its field.
func (c *cursor) startFrame(p *pageSource, group *rowGroup, row int64, f *table.Frame) error {
	c.field = noField
	c.itemFields = c.itemFields[:0]
	if !c.isList() {
		c.field = addField(f, c.name)
	}
	return c.seek(p, &group.Columns[c.column].MetaData, row)
}

// addRow gives the frame the column's cells in the next row.
func (c *cursor) addRow(p *pageSource, f *table.Frame) error {
	if c.isList() {
		return c.nextList(p, func(item int, cell float64) { c.putCell(f, c.itemField(f, item), cell) })
	}
	cell, err := c.nextCell(p)
	if err == nil {
		c.putCell(f, c.field, cell)
	}
	return err
}

// itemField returns the frame's field for an item of a list, or for the wholeColumn.
func (c *cursor) itemField(f *table.Frame, item int) int {
	if item == wholeColumn {
		if c.field == noField {
			c.field = addField(f, c.name)
		}
		return c.field
	}
	for item >= len(c.itemFields) {
		c.itemFields = append(c.itemFields, addField(f, table.ItemName(c.name, len(c.itemFields))))
	}
	return c.itemFields[item]
}

// putCell adds a cell of the current page to a sparse frame's last row.
func (c *cursor) putCell(f *table.Frame, field int, cell float64) {
	if cell != cell {
		cell = c.frameCell(f, field, cell)
	}
	f.Cells = append(f.Cells, cell)
	f.Fields = append(f.Fields, uint32(field))
}

// frameCell turns a cell of the current page into one of a frame, where a word has another code.
func (c *cursor) frameCell(f *table.Frame, field int, cell float64) float64 {
	switch {
	case cell == cell && c.wantsText:
		return f.Word(field, table.Format(cell))
	case cell != cell && table.Code(cell) >= 0:
		return f.Word(field, c.words[table.Code(cell)])
	}
	return cell
}
