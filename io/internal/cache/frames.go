package cache

import (
	"io"
	"math"

	"github.com/ringopt/ringopt/io/internal/table"
)

// SetFrame makes the block hold a frame.
func (b *Block) SetFrame(f *table.Frame, compress bool) error {
	data := put(put(putStrings(b.plain[:0], f.Names), f.Marks), f.Cells)
	data = put(put(data, f.Starts), f.Fields)
	b.plain = put(put(put(data, f.Words.Ends), f.Words.Tags), f.Words.Text)
	return b.seal(f.Len(), compress)
}

// Frame replaces a frame with a block of a file, which source holds. A line of the
// frame is a row.
func (r *Reader) Frame(f *File, source io.ReaderAt, block int, into *table.Frame) error {
	data, err := r.read(f, source, block)
	if err != nil {
		return err
	}
	return decodeFrame(data, int(f.index[block].Rows), into)
}

func decodeFrame(data []byte, rows int, f *table.Frame) error {
	f.Reset()
	a, words := &arrays{data: data}, &f.Words
	f.Names, f.Marks, f.Cells = takeStrings(a), append([]table.Mark(nil), take[table.Mark](a)...), append(f.Cells, take[float64](a)...)
	f.Starts, f.Fields = append(f.Starts, take[int32](a)...), append(f.Fields, take[uint32](a)...)
	words.Ends, words.Tags, words.Text = append(words.Ends, take[int](a)...), append(words.Tags, take[uint32](a)...), append(words.Text, take[byte](a)...)
	if a.bad || !wellFormed(f, rows) {
		f.Reset()
		return errMalformed
	}
	for f.LineCount = range rows {
		f.Lines = append(f.Lines, int32(f.LineCount))
	}
	f.LineCount = rows
	return nil
}

func wellFormed(f *table.Frame, rows int) bool {
	width, words := len(f.Names), &f.Words
	switch {
	case f.Marks != nil && len(f.Marks) != width || len(words.Tags) != words.Len() || !rises(words.Ends, len(words.Text)):
		return false
	case !f.Sparse() && (len(f.Cells) != rows*width || len(f.Fields) > 0 || width == 0):
		return false
	case f.Sparse() && (len(f.Starts) != rows+1 || f.Starts[0] != 0 || !rises(f.Starts, len(f.Cells)) || len(f.Fields) != len(f.Cells)):
		return false
	}
	for _, fields := range [][]uint32{f.Fields, words.Tags} {
		for _, field := range fields {
			if int(field) >= width {
				return false
			}
		}
	}
	for _, x := range f.Cells {
		if x-x != 0 && (math.IsInf(x, 0) || table.Code(x) >= words.Len()) {
			return false
		}
	}
	return true
}
