package proxnewton_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/internal/proxnewton"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

type row struct {
	indices []uint32
	values  []float64
	label   float64
}

// A table is a problem with all its rows.
type table struct {
	objective.Problem
	rows    []row
	columns int
	dense   bool
	// tolerance is 0 for the default.
	tolerance float64
}

// wide draws dense Gaussian rows, of which five columns bear on the label.
func wide(rows, columns int, label func(margin float64) float64) *table {
	random, d := rand.New(rand.NewPCG(1, uint64(columns))), &table{columns: columns, dense: true}
	for range rows {
		var r row
		for j := range columns {
			r.indices, r.values = append(r.indices, uint32(j)), append(r.values, random.NormFloat64())
		}
		r.label = label((r.values[0] - r.values[1] + r.values[2] - r.values[3] + r.values[4] + random.NormFloat64()/2) / 2)
		d.rows = append(d.rows, r)
	}
	return d
}

// oneHot draws eight categories of 3 to 6,561 levels, of which a few are common. With twins, each
// level of the last has a second column, which differs from it in few rows.
func oneHot(rows int, twins bool, label func(margin float64) float64) *table {
	random, d := rand.New(rand.NewPCG(3, 4)), &table{}
	for range rows {
		var r row
		margin, first := random.NormFloat64()-0.5, 0
		for levels := 3; levels < 7000; levels *= 3 {
			j := first + int(math.Pow(float64(levels+1), random.Float64())) - 1
			r.indices, r.values = append(r.indices, uint32(j)), append(r.values, 1)
			margin += math.Sin(float64(j*j)) / 2
			first += levels
		}
		d.columns = first + 6561
		if twins {
			r.indices, r.values = append(r.indices, r.indices[7]+6561), append(r.values, 1+random.NormFloat64()/50)
		}
		r.label = label(margin)
		d.rows = append(d.rows, r)
	}
	return d
}

// users draws a time stamp, a price and two categories, with labels in the hundreds.
func users(rows int) *table {
	random, d := rand.New(rand.NewPCG(5, 6)), &table{columns: 2 + rows/2 + rows/10}
	for range rows {
		user, city := 2+random.IntN(rows/2), 2+rows/2+random.IntN(rows/10)
		time, price := 1.7e9+1e5*random.NormFloat64(), 1000*random.Float64()
		label := price/2 + 100*math.Sin(float64(user*user)) + 30*math.Sin(float64(city*city)) + 20*random.NormFloat64()
		d.rows = append(d.rows, row{[]uint32{0, 1, uint32(user), uint32(city)}, []float64{time, price, 1, 1}, label})
	}
	return d
}

func sign(margin float64) float64  { return math.Copysign(1, margin) }
func same(margin float64) float64  { return margin }
func third(margin float64) float64 { return min(max(math.Round(margin), -1), 1) + 1 }

func counts(scale float64) func(float64) float64 {
	return func(margin float64) float64 { return math.Floor(scale * math.Exp(margin)) }
}

func (d *table) with(p objective.Problem) *table {
	d.Problem = p
	return d
}

func (d *table) shard(lo, hi int) (p objective.Problem, err error) {
	p = d.Problem
	starts, indices, values := []int64{0}, []uint32{}, []float64{}
	for _, r := range d.rows[lo:hi] {
		indices, values = append(indices, r.indices...), append(values, r.values...)
		starts, p.Labels = append(starts, int64(len(indices))), append(p.Labels, r.label)
	}
	if d.dense {
		p.X, err = matrix.Dense(hi-lo, d.columns, values)
	} else {
		p.X, err = matrix.Sparse(d.columns, starts, indices, values)
	}
	return p, err
}

func (d *table) fit(t *testing.T, ranks, threads int) (result method.Result) {
	t.Helper()
	err := memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
		problem, err := d.shard(comm.Chunk(len(d.rows), comm.Rank()))
		if err != nil {
			return err
		}
		r, err := proxnewton.Method.Run(ctx, comm, problem, method.Options{Threads: threads, Tolerance: d.tolerance})
		if comm.Rank() == 0 {
			result = r
		}
		return err
	})
	if err != nil || result.Status != method.Converged {
		t.Fatalf("%d ranks: %s, as %s (%v)", ranks, result.Status, result.Reason, err)
	}
	return result
}

// slopes returns those of a row's loss in its margins.
func (d *table) slopes(r row, w []float64) (slopes []float64) {
	var total float64
	for k := range d.Outputs() {
		weights := w[k*(d.columns+1):]
		margin := weights[d.columns]
		for at, j := range r.indices {
			margin += weights[j] * r.values[at]
		}
		if !d.Loss.Multiclass {
			return []float64{d.Loss.Slope(margin, r.label)}
		}
		slopes, total = append(slopes, math.Exp(margin)), total+math.Exp(margin)
	}
	for k := range slopes {
		slopes[k] /= total
	}
	slopes[int(r.label)]--
	return slopes
}

// steepestFall returns how steeply F can fall along one weight, as a share of l1. It uses none of the solver's code.
func (d *table) steepestFall(w []float64) (steepest float64) {
	g := make([]float64, len(w))
	for _, r := range d.rows {
		for k, slope := range d.slopes(r, w) {
			for at, j := range r.indices {
				g[k*(d.columns+1)+int(j)] += slope * r.values[at] / float64(len(d.rows))
			}
		}
	}
	for e, weight := range w {
		j := e % (d.columns + 1)
		if j == d.columns {
			continue
		}
		lower, upper := d.Bounds(j)
		slope, l1 := g[e]+d.L2*d.Factor(j)*weight, d.L1*d.Factor(j)
		if weight < lower || weight > upper {
			return math.Inf(1)
		}
		if weight < upper {
			steepest = max(steepest, -slope-math.Copysign(l1, weight+1e-300))
		}
		if weight > lower {
			steepest = max(steepest, slope+math.Copysign(l1, weight-1e-300))
		}
	}
	return steepest / d.L1
}

