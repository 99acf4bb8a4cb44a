// Package grouplasso is group-newton, a proximal quasi-Newton method for the group lasso.
//
// It is package proxnewton with another way to minimise the quadratic model, and with a working
// set of whole groups. So a step takes one pass and one round, and every rank solves the model for itself.
// Groups of thousands of columns are too many for that model, and get steps on the true Hessian: see [newton].
//
// The weights may be spread if each column is a group of its own. Every rank still gets all of the working set.
package grouplasso

import (
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/method"
)

// Method is the row of the table.
var Method = method.Method{
	Name:    "group-newton",
	Summary: "proximal quasi-Newton steps on a working set of groups, for the group lasso",
	Can: method.AllLosses | method.AllLayouts | method.SpreadWeights |
		method.L1Penalty | method.GroupPenalty | method.PenaltyFactors | method.Bounds,
	Settings:  []method.Setting{descent.Memory},
	HandsOver: true,
	Keeps:     method.Keeps{Vectors: 22, RowCopies: 1}, // on text in 10 classes, the whole process peaked at 20 vectors,
	Solve:     extension.Solve,
}

var extension = &proxnewton.Extension{NewMinimiser: newMinimiser, NewStepper: newStepper, ChooseColumns: chooseColumns}
