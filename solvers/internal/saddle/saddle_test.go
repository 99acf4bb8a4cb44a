package saddle_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/internal/bet"
	"github.com/ringopt/ringopt/solvers/internal/exact"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/saddle"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// An example has sparse rows with weights and offsets, and three times as many columns, whose scales run from 0.01 to 100.
type example struct {
	objective.Problem
	columns int
	indices [][]uint32
	values  [][]float64
}

func newExample(l loss.Loss, rows int, l2 float64) *example {
	const entries = 24
	random := rand.New(rand.NewPCG(1, uint64(rows)))
	e := &example{Problem: objective.Problem{Loss: l.WithDefaults(), Intercept: true, L2: l2 / float64(rows)}, columns: 3 * rows}
	for i := range rows {
		indices, values := []uint32{0}, []float64{1e4 + random.NormFloat64()}
		width := (e.columns - 1) / entries
		for k := range entries {
			j := 1 + k*width + random.IntN(width)
			indices, values = append(indices, uint32(j)), append(values, random.NormFloat64()*math.Pow(10, float64(j%41-20)/10))
		}
		label := random.NormFloat64()
		switch {
		case l.Classifies:
			label = math.Copysign(1, label)
		case l.Link == loss.Logit:
			label = float64(i%3) / 2
		case l.Link == loss.Log && l.TakesLabel(0):
			label = math.Floor(math.Exp(label))
		case l.Link == loss.Log:
			label = math.Exp(label)
		}
		e.indices, e.values, e.Labels = append(e.indices, indices), append(e.values, values), append(e.Labels, label)
		e.Weights, e.Offsets = append(e.Weights, float64((i+1)%9)/4), append(e.Offsets, random.NormFloat64()/4)
	}
	return e
}

// A layout is a way to divide and store the rows. Of several ranks, the second has no rows.
type layout struct {
	ranks         int
	dense, spread bool
}

func (e *example) run(t *testing.T, l layout, each func(context.Context, *collective.Comm, objective.Problem) error) error {
	return memory.Run(t.Context(), l.ranks, func(ctx context.Context, comm *collective.Comm) (err error) {
		lo, hi := comm.Chunk(len(e.Labels), comm.Rank())
		if l.ranks > 1 && comm.Rank() < 2 {
			_, hi = comm.Chunk(len(e.Labels), 1)
			lo = hi * comm.Rank()
		}
		p, starts := e.Problem, []int64{0}
		p.Labels, p.Weights, p.Offsets = p.Labels[lo:hi], p.Weights[lo:hi], p.Offsets[lo:hi]
		for _, row := range e.indices[lo:hi] {
			starts = append(starts, starts[len(starts)-1]+int64(len(row)))
		}
		p.X, err = matrix.Sparse(e.columns, starts, slices.Concat(e.indices[lo:hi]...), slices.Concat(e.values[lo:hi]...))
		if err == nil && l.dense {
			values := make([]float64, (hi-lo)*e.columns)
			for i := range hi - lo {
				p.X.Accumulate(values[i*e.columns:], i, []float64{1})
			}
			p.X, err = matrix.Dense(hi-lo, e.columns, values)
		}
		if err == nil && l.spread {
			p, _, err = fixture.Spread(ctx, comm, p)
		}
		if err != nil {
			return err
		}
		return each(ctx, comm, p)
	})
}

// A judge trusts only the bounds that it is given.
type judge struct {
	o            *objective.Objective
	value, lower float64
}

func (j *judge) Continue(p *objective.Point) bool {
	j.value = min(j.value, p.Value)
	return !j.hasConverged() && j.o.Passes() < 500
}
func (j *judge) hasConverged() bool                      { return j.value-j.lower <= j.Tolerance()*j.lower }
func (j *judge) Bound(lower float64)                     { j.lower = max(j.lower, lower) }
func (j *judge) Estimate(*objective.Point, float64) bool { return true }
func (j *judge) Tolerance() float64                      { return 1e-6 }

// check fits by passes on some layouts, and compares each with steps on the products of all rows.
func (e *example) check(t *testing.T, maxPasses float64, layouts ...layout) {
	solve := func(l layout, steps func(*objective.Objective, *judge)) (result *judge) {
		err := e.run(t, l, func(ctx context.Context, comm *collective.Comm, p objective.Problem) error {
			o, err := objective.New(ctx, comm, p, 1+comm.Rank()%2)
			if err != nil {
				return err
			}
			j := &judge{o: o, value: math.Inf(1)}
			steps(o, j)
			if comm.Rank() == 0 {
				result = j
			}
			return o.Err()
		})
		if err != nil {
			t.Fatal(err)
		}
		return result
	}
	want := solve(layout{ranks: 1}, func(o *objective.Objective, j *judge) { exact.NewSolver(o).Solve(exact.ByRows, o.Vector(), j) })
	if !want.hasConverged() {
		t.Fatalf("the reference is between %v and %v", want.lower, want.value)
	}
	for _, l := range layouts {
		got := solve(l, func(o *objective.Objective, j *judge) { saddle.New(o).Solve(o.Vector(), j) })
		if !got.hasConverged() || got.o.Passes() > maxPasses || got.lower > want.value*(1+1e-9) || got.value < want.lower*(1-1e-9) {
			t.Errorf("%+v: after %.0f passes F* is between %v and %v, but it is %v", l, got.o.Passes(), got.lower, got.value, want.value)
		}
	}
}

