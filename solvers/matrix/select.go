package matrix

import (
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
)

// Select returns a copy of some columns, in the order given. They must not repeat.
// Of a sparse matrix, -1 asks for a column of zeros.
func (m *Matrix) Select(columns []int, threads int) *Matrix {
	return m.SelectWeighted(columns, nil, threads)
}

// SelectWeighted is Select, but may leave empty the rows whose weight is 0.
func (m *Matrix) SelectWeighted(columns []int, weights []float64, threads int) *Matrix {
	threads = parallel.Threads(threads, m.Stored())
	eachRow := func(visit func(i int)) {
		parallel.Do(threads, func(thread int) {
			lo, hi := parallel.Share(m.rows, thread, threads)
			for i := lo; i < hi; i++ {
				if weights == nil || weights[i] != 0 {
					visit(i)
				}
			}
		})
	}
	if m.IsDense() {
		return m.selectDense(columns, eachRow)
	}
	return m.selectSparse(columns, eachRow)
}

func (m *Matrix) selectDense(columns []int, eachRow func(visit func(i int))) *Matrix {
	values := pages.Make[float64](m.rows * len(columns))
	eachRow(func(i int) {
		m.denseRows(i, 1, func(_, _ int, row []float64) {
			for k, j := range columns {
				values[i*len(columns)+k] = row[j]
			}
		})
	})
	return &Matrix{rows: m.rows, columns: len(columns), values: values}
}

// selectSparse reads the rows twice: to count their chosen entries, and to copy them.
func (m *Matrix) selectSparse(columns []int, eachRow func(visit func(i int))) *Matrix {
	// Every entry is tested against chosen, which stays in the cache at a byte for each column.
	chosen, newIndex := make([]byte, m.columns), make([]uint32, m.columns)
	for k, j := range columns {
		if j >= 0 {
			chosen[j] = 1
			newIndex[j] = uint32(k)
		}
	}

	part := &Matrix{rows: m.rows, columns: len(columns), starts: pages.Make[int64](m.rows + 1)}
	eachRow(func(i int) {
		m.touch(i, 1)
		var n int64
		for _, j := range m.indices[m.starts[i]:m.starts[i+1]] {
			n += int64(chosen[j])
		}
		part.starts[i+1] = n
	})
	for i := range pages.All(part.starts[1:]) {
		part.starts[i+1] += part.starts[i]
	}

	part.indices = pages.Make[uint32](int(part.starts[m.rows]))
	if m.values != nil {
		part.values = pages.Make[float64](len(part.indices))
	}
	eachRow(func(i int) {
		indices, values := m.Row(i)
		// The new row first lists the positions of its entries in the old one. Every position is
		// written, and the next overwrites it unless it is chosen. That needs no branch.
		row := part.indices[part.starts[i]:part.starts[i+1]]
		for at, n := 0, 0; n < len(row); at++ {
			row[n] = uint32(at)
			n += int(chosen[indices[at]])
		}
		for k, at := range row {
			row[k] = newIndex[indices[at]]
			if values != nil {
				part.values[part.starts[i]+int64(k)] = values[at]
			}
		}
	})
	return part
}
