package lent

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A Matrix is dense, or if it has Starts and Indices, in SciPy's CSR form.
type Matrix struct {
	Width  int
	Values Array
	// ByColumn tells that a dense matrix holds one column after another.
	ByColumn        bool
	Starts, Indices *Array
}

// IsDense reports whether every entry is stored.
func (m *Matrix) IsDense() bool { return m.Starts == nil }

func (m *Matrix) check(rows int) error {
	switch {
	case m.Width < 1:
		return errors.New("the matrix has no columns; give it one for each feature")
	case m.IsDense() && rows > math.MaxInt/m.Width, !m.IsDense() && m.Indices == nil:
		return errors.New("the matrix is malformed")
	case m.IsDense():
		return m.Values.check(rows * m.Width)
	}
	return errors.Join(m.Starts.check(rows+1), m.Indices.check(m.Values.Length), m.Values.check(m.Values.Length))
}

// BlockRows returns how many rows to read at a time.
func (d *Data) BlockRows() int {
	const (
		// A block of so many entries stays in the L2 cache.
		blockEntries = 1 << 15
		// Each column is a read of its own. So many rows make its cost small, unless they would have too many entries.
		columnRows, mostEntries = 1024, 1 << 18
		// Small data is still cut into blocks that several ranks can share.
		fewestBlocks, fewestRows = 64, 128
	)
	width := len(d.Columns)
	if d.Matrix != nil {
		width += d.Matrix.Values.Length / max(d.Rows, 1)
	}
	width = max(width, 4)
	rows := blockEntries / width
	if d.Matrix == nil || d.Matrix.ByColumn {
		rows = max(rows, min(columnRows, mostEntries/width))
	}
	return max(min(rows, max(d.Rows/fewestBlocks, fewestRows)), 1)
}

