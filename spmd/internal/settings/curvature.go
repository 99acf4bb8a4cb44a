package settings

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
)

const keepField, continueField option.Field = "Options.KeepCurvature", "Options.Continue"

// continuingSolver is auto's choice for a run that continues a model.
const continuingSolver = "mp-dane"

// solverName returns Solver, but for auto where that has only one choice.
func (o *Options) solverName() string {
	if o.Continue != "" && (o.Solver == "" || o.Solver == solvers.Auto) {
		return continuingSolver
	}
	return o.Solver
}

// checkCurvature refuses what a stored curvature cannot stand for.
func (o *Options) checkCurvature() error {
	field := continueField
	if o.Continue == "" {
		field = keepField
	}
	if o.Continue == "" && !o.KeepCurvature {
		return nil
	}
	unfit := []struct {
		field option.Field
		given bool
	}{
		{groupL1Field, o.hasGroupL1()},
		{"Options.Unpenalized", len(o.Unpenalized) > 0},
		{"Options.PenaltyFactors", len(o.PenaltyFactors) > 0},
		{"Options.Lower", len(o.Lower) > 0},
		{"Options.Upper", len(o.Upper) > 0},
	}
	for _, u := range unfit {
		if u.given {
			return fmt.Errorf("a model that is continued cannot keep to %v; leave out either that or %v", u.field, field)
		}
	}
	named, _ := loss.Named(o.Loss) // labels never choose a loss with a kink
	solver, isNamed := o.namedSolver()
	switch {
	case named.HasKink():
		return fmt.Errorf("the %s loss has a kink, and so no curvature; leave out %v, or use a smooth loss such as %s or %s",
			named.Name, field, "squared-hinge", "huber")
	case o.Continue != "" && o.Init != "":
		return fmt.Errorf("%v and %v each name a model to start from; keep one", continueField, option.Field("Options.Init"))
	case o.Continue != "" && o.Rows != nil:
		return fmt.Errorf("%v streams files, and Rows are in memory; write them to a file, and give that as Data", continueField)
	case o.Continue != "" && o.stdErrorsField() != "":
		return fmt.Errorf("standard errors need all the rows, and %v has only the new ones; leave out %v", continueField, o.stdErrorsField())
	case isNamed && !solver.Continues && (o.Continue != "" || o.streams()):
		return fmt.Errorf("%s does not take %v; give %s", o.Solver, field, option.Field("Options.Solver").Set(continuingSolver))
	case o.streams() && o.MaxPasses > 1:
		return fmt.Errorf("with %v a stream must count each row once; leave out %v", field, option.Field("Options.MaxPasses"))
	}
	return nil
}

// checkNotContinued refuses Continue in a command that chooses the penalty.
func (o *Options) checkNotContinued() error {
	if o.Continue == "" {
		return nil
	}
	return fmt.Errorf("choosing a penalty needs all the rows, and %v has only the new ones; use %s",
		continueField, option.Either("Train", "train"))
}
