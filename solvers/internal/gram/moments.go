package gram

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Moments is X'DX in double precision, on all the columns and two more. The first of those is the
// target, which is a row's label less its offset. The last is all ones.
//
// With an intercept, each column and the target have a shift subtracted, so that one far from zero keeps its digits.
type Moments struct {
	Shifts []float64 // of the columns, and then of the target
	// IsRough tells that some entries were first moved, by up to MaxGridError of their size.
	IsRough bool
	packed  []float64
}

// Columns returns the number of columns, without the two extra ones.
func (m Moments) Columns() int { return len(m.Shifts) - 1 }

// Row returns a row, from its diagonal entry on.
func (m Moments) Row(i int) []float64 {
	length := m.Columns() + 2 - i
	return m.packed[len(m.packed)-triangle(length):][:length]
}

// Weight returns the sum of D.
func (m Moments) Weight() float64 { return m.packed[len(m.packed)-1] }

// Squares returns each column's weighted sum of squares, without its shift. If the moments are rough, it returns upper bounds.
func (m Moments) Squares() []float64 {
	squares := make([]float64, m.Columns())
	for j := range squares {
		row, shift := m.Row(j), m.Shifts[j]
		squares[j] = row[0]
		if shift != 0 {
			squares[j] = max(row[0]+shift*(2*row[len(row)-1]+shift*m.Weight()), 0)
		}
	}
	if m.IsRough {
		kernel.Scale(squares, 1+3*MaxGridError, squares)
	}
	return squares
}

// Empty returns the moments of no rows, with the same shifts.
func (m Moments) Empty() Moments {
	return Moments{Shifts: m.Shifts, packed: pages.Make[float64](len(m.packed))}
}

// Add adds a multiple of moments that have the same shifts.
func (m Moments) Add(multiple float64, other Moments) {
	kernel.Axpy(m.packed, multiple, other.packed, m.packed)
}

// Release gives the memory of the moments back to the system.
func (m Moments) Release() { pages.Release(m.packed) }

// SquaredErrors returns the weighted sum of the squared errors that some weights and an intercept make.
func (m Moments) SquaredErrors(w []float64) (sum float64) {
	d := m.Columns()
	v := make([]float64, d+2)
	copy(v, w[:d])
	v[d], v[d+1] = -1, w[d]+kernel.Dot(m.Shifts[:d], w[:d])-m.Shifts[d]
	for i, entry := range v {
		if entry != 0 {
			row := m.Row(i)
			sum += entry * (row[0]*entry + 2*kernel.Dot(row[1:], v[i+1:]))
		}
	}
	return sum
}

// Shifts returns those for [SumMoments], in one round. A column that is farther from zero than it is wide gets
// its mean over a few rows of each rank. The others get 0, and so stay sparse. The weights must not be spread.
func Shifts(o *objective.Objective) []float64 {
	const sampleRows = 256
	d := o.Columns()
	if !o.Intercept {
		return make([]float64, d+1)
	}
	sums := make([]float64, 2*d+3)
	totals, squares, count := sums[:d+1], sums[d+1:2*d+2], &sums[2*d+2]
	for i := 0; i < o.X.Rows() && *count < sampleRows; i++ {
		if o.Weights != nil && o.Weights[i] == 0 {
			continue
		}
		o.X.Accumulate(totals, i, one)
		o.X.AccumulateSquares(squares, i, one)
		totals[d] += targetOf(o, i)
		squares[d] += targetOf(o, i) * targetOf(o, i)
		*count++
	}
	o.Allreduce(sums, collective.Sum)
	shifts := make([]float64, d+1)
	for j, total := range totals {
		mean := total / *count
		if 2*mean*total > squares[j] {
			shifts[j] = mean
		}
	}
	return shifts
}

func targetOf(o *objective.Objective, row int) float64 {
	if o.Offsets == nil {
		return o.Labels[row]
	}
	return o.Labels[row] - o.Offsets[row]
}

// SumMoments returns those of all ranks' rows, in one round. The caller records the rows that were read.
func SumMoments(o *objective.Objective, shifts []float64, diagonal Diagonal) Moments {
	return SumMomentsByPart(o, shifts, diagonal, nil, 1)[0]
}

// SumRoughMoments is [SumMoments], but may move the entries to a grid that they are near. See [NearGrid].
func SumRoughMoments(o *objective.Objective, shifts []float64, diagonal Diagonal) Moments {
	block := newMomentsBlock(o, shifts)
	defer block.release()
	size := triangle(block.Order())
	all := pages.Make[float64](size + 1) // and the number of ranks that have moved entries
	block.MaySnap, block.packed = true, all[:size:size]
	SumLocal(block, o, o.All(), diagonal)
	if block.layout.grid != nil && !block.layout.grid.isExact {
		all[size] = 1
	}
	o.Allreduce(all, collective.Sum)
	return Moments{Shifts: shifts, IsRough: all[size] > 0, packed: block.packed}
}

// SumMomentsByPart is [SumMoments] for each of several parts of the rows. partOf has each row's part, or is nil if there
// is only one. A sweep takes as many parts as have room in the cache together, and skips the other rows.
func SumMomentsByPart(o *objective.Objective, shifts []float64, diagonal Diagonal, partOf []uint16, parts int) []Moments {
	const cacheEntries = 1 << 16
	order := o.Columns() + 2
	blocks := make([]*Block, min(max(cacheEntries/(order*(order+panelRows)), 1), parts))
	for k := range blocks {
		blocks[k] = newMomentsBlock(o, shifts)
		defer blocks[k].release()
	}
	size := triangle(order)
	all := pages.Make[float64](parts * size)
	var moments []Moments
	for first := 0; first < parts; first += len(blocks) {
		swept := blocks[:min(len(blocks), parts-first)]
		for _, block := range swept {
			block.begin(o.X, o.Threads)
		}
		o.Sweep(o.All(), func(thread, lo, hi int) {
			weights := diagonal(thread, lo, hi)
			for k, weight := range weights {
				place := 0
				if partOf != nil {
					place = int(partOf[lo+k]) - first
				}
				if weight != 0 && place >= 0 && place < len(swept) {
					swept[place].accumulatorOf(thread, weights).add(o.X, lo+k, weight)
				}
			}
		})
		for _, block := range swept {
			block.packed = all[len(moments)*size:][:size:size]
			block.finish(func([]float64) {})
			moments = append(moments, Moments{Shifts: shifts, packed: block.packed})
		}
	}
	o.Allreduce(all, collective.Sum)
	return moments
}

func newMomentsBlock(o *objective.Objective, shifts []float64) *Block {
	d := o.Columns()
	block := &Block{Shifts: shifts[:d], Extra: func(row int) float64 { return targetOf(o, row) - shifts[d] }}
	for j := range d {
		block.Columns = append(block.Columns, j)
	}
	_, block.Scatter = tuning.ExactShape{Rows: o.Rows, Stored: o.Stored, Columns: d, Dense: o.X.IsDense()}.MomentsCost()
	return block
}

// release gives the threads' sums back to the system.
func (b *Block) release() {
	for _, sum := range b.threads {
		if sum != nil {
			pages.Release(sum.sums)
		}
	}
}
