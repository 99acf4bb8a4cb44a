// Package rowdual is dual coordinate ascent with exact steps, under an L2 penalty. It is for the losses that
// package sdca's fixed steps cannot take: the multinomial, and those whose curvature has no bound.
//
// Each row keeps a slope for every output, and the weights are those that the slopes imply. A step finds one
// row's best slopes. It reads the row once, for all classes side by side. On text, each pass divides the gap
// by about ten, and needs neither a preconditioner nor a history.
//
// The intercepts have no penalty. They are treated as the weights of a constant column, whose penalty
// pulls toward where the pass began, and so vanishes in the end.
package rowdual

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Suits reports whether the ascent can solve a problem, and is likely to beat L-BFGS.
func Suits(o *objective.Objective) bool {
	applies := o.Comm.Size() == 1 && !o.IsSpread() && !o.X.IsDense() && !o.HasUnpenalised() && o.L2 > 0
	switch {
	case applies && o.Classes > 0:
		return tuning.ClassAscentSuits(o.Rows, o.Columns(), o.Threads, meanCoupling(o))
	case applies && o.Loss.TypicalCurvature != nil:
		return tuning.LogLinkAscentSuits(o.Rows, o.Columns(), o.Threads, o.Curvature*meanCoupling(o))
	}
	return false
}

// A rowSolver maximises the dual objective in one row's slopes.
type rowSolver interface {
	// solve takes the row's margins, which it overwrites, and how far each moves for a unit of its slope. It returns the
	// change in the slopes, which lasts until the next call, and about the row's part of the duality gap before that.
	solve(margins, coupling, slopes []float64, label float64) (change []float64, gap float64)
}

// meanCoupling returns how far a typical row's margin moves for each unit of its own slope.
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
	slopes, weights []float64
	intercepts      []float64
	slopeSums       []float64 // over the rows, times their weights
	masses          []float64 // about each intercept's curvature, times the total weight
	interceptSteps  []float64 // how far an intercept moves for each unit of weighted slope

	// inverseRidges has l2 over each column's L2 penalty, or is nil if those are all 1.
	inverseRidges     []float64
	scaled            []float64 // a row's entries times those
	runs              []int     // the first row of each run, in this pass's order
	row               rowSolver
	margins, coupling []float64 // of one row
	span              [2]int64  // the starts of a matrix of one row
}

// New returns an ascent whose weights are zero.
func New(run *method.Run) *Ascent {
	stride := run.Stride()
	a := &Ascent{run: run, stride: stride, l2: run.L2}
	a.slopes, a.weights = pages.Make[float64](run.X.Rows()*stride), pages.Make[float64](run.Columns()*stride)
	for _, field := range []*[]float64{&a.intercepts, &a.slopeSums, &a.masses, &a.interceptSteps, &a.margins, &a.coupling} {
		*field = make([]float64, stride)
	}
	if run.Classes > 0 {
		a.row = newSoftmaxRow(run.Classes, stride)
		a.startClasses()
	} else {
		a.row = &scalarRow{loss: &run.Loss}
		a.intercepts[0], a.masses[0] = run.Resume.W[run.Columns()], run.Curvature*run.Weight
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

func (a *Ascent) meanRowWeight() float64 { return a.run.Weight / float64(a.run.Rows) }

// startClasses weighs the classes, and fits the intercepts to that. Each class counts one row more than it has, which may be none.
func (a *Ascent) startClasses() {
	masses, intercepts := a.masses[:a.run.Classes], a.intercepts[:a.run.Classes]
	kernel.Affine(masses, 0, masses, a.meanRowWeight())
	for i, label := range pages.All(a.run.Labels) {
		masses[int(label)] += a.rowWeight(i)
	}
	if a.run.Intercept {
		kernel.Log(intercepts, masses)
		kernel.Affine(intercepts, 1, intercepts, -kernel.Sum(intercepts)/float64(len(intercepts)))
	}
}

func (a *Ascent) rowWeight(i int) float64 {
	if a.run.Weights == nil {
		return 1
	}
	return a.run.Weights[i]
}

// Solve takes passes for as long as they gain quickly. It reports whether the run has ended. If not, it
// returns the point that it has reached, evaluated on all rows, unless that is worse than zero.
func (a *Ascent) Solve() (reached *objective.Point, ended bool) {
	run := a.run
	a.adoptPenalty()
	at := run.NewPoint()
	var gaps []float64
	gap := math.Inf(1)
	lag := 1.0 // the certificate over the passes' own estimate of the gap
	for {
		wanted := run.Tolerance() * at.Value
		slow := tuning.RowAscentIsSlow(gaps, wanted, run.Classes > 0)
		near := gap*lag < tuning.RowAscentCertifyWithin*wanted
		at.Batch = run.Batch(tuning.DualMonitorRows(run.Rows), 0)
		if near || slow {
			at.Batch = run.All()
		}
		a.unpack(at.W)
		run.Evaluate(at)
		switch {
		case slow && at.Value <= run.AtZero:
			return at, false
		case slow || !(at.Value <= tuning.RowAscentAstray*run.AtZero):
			return nil, false
		case !run.Continue(at):
			return nil, true
		case near:
			lag = max(lag, certificate.Quick(run.Objective, at)/gap/tuning.RowAscentLagNoise)
		}
		gap = a.pass()
		gaps = append(gaps, gap)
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
// So each takes half of the change. The slopes may only shrink, or they could leave their range.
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
	for k := range run.Outputs() {
		a.interceptSteps[k] = tuning.RowAscentInterceptStep(coupling, a.masses[k])
	}
}

// unpack sets a vector of weights.
func (a *Ascent) unpack(w []float64) {
	run, d := a.run, a.run.Columns()
	if run.Classes == 0 {
		run.Copy(w[:d], a.weights)
		w[d] = a.intercepts[0]
		return
	}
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
	matrix.Shuffle(run.X, run.Rand, a.runs)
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
	run := a.run
	if run.Classes > 0 {
		copy(a.margins, a.intercepts)
		run.X.Products(a.margins, i, a.weights, a.stride)
	} else {
		run.X.Margins(a.margins, i, a.weights)
		a.margins[0] += a.intercepts[0]
	}
	if run.Offsets != nil {
		a.margins[0] += run.Offsets[i]
	}

	// The weights move by -unit times the scaled entries, for each unit of slope.
	unit := weight / (run.L2 * run.Weight)
	indices, scaled, norm := a.scaledRow(i)
	kernel.Affine(a.coupling, weight, a.interceptSteps, unit*norm)
	slopes := a.slopes[i*a.stride:][:a.stride]
	change, gap := a.row.solve(a.margins, a.coupling, slopes, run.Labels[i])

	kernel.AddFloat64(slopes, slopes, change)
	kernel.Axpy(a.slopeSums, weight, change, a.slopeSums)
	moves := a.margins // whose memory is free
	kernel.Multiply(moves, a.interceptSteps, change)
	kernel.Axpy(a.intercepts, -weight, moves, a.intercepts)
	kernel.Scale(change, -unit, change)
	a.span[1] = int64(len(indices))
	switch {
	case run.Classes > 0:
		kernel.SparseOuter(a.weights, a.span[:], indices, scaled, change, a.stride)
	case scaled == nil:
		kernel.SparseAccumulate(kernel.Ones, a.weights, a.span[:], indices, nil, change)
	default:
		kernel.SparseAccumulate(kernel.Plain, a.weights, a.span[:], indices, scaled, change)
	}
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
