package gram

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/objective"
)

// sparseColumns has the entries of some columns in all ranks' rows. They are this rank's Columns from first on.
type sparseColumns struct {
	first  int
	starts []int
	rows   []int32 // rising within a column
	values []float64
}

func (c *sparseColumns) count() int { return len(c.starts) - 1 }

func (c *sparseColumns) column(j int) (rows []int32, values []float64) {
	return c.rows[c.starts[j]:c.starts[j+1]], c.values[c.starts[j]:c.starts[j+1]]
}

// An entryVisitor gets an entry's row among those of all ranks, and its column.
type entryVisitor func(row, column int, value float64)

// ownSparseColumns brings each column's entries to one rank. With spread weights that is the column's owner.
func ownSparseColumns(o *objective.Objective) *sparseColumns {
	firstRow := o.FirstRow()
	eachEntry := func(visit entryVisitor) {
		for i := range o.X.Rows() {
			indices, values := o.X.Row(i)
			for k, j := range indices {
				value := 1.0
				if values != nil {
					value = values[k]
				}
				visit(firstRow+i, int(j), value)
			}
		}
	}
	first, end := 0, o.Columns()
	if !o.IsSpread() {
		first, end = o.Comm.Chunk(o.Columns(), o.Comm.Rank())
	}
	if o.Comm.Size() > 1 {
		eachEntry = sendToOwners(o, eachEntry)
	}

	c := &sparseColumns{first: first, starts: make([]int, end-first+1)}
	eachEntry(func(_, j int, _ float64) { c.starts[j-first+1]++ })
	for j := range c.count() {
		c.starts[j+1] += c.starts[j]
	}
	c.rows, c.values = make([]int32, c.starts[c.count()]), make([]float64, c.starts[c.count()])
	next := slices.Clone(c.starts)
	eachEntry(func(i, j int, value float64) {
		at := next[j-first]
		c.rows[at], c.values[at] = int32(i), value
		next[j-first]++
	})
	return c
}

// sendToOwners takes this rank's entries, and returns those that it is sent, row by row. It takes up to three rounds.
func sendToOwners(o *objective.Objective, eachEntry func(entryVisitor)) func(entryVisitor) {
	ranks, addresses := o.Comm.Size(), columnAddresses(o)
	// An entry travels as two numbers: its place, which counts down the columns, and its value.
	counts := make([]float64, ranks*ranks)
	mine := counts[o.Comm.Rank()*ranks:][:ranks]
	eachEntry(func(_, j int, _ float64) { mine[int(addresses[j])%ranks] += 2 })
	o.Allreduce(counts, collective.Sum)
	if o.Err() != nil {
		return func(entryVisitor) {}
	}
	sentCounts, receivedCounts, next := make([]int, ranks), make([]int, ranks), make([]int, ranks+1)
	var total int
	for rank := range ranks {
		sentCounts[rank], receivedCounts[rank] = int(mine[rank]), int(counts[rank*ranks+o.Comm.Rank()])
		next[rank+1] = next[rank] + sentCounts[rank]
		total += receivedCounts[rank]
	}
	sent, received, rows := make([]float64, next[ranks]), make([]float64, total), int(o.Rows)
	eachEntry(func(i, j int, value float64) {
		owner, column := int(addresses[j])%ranks, int(addresses[j])/ranks
		sent[next[owner]], sent[next[owner]+1] = float64(column*rows+i), value
		next[owner] += 2
	})
	o.AllToAll(sent, sentCounts, received, receivedCounts)
	if o.Err() != nil {
		return func(entryVisitor) {}
	}
	return func(visit entryVisitor) {
		for entry := range slices.Chunk(received, 2) {
			visit(int(entry[0])%rows, int(entry[0])/rows, entry[1])
		}
	}
}

// columnAddresses returns, for each column of X, its owner plus the number of ranks times its index among that rank's Columns.
func columnAddresses(o *objective.Objective) []float64 {
	ranks, addresses := o.Comm.Size(), make([]float64, o.X.Columns())
	if o.IsSpread() {
		for j := range o.Columns() {
			addresses[j] = float64(j*ranks + o.Comm.Rank())
		}
		o.FillBorrowed(addresses, 1)
		return addresses
	}
	for rank := range ranks {
		lo, hi := o.Comm.Chunk(len(addresses), rank)
		for j := lo; j < hi; j++ {
			addresses[j] = float64(j*ranks + rank)
		}
	}
	return addresses
}
