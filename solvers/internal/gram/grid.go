package gram

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

const (
	// A value is on a grid if it is within exactError of a point, relative to its size. It is near one
	// within MaxGridError, as a pixel's k/255 is when it has been printed to five digits.
	exactError   = 1e-15
	MaxGridError = 1e-4
	// leastGridColumns is the width from which products of bytes are quicker than those of float64.
	leastGridColumns = 64
)

// A grid has up to 256 evenly spaced points, of which one is zero. They are numbered from the lowest, and a point's number is its level.
// The values of images, counts, ratings and genotypes lie on one.
type grid struct {
	step    float64
	zero    float64          // its level
	levels  [256]byte        // by code
	points  *kernel.Codebook // by code
	isExact bool
}

// findGrid returns the coarsest grid that all values of a coded matrix are near, or nil.
func findGrid(x *matrix.Matrix) *grid {
	table, isCoded := x.CodeTable()
	if !isCoded {
		return nil
	}
	lowest, highest := min(slices.Min(table[:]), 0), max(slices.Max(table[:]), 0)
	if !(highest-lowest > 1e-60 && highest-lowest < 1e60) {
		return nil
	}
	for steps := 1.0; steps < 256; steps++ {
		step := (highest - lowest) / steps
		isOff := func(share float64) bool {
			return slices.ContainsFunc(table[:], func(v float64) bool { return math.Abs(step*math.Round(v/step)-v) > share*math.Abs(v) })
		}
		if isOff(MaxGridError) {
			continue
		}
		g := &grid{step: step, zero: -math.Round(lowest / step), isExact: !isOff(exactError)}
		for code, value := range table {
			level := math.Round(value/step) + g.zero
			g.levels[code], table[code] = byte(level), g.point(level)
		}
		g.points = kernel.NewCodebook(&table)
		return g
	}
	return nil
}

// NearGrid reports whether [SumRoughMoments] multiplies a matrix's rows as bytes, if their weights are equal.
func NearGrid(x *matrix.Matrix) bool { return x.Columns() >= leastGridColumns && findGrid(x) != nil }

func (g *grid) point(level float64) float64 { return float64(g.step * (level - g.zero)) }

// nearestLevel returns that of the point which is nearest to any value.
func (g *grid) nearestLevel(value float64) float64 {
	return min(max(math.Round(value/g.step)+g.zero, 0), 255)
}

// bytePanelRows make a panel of 1,000 columns fill half of the L2 cache.
const bytePanelRows = 504

// A levelSum is the start of an accumulator's work, while its rows are on a grid and have the same weight. It sums the products
// of their levels in the accumulator's square. That is exact, and with AVX-512 eight times as fast as products of float64.
type levelSum struct {
	*grid
	to     *accumulator
	weight float64
	rows   float64

	width   int
	group   []byte // the levels of the last few rows, padded with zeros
	panel   []byte
	waiting int // rows in the panel and the group

	// The products of the extra column with every slot: of the waiting rows, and of the earlier ones.
	lateExtras, extras []float64
}

func newLevelSum(to *accumulator, g *grid, weight float64) *levelSum {
	width := roundUp(len(to.columns)+1, kernel.IntegerStrip)
	return &levelSum{
		grid: g, to: to, weight: weight, width: width,
		group: make([]byte, kernel.ByteGroup*width), panel: make([]byte, bytePanelRows*width),
		lateExtras: make([]float64, to.order), extras: make([]float64, to.order),
	}
}

func (s *levelSum) add(x *matrix.Matrix, i int) {
	codes, columns := x.Codes(i), s.to.columns
	levels := s.group[s.waiting%kernel.ByteGroup*s.width:][:len(columns)]
	if len(columns) < len(codes) {
		for slot, j := range columns {
			levels[slot] = codes[j]
		}
		codes = levels
	}
	if s.to.extra != nil {
		s.addExtra(codes, s.to.extra(i))
	}
	kernel.Translate(levels, codes, &s.levels)
	s.rows++
	s.countRow()
}

func (s *levelSum) addExtra(codes []byte, extra float64) {
	d, v := len(codes), s.to.v[:s.to.order]
	s.points.Decode(v[:d], codes)
	if len(s.to.shifted) > 0 {
		kernel.Axpy(v[:d], -1, s.to.shifts[:d], v[:d])
	}
	v[d], v[d+1] = extra, 1
	kernel.Axpy(s.lateExtras, extra, v, s.lateExtras)
}

func (s *levelSum) countRow() {
	s.waiting++
	if s.waiting%kernel.ByteGroup == 0 {
		kernel.PackBytes(s.panel, bytePanelRows, s.waiting-kernel.ByteGroup, s.group)
	}
	if s.waiting == bytePanelRows {
		s.flush()
	}
}

func (s *levelSum) flush() {
	kernel.ByteGram(s.to.sums, s.to.stride, s.panel, bytePanelRows, s.waiting)
	s.waiting = 0
	kernel.AddFloat64(s.extras, s.extras, s.lateExtras)
	clear(s.lateExtras)
}

// finish turns the square into the sums that the accumulator would have made of the same rows.
//
// A shifted entry is a whole number of steps from the level nearest to its shift, plus a remainder. The products of
// the whole numbers are found without rounding, so a column that is far from zero keeps its digits.
func (s *levelSum) finish() {
	for s.waiting%kernel.ByteGroup != 0 {
		clear(s.group[s.waiting%kernel.ByteGroup*s.width:])
		s.countRow()
	}
	s.flush()

	a, d := s.to, len(s.to.columns)
	vector := func() []float64 { return make([]float64, d) }
	levelSums, centres, stepSums, remainders, entrySums := vector(), vector(), vector(), vector(), vector()
	for j, shift := range a.shifts[:d] {
		levelSums[j] = -a.sums[j*a.stride+d] / kernel.ByteOffset // column d of the panel is all zeros
		centres[j] = s.nearestLevel(shift)
		stepSums[j] = levelSums[j] - s.rows*centres[j]
		remainders[j] = s.point(centres[j]) - shift
		entrySums[j] = s.step*stepSums[j] + s.rows*remainders[j]
	}
	for i := range a.order {
		row := a.sums[i*a.stride:][i:a.order]
		row[len(row)-1] = s.rows
		if i < d {
			products := row[:d-i]
			kernel.Affine(products, 1, products, kernel.ByteOffset*levelSums[i])
			kernel.Axpy(products, -levelSums[i], centres[i:], products)
			kernel.Axpy(products, -centres[i], stepSums[i:], products)
			kernel.Scale(products, s.step*s.step, products)
			kernel.Axpy(products, remainders[i], entrySums[i:], products)
			kernel.Axpy(products, s.step*stepSums[i], remainders[i:], products)
			row[len(row)-1] = entrySums[i]
		}
		if a.extra != nil && i < d {
			row[d-i] = s.extras[i]
		} else if a.extra != nil && i == d {
			copy(row, s.extras[d:])
		}
		kernel.Scale(row, s.weight, row)
	}
}

// sharedWeight returns the weight of all rows that have one, or 0 if they differ.
func sharedWeight(weights []float64) (shared float64) {
	for _, weight := range weights {
		if shared != 0 && weight != 0 && weight != shared {
			return 0
		}
		shared = max(shared, weight)
	}
	return shared
}
