package bet

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/classdual"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// ascendFirst tries dual ascent, if that suits the problem. It reports whether the run has ended. If
// not, it may return a better start than the run's own, evaluated on all rows.
//
// On a path, run.Kept holds the ascent for as long as that ends every fit.
func ascendFirst(run *method.Run) (reached *objective.Point, ended bool) {
	onPath := run.Kept != nil
	var ascent *classdual.Ascent
	if onPath {
		ascent, _ = (*run.Kept).(*classdual.Ascent)
	}
	suits := run.BatchRows == 0 && classdual.Suits(run.Objective)
	if ascent == nil && suits {
		// An ascent begins at zero. A path's later fits make up for losing its start.
		beginsPath := onPath && *run.Kept == nil
		if beginsPath || kernel.Count(run.Resume.W, 0) == len(run.Resume.W) {
			ascent = classdual.New(run)
		}
	}
	if ascent == nil {
		return nil, false
	}

	if suits {
		reached = ascent.Solve()
		ended = reached == nil
	}
	if ended && onPath {
		*run.Kept = ascent
		return nil, true
	}
	ascent.Release()
	if onPath {
		*run.Kept = nil
	}
	if reached != nil && !(reached.Value <= run.AtZero) {
		return nil, false
	}
	return reached, ended
}
