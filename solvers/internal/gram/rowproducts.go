package gram

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// panelColumns is how many columns of all the rows wait in a panel for the dense kernel.
const panelColumns = 192

// RowProducts returns both triangles of X F X', which has the products of all ranks' rows with each other,
// in the order of the ranks. The diagonal matrix F has a factor for each of this rank's Columns. Their
// shifts are subtracted from them first.
//
// Each rank gets all the rows of some columns, and sums their part. So a rank handles about as many
// entries as its own shard has, and holds the whole result.
func RowProducts(o *objective.Objective, factors, shifts []float64) *cholesky.Matrix {
	p := &rowProducts{sum: cholesky.New(int(o.Rows)), threads: o.Threads}
	p.strips = (p.sum.Order + kernel.Strip - 1) / kernel.Strip
	p.panel = pages.Make[float64](p.strips * kernel.Strip * panelColumns)
	defer pages.Release(p.panel)
	roots := make([]float64, len(factors))
	for j, factor := range factors {
		roots[j] = math.Sqrt(factor)
	}
	switch {
	case !o.X.IsDense():
		columns := ownSparseColumns(o)
		p.addSparse(columns, roots[columns.first:], shifts[columns.first:])
	case o.Comm.Size() == 1:
		p.addDense(o.X.DenseRow, roots, shifts)
	default:
		p.addDenseOfAllRanks(o, roots, shifts)
	}
	if o.Comm.Size() > 1 {
		sumTriangle(o, p.sum)
	}
	p.sum.Mirror()
	return p.sum
}

// sumTriangle adds up the ranks' upper triangles, in one round.
func sumTriangle(o *objective.Objective, m *cholesky.Matrix) {
	packed := pages.Make[float64](triangle(m.Order))
	defer pages.Release(packed)
	for i := range m.Order {
		copy(packed[len(packed)-triangle(m.Order-i):], m.Row(i))
	}
	o.Allreduce(packed, collective.Sum)
	for i := range m.Order {
		copy(m.Row(i), packed[len(packed)-triangle(m.Order-i):])
	}
}

// rowProducts is one rank's part of the sum. It has the same bits on any number of threads.
type rowProducts struct {
	sum     *cholesky.Matrix
	threads int
	// The panel is transposed: each of its strips has kernel.Strip rows of X, a column after another.
	panel  []float64
	strips int
}

// panelRow returns the panel from row i's first entry on. That row's entries are kernel.Strip apart.
func (p *rowProducts) panelRow(i int) []float64 {
	return p.panel[i/kernel.Strip*panelColumns*kernel.Strip+i%kernel.Strip:]
}

// addPanel adds the products of the panel's first columns.
func (p *rowProducts) addPanel(columns int) {
	const width = kernel.Strip
	strip := func(s int) []float64 { return p.panel[s*panelColumns*width:][:columns*width] }
	threads := parallel.Threads(p.threads, int64(p.sum.Order*p.sum.Order*columns/32))
	parallel.Each(p.strips, threads, func(_, i int) {
		for j := i; j < p.strips; j++ {
			kernel.StripProduct(p.sum.Data[(i*p.sum.Stride+j)*width:], p.sum.Stride, 1, strip(i), strip(j))
		}
	})
}

// addDense adds a column for each of the roots. part is like [matrix.Matrix.DenseRow].
func (p *rowProducts) addDense(part func(i, lo, hi int, buffer *[]float64) []float64, roots, shifts []float64) {
	threads := parallel.Threads(p.threads, int64(8*p.sum.Order*panelColumns))
	buffers := make([][]float64, threads)
	for lo := 0; lo < len(roots); lo += panelColumns {
		hi := min(lo+panelColumns, len(roots))
		parallel.Do(threads, func(thread int) {
			first, end := parallel.Share(p.sum.Order, thread, threads)
			roots, shifts := roots[lo:hi], shifts[lo:hi]
			for i := first; i < end; i++ {
				to := p.panelRow(i)
				for k, x := range part(i, lo, hi, &buffers[thread]) {
					to[k*kernel.Strip] = (x - shifts[k]) * roots[k]
				}
			}
		})
		p.addPanel(hi - lo)
	}
}

// addDenseOfAllRanks deals the columns to the ranks a batch at a time, at a round each.
func (p *rowProducts) addDenseOfAllRanks(o *objective.Objective, roots, shifts []float64) {
	const batchEntries = 1 << 20 // that a rank receives
	ranks := o.Comm.Size()
	batch := ranks * max(batchEntries/p.sum.Order/panelColumns, 1) * panelColumns
	var sent, received, buffer []float64
	sentCounts, receivedCounts := make([]int, ranks), make([]int, ranks)
	for first := 0; first < len(roots) && o.Err() == nil; first += batch {
		columns := min(batch, len(roots)-first)
		mine, end := o.Comm.Chunk(columns, o.Comm.Rank())
		width := end - mine
		sent = sent[:0]
		for rank := range ranks {
			lo, hi := o.Comm.Chunk(columns, rank)
			for i := range o.X.Rows() {
				sent = append(sent, o.X.DenseRow(i, first+lo, first+hi, &buffer)...)
			}
			sentCounts[rank], receivedCounts[rank] = o.X.Rows()*(hi-lo), int(o.ShardRows[rank])*width
		}
		received = append(received[:0], make([]float64, p.sum.Order*width)...)
		o.AllToAll(sent, sentCounts, received, receivedCounts)
		part := func(i, lo, hi int, _ *[]float64) []float64 { return received[i*width:][lo:hi] }
		p.addDense(part, roots[first+mine:first+end], shifts[first+mine:first+end])
	}
}

// addSparse gives the full and the shifted columns to the dense kernel, and multiplies the others' entries in pairs.
func (p *rowProducts) addSparse(columns *sparseColumns, roots, shifts []float64) {
	isFull := func(j int) bool {
		rows, _ := columns.column(j)
		return shifts[j] != 0 || tuning.FillsRowProducts(len(rows), p.sum.Order)
	}
	waiting := 0
	for j := range columns.count() {
		if !isFull(j) {
			continue
		}
		for i := range p.sum.Order {
			p.panelRow(i)[waiting*kernel.Strip] = -shifts[j] * roots[j]
		}
		rows, values := columns.column(j)
		for k, i := range rows {
			p.panelRow(int(i))[waiting*kernel.Strip] = (values[k] - shifts[j]) * roots[j]
		}
		waiting++
		if waiting == panelColumns {
			p.addPanel(waiting)
			waiting = 0
		}
	}
	p.addPanel(waiting)

	threads := parallel.Threads(p.threads, int64(16*len(columns.rows)))
	parallel.Do(threads, func(thread int) {
		for j := range columns.count() {
			if isFull(j) {
				continue
			}
			rows, values := columns.column(j)
			for k, i := range rows {
				if int(i)%threads != thread {
					continue
				}
				to, value := p.sum.FullRow(int(i)), values[k]*roots[j]*roots[j]
				for l := k; l < len(rows); l++ {
					to[rows[l]] += value * values[l]
				}
			}
		}
	})
}
