package descent

import (
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Memory is the setting for the length of an L-BFGS history.
var Memory = method.Setting{Key: "memory", Default: 10, Help: "pairs of vectors that L-BFGS keeps"}

// LBFGS is Liu and Nocedal's "On the limited memory BFGS method for large scale optimization", with
// the preconditioner as its initial matrix. An iteration normally takes one round and one pass.
var LBFGS = method.Method{
	Name: "lbfgs", Summary: "L-BFGS on all rows",
	Can:      method.AllLosses | method.PenaltyFactors | method.AllLayouts | method.SpreadWeights,
	Settings: []method.Setting{Precondition, Memory},
	Keeps:    LBFGSKeeps,
	Solve:    onAllRows(NewLBFGS),
}

type lbfgs struct {
	run            *method.Run
	preconditioner *precondition.Preconditioner
	history        *History
	direction      []float64
	scale          float64 // of the initial matrix
}

// NewLBFGS is the NewRule of L-BFGS.
func NewLBFGS(run *method.Run, preconditioner *precondition.Preconditioner) Rule {
	return &lbfgs{run: run, preconditioner: preconditioner, history: HistoryFor(run), direction: run.Vector(), scale: 1}
}

// NewFrugalLBFGS is [NewLBFGS], but keeps few pairs of long vectors at first, unless the user
// has said how many to keep.
func NewFrugalLBFGS(run *method.Run, preconditioner *precondition.Preconditioner) Rule {
	l := NewLBFGS(run, preconditioner).(*lbfgs)
	l.history.frugal = l.history.long && !run.Given(Memory.Key)
	return l
}

// HistoryFor returns a history of the length that the Memory setting gives.
func HistoryFor(run *method.Run) *History {
	return NewHistory(run.Objective, int(min(max(run.Number(Memory.Key), 1), tuning.MaxPairs)))
}

func (l *lbfgs) step(to, from *objective.Point) bool {
	var initial func([]float64)
	if l.preconditioner.Active() {
		initial = func(v []float64) { l.preconditioner.Solve(v, v) }
	}
	l.history.Direction(l.direction, from.Gradient, l.scale, initial)

	var t float64
	if l.needsCloseSearch() {
		t = l.run.Minimise(to, from, l.direction, tuning.LBFGSSearchSlope)
	} else {
		t = l.run.Search(to, from, l.direction)
	}
	if t == 0 {
		return false
	}
	l.history.Add(to, from, t, l.direction)

	// The next initial matrix H is scaled by s'y / y'Hy, for this step s and change y in the gradient.
	sy := t * l.run.SlopeRise(to, from, l.direction)
	y := l.direction // whose memory is free
	l.run.Axpy(y, -1, from.Gradient, to.Gradient)
	scale := sy / l.preconditioner.SquaredNorm(y)
	if scale > 0 && scale < 1e100 {
		l.scale = scale
	}
	return true
}

// needsCloseSearch reports whether to minimise along the direction, and not to try the unit step.
func (l *lbfgs) needsCloseSearch() bool {
	if l.history.Empty() && !l.preconditioner.Active() {
		return true // the direction has no scale yet
	}
	// On a wide sparse problem, cache misses cost more than reading the rows again does. A close
	// search then pays, unless a block makes the unit step good.
	return l.history.long && !l.run.X.IsDense() && !l.preconditioner.HasBlock()
}

func (l *lbfgs) forget() bool {
	l.scale = 1
	return l.history.Clear()
}

func (l *lbfgs) problemChanged() {
	if l.preconditioner.Active() {
		l.scale = 1
	}
	// A new Hessian of every weight, beside the intercept, knows more than the old pairs do.
	if l.preconditioner.IsWhole() || l.preconditioner.BlockColumns() == l.run.AllColumns() && l.run.Outputs() == 1 {
		l.history.Clear()
	}
}

func (l *lbfgs) copyFrom(rule Rule) {
	other := rule.(*lbfgs)
	l.scale = other.scale
	l.history.copyFrom(other.history)
}
