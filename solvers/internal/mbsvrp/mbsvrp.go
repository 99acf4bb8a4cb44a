// Package mbsvrp is MB-SVRP: Algorithm 4 of Wang and Zhang's "Utilizing Second Order Information
// in Minibatch Stochastic Variance Reduced Proximal Iterations".
//
// It is accelerated minibatch SVRG in which each step is a proximal problem on one fixed
// minibatch, whose curvature acts as a preconditioner. With an L1 penalty it is the composite
// form, equation 13. With outer=catalyst it is the accelerated Algorithm 2.
//
// An iteration is a stage and a full pass: two rounds, or more as package stage says. It costs
// five passes.
//
// It departs from the printed form in these ways:
//   - The outer step is 1 and the proximal weight L/sqrt(b). The paper's 1/L and 1/sqrt(b) are
//     right only near L = 1. Setting both step and proximal to 1/L restores them.
//   - The momentum comes from the measured curvature, and rises while stages fall short. The paper
//     takes it from l2. That is as good where l2 is the least curvature, and overshoots where the
//     data has much more. momentum=paper restores it.
//   - The inner steps take the proximal term and the L2 penalty exactly, not by their gradients.
//   - A stage starts at the anchor and ends with its last iterate.
package mbsvrp

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/rowstep"
	"github.com/ringopt/ringopt/solvers/internal/stage"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
)

var (
	option = method.Setting{
		Key: "option", Choices: []string{"1", "2"},
		Help: "the fixed minibatch's losses (1), or their quadratic models (2)",
	}
	momentum = method.Setting{
		Key: "momentum", Choices: []string{"adaptive", "measured", "paper"},
		Help: "from the measured curvature and the stages' progress, from that curvature alone, or from l2",
	}
	// Algorithm 4 has 1/L for both of these.
	outerStep      = method.Setting{Key: "step", Default: 1, Help: "the outer step, which multiplies each minibatch's gradient"}
	proximalWeight = method.Setting{Key: "proximal", Default: 1, Help: "the proximal weight, as a multiple of smoothness/sqrt(batch rows)"}
)

// Method is MB-SVRP.
var Method = method.Method{
	Name: "mb-svrp", Summary: "minibatch variance-reduced proximal iterations",
	Can:            method.BoundedLosses | method.L1Penalty | method.AllLayouts,
	TakesBatchRows: true,
	Settings:       stage.Settings(option, momentum, outerStep, proximalWeight),
	Keeps:          method.Keeps{DrawsRows: true},
	Solve:          solve,
}

const (
	// stagePasses is the length of a stage. Half its rows are fresh, and half the fixed minibatch's.
	stagePasses = 4
	// pollEvery is how many minibatches may pass before a stage looks for a signal.
	pollEvery = 64
)

type solver struct {
	run   *method.Run
	b     int     // rows in a minibatch
	eta   float64 // the outer step
	next  rowstep.Lookahead
	boost *stage.Boost

	w, lastW []float64 // the iterate, and the one before it
	y        []float64 // w with momentum
	gradient []float64 // an estimate at y
	fixed    minibatch
}

// A minibatch is some rows, with their margins and their losses' derivatives at y.
type minibatch struct {
	rows                                        []int
	labels, margins, values, slopes, curvatures []float64
}

func solve(run *method.Run) {
	s := &solver{run: run, b: batchRows(run), w: run.Vector(), lastW: run.Vector(), y: run.Vector(), gradient: run.Vector()}
	s.eta = run.Number(outerStep.Key)
	s.boost = stage.NewBoost(tuning.MaxMomentumBoost)
	stage.Solve(run, s.runStage)
}

func batchRows(run *method.Run) int {
	if run.BatchRows > 0 {
		return min(run.BatchRows, max(run.X.Rows(), 1))
	}
	return tuning.SVRPBatchRows(run.X.Rows(), run.X.Columns(), float64(run.Stored)/float64(run.Rows))
}

