package classlasso

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// This file chooses the pairs of a row and a class, and multiplies by their Hessian.

// Probabilities is [objective.Objective.Probabilities] at some point, perhaps damped.
type Probabilities func(thread, lo, hi int) []float64

// A pairList is one thread's pairs, a row after another. A row has none, or at least two.
//
// With m for the masses of a row's pairs, its curvature is diag(m) - mm'/sum(m). A mass is a probability,
// over its chance of being there, times the row's share of the weight.
type pairList struct {
	rows    []pairedRow
	classes []int32
	masses  []float64

	// These are the sums of the chances, for each class.
	owedRows, owedPairs []float64

	sums []float64 // workspace as long as the weights
}

// A pairedRow has the pairs first:end of its list. Their masses add up to total.
type pairedRow struct {
	row, first, end int
	total           float64
}

// findImportances sets each row's weight times its squared norm in standardised columns, so that a rare column keeps its pairs. Their
// mean is 1. It takes a pass.
func (m *Model) findImportances() {
	o := m.o
	inverseSquares := make([]float64, o.Columns())
	for j, square := range o.MeanSquares {
		if square > tuning.LeastCurvature {
			inverseSquares[j] = 1 / square
		}
	}
	m.importances = pages.Make[float64](o.X.Rows())
	o.VisitBatch(o.All())
	o.Sweep(o.All(), func(_, lo, hi int) {
		o.X.SquaredMargins(m.importances[lo:hi], lo, inverseSquares)
		for i := lo; i < hi; i++ {
			m.importances[i] = (m.importances[i] + 1) * m.share(i) * float64(o.Rows) / float64(o.Columns()+1)
		}
	})
}

// share returns a row's share of all rows' weight.
func (m *Model) share(i int) float64 {
	if m.o.Weights == nil {
		return 1 / m.o.Weight
	}
	return m.o.Weights[i] / m.o.Weight
}

// findThresholds sets, for each class, the merit from which a pair is certain to be kept. A merit is a probability times its row's
// importance. wanted has how many pairs all ranks are to keep, beside those of a probability over a half. It takes a round.
func (m *Model) findThresholds(probabilities Probabilities, wanted []float64) {
	o := m.o
	histograms := make([]float64, 2*bins*o.Classes)
	surveyed, alone := o.Batch(min(o.Rows, tuning.PairSurveyRows), 0), *o
	alone.Threads = 1
	alone.Sweep(surveyed, func(thread, lo, hi int) {
		block := probabilities(thread, lo, hi)
		for i := lo; i < hi; i++ {
			for k, p := range block[(i-lo)*o.Stride():][:o.Classes] {
				merit := p * m.importances[i]
				_, exponent := math.Frexp(merit)
				if merit > 0 && p <= 0.5 && 1-exponent < bins {
					bin := histograms[2*bins*k+max(1-exponent, 0):]
					bin[0]++
					bin[bins] += merit
				}
			}
		}
	})
	o.Allreduce(histograms, collective.Sum)
	m.thresholds = m.thresholds[:0]
	for k, pairs := range wanted {
		counts, sums, rows := histograms[2*bins*k:][:bins], histograms[2*bins*k+bins:][:bins], float64(surveyed.Rows())
		least := leastThreshold * kernel.Sum(sums) / rows
		m.thresholds = append(m.thresholds, max(threshold(counts, sums, pairs*rows/float64(o.Rows)), least))
	}
}

// leastThreshold is a share of a class's mean merit. To keep all lighter pairs would slow the products, and hardly change them.
const leastThreshold = 0.02

// Bin b of a histogram has the merits from 2^-b on.
const bins = 48

// threshold returns the one at which so many pairs are kept, given the count and the sum of the merits in each bin.
func threshold(counts, sums []float64, wanted float64) float64 {
	var certain float64
	for bin, count := range counts {
		if certain+count+math.Ldexp(kernel.Sum(sums[bin+1:]), bin) > wanted {
			return kernel.Sum(sums[bin:]) / max(wanted-certain, 1)
		}
		certain += count
	}
	return math.Ldexp(1, -bins)
}

// choosePairs keeps all pairs that reach their threshold, and a sample of the others. It reads no entries.
func (m *Model) choosePairs(probabilities Probabilities) {
	o := m.o
	for k := range m.lists {
		l := &m.lists[k]
		l.rows, l.classes, l.masses, l.owedPairs = l.rows[:0], l.classes[:0], l.masses[:0], l.owedPairs[:0]
		for class := range o.Classes {
			l.owedPairs = append(l.owedPairs, (float64(class)+0.5)/float64(o.Classes))
		}
		l.owedRows = slices.Clone(l.owedPairs)
	}
	o.Sweep(o.All(), func(thread, lo, hi int) {
		block := probabilities(thread, lo, hi)
		for i := lo; i < hi; i++ {
			if m.share(i) > 0 {
				m.addRow(&m.lists[thread], i, block[(i-lo)*o.Stride():][:o.Classes])
			}
		}
	})
}

