package precondition

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/elimination"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file sums the whole Hessian as a sparse matrix. Its row for a column is the sum of the
// rows of data that have that column, each times its entry there and its curvature.

// hessian returns the penalised Hessian on rank 0, or tells all ranks that it is too large. It takes a pass and a few rounds.
func (d *design) hessian(at *objective.Point) (hessian *elimination.Matrix, fits bool) {
	o := d.o
	o.VisitBatch(o.All())
	entries := []float64{math.Inf(1)}
	// The copies of the rows and the curvatures take memory too.
	if d.entries+int64(o.X.Rows()*curvaturesPerRow(o))/4 <= d.maxEntries {
		hessian = d.ownHessian(at)
	}
	if hessian != nil {
		entries[0] = float64(hessian.Entries())
	}
	o.Allreduce(entries, collective.Sum)
	if o.Err() != nil || entries[0] > float64(d.maxEntries) {
		return nil, false
	}
	if o.Comm.Size() > 1 {
		hessian = addOnRank0(o, hessian)
	}
	ridges := make([]float64, d.columns.Len())
	for k, j := range d.columns.Own {
		ridges[d.columns.First+k] = o.Ridge(j)
	}
	o.OverColumns(ridges, collective.Sum)
	if o.Err() == nil && o.Comm.Rank() == 0 {
		d.penalise(hessian.Diagonal, ridges)
	}
	return hessian, o.Err() == nil
}

// penalise adds the ridges to a diagonal, and keeps its entries from being too small.
func (d *design) penalise(diagonal, ridges []float64) {
	width := d.width()
	for e, entry := range diagonal {
		slot := e % width
		if slot < len(ridges) {
			entry += ridges[slot]
		}
		if slot < len(d.shifts) {
			square := d.shifts[slot] * d.shifts[slot] * diagonal[e-slot+width-1]
			entry, _ = raiseConstantColumn(d.o, entry, blockColumn{square: square, ridge: ridges[slot]})
		}
		diagonal[e] = Positive(entry * (1 + d.damping))
	}
}

// pairIndex numbers the pairs of classes k < l.
func pairIndex(k, l int) int { return l*(l-1)/2 + k }

// curvaturesPerRow is 1, or the number of pairs of classes.
func curvaturesPerRow(o *objective.Objective) int { return max(1, pairIndex(0, o.Classes)) }

// rowCurvatures returns each row's curvature, or its edges as in [gram.ClassPairs], times its share of the weight.
func (d *design) rowCurvatures(at *objective.Point) []float64 {
	o := d.o
	perRow, damping := curvaturesPerRow(o), leastDamping(o)
	curvatures := pages.Make[float64](o.X.Rows() * perRow)
	o.Sweep(o.All(), func(thread, lo, hi int) {
		if o.Classes == 0 {
			_, values := o.Derivatives(at, thread, lo, hi)
			for k, value := range values {
				curvatures[lo+k] = (value + damping*rowWeight(o, lo+k)) / o.Weight
			}
			return
		}
		probabilities := o.Probabilities(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			row := probabilities[(i-lo)*o.Stride():][:o.Classes]
			d.floors.setEdges(curvatures[i*perRow:], row, int(o.Labels[i]), rowWeight(o, i)/o.Weight)
		}
	})
	return curvatures
}

// edgeFloors are the least curvature of a class in a row, and the least for each unit of its slope.
type edgeFloors struct{ least, perSlope float64 }

// setEdges sets one row's edges.
func (f edgeFloors) setEdges(edges, p []float64, label int, weight float64) {
	floor := f.least / float64(len(p))
	for l, pl := range p {
		for k, pk := range p[:l] {
			edge := pl * pk
			if l == label {
				edge = max(edge, f.perSlope*pk)
			} else if k == label {
				edge = max(edge, f.perSlope*pl)
			}
			edges[pairIndex(k, l)] = weight * (edge + floor)
		}
	}
}

func rowWeight(o *objective.Objective, i int) float64 {
	if o.Weights == nil {
		return 1
	}
	return o.Weights[i]
}

// A table is a sparse matrix, a row after another.
type table struct {
	starts []int
	elimination.Row
}

func newTable(rows int, entries int64) table {
	row := elimination.Row{Columns: pages.Make[uint32](int(entries)), Values: pages.Make[float64](int(entries))}
	return table{starts: pages.Make[int](rows + 1), Row: row}
}

