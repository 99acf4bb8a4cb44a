package input

import (
	"math"

	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// spreadFrom returns the number of features from which a job spreads its weights over the ranks.
func spreadFrom(job *settings.Job, t *task.Task, isTable bool) int {
	if job.Search != nil && job.Search.OnValidation {
		return math.MaxInt // the unseen rows need the weights of their own features
	}
	if job.KeepCurvature {
		return math.MaxInt // the quadratic is not spread
	}
	problem := job.Outline(t.Loss)
	if t.Loss.Multiclass {
		problem.Classes = len(t.Classes)
	} else if isTable && problem.GroupL1 > 0 {
		problem.Groups = []int32{} // a column's features are a group
	}
	return solvers.SpreadFrom(job.Solver, problem, method.Options{Settings: job.Settings, BatchRows: job.BatchRows})
}
