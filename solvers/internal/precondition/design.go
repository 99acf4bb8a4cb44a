package precondition

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/elimination"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A design reads the rows in the coordinates of the whole Hessian, which all ranks number alike.
// Each output has a slot for every column, and then one for the intercept. A column that is far from
// zero in every row is centred, or rounding would hide its variance.
type design struct {
	o       *objective.Objective
	columns objective.Subset
	slotOf  []uint32  // of each column of X
	shifts  []float64 // of each column's slot; nil if all are 0
	entries int64     // of this rank's rows, without zeros and with the intercept's

	cost       float64 // of summing the Hessian on all ranks
	maxEntries int64   // of that Hessian
	damping    float64 // the share by which its diagonal is raised
	floors     edgeFloors
	// lightEntries is how many a row has, on average, outside the most columns that a dense factor can take.
	lightEntries float64

	vector []float64
	mean   []float64 // workspace for centreClasses
}

// newDesign takes a pass and a round, or three rounds if the weights are spread.
func newDesign(o *objective.Objective, maxEntries int64) *design {
	own := make([]int, o.Columns())
	for j := range own {
		own[j] = j
	}
	d := &design{o: o, maxEntries: maxEntries, columns: o.Subset(own), slotOf: make([]uint32, o.X.Columns())}
	d.damping = tuning.FactorRidge
	d.floors = edgeFloors{least: tuning.MinClassCurvature, perSlope: tuning.MinClassCurvaturePerSlope}
	for slot, j := range d.columns.Held {
		if j >= 0 {
			d.slotOf[j] = uint32(slot)
		}
	}
	if o.Err() == nil {
		d.survey()
	}
	return d
}

// width is the number of slots for each output.
func (d *design) width() int { return d.columns.Len() + 1 }

// survey sets the shifts, the cost and lightEntries.
func (d *design) survey() {
	o, n := d.o, d.columns.Len()
	totals := make([]float64, 3*n+2)
	counts, sums, squares, sizes := totals[:n], totals[n:2*n], totals[2*n:3*n], totals[3*n:]
	var row elimination.Row
	for i := range o.X.Rows() {
		row = d.appendRow(elimination.Row{Columns: row.Columns[:0], Values: row.Values[:0]}, i)
		for k, slot := range row.Columns {
			if int(slot) < n {
				counts[slot]++
				sums[slot] += row.Values[k]
				squares[slot] += row.Values[k] * row.Values[k]
			}
		}
		length := float64(len(row.Columns))
		sizes[0] += length
		sizes[1] += length * length
	}
	d.entries = int64(sizes[0])
	o.VisitBatch(o.All())
	o.Allreduce(totals, collective.Sum)
	var pairs float64
	for slot, count := range counts {
		pairs += min(count*sizes[1]/Positive(sizes[0]), float64(n))
		mean := sums[slot] / count
		if o.Intercept && count == float64(o.Rows) && mean*sums[slot] > tuning.ShiftMeanShare*squares[slot] {
			if d.shifts == nil {
				d.shifts = make([]float64, n)
			}
			d.shifts[slot] = mean
		}
	}
	d.cost = tuning.SparseHessianCost(sizes[0], sizes[1], pairs, o.Outputs())
	slices.Sort(counts)
	d.lightEntries = kernel.Sum(counts[:max(n-tuning.MaxDenseFactor, 0)]) / float64(o.Rows)
}

// appendRow appends the entries of row i.
func (d *design) appendRow(dst elimination.Row, i int) elimination.Row {
	indices, values := d.o.X.Row(i)
	for k := range max(len(indices), len(values)) {
		column, value := k, 1.0
		if indices != nil {
			column = int(indices[k])
		}
		if values != nil {
			value = values[k]
		}
		if value == 0 {
			continue
		}
		slot := d.slotOf[column]
		if d.shifts != nil {
			value -= d.shifts[slot]
		}
		dst.Columns, dst.Values = append(dst.Columns, slot), append(dst.Values, value)
	}
	if d.o.Intercept {
		dst.Columns, dst.Values = append(dst.Columns, uint32(d.columns.Len())), append(dst.Values, 1)
	}
	return dst
}

// toSlots returns a gradient in the design's coordinates. If the weights are spread, it takes a round, and only rank 0 gets it.
// With several classes it leaves out the direction that moves them all alike, as [multinomialInverse] does.
func (d *design) toSlots(g []float64) []float64 {
	o, width := d.o, d.width()
	if d.vector == nil {
		d.vector = pages.Make[float64](width * o.Outputs())
	}
	x := d.vector
	if o.IsSpread() {
		clear(x)
	}
	for k := range o.Outputs() {
		from := o.Part(g, k)
		copy(x[k*width+d.columns.First:], from[:o.Columns()])
		if o.Comm.Rank() == 0 {
			x[(k+1)*width-1] = from[o.Columns()]
		}
	}
	if o.IsSpread() {
		o.Reduce(x, collective.Sum, 0)
	}
	d.centreClasses(x)
	for part := range slices.Chunk(x, width) {
		kernel.Axpy(part[:len(d.shifts)], -part[width-1], d.shifts, part[:len(d.shifts)])
	}
	return x
}

// fromSlots sets dst to a step that x has in the design's coordinates. It overwrites x.
func (d *design) fromSlots(dst, x []float64) {
	o, width := d.o, d.width()
	d.centreClasses(x)
	for k := range o.Outputs() {
		from, to := x[k*width:][:width], o.Part(dst, k)
		copy(to[:o.Columns()], from[d.columns.First:])
		to[o.Columns()] = 0
		if o.Intercept {
			to[o.Columns()] = from[width-1] - kernel.Dot(d.shifts, from[:len(d.shifts)])
		}
	}
}

func (d *design) centreClasses(x []float64) {
	if d.o.Classes == 0 {
		return
	}
	if d.mean == nil {
		d.mean = make([]float64, d.width())
	}
	centreClasses(x, x, d.mean)
}