func TestEveryLossReachesTheOptimum(t *testing.T) {
	layouts := []layout{{ranks: 1}, {ranks: 3, spread: true}, {ranks: 3, dense: true}, {ranks: 7}}
	for turn, l := range loss.All() {
		if !l.Multiclass && !l.HasKink() {
			t.Run(l.Name, func(t *testing.T) {
				e := newExample(l, 400, 1e-6)
				e.Intercept = turn%3 != 1
				e.check(t, 190, layouts[turn%len(layouts)])
			})
		}
	}
}

func TestUnpenalisedColumnsAndPenaltyScales(t *testing.T) {
	e := newExample(loss.Squared(), 400, 1e-6)
	e.PenaltyFactors, e.PenaltyScales = slices.Repeat([]float64{2, 1}, e.columns/2), slices.Repeat([]float64{1, 3, 0.5}, e.columns/3)
	e.PenaltyFactors[0], e.PenaltyFactors[7], e.PenaltyFactors[90] = 0, 0, 0
	e.check(t, 180, layout{ranks: 1}, layout{ranks: 3})
}

// Some rows repeat others with labels of their own. No column is private to a row, so only the residual can show them.
func TestRowsThatContradictEachOther(t *testing.T) {
	for _, l := range []loss.Loss{loss.Squared(), loss.Logistic()} {
		e := newExample(l, 600, 1e-6)
		for i := 0; i < 100; i += 5 {
			e.indices[i], e.values[i] = e.indices[599-i], e.values[599-i]
		}
		e.check(t, 210, layout{ranks: 1}, layout{ranks: 3, spread: true})
	}
}

// These have too many rows for a matrix of them to be worth its cost.
func TestSlowFitsTurnToTheseSteps(t *testing.T) {
	for _, c := range []struct {
		l         loss.Loss
		l2        float64
		layout    layout
		maxPasses float64
	}{
		{loss.Logistic(), 1e-8, layout{ranks: 3, spread: true}, 190}, {loss.Squared(), 1e-6, layout{ranks: 1}, 250},
		{loss.Squared(), 0, layout{ranks: 1}, 180}, {loss.Logistic(), 0, layout{ranks: 3}, 200},
	} {
		t.Run(fmt.Sprint(c.l.Name, c.l2), func(t *testing.T) {
			err := newExample(c.l, 17000, c.l2).run(t, c.layout, func(ctx context.Context, comm *collective.Comm, p objective.Problem) error {
				r, err := bet.Newton.Run(ctx, comm, p, method.Options{Threads: 1, MaxPasses: c.maxPasses + 200})
				if err == nil && (r.Status != method.Converged || r.Passes > c.maxPasses) {
					t.Errorf("%s after %.0f passes", r.Status, r.Passes)
				}
				return err
			})
			isSeparable := c.l2 == 0 && c.l.Classifies
			if isSeparable != errors.Is(err, method.ErrSeparable) || !isSeparable && err != nil {
				t.Errorf("the error is %v", err)
			}
		})
	}
}

func TestAPathGoesOnFromItsLastFit(t *testing.T) {
	e := newExample(loss.Logistic(), 5000, 1)
	err := e.run(t, layout{ranks: 1}, func(ctx context.Context, comm *collective.Comm, p objective.Problem) error {
		var passes float64
		path := method.Path{L2: []float64{1e-9, 5e-10, 2e-10}, L1: make([]float64, 3)}
		path.Each = func(step int, fit method.Result, _ float64) error {
			if fit.Status != method.Converged || step > 0 && fit.Passes-passes > 90 {
				t.Errorf("fit %d is %s after %.0f passes", step, fit.Status, fit.Passes-passes)
			}
			passes = fit.Passes
			return nil
		}
		return bet.Newton.Follow(ctx, comm, p, path, method.Options{Threads: 1})
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestABudgetEndsTheSteps(t *testing.T) {
	e := newExample(loss.Squared(), 5000, 1e-8)
	err := e.run(t, layout{ranks: 3, spread: true}, func(ctx context.Context, comm *collective.Comm, p objective.Problem) error {
		r, err := bet.Newton.Run(ctx, comm, p, method.Options{Threads: 1, MaxRounds: 1000})
		rounds, _ := method.Spent(r.Ledger)
		if r.Status != method.Budget || rounds > 1006 || !(r.Value < 0.1) {
			t.Errorf("%s at %v after %d rounds", r.Status, r.Value, rounds)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
