package baseline

import (
	"math"

	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/loss"
)

// maxCells bounds a sketch's memory, to about a megabyte.
const maxCells = 1 << 13

// A Sketch stands in for the rows of a stream, which are not kept. It merges the rows whose
// targets and offsets agree in their leading bits into one cell, which keeps their means. So it
// is exact while the rows have few distinct values, and its overall means are always exact.
//
// The zero value is empty. The exported fields are stored in checkpoints.
type Sketch struct {
	Cells []Cell
	// DroppedBits is the number of trailing bits in which the rows of a cell may differ.
	DroppedBits uint

	positions map[[2]uint64]int // in Cells, by key
}

// A Cell sums up similar rows in two ways: with each counted once, and by their weights.
type Cell struct {
	// Key has the leading bits of the targets, and those of the offsets.
	Key                  [2]uint64
	Unweighted, Weighted Sums
}

// Sums are the total weight of some rows, and the weighted sums of their targets and offsets.
type Sums struct{ Weight, Targets, Offsets float64 }

func (s *Sums) add(more Sums) {
	s.Weight += more.Weight
	s.Targets += more.Targets
	s.Offsets += more.Offsets
}

// Add puts rows in the sketch. The loss must be the same in every call.
func (s *Sketch) Add(l loss.Loss, rows Rows) {
	if s.positions == nil {
		s.dropBits(0) // finds the positions of the cells from a checkpoint
	}
	for i, target := range pages.All(rows.Targets) {
		var offset float64
		if rows.Offsets != nil {
			offset = rows.Offsets[i]
		}
		if l.Residual {
			// Only the difference matters, and one number needs fewer cells than two.
			target, offset = target-offset, 0
		}
		weight := rows.weight(i)
		cell := s.cell([2]uint64{math.Float64bits(target) >> s.DroppedBits, math.Float64bits(offset) >> s.DroppedBits})
		cell.Unweighted.add(Sums{1, target, offset})
		cell.Weighted.add(Sums{weight, weight * target, weight * offset})
		// This ends before the signs are dropped, so the two classes never share a cell.
		for len(s.Cells) > maxCells {
			s.dropBits(1)
		}
	}
}

// cell returns the cell of a key, and makes it if there is none.
func (s *Sketch) cell(key [2]uint64) *Cell {
	position, ok := s.positions[key]
	if !ok {
		position = len(s.Cells)
		s.positions[key] = position
		s.Cells = append(s.Cells, Cell{Key: key})
	}
	return &s.Cells[position]
}

// dropBits shortens the keys, and merges the cells that then have the same one.
func (s *Sketch) dropBits(bits uint) {
	finer := s.Cells
	s.Cells = make([]Cell, 0, len(finer))
	s.positions = make(map[[2]uint64]int, len(finer))
	s.DroppedBits += bits
	for _, old := range finer {
		cell := s.cell([2]uint64{old.Key[0] >> bits, old.Key[1] >> bits})
		cell.Unweighted.add(old.Unweighted)
		cell.Weighted.add(old.Weighted)
	}
}

// Rows returns a row for each cell. Unless weighted is set, every row that was added counts once.
func (s *Sketch) Rows(weighted bool) (rows Rows) {
	for _, cell := range s.Cells {
		sums := cell.Unweighted
		if weighted {
			sums = cell.Weighted
		}
		if sums.Weight > 0 {
			rows.Targets = append(rows.Targets, sums.Targets/sums.Weight)
			rows.Offsets = append(rows.Offsets, sums.Offsets/sums.Weight)
			rows.Weights = append(rows.Weights, sums.Weight)
		}
	}
	return rows
}

// SketchOfMean returns the sketch of so many rows, without weights or offsets, of which only the mean target is known.
func SketchOfMean(l loss.Loss, rows, mean float64) Sketch {
	cell := func(rows, target float64) Cell {
		sums := Sums{Weight: rows, Targets: rows * target}
		return Cell{Key: [2]uint64{math.Float64bits(target)}, Unweighted: sums, Weighted: sums}
	}
	if l.Classifies {
		return Sketch{Cells: []Cell{cell(rows*(1-mean)/2, -1), cell(rows*(1+mean)/2, 1)}}
	}
	return Sketch{Cells: []Cell{cell(rows, mean)}}
}
