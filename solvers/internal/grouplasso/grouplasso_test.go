package grouplasso_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/grouplasso"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A variant is something that may stand beside the group lasso in a table.
type variant struct {
	name  string
	apply func(e *example)
}

var variants = []variant{
	{"alone", func(*example) {}},
	{"dense", func(e *example) { e.dense = true }},
	{"no intercept", func(e *example) { e.Intercept = false }},
	{"l2", func(e *example) { e.L2 = 0.01 }},
	{"l1", func(e *example) { e.L1 = 0.004 }},
	{"scales", addScales},
	{"factors", addFactors},
	{"bounds", addBounds},
	{"all", func(e *example) {
		e.L2, e.L1 = 0.001, 0.002
		addScales(e)
		addFactors(e)
		addBounds(e)
	}},
}

func addScales(e *example) {
	for j := range e.columns {
		e.PenaltyScales = append(e.PenaltyScales, 0.5+float64(j%3)/2)
	}
	e.PenaltyScales[0] = 100
}

// addFactors leaves the first column unpenalised, and halves the next group's penalty.
func addFactors(e *example) {
	e.PenaltyFactors = slices.Repeat([]float64{1}, e.columns)
	copy(e.PenaltyFactors, []float64{0, 0.5, 0.5})
}

// addBounds gives the first category bounds of every kind. One keeps it from being all zero.
func addBounds(e *example) {
	e.Lower, e.Upper = slices.Repeat([]float64{math.Inf(-1)}, e.columns), slices.Repeat([]float64{math.Inf(1)}, e.columns)
	e.Lower[1], e.Upper[4], e.Lower[5], e.Lower[6] = -0.1, 0.05, 0, 0.02
	for j := e.columns - 2; j < e.columns; j++ {
		e.Lower[j] = 0
	}
}

// checkOptimum solves tightly on one rank and by default on three, and checks both independently.
func checkOptimum(t *testing.T, e *example) method.Result {
	t.Helper()
	tight, usual := e.solve(t, 1, method.Options{Tolerance: 1e-10}), e.solve(t, 3, method.Options{})
	for _, r := range []method.Result{tight, usual} {
		if !(math.Abs(e.value(r.W)/r.Value-1) < 1e-12) {
			t.Errorf("F is %v, but is reported as %v", e.value(r.W), r.Value)
		}
	}
	if usual.Value > tight.Value*(1+usual.Gap) || tight.Value > usual.Value*(1+tight.Gap) {
		t.Errorf("one rank reached %v within %.2g, and three %v within %.2g", tight.Value, tight.Gap, usual.Value, usual.Gap)
	}
	// At a kink, the slope that the loss reports need not be the one that proves the optimum.
	if !e.Loss.HasKink() && !(e.violation(tight.W) < 0.01) {
		t.Errorf("the optimality conditions are off by %.2g of the penalty", e.violation(tight.W))
	}
	return tight
}

func TestEveryLossReachesTheOptimum(t *testing.T) {
	for _, l := range loss.All() {
		for _, v := range variants {
			t.Run(l.Name+","+v.name, func(t *testing.T) {
				t.Parallel()
				e := newTable(l, 400, 6, 12)
				e.GroupL1 = 0.04
				v.apply(e)
				tight := checkOptimum(t, e)
				zeros := e.zeroGroups(tight.W)
				if zeros == 0 || zeros == 5 {
					t.Errorf("%d of 5 groups are zero", zeros)
				}
			})
		}
	}
}

func TestGroupsOfOneAreTheLasso(t *testing.T) {
	for _, l := range []loss.Loss{loss.Logistic(), loss.Hinge(), loss.Quantile(0.3)} {
		e := newTable(l, 400, 6, 12)
		addScales(e)
		e.Groups, e.GroupL1 = nil, 0.01
		grouped := e.solve(t, 2, method.Options{Tolerance: 1e-9})

		e.L1, e.GroupL1 = 0.01, 0
		var lasso method.Result
		err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) (err error) {
			lasso, err = proxnewton.Method.Run(ctx, comm, e.shard(0, 1), method.Options{Tolerance: 1e-9})
			return err
		})
		if err != nil || !(math.Abs(grouped.Value/lasso.Value-1) < 2e-9) {
			t.Errorf("%s: the group lasso reached %v and the lasso %v (%v)", l.Name, grouped.Value, lasso.Value, err)
		}
	}
}

// Both problems are wide enough for a working set, which must grow beyond its first size.
func TestWideProblems(t *testing.T) {
	levels := newTable(loss.Poisson(), 8000, 3000, 5, 2500)
	levels.GroupL1 = 0.02
	text := newText(2000, 10000, 4)
	text.GroupL1 = 6e-4
	for name, e := range map[string]*example{"thousands of levels": levels, "text": text} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tight := checkOptimum(t, e)
			zeros := e.zeroGroups(tight.W)
			if zeros == 0 || zeros == len(e.groups()) {
				t.Errorf("%d of %d groups are zero", zeros, len(e.groups()))
			}
		})
	}
}

// Near the optimum and far from it, no bound may be below the true gap.
func TestCertificatesAreTrue(t *testing.T) {
	for _, l := range []loss.Loss{loss.Squared(), loss.Logistic(), loss.Poisson(), loss.Multinomial()} {
		for _, v := range variants {
			t.Run(l.Name+","+v.name, func(t *testing.T) {
				t.Parallel()
				e := newTable(l, 200, 6, 12)
				e.GroupL1 = 0.04
				v.apply(e)
				best := e.solve(t, 1, method.Options{Tolerance: 1e-10})
				fixture.Run(t, 2, func(rank int) objective.Problem { return e.shard(rank, 2) }, func(o *objective.Objective) {
					checkBounds(t, e, o, best)
				})
			})
		}
	}
}

