package lentrows

import (
	"slices"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/table"
)

var declarations = map[string]table.Declared{lent.String: table.DeclaredString, lent.Category: table.DeclaredCategory}

func (f *File) isSparse() bool { return f.Matrix != nil && !f.Matrix.IsDense() }

// Unreadable gives the type of each column that cannot be a feature.
func (f *File) Unreadable() map[string]string {
	types := map[string]string{}
	for k, c := range f.Columns {
		if c.Unreadable != "" {
			types[f.names[k]] = c.Unreadable
		}
	}
	return types
}

// Outline describes a table's columns. It goes by the first block for what the words hold.
func (f *File) Outline() (table.Outline, error) {
	outline := table.Outline{Header: true, RealNulls: true, Sparse: f.isSparse(), Declared: map[string]table.Declared{}}
	outline.Names = slices.Concat(f.matrixNames, f.names)
	if f.isSparse() {
		outline.Vectors = table.Vectors{lent.MatrixName: f.Matrix.Width}
		outline.Names = slices.Insert(outline.Names, 0, table.ItemName(lent.MatrixName, 0))
	}
	hasWords := map[string]bool{}
	for k, c := range f.Columns {
		hasWords[f.names[k]] = c.Text != nil || c.Levels != nil || c.Clock != ""
		if c.Declared != "" {
			outline.Declared[f.names[k]] = declarations[c.Declared]
		}
	}
	request := func(name string) (string, table.Kind) {
		if hasWords[name] {
			return name, table.Auto
		}
		return name, table.Skip
	}
	sample := table.Frame{RealNulls: true}
	lo, hi := f.span(0)
	var r Reader
	if err := r.readColumns(f, lo, hi, request, &sample, 0); err != nil {
		return outline, err
	}
	if len(sample.Names) > 0 {
		outline.Sample(&sample)
	}
	return outline, nil
}

// Frame replaces a frame with a block of a table. request must always say the same of one file's
// columns, and the frame still has the file's names for them. Each row counts as one line.
func (r *Reader) Frame(f *File, block int, request table.Request, into *table.Frame) error {
	lo, hi := f.span(block)
	r.matrix.Memory = f.Memory
	if f.isSparse() {
		into.Reset()
		return asSyntaxError(r.readSparse(f, lo, hi, request, into))
	}
	into.Next()
	into.Names = append(into.Names, f.matrixNames...)
	if err := r.readColumns(f, lo, hi, request, into, len(f.matrixNames)); err != nil || f.Matrix == nil {
		return err
	}
	values, err := r.matrix.Dense(f.Matrix, lo, hi)
	if err != nil {
		return asSyntaxError(err)
	}
	for i := range hi - lo {
		copy(into.Cells[i*len(into.Names):], values[i*f.Matrix.Width:][:f.Matrix.Width])
	}
	return nil
}

// readColumns makes a dense frame of the wanted columns, after so many fields that the frame has names for already.
func (r *Reader) readColumns(f *File, lo, hi int, request table.Request, into *table.Frame, firstField int) error {
	var wanted []*lent.Column
	for k, name := range f.names {
		_, kind := request(name)
		if kind != table.Skip && f.Columns[k].Unreadable == "" {
			wanted = append(wanted, &f.Columns[k])
			into.Names = append(into.Names, name)
		}
	}
	width := len(into.Names)
	into.Cells = lent.Resized(into.Cells, (hi-lo)*width)
	into.Lines = countTo(into.Lines[:0], hi-lo)
	into.LineCount = hi - lo
	r.cells.Memory = f.Memory
	r.cells.follow(into)
	for k, c := range wanted {
		field := firstField + k
		cells, err := r.cells.readCells(f, c, lo, hi, into, field)
		if err != nil {
			return err
		}
		for i, cell := range cells {
			into.Cells[i*width+field] = cell
		}
	}
	return nil
}

// sparseFields is the workspace of readSparse.
type sparseFields struct {
	byIndex map[uint64]uint32
	dense   []float64
}

// readSparse makes a sparse frame, which has a field for only those columns of the matrix that its rows have.
func (r *Reader) readSparse(f *File, lo, hi int, request table.Request, into *table.Frame) error {
	entries, err := r.matrix.Entries(f.Matrix, lo, hi, 0)
	if err == nil {
		err = r.readColumns(f, lo, hi, request, into, 0)
	}
	if err != nil {
		return err
	}
	s := &r.sparse
	s.byIndex = make(map[uint64]uint32, len(s.byIndex))
	s.dense, into.Cells = into.Cells, s.dense[:0]
	width := len(into.Names)
	into.Starts = append(into.Starts, 0)
	for i := range hi - lo {
		for field, cell := range s.dense[i*width:][:width] {
			into.Cells = append(into.Cells, cell)
			into.Fields = append(into.Fields, uint32(field))
		}
		for k := entries.Starts[i]; k < entries.Starts[i+1]; k++ {
			field, ok := s.byIndex[entries.Indices[k]]
			if !ok {
				field = uint32(len(into.Names))
				s.byIndex[entries.Indices[k]] = field
				into.Names = append(into.Names, table.ItemName(lent.MatrixName, int(entries.Indices[k])))
			}
			into.Cells = append(into.Cells, entries.Values[k])
			into.Fields = append(into.Fields, field)
		}
		into.Starts = append(into.Starts, int32(len(into.Cells)))
	}
	return nil
}
