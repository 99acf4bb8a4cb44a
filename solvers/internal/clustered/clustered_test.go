package clustered_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

const rows, words, pieces, pairs = 4000, 3000, 1500, 20000

// text draws documents. A word brings its own column, three pieces that it shares with other words, and a pair with the word before.
func text(l loss.Loss, label func(margin float64) float64, withValues bool) objective.Problem {
	random := rand.New(rand.NewPCG(1, 2))
	p := objective.Problem{Loss: l, Intercept: true}
	starts, indices, values := []int64{0}, []uint32{}, []float64{}
	for range rows {
		var row []uint32
		margin, before := random.NormFloat64()/2, 0
		for range 2 + random.IntN(10) {
			word := int(math.Pow(words, random.Float64()))
			row = append(row, uint32(word), uint32(words+pieces+(before*7919+word)%pairs))
			for k := range 3 {
				row = append(row, uint32(words+(word*(2*k+7)+k*k*word*word)%pieces))
			}
			margin, before = margin+math.Sin(float64(word*word))/2, word
		}
		slices.Sort(row)
		row = slices.Compact(row)
		indices = append(indices, row...)
		values = append(values, slices.Repeat([]float64{1 / math.Sqrt(float64(len(row)))}, len(row))...)
		starts, p.Labels = append(starts, int64(len(indices))), append(p.Labels, label(margin))
	}
	if !withValues {
		values = nil
	}
	p.X, _ = matrix.Sparse(words+pieces+pairs, starts, indices, values)
	return p
}

func sign(margin float64) float64  { return math.Copysign(1, margin) }
func same(margin float64) float64  { return margin }
func count(margin float64) float64 { return math.Floor(math.Exp(margin)) }

// shard returns the rows lo:hi.
func shard(p objective.Problem, lo, hi int) objective.Problem {
	starts, indices := []int64{0}, []uint32{}
	var values []float64
	for i := lo; i < hi; i++ {
		rowIndices, rowValues := p.X.Row(i)
		indices, values = append(indices, rowIndices...), append(values, rowValues...)
		starts = append(starts, int64(len(indices)))
	}
	p.X, _ = matrix.Sparse(p.X.Columns(), starts, indices, values)
	for _, field := range []*[]float64{&p.Labels, &p.Weights, &p.Offsets} {
		if *field != nil {
			*field = (*field)[lo:hi]
		}
	}
	return p
}

