package singles

import (
	"runtime"

	"github.com/ringopt/ringopt/internal/pages"
)

// eachSingle visits the singles, from several threads. A row's are all visited by the same one.
// share is the single's value over that of its merged column.
func (m *Merged) eachSingle(visit func(j, column uint32, share float64)) {
	m.eachPart(func(at part, endRow int) {
		for i := at.row; i < endRow; i++ {
			indices, row := m.original.X.Row(i)
			next := at.column
			for k, j := range indices {
				if !m.singles.has(j) {
					continue
				}
				next = at.column + 1
				// A merged column is 0 if its singles are all stored zeros.
				value := valueAt(m.values, int(at.column-m.first))
				if value > 0 {
					visit(j, at.column, valueAt(row, k)/value)
				}
			}
			at.column = next
		}
	})
}

// Expand returns the original problem's weights that have the same margins and penalty as w has here.
func (m *Merged) Expand(w []float64) []float64 {
	runtime.GC() // so that the result takes the place of a finished solver's vectors
	expanded := pages.Make[float64]((m.original.Columns() + 1) * m.Outputs())
	for k := range m.Outputs() {
		from, to := m.Part(w, k), m.original.Part(expanded, k)
		m.eachKept(func(j, column uint32) { to[j] = from[column] })
		to[len(to)-1] = from[m.end]
	}
	fromLength, toLength, outputs := m.Columns()+1, m.original.Columns()+1, m.Outputs()
	m.eachSingle(func(j, column uint32, share float64) {
		ratio := valueAt(m.PenaltyScales, int(column)) / m.originalScale(j)
		for k := range outputs {
			expanded[k*toLength+int(j)] = share * ratio * ratio * w[k*fromLength+int(column)]
		}
	})
	return expanded
}

// Shrink returns weights with the same margins as w has in the original problem, and no more penalty.
func (m *Merged) Shrink(w []float64) []float64 {
	shrunk := pages.Make[float64]((m.Columns() + 1) * m.Outputs())
	for k := range m.Outputs() {
		from, to := m.original.Part(w, k), m.Part(shrunk, k)
		m.eachKept(func(j, column uint32) { to[column] = from[j] })
		m.eachSingle(func(j, column uint32, share float64) { to[column] += share * from[j] })
		to[m.end] = from[len(from)-1]
	}
	return shrunk
}

// Original returns one of the original's own columns that a column here stands for.
func (m *Merged) Original(column int) (original int) {
	match := func(j, here uint32) {
		if int(here) == column {
			original = int(j)
		}
	}
	m.eachKept(match)
	m.eachSingle(func(j, here uint32, _ float64) { match(j, here) })
	return original
}
