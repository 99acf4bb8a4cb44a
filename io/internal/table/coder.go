package table

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// A Use is what rows are encoded for.
type Use uint8

const (
	// Scoring reads labels, and skips the rows that have none.
	Scoring Use = iota
	// Training reads weights too, and takes any key for optional.
	Training
	// Predicting reads no labels.
	Predicting
)

// A Coder turns frames into rows of features, for one goroutine.
type Coder struct {
	labeller
	encoder *Encoder
	use     Use
	keep    []string
	remarks *Remarks

	names []string
	// steps has an entry for each field, and for a dense frame order lists the
	// useful ones by index.
	ordered bool
	steps   []step
	order   []step
	kept    []int
	indices []uint64 // by meaning: its feature, once known
	has     []bool   // by column, from -1
	pairs   []pair
	scratch []byte
}

// A step encodes one field.
type step struct {
	// A number from lo to hi needs nothing but its index.
	lo, hi float64
	index  uint64
	field  int
	// column is -1 for a field that the encoder lacks.
	column, required int
	idle             bool
	unseen, far      int64
}

type pair struct {
	index uint64
	value float64
}

// NewCoder returns a coder. It translates labels, each pair's first to its second,
// copies the columns in keep, and adds to remarks unless that is nil.
func (e *Encoder) NewCoder(use Use, rename [][2]rows.Label, keep []string, remarks *Remarks) *Coder {
	c := &Coder{labeller: labeller{rename: rename, offsetName: e.offset, unlabelled: use == Predicting}, encoder: e, use: use, keep: keep, remarks: remarks}
	if use == Training {
		c.weightName = e.weight
	}
	return c
}

// farRanges is how many times its own width a value must lie outside a column's
// training range to earn a warning.
const farRanges = 3

func (c *Coder) newStep(field, k int) step {
	e := c.encoder
	s := step{lo: 1, index: e.first[k], field: field, column: k}
	column := &e.Columns[k]
	if column.isInput() && !column.Optional {
		s.required = 1
	}
	switch {
	case column.Type == EmptyType && e.novel != nil:
		s.column = -1
	case column.Type != NumberType:
		s.idle = column.Type != TextType
	case !column.Log && e.scales == nil:
		s.lo, s.hi = column.usual()
	}
	return s
}

func (c *Column) usual() (lo, hi float64) {
	if width := c.Max - c.Min; width > 0 {
		return c.Min - farRanges*width, c.Max + farRanges*width
	}
	return -math.MaxFloat64, math.MaxFloat64
}

func (c *Coder) bind(names []string, dense bool) {
	if c.steps != nil && dense == c.ordered && slices.Equal(names, c.names) {
		return
	}
	c.ordered = dense
	c.names, c.steps, c.order, c.kept = names, c.steps[:0], c.order[:0], c.kept[:0]
	for field, name := range names {
		s := step{lo: 1, field: field, column: -1, idle: name == "" || !c.encoder.Sparse || slices.Contains(c.keep, name)}
		if k, known := c.encoder.byName[name]; known {
			s = c.newStep(field, k)
		}
		if c.steps = append(c.steps, s); dense && !s.idle {
			c.order = append(c.order, s)
		}
	}
	slices.SortStableFunc(c.order, func(a, b step) int { return cmp.Compare(a.index, b.index) })
	for _, name := range c.keep {
		c.kept = append(c.kept, slices.Index(names, name))
	}
}

// Encode returns a block that is valid until the next call. An error is a
// *rows.SyntaxError.
func (c *Coder) Encode(f *Frame) (*rows.Block, error) {
	c.bind(f.Names, !f.Sparse())
	c.begin(f, c.encoder.label)
	c.indices = append(c.indices[:0], make([]uint64, len(c.meanings))...)
	b, lacking := &c.block, -1
	if !f.Sparse() && f.Len() > 0 {
		lacking = c.lacks(0)
	}
	sorted := c.encoder.HashBits == 0 && c.encoder.novel == nil && !f.Sparse() && !c.encoder.Sparse
	for i := range f.Len() {
		label, wanted := rows.Label{Number: math.NaN()}, true
		if c.use != Predicting {
			label, wanted = c.read(i)
		}
		if !wanted {
			continue
		}
		err := c.add(i, label)
		if cells, fields := f.Row(i); err != nil {
			return nil, err
		} else if f.Sparse() {
			lacking, err = c.sparse(i, cells, fields)
		} else {
			err = c.dense(i, cells)
		}
		if err != nil {
			return nil, err
		} else if lacking >= 0 {
			return nil, c.refuse(i, "the row lacks %s, which every training row had; add it, as null if its value is not known", Quote(c.encoder.Columns[lacking].Name))
		}
		if !sorted {
			c.sortRow(b.Starts[len(b.Starts)-1])
		}
		b.Starts = append(b.Starts, len(b.Indices))
		for _, field := range c.kept {
			cell, _ := f.Cell(i, field)
			b.Kept = append(b.Kept, Decode(f.Spell(cell)))
		}
	}
	c.remark()
	return b, nil
}