// solve gives each rank the rows between two cuts.
func solve(t *testing.T, p objective.Problem, cuts []int, spread bool, options method.Options) (result method.Result) {
	t.Helper()
	err := memory.Run(t.Context(), len(cuts)-1, func(ctx context.Context, comm *collective.Comm) (err error) {
		whole := shard(p, cuts[comm.Rank()], cuts[comm.Rank()+1])
		posed, own := whole, []int(nil)
		if spread {
			posed, own, err = fixture.Spread(ctx, comm, whole)
			if err != nil {
				return err
			}
		}
		fit, err := proxnewton.Method.Run(ctx, comm, posed, options)
		if err == nil && spread {
			fit.W, err = fixture.Whole(ctx, comm, whole, own, fit.W)
		}
		if comm.Rank() == 0 {
			result = fit
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// violation returns how far the weights are from meeting the conditions of a minimum, as a share of the L1 penalty.
func violation(p objective.Problem, w []float64) (worst float64) {
	slopes, total := make([]float64, p.Columns()), 0.0
	for i, label := range p.Labels {
		margin, weight := make([]float64, 1), 1.0
		p.X.Margins(margin, i, w)
		if p.Offsets != nil {
			margin[0] += p.Offsets[i]
		}
		if p.Weights != nil {
			weight = p.Weights[i]
		}
		p.X.Accumulate(slopes, i, []float64{weight * p.Loss.WithDefaults().Slope(margin[0]+w[p.Columns()], label)})
		total += weight
	}
	for j, sum := range slopes {
		slope := (sum/total + p.Ridge(j)*w[j]) / p.Lasso(j)
		worst = max(worst, math.Abs(slope)-1)
		if w[j] != 0 {
			worst = max(worst, math.Abs(slope+sign(w[j])))
		}
	}
	return worst
}

func draws(n int, draw func(u float64) float64) []float64 {
	random, x := rand.New(rand.NewPCG(3, uint64(n))), make([]float64, n)
	for i := range x {
		x[i] = draw(random.Float64())
	}
	return x
}

func TestWeakPenaltiesOnText(t *testing.T) {
	cases := []struct {
		name    string
		problem objective.Problem
		l1      float64
		change  func(p *objective.Problem)
		passes  float64
	}{
		{"logistic", text(loss.Logistic(), sign, true), 0.02, func(*objective.Problem) {}, 150},
		{"squared", text(loss.Squared(), same, true), 0.1, func(p *objective.Problem) { p.Intercept = false }, 150},
		{"elastic net on ones", text(loss.Logistic(), sign, false), 0.3, func(p *objective.Problem) { p.L2 = 0.1 / rows }, 150},
		{"poisson with offsets", text(loss.Poisson(), count, true), 0.3, func(p *objective.Problem) { p.Offsets = draws(rows, same) }, 150},
		{"weights, scales and factors", text(loss.Logistic(), sign, true), 0.1, func(p *objective.Problem) {
			p.Weights = draws(rows, func(u float64) float64 { return math.Floor(4 * u) })
			p.PenaltyScales = draws(p.Columns(), math.Exp)
			p.PenaltyFactors = draws(p.Columns(), func(u float64) float64 { return 1 - u/2 })
		}, 150},
	}
	for _, c := range cases {
		c.problem.L1 = c.l1 / rows
		c.change(&c.problem)
		for k, cuts := range [][]int{{0, rows}, {0, 1500, 1500, rows}, {0, 2000, rows}} {
			t.Run(fmt.Sprint(c.name, cuts), func(t *testing.T) {
				fit := solve(t, c.problem, cuts, k == 2, method.Options{MaxPasses: 1000})
				worst := violation(c.problem, fit.W)
				t.Log(fit.Passes, worst)
				if fit.Status != method.Converged || fit.Passes > c.passes || worst > 0.02 {
					t.Errorf("%s after %.0f passes, and a slope is off by %.2g of its penalty", fit.Status, fit.Passes, worst)
				}
			})
		}
	}
}

func TestBudgetsKeepTheSteps(t *testing.T) {
	p := text(loss.Logistic(), sign, true)
	p.L1 = 0.02 / rows
	polls := 0
	expires := func() (interrupted, expired bool) {
		polls++
		return false, polls > 40
	}
	for _, options := range []method.Options{{MaxPasses: 25}, {Poll: expires}} {
		fit := solve(t, p, []int{0, rows}, false, options)
		isWithin := options.MaxPasses == 0 || fit.Passes <= options.MaxPasses
		if fit.Status != method.Budget || !isWithin || fit.Value > 0.4 {
			t.Errorf("with %+v: %s at F = %g after %.0f passes", options, fit.Status, fit.Value, fit.Passes)
		}
	}
}

// Strong penalties leave most columns out of the copy, so a path must copy them again.
func TestPathWidensTheCopy(t *testing.T) {
	p := text(loss.Squared(), same, true)
	path := method.Path{L2: make([]float64, 5), L1: []float64{10.0 / rows, 3.0 / rows, 2.5 / rows, 0.7 / rows, 0.2 / rows}}
	path.Each = func(step int, fit method.Result, _ float64) error {
		p.L1 = path.L1[step]
		worst := violation(p, fit.W)
		if fit.Status != method.Converged || fit.Passes > float64(50*(step+1)) || worst > 1e-3 {
			t.Errorf("step %d: %s after %.0f passes, and a slope is off by %.2g of its penalty", step, fit.Status, fit.Passes, worst)
		}
		return nil
	}
	err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
		return proxnewton.Method.Follow(ctx, comm, p, path, method.Options{})
	})
	if err != nil {
		t.Fatal(err)
	}
}
