// Package parquet reads Parquet files into frames.
//
// It takes the format's structs and their decoder from parquet-go's small packages,
// and reads the pages itself: that library's main package would add milliseconds
// to the start of every process, and trusts the sizes in a damaged file.
//
// A file is divided into row groups. Each of those has a chunk for every column, and a
// chunk is a sequence of pages. Beside its values, a page has two levels for each
// position. The definition level tells a value from a null, and the repetition level
// tells whether a list goes on.
package parquet

import (
	"errors"
	"fmt"
	"io"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A File is a Parquet file's metadata, which any number of goroutines may use.
type File struct {
	size      int64
	groups    []rowGroup
	keyValues []keyValue
	leaves    []leaf
	vectors   []vector
	blocks    []block
	hasLists  bool // that can be read, so that its frames are sparse
}

// A block is the rows lo to hi-1 of a row group.
type block struct {
	group  int
	lo, hi int64
}

func damaged(err error) error {
	return fmt.Errorf("its Parquet data is damaged (%w); copy or write the file again", err)
}

// Open reads the footer of a file.
func Open(r io.ReaderAt, size int64) (*File, error) {
	metadata, err := readFooter(r, size)
	if err != nil {
		return nil, err
	}
	f := &File{size: size, groups: metadata.RowGroups, keyValues: metadata.KeyValues}
	if err := f.readSchema(metadata.Schema); err != nil {
		return nil, err
	}
	return f, f.cutIntoBlocks()
}

// maxRowsPerByte is far beyond what even a constant column is compressed by.
const maxRowsPerByte = 1 << 16

// mostCells is about the most that a block has.
const mostCells = 1 << 20

// cutIntoBlocks divides the row groups, so that a file with few of them still serves many
// ranks. Blocks are not made very small, since each one decodes the pages that it touches.
func (f *File) cutIntoBlocks() error {
	const blocksPerFile, fewestRows = 64, 64
	var rows int64
	for _, group := range f.groups {
		rows += group.NumRows
		plausible := group.NumRows >= 0 && max(rows, group.NumRows)/maxRowsPerByte <= f.size
		if !plausible || len(group.Columns) != len(f.leaves) {
			return damaged(errors.New("a row group does not fit the schema"))
		}
	}
	for k, group := range f.groups {
		cellsPerRow := 1.0
		for column, chunk := range group.Columns {
			if err := checkChunk(&chunk, &f.leaves[column], group.NumRows); err != nil {
				return err
			}
			cellsPerRow += float64(chunk.MetaData.NumValues) / float64(max(group.NumRows, 1))
		}
		mostRows := min(max(rows/blocksPerFile, fewestRows), max(int64(mostCells/cellsPerRow), 1))
		parts := min((group.NumRows+mostRows-1)/mostRows, f.size)
		start := func(part int64) int64 { return part*(group.NumRows/parts) + min(part, group.NumRows%parts) }
		for part := range parts {
			f.blocks = append(f.blocks, block{group: k, lo: start(part), hi: start(part + 1)})
		}
	}
	return nil
}

// checkChunk checks that the file has a column's values for the rows of a row group.
func checkChunk(chunk *columnChunk, l *leaf, rows int64) error {
	switch {
	case chunk.FilePath != "":
		return fmt.Errorf("it only describes other Parquet files, such as %s; give those", table.Quote(chunk.FilePath))
	case chunk.MetaData.NumValues < rows:
		return damaged(errFewRows)
	case chunk.MetaData.NumValues > rows && !l.isList():
		return damaged(errors.New("a column has more rows than its row group"))
	}
	return nil
}

// rowsBefore returns the number of rows that the file has before a block.
func (f *File) rowsBefore(b block) int64 {
	rows := b.lo
	for _, group := range f.groups[:b.group] {
		rows += group.NumRows
	}
	return rows
}

// Blocks returns the number of rows in each block.
func (f *File) Blocks() []int32 {
	var rows []int32
	for _, b := range f.blocks {
		rows = append(rows, int32(b.hi-b.lo))
	}
	return rows
}

// Unreadable returns the type of each column that cannot be read.
func (f *File) Unreadable() map[string]string {
	types := map[string]string{}
	for _, l := range f.leaves {
		if l.unreadable != "" {
			types[l.name] = l.unreadable
		}
	}
	return types
}