func (t *table) row(i uint32) elimination.Row {
	lo, hi := t.starts[i], t.starts[i+1]
	return elimination.Row{Columns: t.Columns[lo:hi], Values: t.Values[lo:hi]}
}

func (t *table) release() {
	pages.Release(t.starts)
	pages.Release(t.Columns)
	pages.Release(t.Values)
}

// tables returns this rank's rows and their transpose. Rows of no weight are empty.
func (d *design) tables() (rows, columns table) {
	o := d.o
	rows = newTable(o.X.Rows(), d.entries)
	rows.Columns, rows.Values = rows.Columns[:0], rows.Values[:0]
	for i := range o.X.Rows() {
		if rowWeight(o, i) != 0 {
			rows.Row = d.appendRow(rows.Row, i)
		}
		rows.starts[i+1] = len(rows.Columns)
	}

	// While the entries are placed, starts[slot+1] is where the slot's next one goes.
	columns = newTable(d.width()+1, int64(len(rows.Columns)))
	for _, slot := range rows.Columns {
		columns.starts[slot+2]++
	}
	for slot := range d.width() {
		columns.starts[slot+2] += columns.starts[slot+1]
	}
	for i := range uint32(o.X.Rows()) {
		row := rows.row(i)
		for k, slot := range row.Columns {
			next := &columns.starts[slot+1]
			columns.Columns[*next], columns.Values[*next] = i, row.Values[k]
			*next++
		}
	}
	return rows, columns
}

// ownHessian returns this rank's part of the loss's Hessian, or nil if that is too large.
func (d *design) ownHessian(at *objective.Point) *elimination.Matrix {
	o, width := d.o, uint32(d.width())
	rows, columns := d.tables()
	defer rows.release()
	defer columns.release()
	curvatures, perRow := d.rowCurvatures(at), curvaturesPerRow(o)
	defer pages.Release(curvatures)

	const fetchedRows = 32
	return elimination.Build(d.width()*o.Outputs(), o.Threads, d.maxEntries, func(e uint32, sum *elimination.Sum) {
		class, column := int(e/width), columns.row(e%width)
		for at, i := range column.Columns {
			if at%fetchedRows == 0 {
				next := column.Columns[at:min(at+fetchedRows, len(column.Columns))]
				kernel.PrefetchAt(rows.starts, next)
				kernel.PrefetchAt(curvatures, next)
			}
			row, value := rows.row(i), column.Values[at]
			if o.Classes == 0 {
				sum.AddRow(value*curvatures[i], row, 0)
				continue
			}
			var own float64
			for other := range o.Classes {
				if other != class {
					edge := value * curvatures[int(i)*perRow+pairIndex(min(class, other), max(class, other))]
					sum.AddRow(-edge, row, uint32(other)*width)
					own += edge
				}
			}
			sum.AddRow(own, row, uint32(class)*width)
		}
	})
}

// addOnRank0 returns the sum of the ranks' matrices on rank 0, and nil on the others. It takes two rounds.
func addOnRank0(o *objective.Objective, own *elimination.Matrix) *elimination.Matrix {
	order := len(own.Rows)
	// A matrix travels as the length of each row, then its diagonal, and then a column and a value for each entry.
	var message []float64
	if o.Comm.Rank() > 0 {
		message = make([]float64, 2*order, 2*(order+int(own.Entries())))
		copy(message[order:], own.Diagonal)
		for j, row := range own.Rows {
			message[j] = float64(len(row.Columns))
			for k, column := range row.Columns {
				message = append(message, float64(column), row.Values[k])
			}
		}
	}
	messages, lengths := o.Gather(message)
	if o.Err() != nil || o.Comm.Rank() > 0 {
		return nil
	}

	// Each message's lengths turn into the places where its rows end.
	var parts [][]float64
	for _, length := range lengths[1:] {
		part := messages[:length]
		messages = messages[length:]
		end := float64(2 * order)
		for j := range order {
			end += 2 * part[j]
			part[j] = end
		}
		parts = append(parts, part)
	}
	return elimination.Build(order, o.Threads, math.MaxInt64, func(j uint32, sum *elimination.Sum) {
		sum.Add(j, own.Diagonal[j])
		sum.AddRow(1, own.Rows[j], 0)
		for _, part := range parts {
			sum.Add(j, part[order+int(j)])
			start := 2 * order
			if j > 0 {
				start = int(part[j-1])
			}
			for at := start; at < int(part[j]); at += 2 {
				sum.Add(uint32(part[at]), part[at+1])
			}
		}
	})
}
