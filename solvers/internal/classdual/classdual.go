// Package classdual is dual coordinate ascent for the multinomial loss under an L2 penalty.
//
// Each row keeps a probability for every class, and the weights are those that the probabilities imply.
// A step finds one row's best probabilities. It reads the row once, for all classes side by side. On text,
// each pass divides the gap by ten or more, and needs neither a preconditioner nor a history.
//
// The intercepts have no penalty. They are treated as the weights of a constant column, whose penalty
// pulls toward where the pass began, and so vanishes in the end.
package classdual

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Suits reports whether the ascent can solve a problem, and is likely to beat L-BFGS.
func Suits(o *objective.Objective) bool {
	applies := o.Classes > 0 && o.Comm.Size() == 1 && !o.IsSpread() && !o.X.IsDense() && !o.HasUnpenalised() && o.L2 > 0
	if !applies {
		return false
	}
	return tuning.ClassAscentSuits(o.Rows, o.Columns(), o.Threads, meanCoupling(o))
}

// meanCoupling returns how far a typical row's margin moves for each unit of its own probability.
func meanCoupling(o *objective.Objective) float64 {
	var sum float64
	for j, square := range o.MeanSquares {
		sum += square / o.Ridge(j)
	}
	return sum / float64(o.Rows)
}

// An Ascent holds the dual variables. It may serve one penalty after another.
type Ascent struct {
	run    *method.Run
	stride int
	l2     float64 // under which the slopes imply the weights

	// These have stride numbers for each row, and for each column.
	slopes, weights []float64 // a slope is a probability, less 1 for the row's label
	intercepts      []float64
	slopeSums       []float64 // over the rows, times their weights
	classWeights    []float64 // the sum of the weights of each class's rows
	interceptSteps  []float64 // how far an intercept moves for each unit of weighted slope

	// inverseRidges has l2 over each column's L2 penalty, or is nil if those are all 1.
	inverseRidges []float64
	scaled        []float64 // a row's entries times those
	runs          []int     // the first row of each run, in this pass's order
	row           *rowSolver
	span          [2]int64 // the starts of a matrix of one row
}

// New returns an ascent whose weights are zero.
func New(run *method.Run) *Ascent {
	stride := run.Stride()
	a := &Ascent{run: run, stride: stride, l2: run.L2, row: newRowSolver(run.Classes, stride)}
	a.slopes, a.weights = pages.Make[float64](run.X.Rows()*stride), pages.Make[float64](run.Columns()*stride)
	for _, field := range []*[]float64{&a.intercepts, &a.slopeSums, &a.classWeights, &a.interceptSteps} {
		*field = make([]float64, stride)
	}
	for i, label := range run.Labels {
		a.classWeights[int(label)] += a.rowWeight(i)
	}
	if run.Intercept {
		a.startIntercepts()
	}
	if run.PenaltyScales != nil || run.PenaltyFactors != nil {
		a.inverseRidges = make([]float64, run.Columns())
		for j := range a.inverseRidges {
			a.inverseRidges[j] = run.L2 / run.Ridge(j)
		}
	}
	for first := 0; first < run.X.Rows(); first += tuning.DualRunRows {
		a.runs = append(a.runs, first)
	}
	return a
}

// meanRowWeight stands in for the weight of a class that has no rows.
func (a *Ascent) meanRowWeight() float64 { return a.run.Weight / float64(a.run.Rows) }

// startIntercepts fits the classes' shares.
func (a *Ascent) startIntercepts() {
	intercepts := a.intercepts[:a.run.Classes]
	for k := range intercepts {
		intercepts[k] = math.Log(a.classWeights[k] + a.meanRowWeight())
	}
	kernel.Affine(intercepts, 1, intercepts, -kernel.Sum(intercepts)/float64(len(intercepts)))
}

func (a *Ascent) rowWeight(i int) float64 {
	if a.run.Weights == nil {
		return 1
	}
	return a.run.Weights[i]
}

// Solve takes passes for as long as they gain quickly. It returns nil if the run has ended, and otherwise
// the point from which another method should go on, evaluated on all rows.
func (a *Ascent) Solve() *objective.Point {
	run := a.run
	a.adoptPenalty()
	at := run.NewPoint()
	var gaps []float64
	for {
		wanted := run.Tolerance() * at.Value
		slow := tuning.ClassAscentIsSlow(gaps, wanted)
		near := len(gaps) > 0 && gaps[len(gaps)-1] < tuning.ClassCertifyWithin*wanted
		at.Batch = run.Batch(tuning.DualMonitorRows(run.Rows), 0)
		if near || slow {
			at.Batch = run.All()
		}
		a.unpack(at.W)
		run.Evaluate(at)
		if slow {
			return at
		}
		if !run.Continue(at) {
			return nil
		}
		gaps = append(gaps, a.pass())
	}
}

