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
	pages
	file    *File
	cursors []*cursor
}

// Read replaces a frame with a block of a file, which source holds. wanted must
// always choose the same columns of one file. A line of the frame is a row.
func (r *Reader) Read(f *File, source io.ReaderAt, block int, wanted func(name string) bool, into *table.Frame) error {
	return r.read(f, source, f.blocks[block], wanted, into)
}

func (r *Reader) read(f *File, source io.ReaderAt, b block, wanted func(string) bool, into *table.Frame) error {
	if r.source, r.size = source, f.size; r.file != f {
		r.file, r.cursors = f, nil
		for k := range f.leaves {
			if l := &f.leaves[k]; l.unreadable == "" && (wanted(l.name) || l.isList() && wanted(l.item(0))) {
				r.cursors = append(r.cursors, &cursor{leaf: l, column: k})
			}
		}
	}
	into.Reset()
	failed, err := r.fill(b, into)
	if err == nil {
		return nil
	}
	if r.file = nil; errors.As(err, new(codecError)) || err == table.ErrTooWide {
		return err
	}
	return damaged(fmt.Errorf("column %s: %w", table.Quote(failed.name), err))
}

// fill returns the cursor at which it failed.
func (r *Reader) fill(b block, f *table.Frame) (c *cursor, err error) {
	defer contain(&err)
	for _, c = range r.cursors {
		if err := c.seek(&r.pages, &r.file.groups[b.group].Columns[c.column].MetaData, b.lo); err != nil {
			return c, err
		}
		if c.field, c.items = -1, c.items[:0]; !c.isList() {
			c.field, f.Names = len(f.Names), append(f.Names, c.name)
		}
	}
	if f.LineCount = int(b.hi - b.lo); r.file.sparse {
		f.Starts = append(f.Starts, 0)
	}
	add := func(item int, cell float64) { c.add(f, item, cell) }
	for row := range f.LineCount {
		f.Cells = slices.Grow(f.Cells, len(r.cursors))
		for _, c = range r.cursors {
			if c.isList() {
				err = c.list(&r.pages, add)
			}
			for !c.isList() && c.at == len(c.cells) && err == nil {
				err = c.turn(&r.pages, 0)
			}
			if err != nil {
				return c, err
			} else if c.isList() {
				continue
			}
			if x := c.cells[c.at]; x == x && !r.file.sparse {
				f.Cells = append(f.Cells, x)
			} else {
				c.add(f, -1, x)
			}
			c.at, c.row = c.at+1, c.row+1
		}
		if f.Lines = append(f.Lines, int32(row)); r.file.sparse {
			f.Starts = append(f.Starts, int32(len(f.Cells)))
		}
	}
	return nil, nil
}

// add gives the frame a cell for an item of a list, or with -1 for the column.
func (c *cursor) add(f *table.Frame, item int, cell float64) {
	if item < 0 && c.field < 0 {
		c.field, f.Names = len(f.Names), append(f.Names, c.name)
	}
	for item >= len(c.items) {
		c.items, f.Names = append(c.items, len(f.Names)), append(f.Names, c.item(len(c.items)))
	}
	field := c.field
	if item >= 0 {
		field = c.items[item]
	}
	if cell != cell && table.Code(cell) >= 0 {
		cell = f.Word(field, c.words[table.Code(cell)])
	}
	if f.Cells = append(f.Cells, cell); f.Sparse() {
		f.Fields = append(f.Fields, uint32(field))
	}
}
