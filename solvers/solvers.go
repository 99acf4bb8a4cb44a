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
	"github.com/ringopt/ringopt/solvers/internal/dsvrg"
	"github.com/ringopt/ringopt/solvers/internal/gradient"
	"github.com/ringopt/ringopt/solvers/internal/mbsvrp"
	"github.com/ringopt/ringopt/solvers/internal/minibatch"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/internal/saga"
	"github.com/ringopt/ringopt/solvers/internal/sdca"
	"github.com/ringopt/ringopt/solvers/method"
)

// Auto is the name that leaves the choice of method open: see [Fastest].
const Auto = "auto"

var table = []method.Method{
	bet.LBFGS, bet.CG, dsvrg.Method, minibatch.DSVRG, minibatch.DANE, saga.PlusPlus, mbsvrp.Method, bigbatch.Method,
	// Those that Fastest chooses from.
	bet.Newton, sdca.Method, proxnewton.Method,
	// The papers' baselines.
	descent.LBFGS, descent.CG, gradient.Descent, gradient.Accelerated, minibatch.SGD, saga.ParallelSGD, saga.SVRG, saga.SAGA, saga.DANE,
}

// All returns the methods in the table.
func All() []method.Method { return slices.Clone(table) }

// Register adds a method to the table, and so to the command line. Call it
// before anything reads the table. It panics if the name is taken.
func Register(m method.Method) {
	if _, err := Choose(m.Name, false); err == nil || (m.Solve == nil) == (m.Stream == nil) {
		panic(fmt.Sprintf("solvers: cannot register %q: a method needs a new name and either Solve or Stream", m.Name))
	}
	table = append(table, m)
}

// Choose returns the method of that name, if it can handle a problem with or
// without an L1 penalty. Auto, or no name, is the first in the table that can.
func Choose(name string, l1 bool) (method.Method, error) {
	var fit []string
	known := false
	for _, m := range table {
		if known = known || m.Name == name; l1 && !m.TakesL1 {
			continue
		}
		if m.Name == name || name == Auto || name == "" {
			return m, nil
		}
		fit = append(fit, m.Name)
	}
	if known {
		return method.Method{}, fmt.Errorf("%s does not take an L1 penalty; use one of %s", name, strings.Join(fit, ", "))
	}
	return method.Method{}, fmt.Errorf("there is no solver %q; use %s or one of %s", name, Auto, strings.Join(fit, ", "))
}
