// Package lent describes arrays that another process has lent to this one, as Python lends its
// matrices and tables. They stay in the lender's memory, and are read a block of rows at a time.
//
// [Offer] gives some data a name, under which package dataset finds it as it would a file.
package lent

import (
	"errors"
	"fmt"
	"strings"
	"sync"
)

// Memory is the lender's. Any number of goroutines may read it.
type Memory interface {
	// Read fills into with the spans, one after another.
	Read(into []byte, spans []Span) error
}

// A Span is a range of the lender's addresses.
type Span struct{ Address, Bytes uint64 }

// Data is some rows. Its JSON is what a lender sends.
type Data struct {
	Rows int
	// Matrix is required outside a table. In a table it comes before Columns, and is named by [MatrixName].
	Matrix *Matrix

	// IsTable tells that the rows are a table, whose labels and weights are among its Columns.
	IsTable bool
	Columns []Column

	// Labels and Weights are optional, and are for rows that are no table.
	Labels  *Column
	Weights *Array

	Memory Memory `json:"-"`
}

// MatrixName names the matrix in a table. A dense one has the columns x0, x1 and so on. A sparse one is
// the vector x, as Spark has them, with the items x.0, x.1 and so on.
const MatrixName = "x"

// A Column holds numbers, unless Text, Levels, Clock or Unreadable is set.
type Column struct {
	Name   string
	Values Array
	// Nulls, if set, has a byte for each value, which is 1 if the value is missing. So is a NaN.
	Nulls *Array

	// Text holds UTF-8. Values then has the offset of each word, and of the end of the last.
	Text *Array
	// Levels makes each of Values the position of a level. A negative one is missing.
	Levels *Column
	// Clock is Date, Time or Timestamp. Values then counts days, or ticks since midnight or since 1970.
	Clock          string
	TicksPerSecond int64
	// Unreadable names a type that cannot be read. The column then has no values.
	Unreadable string

	// Declared is String or Category, if the column's type says so.
	Declared string
}

// The values of [Column.Clock] and [Column.Declared].
const (
	Date      = "date"
	Time      = "time"
	Timestamp = "timestamp"

	String   = "string"
	Category = "category"
)

// Check reports a description that contradicts itself.
func (d *Data) Check() error {
	if d.Rows < 0 || d.Matrix == nil && (!d.IsTable || len(d.Columns) == 0) {
		return errors.New("the data has no columns")
	}
	var errs []error
	if d.Matrix != nil {
		errs = append(errs, d.Matrix.check(d.Rows))
	}
	for k := range d.Columns {
		errs = append(errs, d.Columns[k].check(d.Rows))
	}
	if d.Labels != nil {
		errs = append(errs, d.Labels.check(d.Rows))
	}
	if d.Weights != nil {
		errs = append(errs, d.Weights.check(d.Rows))
	}
	return errors.Join(errs...)
}

// Len returns the number of values.
func (c *Column) Len() int {
	if c.Text != nil {
		return max(c.Values.Length-1, 0)
	}
	return c.Values.Length
}

func (c *Column) check(rows int) error {
	if c.Unreadable != "" {
		return nil
	}
	var errs []error
	if c.Text != nil {
		errs = append(errs, c.Text.check(c.Text.Length), c.Values.check(rows+1))
	} else {
		errs = append(errs, c.Values.check(rows))
	}
	if c.Nulls != nil {
		errs = append(errs, c.Nulls.check(rows))
	}
	if c.Levels != nil {
		errs = append(errs, c.Levels.check(c.Levels.Len()))
	}
	if c.Clock != "" && c.Clock != Date && (c.TicksPerSecond < 1 || c.TicksPerSecond > 1e9) {
		errs = append(errs, errors.New("its unit of time is not known"))
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("column %q: %w", c.Name, err)
	}
	return nil
}

// prefix starts the path of all data that is on offer.
const prefix = "lent:"

var offers sync.Map // from path to *Data

// Path returns what stands in for a file's name.
func Path(name string) string { return prefix + name }

// Offer makes [Find] return the data at Path(name), until withdraw is called.
func Offer(name string, d *Data) (withdraw func()) {
	offers.Store(Path(name), d)
	return func() { offers.Delete(Path(name)) }
}

// Find returns the data that is on offer at a path, or nil.
func Find(path string) *Data {
	found, _ := offers.Load(path)
	d, _ := found.(*Data)
	return d
}

// IsPath reports whether a path is that of lent data, which may be on offer on another rank only.
func IsPath(path string) bool { return strings.HasPrefix(path, prefix) }

// Name is the inverse of [Path]. It returns any other path as it is.
func Name(path string) string { return strings.TrimPrefix(path, prefix) }
