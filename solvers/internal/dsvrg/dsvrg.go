// Package dsvrg is distributed SVRG, as Algorithm 1 of Wang, Wang and Srebro's
// "Memory and Communication Efficient Distributed Stochastic Optimization with
// Minibatch-Prox" states it. All ranks find the gradient; then one of them, in
// turn, makes a pass of SVRG over its rows, and broadcasts the mean iterate.
//
// With p sub-batches, a rank splits its rows into p parts. Its turn then lasts for p iterations,
// each of which passes over one part, so the other ranks wait less.
//
// An iteration takes two rounds.
//
// It departs from the printed form in these ways. The mean of |B|+1 iterates is
// over |B|+1 and not |B|, or the gap would stall. Every pass starts from the
// last mean. A pass that raises the objective is dropped, and that rank's next
// is shorter, so that shards need not be alike.
package dsvrg

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/stage"
	"github.com/ringopt/ringopt/solvers/method"
)

var (
	stepSize = method.Setting{Key: "step", Default: 1, Help: "the step size, times the smoothness"}
	length   = method.Setting{Key: "length", Default: 1, Help: "single steps between full passes, as a multiple of the rows"}
)

// SubBatches is the setting for the paper's p.
var SubBatches = method.Setting{
	Key: "sub-batches", Default: 1,
	Help: "the parts of a rank's rows, of which an iteration steps through one",
}

// Method is DSVRG.
var Method = method.Method{
	Name: "dsvrg", Summary: "distributed SVRG: the ranks take turns at a pass",
	Can:      method.BoundedLosses | method.AllLayouts,
	Settings: []method.Setting{descent.Precondition, stepSize, length, SubBatches},
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solve,
}

func solve(run *method.Run) {
	worker, at, more := stage.Start(run)
	trial, step := run.NewPoint(), run.Vector()
	pass := stage.Steps{Step: run.Number(stepSize.Key), Length: run.Number(length.Key), Shuffled: true, Average: true}
	scales := slices.Repeat([]float64{1}, run.Comm.Size())
	parts := int(min(math.Ceil(run.Number(SubBatches.Key)), math.MaxInt32))
	turn := run.Resume.Iteration/parts - 1
	for iteration := 1; more; iteration++ {
		part := (run.Resume.Iteration + iteration - 1) % parts
		if part == 0 || iteration == 1 {
			turn = nextTurn(turn, run.ShardRows)
		}
		if turn == run.Comm.Rank() {
			worker.Scale = scales[turn]
			worker.Anchor(at, at.Gradient)
			all := worker.Indices
			worker.Indices = subBatch(all, part, parts)
			worker.RunStage(step, pass)
			worker.Indices = all
		}
		run.Broadcast(step, turn)
		run.Step(trial, at, step)

		descended := stage.Descended(trial, at)
		scales[turn] = stage.NextScale(scales[turn], descended)
		if descended {
			at, trial = trial, at
		}
		more = run.Continue(at)
		if more {
			worker.Refresh(at, iteration)
		}
	}
}

// subBatch returns one of so many parts of some rows. If there are fewer rows than parts, each is a
// part of its own, and they repeat.
func subBatch(rows []uint32, part, parts int) []uint32 {
	parts = min(parts, len(rows))
	part %= parts
	return rows[part*len(rows)/parts : (part+1)*len(rows)/parts]
}

// nextTurn returns the next rank that has rows.
func nextTurn(turn int, shardRows []int64) int {
	for {
		turn = (turn + 1) % len(shardRows)
		if shardRows[turn] > 0 {
			return turn
		}
	}
}
