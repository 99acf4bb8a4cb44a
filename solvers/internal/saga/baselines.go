package saga

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/stage"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
)

// SAGA is Defazio, Bach and Lacoste-Julien's "SAGA: A Fast Incremental Gradient Method With
// Support for Non-Strongly Convex Composite Objectives". It needs full passes only for the
// certificate and for the ranks to meet. Each also renews the recorded gradients.
var SAGA = method.Method{
	Name: "saga", Summary: "SAGA",
	Can:      method.BoundedLosses | method.L1Penalty | method.AllLayouts,
	Settings: stage.Settings(stepSize, length, update),
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solveSAGA,
}

func solveSAGA(run *method.Run) {
	stage.Solve(run, func(worker *stage.Worker, dst []float64) {
		passes := cmp.Or(run.Number(length.Key), tuning.SAGAStagePasses(run.Comm.Size(), run.Passes()))
		worker.RunStage(dst, stage.Steps{Step: run.Number(stepSize.Key), Length: passes, Record: true, Eager: isEager(run)})
	})
}

// SVRG is Johnson and Zhang's "Accelerating Stochastic Gradient Descent using Predictive Variance
// Reduction", with proximal steps and SAGA++'s stage length.
var SVRG = method.Method{
	Name: "svrg", Summary: "proximal SVRG",
	Can:      method.BoundedLosses | method.L1Penalty | method.AllLayouts,
	Settings: stage.Settings(stepSize, length, update),
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solveSVRG,
}

func solveSVRG(run *method.Run) {
	steps := stage.Steps{Step: run.Number(stepSize.Key), Length: cmp.Or(run.Number(length.Key), 1.5), Eager: isEager(run)}
	stage.Solve(run, func(worker *stage.Worker, dst []float64) { worker.RunStage(dst, steps) })
}

var mu = method.Setting{Key: "mu", Help: "the proximal weight, as a share of the smoothness"}

// DANE is Shamir, Srebro and Zhang's "Communication-Efficient Distributed Optimization using an
// Approximate Newton-type Method". Each rank solves its local problem by five passes of SAGA. An
// iteration takes two rounds.
var DANE = method.Method{
	Name: "dane", Summary: "DANE: the mean of the ranks' corrected local solutions",
	Can:      method.BoundedLosses | method.L1Penalty | method.AllLayouts,
	Settings: []method.Setting{descent.Precondition, stepSize, length, mu},
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solveDANE,
}

func solveDANE(run *method.Run) {
	stage.SolveWith(run, stage.Plain, func(worker *stage.Worker, dst []float64) {
		worker.RunStage(dst, stage.Steps{
			Step:    run.Number(stepSize.Key),
			Length:  cmp.Or(run.Number(length.Key), 5),
			Damping: run.Number(mu.Key) * worker.Smoothness,
			Record:  true,
		})
	})
}

// ParallelSGD is Zinkevich, Weimer, Smola and Li's "Parallelized Stochastic Gradient Descent",
// repeated. Each rank makes a pass of SGD, and the ranks average their mean iterates in one round.
// A second round is the certificate's. The step size falls as the square root of the pass number.
var ParallelSGD = method.Method{
	Name: "parallel-sgd", Summary: "the mean of the ranks' passes of SGD", MaxIterations: 200,
	Can:      method.BoundedLosses | method.AllLayouts,
	Settings: []method.Setting{descent.Precondition, {Key: stepSize.Key, Default: tuning.ParallelSGDStep, Help: stepSize.Help}},
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solveParallelSGD,
}

func solveParallelSGD(run *method.Run) {
	worker, at, more := stage.Start(run)
	step := run.Vector()
	for pass := 1; more; pass++ {
		// SGD is a stage in which every recorded gradient is zero. All that its steps then share
		// is the penalty's gradient, which step holds for the moment.
		for j := range run.X.Columns() {
			step[j] = run.Ridge(j) * at.W[j]
		}
		step[len(step)-1] = 0
		worker.Anchor(at, step)
		for i := range worker.Rows {
			worker.Rows[i].Slope = 0
		}

		size := run.Number(stepSize.Key) / math.Sqrt(float64(run.Resume.Iteration+pass))
		worker.RunStage(step, stage.Steps{Step: size, Length: 1, Shuffled: true, Average: true})
		worker.AverageRanks(step)

		purpose := run.Comm.SetPurpose(collective.Certificate)
		run.Step(at, at, step)
		run.Comm.SetPurpose(purpose)
		more = run.Continue(at)
		if more {
			worker.Refresh(at, pass)
		}
	}
}