func (d *table) check(t *testing.T, ranks, threads int, passes float64) method.Result {
	t.Helper()
	r := d.fit(t, ranks, threads)
	fall := d.steepestFall(r.W)
	t.Logf("%d ranks: %.0f passes, and a fall of %.2g", ranks, r.Passes, fall)
	if r.Passes > passes || !(fall < 0.02) {
		t.Errorf("%d ranks took %.0f passes, and left a slope of %.2g times l1", ranks, r.Passes, fall)
	}
	return r
}

func TestWideFitsThatNearlyInterpolate(t *testing.T) {
	for name, d := range map[string]*table{
		"gauss":       wide(20, 2000, sign).with(objective.Problem{Loss: loss.Logistic(), L1: 3e-5, Intercept: true}),
		"five rows":   wide(5, 1000, sign).with(objective.Problem{Loss: loss.Logistic(), L1: 1.5e-5}),
		"poisson":     wide(25, 250, counts(3)).with(objective.Problem{Loss: loss.Poisson(), L2: 1.5e-4, L1: 1.4e-3, Intercept: true}),
		"huge counts": wide(100, 300, counts(1e6)).with(objective.Problem{Loss: loss.Poisson(), L1: 1, Intercept: true}),
		"classes":     wide(30, 200, third).with(objective.Problem{Loss: loss.Multinomial(), Classes: 3, L1: 1e-6, Intercept: true}),
	} {
		t.Run(name, func(t *testing.T) {
			d.check(t, 1, 1, 80)
			d.check(t, 7, 1, 80)
		})
	}
}

func TestThousandsOfOneHotWeights(t *testing.T) {
	const rows, l1 = 20_000, 0.3 / 20_000
	bounded := oneHot(rows, false, same)
	bounded.Problem = objective.Problem{Loss: loss.Squared(), L1: l1, L2: l1, Intercept: true}
	bounded.tolerance = 1e-10 // under a ridge, the gap goes by the square of the slopes
	for j := range bounded.columns {
		bounded.Lower, bounded.Upper = append(bounded.Lower, -0.3), append(bounded.Upper, float64(j%3))
		bounded.PenaltyFactors = append(bounded.PenaltyFactors, 0.5+float64(j%2))
	}
	for name, d := range map[string]*table{
		"logistic":     oneHot(rows, false, sign).with(objective.Problem{Loss: loss.Logistic(), L1: l1, Intercept: true}),
		"no intercept": oneHot(rows, false, sign).with(objective.Problem{Loss: loss.Logistic(), L1: l1}),
		"twins":        oneHot(rows, true, counts(2)).with(objective.Problem{Loss: loss.Poisson(), L1: 10 * l1, Intercept: true}),
		"classes":      oneHot(rows, false, third).with(objective.Problem{Loss: loss.Multinomial(), Classes: 3, L1: 3 * l1, Intercept: true}),
		"bounds":       bounded,
	} {
		t.Run(name, func(t *testing.T) {
			d.check(t, 1, 1, 300)
			d.check(t, 3, 1, 300)
		})
	}
}

// There are enough entries for two threads.
func TestSweepsOnThreadsRepeat(t *testing.T) {
	d := oneHot(70_000, false, sign).with(objective.Problem{Loss: loss.Logistic(), L1: 1e-5, Intercept: true})
	if !slices.Equal(d.check(t, 1, 2, 200).W, d.fit(t, 1, 2).W) {
		t.Error("a second run gave other weights")
	}
}

func TestHuberOnTimeStampsAndUsers(t *testing.T) {
	d := users(600).with(objective.Problem{Loss: loss.Huber(1), L1: 1. / 600, Intercept: true})
	one, two := d.fit(t, 1, 1), d.fit(t, 2, 1)
	if math.Abs(one.Value/two.Value-1) > 1e-6 {
		t.Errorf("one rank reaches %v, and two reach %v", one.Value, two.Value)
	}
}

// The matrix grows with the path, and outlasts its working sets. An exact one needs one step for each fit.
func TestAPathExtendsItsMatrix(t *testing.T) {
	d := oneHot(5000, true, same).with(objective.Problem{Loss: loss.Squared(), Intercept: true})
	var path method.Path
	for step := range 20 {
		path.L2, path.L1 = append(path.L2, 0), append(path.L1, 0.05*math.Pow(0.8, float64(step)))
	}
	err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
		problem, err := d.shard(0, len(d.rows))
		if err != nil {
			return err
		}
		path.Each = func(step int, fit method.Result, _ float64) error {
			d.L1 = path.L1[step]
			fall := d.steepestFall(fit.W)
			if fit.Status != method.Converged || !(fall < 1e-8) || fit.Passes > 5*float64(step+2) {
				return fmt.Errorf("step %d is %s after %.0f passes, with a slope of %.2g times l1", step, fit.Status, fit.Passes, fall)
			}
			return nil
		}
		return proxnewton.Method.Follow(ctx, comm, problem, path, method.Options{})
	})
	if err != nil {
		t.Error(err)
	}
}