func checkBounds(t *testing.T, e *example, o *objective.Objective, best method.Result) {
	random := rand.New(rand.NewPCG(3, 0))
	tightest := math.Inf(1)
	p := o.NewPoint()
	for trial := range 60 {
		size := math.Pow(10, -float64(trial%10))
		for entry, w := range best.W {
			j := entry % (e.columns + 1)
			p.W[entry] = w * (1 + size*random.NormFloat64())
			if j < e.columns {
				if trial >= 30 {
					p.W[entry] += size * random.NormFloat64() / 1000 // zero weights move too
				}
				lower, upper := e.Bounds(j)
				p.W[entry] = min(max(p.W[entry], lower), upper)
			}
		}
		o.Evaluate(p)
		gap := e.value(p.W) - e.value(best.W)
		for _, bound := range []float64{certificate.Prove(o, p, p.Value), certificate.Sharpen(o, p, 1e-6*p.Value)} {
			if !(bound >= gap-1e-13*p.Value) {
				t.Errorf("%g from the optimum, the gap is %.3g but is bounded by %.3g", size, gap, bound)
			}
			tightest = min(tightest, bound)
		}
	}
	if !(tightest < 1e-3*best.Value) {
		t.Errorf("even the best bound is %.3g", tightest)
	}
}

// On a path the group lasso stays as it is, and each fit starts from the last.
func TestPathKeepsTheGroups(t *testing.T) {
	for _, e := range []*example{newTable(loss.Logistic(), 400, 6, 12), newTable(loss.Squared(), 2000, 1500, 12)} {
		e.GroupL1 = 0.01
		path := method.Path{L2: []float64{0.1, 0.01, 0, 0}, L1: []float64{0.01, 0, 0.001, 0.001}}
		var fits []method.Result
		path.Each = func(_ int, fit method.Result, _ float64) error {
			fit.W = slices.Clone(fit.W)
			fits = append(fits, fit)
			return nil
		}
		err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
			return grouplasso.Method.Follow(ctx, comm, e.shard(0, 1), path, method.Options{})
		})
		if err != nil {
			t.Fatal(err)
		}
		for step, fit := range fits {
			e.L2, e.L1 = path.L2[step], path.L1[step]
			alone := e.solve(t, 1, method.Options{})
			if fit.Status != method.Converged || !(math.Abs(e.value(fit.W)/alone.Value-1) < 1e-6) {
				t.Errorf("step %d ended %s at %v, and a fit of its own at %v", step, fit.Status, e.value(fit.W), alone.Value)
			}
		}
		repeat := fits[3].Passes - fits[2].Passes
		if repeat > fits[0].Passes/2 {
			t.Errorf("a fit at the same penalty took %.0f passes, and the first %.0f", repeat, fits[0].Passes)
		}
	}
}

// A penalty far below the columns' scale asks for a gradient that is finer than rounding allows.
func TestRawColumnsConverge(t *testing.T) {
	for _, l := range []loss.Loss{loss.Squared(), loss.Logistic(), loss.Multinomial()} {
		for _, v := range variants {
			t.Run(l.Name+","+v.name, func(t *testing.T) {
				e := newTable(l, 1000, 6, 12)
				e.GroupL1 = 1e-5
				v.apply(e)
				for _, row := range e.rows {
					row[0].value = 1.7e9 + 1e5*row[0].value // a time stamp
				}
				r := e.solve(t, 2, method.Options{})
				if r.Passes > 100 {
					t.Errorf("it took %.0f passes", r.Passes)
				}
			})
		}
	}
}

// runSpread solves an example with its weights spread over three ranks, and returns them whole.
func runSpread(t *testing.T, e *example) (result method.Result, _ error) {
	err := memory.Run(t.Context(), 3, func(ctx context.Context, comm *collective.Comm) error {
		whole := e.shard(comm.Rank(), 3)
		spread, own, err := fixture.Spread(ctx, comm, whole)
		if err != nil {
			return err
		}
		r, err := grouplasso.Method.Run(ctx, comm, spread, method.Options{})
		if err != nil {
			return err
		}
		r.W, err = fixture.Whole(ctx, comm, whole, own, r.W)
		if comm.Rank() == 0 {
			result = r
		}
		return err
	})
	return result, err
}

func TestSpreadWeightsReachTheSameOptimum(t *testing.T) {
	for _, apply := range []func(*example){func(*example) {}, addFactors, addBounds} {
		e := newText(600, 5000, 3)
		e.GroupL1, e.L1 = 1e-3, 1e-4
		apply(e)
		whole := e.solve(t, 1, method.Options{})
		spread, err := runSpread(t, e)
		if err != nil {
			t.Fatal(err)
		}
		if spread.Status != method.Converged || !(math.Abs(e.value(spread.W)/whole.Value-1) < 1e-6) {
			t.Errorf("spread weights ended %s at %v, and whole ones at %v", spread.Status, e.value(spread.W), whole.Value)
		}
	}
}

func TestGroupsOfSeveralColumnsAreNotSpread(t *testing.T) {
	e := newTable(loss.Squared(), 50, 6)
	e.GroupL1 = 0.1
	_, err := runSpread(t, e)
	if err == nil || !strings.Contains(err.Error(), "all the weights on every rank") {
		t.Errorf("the error is %v", err)
	}
}