// A RowError is a fault in one row, which counts from 0 at the first row that was read.
type RowError struct {
	Row   int
	Cause string
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %s", e.Row, e.Cause) }

// Entries are some rows of a matrix. Row i is positions Starts[i] to Starts[i+1] of Indices and
// Values, in rising order of index. The caller must not change them.
type Entries struct {
	Starts  []int
	Indices []uint64
	Values  []float64
}

// A MatrixReader reads the rows of matrices. What it returns is valid until its next call.
type MatrixReader struct {
	Reader
	entries   Entries
	byColumn  []float64
	everyRow  []uint64 // the indices of a full row, repeated
	fullWidth int      // the length of that row
}

// Dense returns the values of rows lo to hi-1 of a dense matrix, one row after another. They are all finite.
func (r *MatrixReader) Dense(m *Matrix, lo, hi int) (values []float64, err error) {
	if m.ByColumn {
		r.byColumn, err = readRuns(&r.Reader, r.byColumn, &m.Values, lo, hi, m.Width, m.Values.Length/m.Width)
		values = Resized(r.entries.Values, len(r.byColumn))
		transpose(values, r.byColumn, m.Width)
	} else {
		values, err = Read(&r.Reader, r.entries.Values, &m.Values, lo*m.Width, hi*m.Width)
	}
	r.entries.Values = values
	if err != nil {
		return nil, err
	}
	at := firstNotFinite(values)
	if at >= 0 {
		return nil, notFinite(at/m.Width, uint64(at%m.Width), values[at])
	}
	return values, nil
}

// transpose writes columns as rows. It takes a few columns at a time, which fill one line of the cache in each row.
func transpose(rows, columns []float64, width int) {
	const tile = 8
	height := len(columns) / width
	for first := 0; first < width; first += tile {
		count := min(tile, width-first)
		from := columns[first*height:]
		for i := range height {
			row := rows[i*width+first:][:count]
			for j := range row {
				row[j] = from[j*height+i]
			}
		}
	}
}

func firstNotFinite(values []float64) int {
	sum := kernel.Sum(values)
	if sum-sum == 0 {
		return -1
	}
	return slices.IndexFunc(values, func(x float64) bool { return x-x != 0 })
}

func notFinite(row int, column uint64, x float64) error {
	name := "NaN"
	if math.IsInf(x, 0) {
		name = "infinity"
	}
	return &RowError{row, fmt.Sprintf("column %d has %s; replace it with a finite number, "+
		"or give a data frame, whose NaNs are missing values", column, name)}
}

// Entries returns rows lo to hi-1, in which column j has the index first+j. It leaves
// out the zeros of a dense matrix if they are so many that sparse rows would be faster.
func (r *MatrixReader) Entries(m *Matrix, lo, hi int, first uint64) (Entries, error) {
	if !m.IsDense() {
		return r.sparse(m, lo, hi, first)
	}
	values, err := r.Dense(m, lo, hi)
	if err != nil {
		return Entries{}, err
	}
	sample := values[:(hi-lo+7)/8*m.Width]
	if 3*kernel.Count(sample, 0) > 2*len(sample) {
		return r.withoutZeros(m.Width, first), nil
	}
	if r.fullWidth != m.Width || len(r.everyRow) < len(values) || len(values) > 0 && r.everyRow[0] != first {
		r.fullWidth = m.Width
		row := make([]uint64, m.Width)
		for j := range row {
			row[j] = first + uint64(j)
		}
		r.everyRow = slices.Repeat(row, hi-lo)
	}
	r.entries.Starts = Resized(r.entries.Starts, hi-lo+1)
	for i := range r.entries.Starts {
		r.entries.Starts[i] = i * m.Width
	}
	return Entries{r.entries.Starts, r.everyRow[:len(values)], values}, nil
}

// withoutZeros makes sparse rows of the dense ones that were read last, in their place.
func (r *MatrixReader) withoutZeros(width int, first uint64) Entries {
	e := &r.entries
	values := e.Values
	indices := Resized(e.Indices, len(values))
	e.Starts = append(e.Starts[:0], 0)
	kept := 0
	for start := 0; start < len(values); start += width {
		for j, x := range values[start:][:width] {
			indices[kept], values[kept] = first+uint64(j), x
			if x != 0 {
				kept++
			}
		}
		e.Starts = append(e.Starts, kept)
	}
	e.Indices, e.Values = indices[:kept], values[:kept]
	return *e
}

var errMalformed = errors.New("the sparse matrix is malformed; its check_format method says how")

func (r *MatrixReader) sparse(m *Matrix, lo, hi int, first uint64) (_ Entries, err error) {
	e := &r.entries
	e.Starts, err = Read(&r.Reader, e.Starts, m.Starts, lo, hi+1)
	if err != nil {
		return Entries{}, err
	}
	begin, end := e.Starts[0], e.Starts[hi-lo]
	if begin < 0 || end > m.Values.Length || !slices.IsSorted(e.Starts) {
		return Entries{}, errMalformed
	}
	var valuesErr error
	e.Indices, err = Read(&r.Reader, e.Indices, m.Indices, begin, end)
	e.Values, valuesErr = Read(&r.Reader, e.Values, &m.Values, begin, end)
	if err := cmp.Or(err, valuesErr); err != nil {
		return Entries{}, err
	}
	for i := range e.Starts {
		e.Starts[i] -= begin
	}
	if !e.rowsRise() {
		e.sortRows()
	}
	for i, end := range e.Starts[1:] {
		if end > e.Starts[i] && e.Indices[end-1] >= uint64(m.Width) {
			return Entries{}, errMalformed
		}
	}
	at := firstNotFinite(e.Values)
	if at >= 0 {
		next, _ := slices.BinarySearch(e.Starts, at+1)
		return Entries{}, notFinite(next-1, e.Indices[at], e.Values[at])
	}
	for k := range e.Indices {
		e.Indices[k] += first
	}
	return *e, nil
}

func (e *Entries) rowsRise() bool {
	for i, end := range e.Starts[1:] {
		row := e.Indices[e.Starts[i]:end]
		for k := 1; k < len(row); k++ {
			if row[k] <= row[k-1] {
				return false
			}
		}
	}
	return true
}

// sortRows puts each row in order. Like SciPy, it adds up the values that a row has for one index.
func (e *Entries) sortRows() {
	type entry struct {
		index uint64
		value float64
	}
	var row []entry
	start, kept := 0, 0
	for i, end := range e.Starts[1:] {
		row = row[:0]
		for k := start; k < end; k++ {
			row = append(row, entry{e.Indices[k], e.Values[k]})
		}
		slices.SortFunc(row, func(a, b entry) int { return cmp.Compare(a.index, b.index) })
		for k, next := range row {
			if k > 0 && next.index == row[k-1].index {
				e.Values[kept-1] += next.value
				continue
			}
			e.Indices[kept], e.Values[kept] = next.index, next.value
			kept++
		}
		start = end
		e.Starts[i+1] = kept
	}
	e.Indices, e.Values = e.Indices[:kept], e.Values[:kept]
}
