package proxnewton_test

import (
	"testing"

	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

func TestALassoThatFitsEveryRow(t *testing.T) {
	d := wide(600, 1400, same).with(objective.Problem{Loss: loss.Squared(), L1: 1e-5, Intercept: true})
	d.check(t, 2, 2, 40)
}

// The matrix is rough at first. That has lost the difference of two columns, on which the labels depend.
func TestARoughMatrixGivesWayWhereItIsTooCoarse(t *testing.T) {
	d := wide(1300, 300, same).with(objective.Problem{Loss: loss.Squared(), L1: 1e-7, Intercept: true})
	d.check(t, 2, 1, 8)
	for _, r := range d.rows {
		r.values[1] = r.values[0] + 2e-5*r.values[1]
	}
	d.check(t, 2, 1, 12)
}
