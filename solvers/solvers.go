// Package solvers is the table of methods that fit a linear model. Each runs on
// any number of ranks: see method.Method.Run.
package solvers

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/bigbatch"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/disco"
	"github.com/ringopt/ringopt/solvers/internal/dsvrg"
	"github.com/ringopt/ringopt/solvers/internal/gradient"
	"github.com/ringopt/ringopt/solvers/internal/grouplasso"
	"github.com/ringopt/ringopt/solvers/internal/mbsvrp"
	"github.com/ringopt/ringopt/solvers/internal/minibatch"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/saga"
	"github.com/ringopt/ringopt/solvers/internal/sdca"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

var table = withShorthands([]method.Method{
	// The papers' methods.
	bet.LBFGS, bet.CG, dsvrg.Method, minibatch.DSVRG, minibatch.DANE, saga.PlusPlus, mbsvrp.Method, bigbatch.Method,
	// Those that Auto prefers.
	bet.Newton, bet.DANE, sdca.Method, proxnewton.Method, grouplasso.Method, exactNewton,
	// The papers' baselines.
	descent.LBFGS, descent.CG, gradient.Descent, gradient.Accelerated,
	minibatch.SGD, saga.ParallelSGD, saga.SVRG, saga.SAGA, saga.DANE, disco.Method, minibatch.EMSO,
})

// withShorthands sets TakesL1 and Searches from each method's capabilities, for callers who read those fields.
func withShorthands(methods []method.Method) []method.Method {
	for i, m := range methods {
		methods[i].TakesL1 = m.Has(method.L1Penalty)
		methods[i].Searches = m.Has(method.AllLosses)
	}
	return methods
}

// All returns the methods in the table.
func All() []method.Method { return slices.Clone(table) }

// Register adds a method to the table, and so to the command line. Call it
// before anything reads the table. It panics if the name is taken.
func Register(m method.Method) {
	_, taken := lookUp(m.Name)
	if taken || isAuto(m.Name) || (m.Solve == nil) == (m.Stream == nil) {
		panic(fmt.Sprintf("solvers: cannot register %q: a method needs a new name and either Solve or Stream", m.Name))
	}
	m.TakesL1 = m.Has(method.L1Penalty)
	table = append(table, m)
}

func lookUp(name string) (method.Method, bool) {
	for _, m := range table {
		if m.Name == name {
			return m, true
		}
	}
	return method.Method{}, false
}

// named returns the method of that name, if it takes the problem's penalty and loss.
// Otherwise the error lists the methods that do, and last the streaming ones, which prove nothing.
func named(name string, problem objective.Problem) (method.Method, error) {
	var fitting, streaming []string
	for _, m := range table {
		switch {
		case m.Accepts(problem) != nil:
		case m.Stream != nil:
			streaming = append(streaming, m.Name)
		default:
			fitting = append(fitting, m.Name)
		}
	}
	others := strings.Join(append(fitting, streaming...), ", ")
	m, ok := lookUp(name)
	if !ok {
		return m, fmt.Errorf("there is no solver %q; use %s or one of %s", name, Auto, others)
	}
	if err := m.Accepts(problem); err != nil {
		return method.Method{}, fmt.Errorf("%w; use one of %s, or %s", err, others, Auto)
	}
	return m, nil
}

// Check reports, before any data is read, whether [Select] would refuse a solver's name or
// its settings. It looks only at the problem's loss and at which kinds of penalty and bound it has, for
// which an empty slice that is not nil will do. A loss that is not known yet may be left out.
//
// It returns the method of that name. For [Auto] it returns the method of last resort,
// which has every setting that Auto takes.
func Check(name string, problem objective.Problem, settings map[string]string) (method.Method, error) {
	if isAuto(name) {
		return checkAuto(problem, settings)
	}
	m, err := named(name, problem)
	if err != nil {
		return m, err
	}
	return m, m.Check(settings)
}

// Choose is [Check] for a problem with or without an L1 penalty, and with no settings.
func Choose(name string, l1 bool) (method.Method, error) {
	var problem objective.Problem
	if l1 {
		problem.L1 = 1
	}
	return Check(name, problem, nil)
}
