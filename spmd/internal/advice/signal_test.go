package advice

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

func TestSignalIsFoundWhateverItsUnit(t *testing.T) {
	const ranks, rows, columns = 3, 100, 500
	for _, c := range []struct{ effect, unit, shift float64 }{{0, 1, 0}, {0, 1e-9, 0}, {1, 1, 0}, {1, 1e-9, 0}, {1, 1e-3, 10}} {
		err := memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
			random := rand.New(rand.NewPCG(1, uint64(comm.Rank())))
			values, labels := make([]float64, rows*columns), make([]float64, rows)
			for k := range values {
				values[k] = random.NormFloat64()
			}
			for i := range labels {
				labels[i] = c.effect*values[i*columns] + random.NormFloat64()
				values[i*columns] = c.shift + c.unit*values[i*columns]
			}
			x, err := matrix.Dense(rows, columns, values)
			if err != nil {
				return err
			}
			problem := objective.Problem{X: x, Labels: labels, Loss: loss.Squared(), Intercept: true}
			found, err := HasSignalLeft(ctx, comm, problem, make([]float64, columns+1))
			if found != (c.effect != 0) {
				t.Errorf("%+v: rank %d answers %t", c, comm.Rank(), found)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

// The rows of a word of one class all have slopes of one sign, however well they are fitted.
func TestWellFittedRowsAreNoSignal(t *testing.T) {
	const rows = 1000
	values, labels := make([]float64, rows), make([]float64, rows)
	for i := range labels {
		labels[i] = float64(2*(i%2) - 1)
		if i%10 == 1 {
			values[i] = 1
		}
	}
	x, err := matrix.Dense(rows, 1, values)
	if err != nil {
		t.Fatal(err)
	}
	err = memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
		found, err := HasSignalLeft(ctx, comm, objective.Problem{X: x, Labels: labels, Loss: loss.Logistic()}, []float64{7, 0})
		if found {
			t.Error("a column whose rows have almost no loss counts as a signal")
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
