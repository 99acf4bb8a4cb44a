package descent

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Memory is the setting for the length of an L-BFGS history.
var Memory = method.Setting{Key: "memory", Default: 10, Help: "pairs of vectors that L-BFGS keeps"}

// LBFGS is Liu and Nocedal's "On the limited memory BFGS method for large scale
// optimization", with the preconditioner as its initial matrix. An iteration
// normally takes one round and one pass.
var LBFGS = method.Method{
	Name: "lbfgs", Summary: "L-BFGS on all rows",
	Settings: []method.Setting{Precondition, Memory},
	Solve:    Batch(NewLBFGS),
}

type lbfgs struct {
	run                *method.Run
	hessian            *precondition.Preconditioner
	history            *History
	direction, scratch []float64
	// outdated tells that the newest pair says nothing about the preconditioner's scale.
	outdated bool
}

// NewLBFGS is the NewRule of L-BFGS.
func NewLBFGS(run *method.Run, hessian *precondition.Preconditioner) Rule {
	return &lbfgs{run: run, hessian: hessian, history: HistoryFor(run), direction: run.Vector(), scratch: run.Vector()}
}

// HistoryFor returns a history of the length that the Memory setting gives.
func HistoryFor(run *method.Run) *History {
	return NewHistory(int(min(max(run.Number(Memory.Key), 1), 1000)))
}

func (l *lbfgs) step(to, from *objective.Point) bool {
	scale := 1.0
	s, y := l.history.Latest()
	if s != nil && !l.outdated {
		l.hessian.Solve(l.scratch, y)
		scale = kernel.Dot(s, y) / kernel.Dot(l.scratch, y)
	}
	l.history.Direction(l.direction, from.Gradient, func(v []float64) {
		l.hessian.Solve(v, v)
		for j := range v {
			v[j] *= scale
		}
	})
	var t float64
	if s == nil && !l.hessian.Active() {
		t = l.run.Minimise(to, from, l.direction, 0.1)
	} else {
		t = l.run.Search(to, from, l.direction)
	}
	if t > 0 {
		l.history.Add(to, from, t, l.direction)
		l.outdated = false
	}
	return t > 0
}

func (l *lbfgs) forget() bool      { return l.history.Clear() }
func (l *lbfgs) changed()          { l.outdated = l.hessian.Active() }
func (l *lbfgs) inherit(from Rule) { l.history.inherit(from.(*lbfgs).history) }