// Release gives back the ascent's memory.
func (a *Ascent) Release() {
	pages.Release(a.slopes)
	pages.Release(a.weights)
}

// adoptPenalty rescales the slopes and the weights for the run's penalty, and sets the intercepts' steps.
//
// Where the penalty is strong, the slopes hardly depend on it. Where it is weak, the weights hardly do.
// So each takes half of the change. The slopes may only shrink, or a probability could turn negative.
func (a *Ascent) adoptPenalty() {
	run := a.run
	if run.L2 != a.l2 {
		shrink := min(1, math.Sqrt(run.L2/a.l2))
		kernel.Scale(a.slopes, shrink, a.slopes)
		kernel.Scale(a.slopeSums, shrink, a.slopeSums)
		kernel.Scale(a.weights, shrink*a.l2/run.L2, a.weights)
		a.l2 = run.L2
	}
	if !run.Intercept {
		return
	}
	coupling := meanCoupling(run.Objective) / a.meanRowWeight()
	for k := range run.Classes {
		a.interceptSteps[k] = tuning.ClassInterceptStep(coupling, a.classWeights[k]+a.meanRowWeight())
	}
}

// unpack sets a vector of weights.
func (a *Ascent) unpack(w []float64) {
	run, d := a.run, a.run.Columns()
	run.EachStrip(d, func(lo, hi int) { kernel.Transpose(w[lo:], d+1, a.weights[lo*a.stride:], a.stride, hi-lo, run.Classes) })
	mean := kernel.Sum(a.intercepts) / float64(run.Classes)
	for k := range run.Classes {
		run.Part(w, k)[d] = a.intercepts[k] - mean
	}
}

// pass steps on every row, and returns an estimate of the gap that it met.
func (a *Ascent) pass() (gap float64) {
	run := a.run
	// Centre the intercepts' penalty on the intercepts as they are.
	for k, sum := range a.slopeSums {
		a.intercepts[k] -= a.interceptSteps[k] * sum
	}
	run.Rand.Shuffle(len(a.runs), func(i, j int) { a.runs[i], a.runs[j] = a.runs[j], a.runs[i] })
	for _, first := range a.runs {
		for i := first; i < min(first+tuning.DualRunRows, run.X.Rows()); i++ {
			gap += a.step(i)
		}
	}
	run.VisitBatch(run.All())
	return gap / run.Weight
}

// step moves one row's slopes, and returns about its part of the gap before that, times its weight.
func (a *Ascent) step(i int) float64 {
	weight := a.rowWeight(i)
	if weight == 0 {
		return 0
	}
	run, row := a.run, a.row
	copy(row.margins, a.intercepts)
	run.X.Products(row.margins, i, a.weights, a.stride)

	// The weights move by -unit times the scaled entries, for each unit of slope.
	unit := weight / (run.L2 * run.Weight)
	indices, scaled, norm := a.scaledRow(i)
	kernel.Affine(row.coupling, weight, a.interceptSteps, unit*norm)
	slopes := a.slopes[i*a.stride:][:a.stride]
	change, gap := row.solve(slopes, int(run.Labels[i]))

	kernel.AddFloat64(slopes, slopes, change)
	kernel.Axpy(a.slopeSums, weight, change, a.slopeSums)
	moves := row.margins // whose memory is free
	kernel.Multiply(moves, a.interceptSteps, change)
	kernel.Axpy(a.intercepts, -weight, moves, a.intercepts)
	kernel.Scale(change, -unit, change)
	a.span[1] = int64(len(indices))
	kernel.SparseOuter(a.weights, a.span[:], indices, scaled, change, a.stride)
	return weight * gap
}

// scaledRow returns a row's entries times their inverse ridges, where nil stands for all ones. It
// also returns the dot product of those with the row.
func (a *Ascent) scaledRow(i int) (indices []uint32, scaled []float64, norm float64) {
	indices, values := a.run.X.Row(i)
	scaled = values
	if a.inverseRidges != nil {
		a.scaled = a.scaled[:0]
		for _, j := range indices {
			a.scaled = append(a.scaled, a.inverseRidges[j])
		}
		scaled = a.scaled
		if values != nil {
			kernel.Multiply(scaled, scaled, values)
		}
	}
	switch {
	case values != nil:
		return indices, scaled, kernel.Dot(scaled, values)
	case scaled != nil:
		return indices, scaled, kernel.Sum(scaled)
	}
	return indices, nil, float64(len(indices))
}
