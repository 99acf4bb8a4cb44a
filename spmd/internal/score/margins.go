package score

import (
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// Margins scores rows whose margins are known. A row has one for each of the task's outputs. If weights is nil,
// every row counts once.
func Margins(t *task.Task, margins, targets, weights []float64) *summary.Metrics {
	return measure(t, margins, targets, weights)
}
