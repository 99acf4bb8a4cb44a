package dataset

import (
	"context"
	"io"

	"github.com/ringopt/ringopt/io/internal/cache"
)

// smallestCached is the text in a cache's first blocks. They grow from there, so
// that a small cache has enough for many ranks.
const smallestCached = 2 << 10

// WriteCache writes the input as a binary cache, and returns its number of rows.
// A table keeps its columns, and remembers the options that it was read with.
func (in *Input) WriteCache(ctx context.Context, out io.Writer, compress bool) (rows int64, err error) {
	type piece struct {
		cache.Block
		lines int
	}
	w := cache.NewWriter(out)
	err = scan(ctx, in, smallestCached, func(r *Reader, file int, text []byte, p *piece) error {
		if !in.IsTable() {
			b, err := r.Rows(file, text)
			if err != nil {
				return err
			}
			p.lines = b.LineCount
			return p.SetRows(b, compress)
		}
		f, err := r.Frame(file, text)
		if err != nil {
			return err
		}
		p.lines = f.LineCount
		return p.SetFrame(f, compress)
	}, func(p *piece) (int, error) {
		rows += int64(p.Rows)
		return p.lines, w.Add(&p.Block)
	})
	if err != nil {
		return 0, err
	}
	d := cache.Description{Table: in.IsTable()}
	if s := in.Schema; s != nil {
		d.Outline, d.Settings = s.Outline, cache.Settings{Columns: s.Columns, LabelMap: in.options.LabelMap}
		d.Outline.Wordy = s.Texts()
	}
	return rows, w.Close(d)
}
