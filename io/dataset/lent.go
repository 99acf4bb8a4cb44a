package dataset

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/lentrows"
)

// Arrays that another process has lent are read as a binary file is. Package lent gives them their paths.

const lentFormat = "memory"

// describeLent is [Describe] for lent data. Its size is that of its values as float64.
func describeLent(path string, d *lent.Data) File {
	values := d.Rows * len(d.Columns)
	if d.Matrix != nil {
		values += d.Matrix.Values.Length
	}
	return File{Name: path, Seekable: true, Size: 8 * int64(values+d.Rows)}
}

// detectLent fills in the layout of lent data.
func (s *Source) detectLent(d *lent.Data) error {
	f, err := lentrows.Open(d)
	if err != nil {
		return unreadable(s.String(), err)
	}
	s.Format, s.Table = lentFormat, d.IsTable
	s.Blocks, s.Rows = f.Blocks(), int64(d.Rows)
	s.Rowless = d.IsTable && d.Rows == 0
	if !d.IsTable {
		s.MatrixColumns, s.Weighted = d.Matrix.Width, d.Weights != nil
		return nil
	}
	s.Unreadable = f.Unreadable()
	s.Outline, err = f.Outline()
	if err != nil {
		return unreadable(s.String(), err)
	}
	return nil
}

// openLent is readFooter for lent data.
func (s *Source) openLent() (f footer, err error) {
	d := lent.Find(s.Name)
	if d == nil {
		return f, fmt.Errorf("%v is no longer in memory", s.File)
	}
	f.lent, err = lentrows.Open(d)
	return f, err
}

// checkMatricesAgree refuses lent matrices that cannot be parts of one data set.
func (in *Input) checkMatricesAgree() error {
	first := in.first
	for k := range in.Sources {
		s := &in.Sources[k]
		switch {
		case s.MatrixColumns != first.MatrixColumns:
			return fmt.Errorf("%v has %d columns, and %v has %d; give both the same columns",
				first.File, first.MatrixColumns, s.File, s.MatrixColumns)
		case s.Weighted != first.Weighted:
			return fmt.Errorf("of %v and %v, only one has weights; give them for both or for neither", first.File, s.File)
		}
	}
	return nil
}

// HasWeights reports whether rows that are read for training have weights.
func (in *Input) HasWeights() bool {
	return in.Schema != nil && in.Schema.Weight != "" || in.first != nil && in.first.Weighted
}
