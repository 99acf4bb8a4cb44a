package settings

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/network"
)

// NamedSolver returns the solver that the user named. It returns false if the choice is left to auto.
func (j *Job) NamedSolver() (method.Method, bool) { return j.namedSolver() }

// Streams reports whether the job's solver reads minibatches instead of keeping the rows.
func (j *Job) Streams() bool { return j.streams() }

// CheckSolverTakes refuses a loss that the solver, with its settings, cannot minimise.
func (j *Job) CheckSolverTakes(l loss.Loss) error { return j.checkSolverTakes(l) }

// Package job exports Options with all its methods, so the ones below are unexported,
// and the other stages reach them through Job.

func (o *Options) namedSolver() (method.Method, bool) {
	name := o.solverName()
	if name == "" || name == solvers.Auto {
		return method.Method{}, false
	}
	m, err := solvers.Check(name, o.outline(loss.Loss{}), nil)
	return m, err == nil // checkSolver reports the error
}

func (o *Options) streams() bool {
	m, named := o.namedSolver()
	return named && m.Stream != nil
}

func (o *Options) checkNetwork() error {
	if network.IsValid(o.Network) {
		return nil
	}
	return fmt.Errorf("%v is %q; give %s or %s, or %s to have it measured",
		option.Field("Options.Network"), o.Network, network.Fast, network.Slow, network.Auto)
}

// checkSolver checks the solver and its settings, before the loss is known.
func (o *Options) checkSolver() error { return o.checkSolverTakes(loss.Loss{}) }

func (o *Options) checkSolverTakes(l loss.Loss) error {
	_, err := solvers.Check(o.solverName(), o.outline(l), o.Settings)
	return err
}