func (s *solver) runStage(worker *stage.Worker, dst []float64) {
	if len(worker.Indices) == 0 {
		clear(dst)
		return
	}
	if s.fixed.rows == nil {
		s.fixed = s.drawMinibatch(worker)
	}
	s.next = rowstep.Lookahead{worker.Draw(s.run.Rand), worker.Draw(s.run.Rand), worker.Draw(s.run.Rand)}

	root := math.Sqrt(worker.Scale)
	// As in equation 13, the proximal problem is divided by the outer step, so that the penalty keeps its weight.
	proximal := s.run.Number(proximalWeight.Key) * worker.Smoothness / math.Sqrt(float64(s.b)) / s.eta
	beta := s.momentum(worker, proximal)
	rows := worker.WithinBudget(root * stagePasses * float64(len(worker.Indices)))
	minibatches := 1 + (rows-1)/(2*s.b)
	worker.Configure(rowstep.Plan{Step: s.eta * root / worker.Smoothness, Damping: proximal, Steps: s.b})

	copy(s.w, worker.Origin)
	copy(s.y, worker.Origin)
	for taken := range minibatches {
		if taken%pollEvery == pollEvery-1 && s.run.StopRequested() {
			minibatches = taken
			break
		}
		s.estimateGradient(worker)
		s.w, s.lastW = s.lastW, s.w
		s.proximalStep(worker)
		// y = w + beta (w - lastW)
		kernel.Axpy(s.y, -1, s.lastW, s.w)
		kernel.Axpy(s.y, beta, s.y, s.w)
	}
	s.run.Visit(2 * minibatches * s.b)
	copy(dst, s.w)
	worker.ToStep(dst)
}

func (s *solver) drawMinibatch(worker *stage.Worker) minibatch {
	zeros := func() []float64 { return make([]float64, s.b) }
	m := minibatch{rows: make([]int, s.b), labels: zeros(), margins: zeros(), values: zeros(), slopes: zeros(), curvatures: zeros()}
	for k := range m.rows {
		m.rows[k] = worker.Draw(s.run.Rand)
		m.labels[k] = worker.Rows[m.rows[k]].Label
	}
	return m
}

// momentum returns Nesterov's coefficient, in which q is 1 over the root of the condition number.
func (s *solver) momentum(worker *stage.Worker, proximal float64) float64 {
	var q float64
	switch {
	case s.run.Choice(momentum.Key) == "paper":
		q = math.Sqrt(s.run.L2 / worker.Smoothness)
	case worker.Curvature > 0:
		// The curvature along a step is only an upper bound on the least, which is the one that counts.
		q = math.Sqrt((worker.Curvature + worker.Damping) / proximal)
		if s.run.Choice(momentum.Key) == "adaptive" {
			q /= s.boost.Next(worker.Last)
		}
	default:
		q = 0.5 / math.Sqrt(float64(s.b)) // no curvature has been measured yet
	}
	q = min(1, q/worker.Scale) // a stage that failed leaves less momentum for the next
	return (1 - q) / (1 + q)
}

// marginAtY sets out[0] to row i's margin at y.
func (s *solver) marginAtY(worker *stage.Worker, i int, out []float64) {
	worker.X.Margins(out[:1], i, s.y)
	out[0] += worker.Rows[i].Base + s.y[len(s.y)-1]
}

// estimateGradient sets s.gradient to a fresh minibatch's variance-reduced gradient at y.
func (s *solver) estimateGradient(worker *stage.Worker) {
	copy(s.gradient, worker.Gradient)
	if worker.Damping > 0 {
		for j, scale := range worker.StepScales {
			if scale > 0 {
				s.gradient[j] += worker.Damping / scale * (s.y[j] - worker.Origin[j])
			}
		}
	}
	scratch := s.fixed.values[:1] // the matrix takes its numbers in slices
	for range s.b {
		i := s.next.Pop(worker.Draw(s.run.Rand))
		worker.Prefetch(s.next)
		row := &worker.Rows[i]
		s.marginAtY(worker, i, scratch)
		change := (s.run.Loss.Slope(scratch[0], row.Label) - row.Slope) * row.Weight / float64(s.b)
		scratch[0] = change
		worker.X.Accumulate(s.gradient, i, scratch)
		s.gradient[len(s.gradient)-1] += change
	}
}

// proximalStep sets w by one pass of SVRG on the fixed minibatch, anchored at y.
func (s *solver) proximalStep(worker *stage.Worker) {
	m := &s.fixed
	for k, i := range m.rows {
		s.marginAtY(worker, i, m.margins[k:])
	}
	s.run.Loss.Evaluate(m.values, m.slopes, m.curvatures, m.margins, m.labels)

	quadratic := s.run.Choice(option.Key) == "2"
	worker.Begin(s.y, s.gradient)
	for range s.b {
		k := s.run.Rand.IntN(s.b)
		i := m.rows[k]
		margin := worker.Margin(i)
		var change float64
		if quadratic {
			change = m.curvatures[k] * (margin - m.margins[k])
		} else {
			change = s.run.Loss.Slope(margin, m.labels[k]) - m.slopes[k]
		}
		worker.Move(i, change*worker.Rows[i].Weight/s.eta, 0)
	}
	worker.End(s.w)
}
