package table

import (
	"cmp"
	"slices"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// plan prepares for frames with the names of this one, unless the present plan is for them.
func (c *Coder) plan(f *Frame) {
	names, dense := f.Names, !f.Sparse()
	if c.steps != nil && dense == c.dense && sameNames(names, c.names) {
		return
	}
	e := c.encoder
	c.names = names
	c.dense = dense
	c.steps = slices.Grow(c.steps[:0], len(names))
	c.denseOrder = slices.Grow(c.denseOrder[:0], len(names))
	c.itemColumns.start(&f.Items)
	for field, name := range names {
		known := c.itemColumns.place(&f.Items, field)
		if *known == 0 {
			if k, ok := e.findField(field, name); ok {
				*known = int32(k + 1)
			}
		}
		var s step
		if *known > 0 {
			s = c.columnStep(field, int(*known-1))
		} else {
			s = step{shortcut: noShortcut(field, 0), column: -1}
			s.unused = name == "" || !e.Sparse || name == c.weightName || slices.Contains(c.keep, name)
		}
		c.steps = append(c.steps, s)
		if dense && !s.unused {
			c.denseOrder = append(c.denseOrder, s.shortcut)
		}
	}
	slices.SortStableFunc(c.denseOrder, func(a, b shortcut) int { return cmp.Compare(a.index, b.index) })

	c.addedInputs = findInputs(e.Terms, names, func(name string) (Type, *terms.Kind) {
		k := e.byName[name]
		return e.Columns[k].Type, e.terms[k].kind
	})
	c.keptFields = c.keptFields[:0]
	for _, name := range c.keep {
		c.keptFields = append(c.keptFields, slices.Index(names, name))
	}
}

// findField returns the column of a field. The two mostly have the same position, which spares a look-up.
func (e *Encoder) findField(field int, name string) (column int, ok bool) {
	if field < len(e.Columns) && e.Columns[field].Name == name {
		return field, true
	}
	column, ok = e.byName[name]
	return column, ok
}

func noShortcut(field int, index uint64) shortcut {
	return shortcut{low: 1, high: 0, index: index, field: field}
}

// columnStep returns the step that encodes a field as column k.
func (c *Coder) columnStep(field, k int) step {
	e := c.encoder
	column, own := &e.Columns[k], e.terms[k]
	s := step{shortcut: noShortcut(field, e.first[k]), column: k}
	if isRequired(column) {
		s.required = 1
	}
	switch {
	case column.Type == EmptyType && e.open != nil:
		s.column = -1 // its first value counts as a new key
	case column.Type != NumberType:
		s.unused = own.Term == nil
	case own.copiesNumbers() && e.scales == nil:
		s.low, s.high = usualRange(column)
	}
	return s
}
