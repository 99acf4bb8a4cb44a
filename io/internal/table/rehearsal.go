package table

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// An Excerpt holds some rows of a table, by columns. Any number of goroutines may read it.
type Excerpt struct {
	// Names has all the table's columns, so that numbers and ranges in options mean the same as there.
	Names   []string
	Label   string
	Rows    int
	Columns []ExcerptValues
}

// ExcerptValues are the values of one column. A row that is not listed has 0, or no text.
type ExcerptValues struct {
	ExcerptColumn
	Rows []int32
	// Values has NaN for a missing value. In a column of text it has positions in Levels.
	Values []float64
	Levels []string
}

// NewExcerpt turns rows into columns.
func NewExcerpt(names []string, label string, columns []ExcerptColumn, list []ExcerptRow) *Excerpt {
	e := &Excerpt{Names: names, Label: label, Rows: len(list), Columns: make([]ExcerptValues, len(columns))}
	codes := make([]map[string]int, len(columns))
	for k, c := range columns {
		e.Columns[k].ExcerptColumn = c
		if c.IsText {
			codes[k] = map[string]int{}
		}
	}
	for i, row := range list {
		texts := row.Texts
		for at, k := range row.Columns {
			c, x := &e.Columns[k], row.Numbers[at]
			if c.IsText {
				x = c.code(texts[0], codes[k])
				texts = texts[1:]
			}
			c.Rows = append(c.Rows, int32(i))
			c.Values = append(c.Values, x)
		}
	}
	return e
}

func (c *ExcerptValues) code(text string, codes map[string]int) float64 {
	if text == "" {
		return math.NaN()
	}
	code, ok := codes[text]
	if !ok {
		code = len(c.Levels)
		codes[text] = code
		c.Levels = append(c.Levels, text)
	}
	return float64(code)
}

// All returns a column's value in every row. The caller must not change them.
func (e *Excerpt) All(column int) []float64 {
	c := &e.Columns[column]
	if len(c.Rows) == e.Rows {
		return c.Values
	}
	all := make([]float64, e.Rows)
	if c.IsText {
		all = slices.Repeat([]float64{math.NaN()}, e.Rows)
	}
	for at, i := range c.Rows {
		all[i] = c.Values[at]
	}
	return all
}

// Encode gives the rows the features that training would, if the table had only the listed columns. Of the options
// it takes those about types, terms and categories. The terms learn from the rows that teach.
func (e *Excerpt) Encode(columns []int, options Columns, teaches func(row int) bool) (*Encoder, *rows.Block, error) {
	frame, isSparse := e.emptyFrame(columns)
	s, err := NewSchema(Outline{Names: e.Names, Header: true, Sparse: isSparse}, Columns{
		Label: e.Label, Ignore: options.Ignore, Categorical: options.Categorical, Log: options.Log, Terms: options.Terms,
		MinCount: options.MinCount, HashBits: options.HashBits, Missing: []string{""},
	})
	if err != nil {
		return nil, nil, err
	}
	for _, k := range columns {
		c := &e.Columns[k]
		if c.IsText {
			s.roles[c.Name] |= categorical
		} else if !s.role(c.Name).hasAny(categorical) {
			s.roles[c.Name] |= numeric
		}
	}
	e.fill(frame, columns, s)

	survey := s.NewSurvey()
	if _, err := survey.NewSurveyor(nil).Add(frame, Place{}, teaches); err != nil {
		return nil, nil, err
	}
	fit := s.Fit(survey, survey, func(Place) string { return "a sample of the rows" })
	if len(fit.Faults) > 0 {
		return nil, nil, fit.Faults[0]
	}
	encoder, err := NewEncoder(fit.Encoding)
	if err != nil {
		return nil, nil, err
	}
	block, err := encoder.NewCoder(Training, nil, nil, nil).Encode(frame)
	return encoder, block, err
}

// emptyFrame returns a frame with a field for each column and then one for the label, in which all is 0.
// A sparse frame has room for the listed values.
func (e *Excerpt) emptyFrame(columns []int) (f *Frame, isSparse bool) {
	const fewColumns, leastDensity = 64, 0.1
	f = &Frame{Lines: make([]int32, e.Rows), LineCount: e.Rows}
	var values int
	for _, k := range columns {
		f.Names = append(f.Names, e.Columns[k].Name)
		values += len(e.Columns[k].Rows)
	}
	f.Names = append(f.Names, e.Label)
	if len(columns) <= fewColumns || float64(values) > leastDensity*float64(len(columns)*e.Rows) {
		f.Cells = make([]float64, e.Rows*len(f.Names))
		return f, false
	}
	f.Starts = make([]int32, e.Rows+1)
	for _, k := range columns {
		for _, i := range e.Columns[k].Rows {
			f.Starts[i+1]++
		}
	}
	for i := range e.Rows {
		f.Starts[i+1] += f.Starts[i] + 1
	}
	f.Cells = make([]float64, values+e.Rows)
	f.Fields = slices.Repeat([]uint32{uint32(len(columns))}, len(f.Cells))
	return f, true
}

// fill writes the columns' values to a frame, as a parser would that reads for the schema.
func (e *Excerpt) fill(f *Frame, columns []int, s *Schema) {
	next := slices.Clone(f.Starts)
	for field, k := range columns {
		c := &e.Columns[k]
		cellOf := c.cells(f, field, s.Kind(c.Name) == Text)
		if !f.Sparse() {
			for i, x := range e.All(k) {
				f.Cells[i*len(f.Names)+field] = cellOf(x)
			}
			continue
		}
		for at, i := range c.Rows {
			f.Cells[next[i]], f.Fields[next[i]] = cellOf(c.Values[at]), uint32(field)
			next[i]++
		}
	}
}

// cells returns a function that turns the column's values into cells of a frame's field.
func (c *ExcerptValues) cells(f *Frame, field int, asText bool) func(x float64) float64 {
	words := make([]float64, len(c.Levels))
	for code, level := range c.Levels {
		words[code] = f.Word(field, level)
	}
	spelled := map[float64]float64{}
	return func(x float64) float64 {
		switch {
		case !isNumeric(x):
			return Empty()
		case c.IsText:
			return words[int(x)]
		case !asText:
			return x
		}
		if _, ok := spelled[x]; !ok {
			spelled[x] = f.Word(field, Format(x))
		}
		return spelled[x]
	}
}
