package stream

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/trace"
	"github.com/ringopt/ringopt/spmd/internal/baseline"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A tally adds up the minibatches that all ranks have learned from.
type tally struct {
	summary.StreamProgress
	visits  float64 // to rows, by the solver
	targets targetSums
	// groupWeights has the total weight of each task.Task.Group, if the rows have weights. After a minibatch it has two entries or more.
	groupWeights []float64
	// sketch covers this rank's rows only.
	sketch baseline.Sketch
}

// weight returns the total weight of the rows.
func (t *tally) weight() float64 { return cmp.Or(task.Sum(t.groupWeights), float64(t.Rows)) }

// add counts a minibatch. loss is its mean loss before it was learned from.
func (t *tally) add(batch *load.Batch, sums batchSums, loss, visitsPerRow float64) {
	rows := float64(batch.Rows)
	t.Batches++
	t.Rows += batch.Rows
	t.visits += visitsPerRow * rows
	t.targets.add(rows, sums.targets, sums.squares)
	for group, weight := range t.groupWeights {
		sums.groupWeights[group] += weight
	}
	t.groupWeights = sums.groupWeights

	// After the first pass the learner has seen the rows, so their loss says nothing about new ones.
	unseen := batch.Pass == 1 || t.Batches == 1
	if unseen && !math.IsNaN(loss) {
		// Counting the minibatch three times over makes the mean favour the latest third of the rows.
		share := min(1, 3*cmp.Or(batch.Weight, rows)/t.weight())
		t.Loss += share * (loss - t.Loss)
	}
}

// batchSums describe a minibatch over all ranks.
type batchSums struct {
	targets, squares float64 // the sum of the targets, and of their squares
	groupWeights     []float64
	bytesSent        int64 // since the run began
	checkpointDue    bool
}

// sumOverRanks takes one round of monitoring. That also tells all ranks when rank 0 finds a checkpoint due.
func sumOverRanks(ctx context.Context, comm *collective.Comm, batch *load.Batch, t *task.Task, bytesSent int64, checkpointDue bool) (
	batchSums, error) {
	defer comm.SetPurpose(comm.SetPurpose(collective.Monitoring))
	const (
		targets = iota
		squares
		bytes
		due
		groupWeights // and the entries after it
	)
	sums := make([]float64, groupWeights+max(t.Groups(), 2))
	sums[targets] = kernel.Sum(batch.Labels)
	sums[squares] = kernel.Dot(batch.Labels, batch.Labels)
	sums[bytes] = float64(bytesSent)
	if checkpointDue {
		sums[due] = 1
	}
	for i, weight := range batch.Weights {
		sums[groupWeights+t.Group(batch.Labels[i])] += weight
	}
	err := collective.Allreduce(ctx, comm, sums, collective.Sum)
	return batchSums{
		targets:       sums[targets],
		squares:       sums[squares],
		groupWeights:  sums[groupWeights:],
		bytesSent:     int64(sums[bytes]),
		checkpointDue: sums[due] > 0,
	}, err
}

// targetSums give the mean target, and show whether that changes along the stream.
type targetSums struct {
	rows, sum, squares float64
	batches            float64
	meanSquares        float64 // the sum over minibatches of rows * mean^2
}

func (s *targetSums) add(rows, sum, squares float64) {
	s.rows += rows
	s.sum += sum
	s.squares += squares
	s.batches++
	s.meanSquares += sum * sum / rows
}

func (s *targetSums) mean() float64 { return s.sum / s.rows }

// seemSorted reports whether knowing a row's minibatch explains far more of the targets'
// variance than it would by chance.
func (s *targetSums) seemSorted() bool {
	ofMean := s.sum * s.sum / s.rows
	explained := (s.meanSquares - ofMean) / (s.squares - ofMean)
	return explained > 0.05+(2*s.batches+20)/s.rows
}

// A tracer records each minibatch for the trace file.
type tracer struct {
	solver string
	ranks  int
	start  time.Time
	steps  []trace.Step
	rows   []int64 // learned from up to each step
}

func (t *tracer) record(progress summary.StreamProgress, batchRows, bytesSent int64, loss float64) {
	t.rows = append(t.rows, progress.Rows)
	t.steps = append(t.steps, trace.Step{
		Iteration:       progress.Batches,
		Passes:          progress.Passes,
		Rounds:          progress.Rounds,
		BytesSent:       bytesSent,
		Seconds:         time.Since(t.start).Seconds(),
		BatchRows:       batchRows,
		ProgressiveLoss: summary.Finite(loss),
		Solver:          t.solver,
		Ranks:           t.ranks,
	})
}

// finish returns the steps. It fills in the passes of those that came before the input's length was known.
func (t *tracer) finish(rowsPerPass int64) []trace.Step {
	for i, step := range t.steps {
		if math.IsNaN(step.Passes) {
			t.steps[i].Passes = float64(t.rows[i]) / float64(rowsPerPass)
		}
	}
	return t.steps
}