func (c *Coder) dense(i int, cells []float64) error {
	b := &c.block
	n, room := len(b.Indices), 2*len(c.order)
	indices, values := slices.Grow(b.Indices, room)[:n+room], slices.Grow(b.Values, room)[:n+room]
	for k := range c.order {
		s := &c.order[k]
		if x := cells[s.field]; x >= s.lo && x <= s.hi {
			indices[n], values[n] = s.index, x
			n += int(-(math.Float64bits(x) &^ (1 << 63)) >> 63)
			continue
		}
		b.Indices, b.Values = indices[:n], values[:n]
		if err := c.unusual(i, &c.steps[s.field], cells[s.field]); err != nil {
			return err
		}
		n = len(b.Indices)
		indices, values = slices.Grow(b.Indices, room)[:n+room], slices.Grow(b.Values, room)[:n+room]
	}
	b.Indices, b.Values = indices[:n], values[:n]
	return nil
}

// sparse also returns a required column that the row lacks, or -1.
func (c *Coder) sparse(i int, cells []float64, fields []uint32) (int, error) {
	required := 0
	for k, x := range cells {
		s := &c.steps[fields[k]]
		if required += s.required; x >= s.lo && x <= s.hi {
			c.emit(s.index, x)
		} else if !s.idle {
			if err := c.unusual(i, s, x); err != nil {
				return -1, err
			}
		}
	}
	if required == len(c.encoder.required) {
		return -1, nil
	}
	return c.lacks(i), nil
}

// lacks returns a required column that is not in row i, nor in a null of it; or -1.
func (c *Coder) lacks(i int) int {
	c.has = slices.Grow(c.has[:0], len(c.encoder.Columns)+1)[:len(c.encoder.Columns)+1]
	clear(c.has)
	e, has := c.encoder, c.has[1:]
	cells, fields := c.frame.Row(i)
	for field, x := range cells {
		if fields != nil {
			field = int(fields[field])
		}
		if c.has[c.steps[field].column+1] = true; x != x && c.meanings[Code(x)+1].class == Blank {
			for _, k := range e.members[c.names[field]] {
				has[k] = true
			}
		}
	}
	for _, k := range e.required {
		if !has[k] && c.use != Training && e.novel == nil {
			return k
		} else if !has[k] {
			e.novel.excuse(k)
		}
	}
	return -1
}

func (c *Coder) emit(index uint64, value float64) {
	if b := &c.block; value != 0 {
		b.Indices, b.Values = append(b.Indices, index), append(b.Values, value)
	}
}

// unusual encodes any cell.
func (c *Coder) unusual(i int, s *step, x float64) error {
	e, m := c.encoder, &meaning{class: Numeral, value: x}
	if x != x {
		m = &c.meanings[Code(x)+1]
	}
	if s.column < 0 {
		return c.stranger(i, s, m)
	}
	column := &e.Columns[s.column]
	if column.Type == TextType {
		c.category(s, x, m)
		return nil
	}
	value := column.Mean
	if m.isNumber() {
		if value = m.value; column.Log {
			value = Log(value)
		}
		if lo, hi := column.usual(); m.value < lo || m.value > hi {
			s.far++
		}
	} else if m.class != Blank && m.class != None {
		return c.refuse(i, "%s", notANumber(column.Name, m.level, c.use == Training))
	}
	if e.scales != nil {
		value /= e.scales[s.column]
	}
	if c.emit(s.index, value); column.Missing && !m.isNumber() {
		c.emit(s.index+1, 1)
	}
	return nil
}