// addRow first draws the row, with the best of its pairs' chances, and then those pairs. It keeps all the likely ones
// of a row that it draws, since the curvature is not linear in them.
func (m *Model) addRow(l *pairList, i int, probabilities []float64) {
	var rowChance float64
	var neediest int
	for k, p := range probabilities {
		chance := p * m.importances[i] / m.thresholds[k]
		if p <= 0.5 && chance > rowChance {
			rowChance, neediest = chance, k
		}
	}
	rowChance = min(rowChance, 1)
	if !draw(&l.owedRows[neediest], rowChance) {
		return
	}
	first, share := len(l.classes), m.share(i)/rowChance
	for k, p := range probabilities {
		chance := min(max(p*m.importances[i]/m.thresholds[k]/rowChance, p/tuning.MaxSampledProbability), 1)
		if draw(&l.owedPairs[k], chance) {
			l.classes, l.masses = append(l.classes, int32(k)), append(l.masses, share*p/chance)
		}
	}
	if len(l.classes) < first+2 {
		l.classes, l.masses = l.classes[:first], l.masses[:first]
		return
	}
	l.rows = append(l.rows, pairedRow{row: i, first: first, end: len(l.classes), total: kernel.Sum(l.masses[first:])})
}

// draw adds a chance to a sum, and reports whether that has passed 1. It needs no random numbers, because the rows are already shuffled.
func draw(owed *float64, chance float64) bool {
	*owed += chance
	if *owed < 1 || chance == 0 {
		return false
	}
	*owed--
	return true
}

// countPairs records that this rank has read its pairs once. They count by their share of the products in a pass.
func (m *Model) countPairs() {
	var pairs int
	for _, l := range m.lists {
		pairs += len(l.classes)
	}
	m.o.Visit((pairs + m.o.Classes - 1) / m.o.Classes)
}

// multiplyPairs sets dst to the pairs' Hessian times a vector of weights, in a round.
func (m *Model) multiplyPairs(dst, v []float64) {
	busy := m.lists
	for len(busy) > 1 && len(busy[len(busy)-1].rows) == 0 {
		busy = busy[:len(busy)-1]
	}
	parallel.Do(len(busy), func(thread int) { busy[thread].multiply(m.o, v) })
	copy(dst, busy[0].sums)
	for _, l := range busy[1:] {
		kernel.AddFloat64(dst, dst, l.sums)
	}
	m.countPairs()
	m.o.Allreduce(dst, collective.Sum)
}

func (l *pairList) multiply(o *objective.Objective, v []float64) {
	if l.sums == nil {
		l.sums = o.Vector()
	}
	clear(l.sums)
	d := o.Columns()
	var buffer []float64
	moves := make([]float64, o.Classes)
	for _, r := range l.rows {
		x, classes, masses := o.X.DenseRow(r.row, 0, d, &buffer), l.classes[r.first:r.end], l.masses[r.first:r.end]
		var mean float64
		for n, k := range classes {
			w := v[int(k)*(d+1):][:d+1]
			moves[n] = kernel.Dot(x, w[:d]) + w[d]
			mean += masses[n] * moves[n]
		}
		mean /= r.total
		for n, k := range classes {
			sums, slope := l.sums[int(k)*(d+1):][:d+1], masses[n]*(moves[n]-mean)
			kernel.Axpy(sums[:d], slope, x, sums[:d])
			sums[d] += slope
		}
	}
}

// A weightedRow is a row with its curvature in one class.
type weightedRow struct {
	row       int
	curvature float64
}

// rowsByClass lists the pairs again, a class at a time.
func (m *Model) rowsByClass() [][]weightedRow {
	byClass := make([][]weightedRow, m.o.Classes)
	for _, l := range m.lists {
		for _, r := range l.rows {
			masses := l.masses[r.first:r.end]
			for n, k := range l.classes[r.first:r.end] {
				others := r.total - masses[n]
				if others < masses[n] { // which has lost digits
					others = kernel.Sum(masses[:n]) + kernel.Sum(masses[n+1:])
				}
				byClass[k] = append(byClass[k], weightedRow{r.row, masses[n] * others / r.total})
			}
		}
	}
	return byClass
}
