package solvers_test

import (
	"context"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// twoRows returns a logistic problem with a sparse row of norm 1 for each class.
func twoRows(t *testing.T, columns int, l1 float64) objective.Problem {
	x, err := matrix.Sparse(columns, []int64{0, 1, 2}, []uint32{0, 1}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return objective.Problem{X: x, Labels: []float64{-1, 1}, Loss: loss.Logistic(), L2: 0.5, L1: l1}
}

func selectAlone(t *testing.T, name string, problem objective.Problem, options method.Options) (s solvers.Selection, err error) {
	err = memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) (err error) {
		s, err = solvers.Select(ctx, comm, name, problem, options)
		return err
	})
	return s, err
}

func setting(key, value string) method.Options {
	return method.Options{Settings: map[string]string{key: value}}
}

func TestAutoKeepsItsPickUnlessThatLacksAnOption(t *testing.T) {
	narrow, wide, lasso := twoRows(t, 2, 0), twoRows(t, 2000, 0), twoRows(t, 2, 0.01)
	for _, c := range []struct {
		problem    objective.Problem
		options    method.Options
		want, note string
	}{
		{narrow, method.Options{}, "bet-newton", ""},
		{narrow, setting("memory", "3"), "bet-newton", ""},
		{narrow, setting("precondition", "none"), "bet-lbfgs", "precondition=none"},
		{wide, method.Options{}, "sdca", ""},
		{wide, setting("memory", "3"), "sdca", ""},
		{wide, method.Options{BatchRows: 10}, "bet-newton", "BatchRows"},
		{narrow, method.Options{BatchRows: 10}, "bet-newton", ""},
		{wide, setting("schedule", "fixed"), "bet-lbfgs", "schedule=fixed"},
		{lasso, method.Options{}, "prox-newton", ""},
		{lasso, setting("memory", "3"), "prox-newton", ""},
		{lasso, setting("step", "0.1"), "saga++", "step=0.1"},
		{lasso, method.Options{BatchRows: 10}, "prox-newton", "no effect"},
	} {
		got, err := selectAlone(t, solvers.Auto, c.problem, c.options)
		noteFits := strings.Contains(got.Note, c.note) && (got.Note == "") == (c.note == "")
		if err != nil || got.Method.Name != c.want || !noteFits {
			t.Errorf("%+v: got %s, the note %q and %v; want %s and %q", c.options, got.Method.Name, got.Note, err, c.want, c.note)
		}
	}
}

func TestAutoTakesEverySettingOfItsLastResort(t *testing.T) {
	for _, problem := range []objective.Problem{twoRows(t, 2, 0), twoRows(t, 2000, 0), twoRows(t, 2, 0.01)} {
		lastResort, err := solvers.Check(solvers.Auto, problem, nil)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range lastResort.Settings {
			values := s.Choices
			if values == nil {
				values = []string{"2"}
			}
			for _, value := range values {
				options := setting(s.Key, value)
				got, err := selectAlone(t, solvers.Auto, problem, options)
				if err != nil || got.Method.Check(options.Settings) != nil {
					t.Errorf("%s=%s: got %q and %v", s.Key, value, got.Method.Name, err)
				}
			}
		}
		if _, err := selectAlone(t, solvers.Auto, problem, setting("speed", "2")); err == nil {
			t.Error("auto took a key that no solver has")
		}
	}
}

func TestEveryUnfitPairIsRefusedWithARemedy(t *testing.T) {
	for _, m := range solvers.All() {
		for _, l := range loss.All() {
			for _, l1 := range []float64{0, 1} {
				problem := objective.Problem{Loss: l, L1: l1}
				fits := m.Takes(l) && (l1 == 0 || m.TakesL1 && !(m.Stream != nil && l.HasKink()))
				_, err := solvers.Check(m.Name, problem, nil)
				if fits != (err == nil) || !fits && !strings.Contains(err.Error(), "prox-newton") {
					t.Errorf("%s with the %s loss and l1 = %v: %v", m.Name, l.Name, l1, err)
				}
				if _, err := solvers.Check(solvers.Auto, problem, nil); err != nil {
					t.Errorf("auto with the %s loss and l1 = %v: %v", l.Name, l1, err)
				}
			}
		}
	}
}

func TestAnUnfitLayoutIsRefusedBeforeTheMethodStarts(t *testing.T) {
	denseOnly := method.Method{
		Name: "dense-only", Can: method.SmoothLosses | method.DenseRows,
		Solve: func(*method.Run) { t.Error("the method started") },
	}
	err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
		_, err := denseOnly.Run(ctx, comm, twoRows(t, 2, 0), method.Options{})
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "dense-only does not take sparse rows") {
		t.Errorf("got %v", err)
	}
}
