package matrix

import (
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
)

// Select returns a copy of some columns, in the order given. They must not repeat.
func (m *Matrix) Select(columns []int, threads int) *Matrix {
	return m.SelectWeighted(columns, nil, threads)
}

// SelectWeighted is Select, but may leave empty the rows whose weight is 0.
func (m *Matrix) SelectWeighted(columns []int, weights []float64, threads int) *Matrix {
	threads = parallel.Threads(threads, m.Stored())
	part := &Matrix{rows: m.rows, columns: len(columns)}
	eachRow := func(visit func(thread, i int)) {
		parallel.Do(threads, func(thread int) {
			for i, end := parallel.Share(m.rows, thread, threads); i < end; i++ {
				if weights == nil || weights[i] != 0 {
					visit(thread, i)
				}
			}
		})
	}
	if m.IsDense() {
		part.values = pages.Make[float64](m.rows * len(columns))
		eachRow(func(_, i int) {
			m.denseRows(i, 1, func(_, _ int, row []float64) {
				for k, j := range columns {
					part.values[i*len(columns)+k] = row[j]
				}
			})
		})
		return part
	}

	// A byte for each column keeps the test of every entry in the cache.
	chosen, places := make([]byte, m.columns), make([]uint32, m.columns)
	for k, j := range columns {
		chosen[j], places[j] = 1, uint32(k)
	}
	part.starts = pages.Make[int64](m.rows + 1)
	eachRow(func(_, i int) {
		var n int64
		for _, j := range m.indices[m.starts[i]:m.starts[i+1]] {
			n += int64(chosen[j])
		}
		part.starts[i+1] = n
	})
	for i := range m.rows {
		part.starts[i+1] += part.starts[i]
	}
	if part.indices = pages.Make[uint32](int(part.starts[m.rows])); m.values != nil {
		part.values = pages.Make[float64](len(part.indices))
	}
	eachRow(func(_, i int) {
		indices, values := m.Row(i)
		// The row first lists where its entries are. Each is written, and kept or not without a branch.
		row := part.indices[part.starts[i]:part.starts[i+1]]
		for at, n := 0, 0; n < len(row); at++ {
			row[n] = uint32(at)
			n += int(chosen[indices[at]])
		}
		for k, at := range row {
			if row[k] = places[indices[at]]; values != nil {
				part.values[part.starts[i]+int64(k)] = values[at]
			}
		}
	})
	return part
}
