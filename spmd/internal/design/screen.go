package design

import (
	"math"

	"github.com/ringopt/ringopt/spmd/internal/task"
)

// This file ranks variables and pairs of them by what a model has left to learn from them, without a fit. It follows
// FAST, from Lou, Caruana, Gehrke and Hooker, "Accurate Intelligible Models with Pairwise Interactions": a pass sums the
// residuals in a histogram of the pair's bins. Here the sums are of slopes and curvatures, so that any loss will do, and
// a histogram is scored by its evidence and not by its best cut, so that pairs with unequal bins can be compared.

// A screen has the quadratic of a model's loss on some rows.
type screen struct {
	quadratic
	rows    []int32
	outputs int
}

// newScreen takes the first run's training rows, up to a limit.
func (s *search) newScreen(m *model, mostRows int) screen {
	rows := s.runs[0].training
	return screen{quadratic: m.fits[0].quadratic(), rows: rows[:min(len(rows), mostRows)], outputs: s.outputs}
}

// A histogram has each cell's sums of slopes and of curvatures, with one for each output.
type histogram struct{ slopes, curvatures []float64 }

func newHistogram(cells int) histogram {
	return histogram{make([]float64, cells), make([]float64, cells)}
}

// fill sums over the rows, whose cell is their first bin times the number of second bins, plus their second bin.
// first and second are by position among the screen's rows.
func (sc screen) fill(first, second []uint8, firstCount, secondCount int) histogram {
	outputs := sc.outputs
	h := newHistogram(firstCount * secondCount * outputs)
	if outputs == 1 {
		for k, bin := range first {
			cell := int(bin)*secondCount + int(second[k])
			h.slopes[cell] += sc.slopes[k]
			h.curvatures[cell] += sc.curvatures[k]
		}
		return h
	}
	for k, bin := range first {
		at := (int(bin)*secondCount + int(second[k])) * outputs
		slopes, curvatures := h.slopes[at:][:outputs], h.curvatures[at:][:outputs]
		for output, slope := range sc.slopes[k*outputs:][:outputs] {
			slopes[output] += slope
			curvatures[output] += sc.curvatures[k*outputs+output]
		}
	}
	return h
}

// binsOf returns a variable's bins in the screen's rows.
func (sc screen) binsOf(v *variable) []uint8 {
	bins := make([]uint8, len(sc.rows))
	for k, i := range sc.rows {
		bins[k] = v.bins[i]
	}
	return bins
}

// evidence is that of giving each cell a weight, at the best of a few penalties.
func (sc screen) evidence(h histogram) float64 {
	var cells float64
	for _, curvature := range h.curvatures {
		if curvature > 0 {
			cells++
		}
	}
	best := math.Inf(-1)
	for _, share := range []float64{0.05, 0.5, 5} {
		ridge := share * task.Sum(h.curvatures) / cells
		var sum float64
		for at, curvature := range h.curvatures {
			if curvature > 0 {
				sum += h.slopes[at]*h.slopes[at]/(sc.dispersion*(curvature+ridge)) - math.Log1p(curvature/ridge)
			}
		}
		best = max(best, sum/2)
	}
	return best
}

// single scores one variable.
func (sc screen) single(v *variable) float64 {
	return sc.evidence(sc.fill(sc.binsOf(v), make([]uint8, len(sc.rows)), v.count, 1))
}

// levels scores a weight for each distinct value.
func (sc screen) levels(codes []int32, count int) float64 {
	h := newHistogram(count * sc.outputs)
	for k, i := range sc.rows {
		at := int(codes[i]) * sc.outputs
		addScaled(h.slopes[at:][:sc.outputs], 1, sc.slopes[k*sc.outputs:])
		addScaled(h.curvatures[at:][:sc.outputs], 1, sc.curvatures[k*sc.outputs:])
	}
	return sc.evidence(h)
}

// pair scores what two variables tell beyond the sum of their own effects. A weak but smooth effect is lost
// among many cells, so it also scores the product with each variable whose bins have an order.
func (sc screen) pair(a, b *variable, aBins, bBins []uint8) float64 {
	h := sc.fill(aBins, bBins, a.count, b.count)
	byA := func(cell int) int { return cell / b.count }
	byB := func(cell int) int { return cell % b.count }
	one := func(int) float64 { return 1 }
	for range 2 {
		sc.subtract(h, sc.project(h, a.count, byA, one), byA)
		sc.subtract(h, sc.project(h, b.count, byB, one), byB)
	}
	placeA := func(cell int) float64 { return a.places[byA(cell)] }
	placeB := func(cell int) float64 { return b.places[byB(cell)] }
	score := sc.evidence(h)
	if a.places != nil {
		score = max(score, sc.evidence(sc.project(h, b.count, byB, placeA)))
	}
	if b.places != nil {
		score = max(score, sc.evidence(sc.project(h, a.count, byA, placeB)))
	}
	if a.places != nil && b.places != nil {
		product := func(cell int) float64 { return placeA(cell) * placeB(cell) }
		score = max(score, sc.evidence(sc.project(h, 1, func(int) int { return 0 }, product)))
	}
	return score
}

// project returns the histogram of some features, of which each cell has one, with a value.
func (sc screen) project(h histogram, features int, featureOf func(cell int) int, valueOf func(cell int) float64) histogram {
	p := newHistogram(features * sc.outputs)
	for cell := range len(h.slopes) / sc.outputs {
		from, to, x := cell*sc.outputs, featureOf(cell)*sc.outputs, valueOf(cell)
		addScaled(p.slopes[to:][:sc.outputs], x, h.slopes[from:])
		addScaled(p.curvatures[to:][:sc.outputs], x*x, h.curvatures[from:])
	}
	return p
}

// subtract changes a histogram's slopes to those after a Newton step on some indicators.
func (sc screen) subtract(h, indicators histogram, featureOf func(cell int) int) {
	for cell := range len(h.slopes) / sc.outputs {
		for output := range sc.outputs {
			at, own := cell*sc.outputs+output, featureOf(cell)*sc.outputs+output
			if indicators.curvatures[own] > 0 {
				h.slopes[at] -= h.curvatures[at] * indicators.slopes[own] / indicators.curvatures[own]
			}
		}
	}
}
