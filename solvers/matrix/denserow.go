package matrix

import "slices"

// DenseRow returns the columns lo:hi of row i of a dense matrix, which the caller must not change.
// A coded row is decoded into the buffer, which grows as needed.
func (m *Matrix) DenseRow(i, lo, hi int, buffer *[]float64) []float64 {
	m.touch(i, 1)
	first := i * m.columns
	if m.coded == nil {
		return m.values[first+lo : first+hi]
	}
	*buffer = slices.Grow((*buffer)[:0], hi-lo)[:hi-lo]
	m.coded.book.Decode(*buffer, m.coded.codes[first+lo:first+hi])
	return *buffer
}
