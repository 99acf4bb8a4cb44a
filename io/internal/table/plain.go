package table

import "slices"

// A plain frame has a label and numbers in every row, and nothing else. Those
// numbers are usually its features as they are, so a loader can keep them in its
// own form, and need not encode them.

// Plain returns the numbers of the frame that was just added, row by row, and the
// rest of it; or nil if it is not plain. Both last until the next call.
func (v *Surveyor) Plain() (numbers []float64, rest *Frame) {
	f, width := v.frame, len(v.frame.Names)
	if f.Sparse() || v.label < 0 || v.block.Len() != f.Len() || f.Len() == 0 || width < 2 || v.weightName+v.offsetName != "" {
		return nil, nil
	}
	for field := range v.columns {
		if c := &v.columns[field]; field != v.label && (c.tally == nil || c.Numbers != int64(f.Len())) {
			return nil, nil
		}
	}
	if slices.ContainsFunc(f.Words.Tags, func(field uint32) bool { return int(field) != v.label }) {
		return nil, nil
	}
	labels := v.rest.Cells[:0]
	v.numbers, v.rest = v.numbers[:0], *f
	for cells := range slices.Chunk(f.Cells, width) {
		v.numbers, labels = append(append(v.numbers, cells[:v.label]...), cells[v.label+1:]...), append(labels, cells[v.label])
	}
	v.rest.Cells = labels
	return v.numbers, &v.rest
}

// Restore makes f the plain frame that had these numbers and this rest.
func (f *Frame) Restore(numbers []float64, rest *Frame, label string) {
	cells, field, width := f.Cells[:0], slices.Index(rest.Names, label), len(rest.Names)-1
	for i, cell := range rest.Cells {
		row := numbers[i*width:][:width]
		cells = append(append(append(cells, row[:field]...), cell), row[field:]...)
	}
	*f = *rest
	f.Cells = cells
}

// PlainIndices returns the features of a plain frame's numbers, or nil unless they
// are features as they are, in rising order, and none is always zero.
func (e *Encoder) PlainIndices(rest *Frame) (indices []uint32) {
	for _, name := range rest.Names {
		k, known := e.byName[name]
		if name == e.label {
			continue
		}
		if c := &e.Columns[k]; !known || c.Type != NumberType || c.Log || c.Min == 0 && c.Max == 0 || len(indices) > 0 && uint32(e.first[k]) < indices[len(indices)-1] {
			return nil
		}
		indices = append(indices, uint32(e.first[k]))
	}
	return indices
}
