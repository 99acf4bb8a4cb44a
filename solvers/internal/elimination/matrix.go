package elimination

import (
	"slices"
	"sync/atomic"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
)

// A Matrix is sparse and symmetric, and stores both triangles.
type Matrix struct {
	Diagonal []float64
	Rows     []Row
}

// A Row has the entries off the diagonal, in any order. They never change once they are stored.
type Row struct {
	Columns []uint32
	Values  []float64
}

// Entries counts those off the diagonal.
func (m *Matrix) Entries() (entries int64) {
	for _, row := range m.Rows {
		entries += int64(len(row.Columns))
	}
	return entries
}

// components numbers the groups of rows that entries connect, and returns their sizes too.
func (m *Matrix) components() (component []int32, sizes []int) {
	component = slices.Repeat([]int32{-1}, len(m.Rows))
	var found []uint32
	for first := range m.Rows {
		if component[first] >= 0 {
			continue
		}
		component[first] = int32(len(sizes))
		found = append(found[:0], uint32(first))
		for next := 0; next < len(found); next++ {
			for _, column := range m.Rows[found[next]].Columns {
				if component[column] < 0 {
					component[column] = component[first]
					found = append(found, column)
				}
			}
		}
		sizes = append(sizes, len(found))
	}
	return component, sizes
}

// Build returns the matrix whose rows are what fill adds to an empty sum. Several threads call
// fill at once, and the result does not depend on how many. It is nil if it has more than maxEntries.
func Build(order, threads int, maxEntries int64, fill func(row uint32, sum *Sum)) *Matrix {
	m := &Matrix{Diagonal: make([]float64, order), Rows: make([]Row, order)}
	rows := make([]uint32, order)
	for j := range rows {
		rows[j] = uint32(j)
	}
	if !m.replace(rows, make([]*Sum, threads), maxEntries, fill) {
		return nil
	}
	return m
}

// replace sets some rows to what fill adds up, and reports whether those have at most maxEntries.
// What falls on the diagonal is added to it. sums has a place for each thread's workspace.
func (m *Matrix) replace(rows []uint32, sums []*Sum, maxEntries int64, fill func(row uint32, sum *Sum)) bool {
	// Costly rows tend to be neighbours, so the first pieces are short.
	const shortPieces, longPiece = 256, 64
	pieces := min(len(rows), shortPieces) + (max(len(rows)-shortPieces, 0)+longPiece-1)/longPiece
	start := func(piece int) int { return min(piece+max(piece-shortPieces, 0)*(longPiece-1), len(rows)) }

	var entries atomic.Int64
	parallel.Each(pieces, len(sums), func(thread, piece int) {
		if sums[thread] == nil {
			sums[thread] = newSum(len(m.Rows))
		}
		if entries.Load() > maxEntries {
			return
		}
		added := 0
		for _, j := range rows[start(piece):start(piece+1)] {
			fill(j, sums[thread])
			row, diagonal := sums[thread].take(j)
			m.Rows[j] = row
			m.Diagonal[j] += diagonal
			added += len(row.Columns)
		}
		entries.Add(int64(added))
	})
	return entries.Load() <= maxEntries
}

// A Sum is a row while it is being added up.
type Sum struct {
	values []float64
	unset  []bool   // true for each column that is not in the list
	list   []uint32 // its first count entries are the columns so far
	count  int

	// Rows lie far apart in memory. So they wait here, while they are fetched together.
	waiting []multipleOfRow
}

type multipleOfRow struct {
	Row
	multiple float64
	offset   uint32
}

func newSum(order int) *Sum {
	s := &Sum{values: make([]float64, order), unset: make([]bool, order), list: make([]uint32, order)}
	for j := range s.unset {
		s.unset[j] = true
	}
	return s
}

// Add adds to one entry.
func (s *Sum) Add(column uint32, value float64) {
	if s.unset[column] {
		s.unset[column] = false
		s.list[s.count] = column
		s.count++
	}
	s.values[column] += value
}

// AddRow adds a multiple of a row, moved so many columns to the right.
func (s *Sum) AddRow(multiple float64, row Row, offset uint32) {
	const mostWaiting, fetchedEntries = 16, 32
	kernel.Prefetch(row.Columns[:min(len(row.Columns), fetchedEntries)])
	kernel.Prefetch(row.Values[:min(len(row.Values), fetchedEntries)])
	s.waiting = append(s.waiting, multipleOfRow{row, multiple, offset})
	if len(s.waiting) == mostWaiting {
		s.addWaiting()
	}
}

func (s *Sum) addWaiting() {
	sums, unset, list, count := s.values, s.unset, s.list, s.count
	for w := range s.waiting {
		row := &s.waiting[w]
		multiple, offset, values := row.multiple, row.offset, row.Values[:len(row.Columns)]
		for k, column := range row.Columns {
			column += offset
			if unset[column] {
				unset[column] = false
				list[count] = column
				count++
			}
			sums[column] += multiple * values[k]
		}
	}
	s.count, s.waiting = count, s.waiting[:0]
}

// take empties the sum, which is row j's.
func (s *Sum) take(j uint32) (row Row, diagonal float64) {
	s.addWaiting()
	row = Row{Columns: make([]uint32, 0, s.count), Values: make([]float64, 0, s.count)}
	diagonal = s.values[j]
	for _, column := range s.list[:s.count] {
		if column != j {
			row.Columns = append(row.Columns, column)
			row.Values = append(row.Values, s.values[column])
		}
		s.values[column], s.unset[column] = 0, true
	}
	s.count = 0
	return row, diagonal
}
