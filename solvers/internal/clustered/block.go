package clustered

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A block is the Hessian H of the members first:end. Some of their weights are free, and the others held at zero.
//
// Its matrix is kept pivoted on the free ones, F, as in Goodnight's "A Tutorial on the SWEEP Operator". It is then
// -inverse(H_FF) among those, and H_NF inverse(H_FF) between the held, N, and the free. So one product
// gives the free weights' Newton step, and what that does to the others' slopes.
type block struct {
	first, end int
	matrix     []float64
}

func (b block) order() int { return b.end - b.first }

func (b block) row(i int) []float64 { return b.matrix[i*b.order():][:b.order()] }

// pivot frees weight k if sign is 1, and holds it if sign is -1.
func (b block) pivot(k int, sign float64) {
	row := b.row(k)
	inverse := 1 / row[k]
	for i, entry := range row {
		if i != k && entry != 0 {
			other := b.row(i)
			kernel.Axpy(other, -entry*inverse, row, other)
			other[k] = sign * entry * inverse
		}
	}
	kernel.Scale(row, sign*inverse, row)
	row[k] = -inverse
}

// freeWeight gives member k of a block a side of zero.
func (m *model) freeWeight(b block, k int, side float64) {
	row := b.row(k)
	row[k] = max(row[k], tuning.BlockRidge/2*m.diagonal[b.first+k]) // only rounding can take it lower
	b.pivot(k, 1)
	m.sides[b.first+k] = int8(math.Copysign(1, side))
}

func (m *model) holdWeight(b block, k int) {
	b.pivot(k, -1)
	m.sides[b.first+k] = 0
}

// stepOn minimises the model in a block's weights by the active-set method, and sets their moves.
// It takes their columns' products with the image, which it overwrites.
func (m *model) stepOn(b block, slopes []float64) {
	moves := m.moves[b.first:b.end]
	for k := range slopes {
		j := b.first + k
		slopes[k] += m.gradient[j] + m.ridges[j]*m.step[j] - m.means[j]*m.overTotal*m.pull
		moves[k] = -m.step[j]
	}
	if b.order() == 1 {
		j := b.first
		move, toZero := m.lassos[j].Descend(m.w[j]+m.step[j], slopes[0], b.matrix[0])
		m.step[j] += move
		if toZero {
			m.step[j] = -m.w[j]
		}
	} else {
		m.enterBlock(b, slopes)
		for range tuning.BlockCycles * b.order() {
			if !m.moveFree(b, slopes) && !m.freeSteepest(b, slopes) {
				break
			}
		}
	}
	for k := range moves {
		moves[k] += m.step[b.first+k]
	}
}

// enterBlock frees the weights that are not zero, and holds the others. It sets m.free to the free weights' slopes, with the penalty's.
func (m *model) enterBlock(b block, slopes []float64) {
	for k, slope := range slopes {
		j := b.first + k
		w := m.w[j] + m.step[j]
		m.free[j] = 0
		if w == 0 {
			if m.sides[j] != 0 {
				m.holdWeight(b, k)
			}
			continue
		}
		if m.sides[j] == 0 {
			m.freeWeight(b, k, w)
		}
		m.sides[j], m.free[j] = int8(math.Copysign(1, w)), slope+m.lassos[j].Slope(w)
	}
}

// moveFree takes Newton's step in the free weights, as far as the first that reaches zero.
// It holds that one, and reports whether there is one.
func (m *model) moveFree(b block, slopes []float64) (isBlocked bool) {
	free, path, sides := m.free[b.first:b.end], m.path[b.first:b.end], m.sides[b.first:b.end]
	w, step := m.w[b.first:b.end], m.step[b.first:b.end]
	kernel.DenseMargins(kernel.Plain, path, b.matrix, free)
	length, blocker := 1.0, -1
	for k, side := range sides {
		if float64(side)*(w[k]+step[k]+length*path[k]) < 0 {
			length, blocker = max(-(w[k]+step[k])/path[k], 0), k
		}
	}
	for k, side := range sides {
		isFree := float64(side * side)
		step[k] += isFree * length * path[k]
		slopes[k] -= length * path[k] // which only the held weights use
		free[k] *= 1 - length
	}
	if blocker < 0 {
		return false
	}
	slopes[blocker] = free[blocker] - m.lassos[b.first+blocker].Slope(float64(sides[blocker]))
	step[blocker], free[blocker] = -w[blocker], 0
	m.holdWeight(b, blocker)
	return true
}

// freeSteepest frees the held weight that would gain most, and reports whether any would.
func (m *model) freeSteepest(b block, slopes []float64) bool {
	best, most := -1, 0.0
	for k, slope := range slopes {
		j := b.first + k
		excess := m.lassos[j].Excess(slope)
		if m.sides[j] == 0 && excess > tuning.NegligiblePull(float64(m.lassos[j]), slope) && excess/m.diagonal[j]*excess > most {
			best, most = k, excess/m.diagonal[j]*excess
		}
	}
	if best < 0 {
		return false
	}
	m.freeWeight(b, best, -slopes[best])
	m.free[b.first+best] = slopes[best] - m.lassos[b.first+best].Slope(slopes[best])
	return true
}