// unknown marks a word that has no feature, and pooled one that has the pool's.
const unknown, pooled = math.MaxUint64, 1 << 62

func (c *Coder) category(s *step, x float64, m *meaning) {
	var index uint64
	switch {
	case m.class == Blank:
		index = c.lookUp(s.column, MissingLevel)
	case x == x:
		index = c.lookUp(s.column, Format(x))
	default:
		if index = c.indices[Code(x)+1]; index == 0 {
			index = c.lookUp(s.column, m.level)
			c.indices[Code(x)+1] = index
		}
	}
	if index&pooled != 0 {
		if s.unseen++; index == unknown {
			return
		}
	}
	c.emit(index&^pooled, 1)
}

func (c *Coder) lookUp(k int, level string) uint64 {
	e := c.encoder
	f := Feature{e.Columns[k].Name, level}
	if e.HashBits > 0 {
		return e.bucket(f, &c.scratch)
	}
	code := e.levels[k].Find(0, level)
	if code < 0 && e.novel != nil {
		return e.novel.admit(f)
	}
	// A data frame writes whole codes as 3.0 in a file where some are missing.
	if whole := strings.TrimSuffix(level, ".0"); code < 0 && c.use != Training && strings.Trim(whole, "-0123456789") == "" {
		code = max(e.levels[k].Find(0, whole), e.levels[k].Find(0, whole+".0"))
	}
	if code >= 0 {
		return e.first[k] + uint64(code)
	} else if code = e.levels[k].Find(0, OtherLevel); code >= 0 && e.Columns[k].Pooled {
		return e.first[k] + uint64(code) | pooled
	}
	return unknown
}

// stranger encodes a field that is no column: a null list or object, or a new key.
func (c *Coder) stranger(i int, s *step, m *meaning) error {
	e, name := c.encoder, c.names[s.field]
	switch members := e.members[name]; {
	case m.class == Blank && members != nil:
		for _, k := range members {
			if member := c.newStep(s.field, k); !member.idle {
				if err := c.unusual(i, &member, Empty()); err != nil {
					return err
				}
			}
		}
	case e.novel == nil:
		s.unseen++
	case m.isNumber() && e.novel.schema.Kind(name) != Text:
		if e.novel.schema.role(name)&logged != 0 {
			c.emit(e.novel.admit(Feature{Column: name}), Log(m.value))
		} else {
			c.emit(e.novel.admit(Feature{Column: name}), m.value)
		}
	case m.class == Blank:
		c.emit(e.novel.admit(Feature{name, MissingLevel}), 1)
	default:
		c.emit(e.novel.admit(Feature{name, cmp.Or(m.level, Format(m.value))}), 1)
	}
	return nil
}

// sortRow orders the entries from a position on, and adds up those that share a feature.
func (c *Coder) sortRow(from int) {
	b := &c.block
	indices, values := b.Indices[from:], b.Values[from:]
	rising := true
	for k := 1; k < len(indices) && rising; k++ {
		rising = indices[k-1] < indices[k]
	}
	if rising {
		return
	}
	c.pairs = c.pairs[:0]
	for k, index := range indices {
		c.pairs = append(c.pairs, pair{index, values[k]})
	}
	slices.SortFunc(c.pairs, func(a, b pair) int { return cmp.Compare(a.index, b.index) })
	b.Indices, b.Values = b.Indices[:from], b.Values[:from]
	for k, p := range c.pairs {
		if k > 0 && p.index == c.pairs[k-1].index {
			b.Values[len(b.Values)-1] += p.value
		} else {
			c.emit(p.index, p.value)
		}
	}
}

func (c *Coder) remark() {
	if c.remarks == nil {
		return
	}
	var mine Remarks
	mine.Skipped = c.skipped
	for field := range c.steps {
		s := &c.steps[field]
		if s.unseen+s.far == 0 {
			continue
		}
		if s.column < 0 {
			count(&mine.Strange, c.names[field], s.unseen)
		} else if !c.encoder.Columns[s.column].Pruned {
			count(&mine.Unseen, c.names[field], s.unseen)
		}
		count(&mine.Far, c.names[field], s.far)
		s.unseen, s.far = 0, 0
	}
	c.remarks.Merge(&mine)
}
