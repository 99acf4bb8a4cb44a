package solvers_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A writtenOut is a problem whose rows are in full.
type writtenOut struct {
	objective.Problem
	rows [][]float64
}

// An exactLayout is a way to divide and store the rows.
type exactLayout struct {
	ranks          int
	sparse, spread bool
}

var exactLayouts = []exactLayout{
	{ranks: 1}, {ranks: 3}, {ranks: 1, sparse: true}, {ranks: 2, sparse: true}, {ranks: 7, sparse: true, spread: true},
}

// newWrittenOut draws rows with weights, offsets and an intercept. The columns' scales run from 1e-3 to the largest.
func newWrittenOut(l loss.Loss, rows, columns int, largest float64) *writtenOut {
	random := rand.New(rand.NewPCG(uint64(rows), uint64(columns)))
	p := &writtenOut{Problem: objective.Problem{Loss: l.WithDefaults(), Intercept: true}}
	for i := range rows {
		row, label := make([]float64, columns), random.NormFloat64()
		for j := range row {
			scale := 1e-3 * math.Pow(1e3*largest, float64(j*7%columns)/float64(columns-1))
			switch {
			case j%5 == 0:
				row[j] = scale * (30 + random.NormFloat64())
			case j%rows == i || random.IntN(1+j%4*5) == 0:
				row[j] = scale * random.NormFloat64()
				label += row[j] / scale / 3
			}
		}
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
		p.rows, p.Labels = append(p.rows, row), append(p.Labels, label)
		p.Weights, p.Offsets = append(p.Weights, float64((i+1)%9)), append(p.Offsets, random.NormFloat64()/4)
	}
	return p
}

// shard leaves the second of seven ranks empty.
func (p *writtenOut) shard(comm *collective.Comm, sparse bool) (_ objective.Problem, err error) {
	lo, hi := comm.Chunk(len(p.rows), comm.Rank())
	if comm.Size() == 7 && comm.Rank() < 2 {
		_, hi = comm.Chunk(len(p.rows), 1)
		lo = hi * comm.Rank()
	}
	mine := p.Problem
	mine.Labels, mine.Weights, mine.Offsets = p.Labels[lo:hi], p.Weights[lo:hi], p.Offsets[lo:hi]
	if !sparse {
		mine.X, err = matrix.Dense(hi-lo, len(p.rows[0]), slices.Concat(p.rows[lo:hi]...))
		return mine, err
	}
	starts, indices, values := []int64{0}, []uint32{}, []float64{}
	for _, row := range p.rows[lo:hi] {
		for j, value := range row {
			if value != 0 {
				indices, values = append(indices, uint32(j)), append(values, value)
			}
		}
		starts = append(starts, int64(len(values)))
	}
	mine.X, err = matrix.Sparse(len(p.rows[0]), starts, indices, values)
	return mine, err
}

// fit returns rank 0's result, with all the weights.
func (p *writtenOut) fit(t *testing.T, solver string, layout exactLayout) (name string, result method.Result, _ error) {
	err := memory.Run(t.Context(), layout.ranks, func(ctx context.Context, comm *collective.Comm) error {
		whole, err := p.shard(comm, layout.sparse)
		mine, own := whole, []int(nil)
		if err == nil && layout.spread {
			mine, own, err = fixture.Spread(ctx, comm, whole)
		}
		if err != nil {
			return err
		}
		selected, err := solvers.Select(ctx, comm, solver, mine, method.Options{})
		if err != nil {
			return err
		}
		r, err := selected.Method.Run(ctx, comm, mine, method.Options{Threads: 1 + comm.Rank()%2, MaxPasses: 500})
		if err == nil && layout.spread {
			r.W, err = fixture.Whole(ctx, comm, whole, own, r.W)
		}
		if comm.Rank() == 0 {
			name, result = selected.Method.Name, r
		}
		return err
	})
	return name, result, err
}

// ridgeMinimum returns F* for least squares, from the normal equations in 400 bits.
func (p *writtenOut) ridgeMinimum() float64 {
	number := func(x float64) *big.Float { return new(big.Float).SetPrec(400).SetFloat64(x) }
	times := func(x, y *big.Float) *big.Float { return number(0).Mul(x, y) }
	d, weight := len(p.rows[0]), 0.0
	// The moments are of the columns, the ones and the target. Eliminating the others leaves the target's least sum of squares.
	moments := make([][]*big.Float, d+2)
	for j := range moments {
		for range d + 2 {
			moments[j] = append(moments[j], number(0))
		}
	}
	for i, row := range p.rows {
		var v []*big.Float
		for _, x := range row {
			v = append(v, number(x))
		}
		v = append(v, number(1), number(0).Sub(number(p.Labels[i]), number(p.Offsets[i])))
		for j := range v {
			for k := j; k < len(v); k++ {
				moments[j][k].Add(moments[j][k], times(number(p.Weights[i]), times(v[j], v[k])))
			}
		}
		weight += p.Weights[i]
	}
	for j := range d + 1 {
		if j < d {
			moments[j][j].Add(moments[j][j], number(weight*p.Ridge(j)))
		}
		for k := j + 1; k < d+2; k++ {
			multiple := number(0).Quo(moments[j][k], moments[j][j])
			for l := k; l < d+2; l++ {
				moments[k][l].Sub(moments[k][l], times(multiple, moments[j][l]))
			}
		}
	}
	sum, _ := moments[d+1][d+1].Float64()
	return sum / weight / 2
}

func TestLeastSquaresIsExactOnUnscaledColumns(t *testing.T) {
	for _, size := range [][2]int{{20, 23}, {20, 70}, {200, 15}} {
		for _, largest := range []float64{1, 1e4, 1e8} {
			for _, l2 := range []float64{1, 1e-10} {
				p := newWrittenOut(loss.Squared(), size[0], size[1], largest)
				p.L2 = l2
				if largest == 1e4 {
					p.PenaltyFactors, p.PenaltyScales = slices.Repeat([]float64{2}, size[1]), slices.Repeat([]float64{3}, size[1])
					p.PenaltyFactors[0], p.PenaltyFactors[4] = 0, 0
				}
				best := p.ridgeMinimum()
				for _, layout := range exactLayouts {
					if layout.spread && (size[0] > size[1] || p.PenaltyFactors != nil) {
						continue
					}
					_, r, err := p.fit(t, "exact-newton", layout)
					gap := r.Value/best - 1
					if err != nil || r.Status != method.Converged || r.Passes > 20 || !(math.Abs(gap) <= r.Gap+1e-9) {
						t.Errorf("%v up to %g, l2 %g, %+v: %s after %.0f passes, at a gap of %.2g that is %.2g; %v",
							size, largest, l2, layout, r.Status, r.Passes, r.Gap, gap, err)
					}
				}
			}
		}
	}
}

func smoothLosses() (smooth []loss.Loss) {
	for _, l := range loss.All() {
		if !l.Multiclass && !l.HasKink() {
			smooth = append(smooth, l)
		}
	}
	return smooth
}

// The layouts round differently, so each one's certificate must allow for the others' objectives.
func TestFewRowsTakeFewPassesUnderAnyLoss(t *testing.T) {
	for _, l := range smoothLosses() {
		for _, largest := range []float64{1, 1e6} {
			for _, l2 := range []float64{1e-3, 1e-10} {
				p := newWrittenOut(l, 40, 150, largest)
				p.L2 = l2
				lowest, highestBound := math.Inf(1), 0.0
				for _, layout := range exactLayouts {
					_, r, err := p.fit(t, "exact-newton", layout)
					if err != nil || r.Status != method.Converged || r.Passes > 20 {
						t.Errorf("%s up to %g, l2 %g, %+v: %s after %.0f passes; %v", l.Name, largest, l2, layout, r.Status, r.Passes, err)
					}
					lowest, highestBound = min(lowest, r.Value), max(highestBound, r.Value/(1+r.Gap))
				}
				if !(highestBound <= lowest*(1+1e-9)) {
					t.Errorf("%s up to %g, l2 %g: a certificate has F* above %v, but a fit reached %v", l.Name, largest, l2, highestBound, lowest)
				}
			}
		}
	}
}

// Every third row repeats the one before it, with another label, weight and offset.
func TestRepeatedRowsTakeFewPassesUnderATinyPenalty(t *testing.T) {
	for _, l := range smoothLosses() {
		for _, largest := range []float64{1e5, 1e9} {
			p := newWrittenOut(l, 40, 150, largest)
			p.L2 = 1e-12
			for i := 2; i < len(p.rows); i += 3 {
				p.rows[i] = p.rows[i-1]
			}
			lowest, highestBound := math.Inf(1), 0.0
			if l.Name == loss.Squared().Name {
				lowest = p.ridgeMinimum()
			}
			for _, layout := range exactLayouts {
				_, r, err := p.fit(t, "exact-newton", layout)
				if err != nil || r.Status != method.Converged || r.Passes > 20 {
					t.Errorf("%s up to %g, %+v: %s after %.0f passes; %v", l.Name, largest, layout, r.Status, r.Passes, err)
				}
				lowest, highestBound = min(lowest, r.Value), max(highestBound, r.Value/(1+r.Gap))
			}
			if !(highestBound <= lowest*(1+1e-9)) {
				t.Errorf("%s up to %g: a certificate has F* above %v, but it is at most %v", l.Name, largest, highestBound, lowest)
			}
		}
	}
}

// Every third row is the mean of the two before it. The other rows can be separated.
func TestDependentRowsBesideSeparatedOnes(t *testing.T) {
	p := newWrittenOut(loss.Logistic(), 40, 150, 1e5)
	p.L2 = 1e-10
	for i := 2; i < len(p.rows); i += 3 {
		for j := range p.rows[i] {
			if j%5 == 0 {
				p.rows[i-2][j] = p.rows[i-1][j] // so that the mean of these far values is exact
			}
			p.rows[i][j] = (p.rows[i-1][j] + p.rows[i-2][j]) / 2
		}
	}
	_, r, err := p.fit(t, "exact-newton", exactLayout{ranks: 1})
	if err != nil || r.Status != method.Converged || r.Passes > 140 {
		t.Errorf("%s after %.0f passes; %v", r.Status, r.Passes, err)
	}
}

// Every third row is the mean of the two before it, which no weights can reconcile with its label.
func TestARidgeThatRoundingHidesEndsTheRunWithARemedy(t *testing.T) {
	for _, l := range []loss.Loss{loss.Squared(), loss.Poisson()} {
		p, random := newWrittenOut(l, 40, 150, 1), rand.New(rand.NewPCG(1, 2))
		for i, row := range p.rows {
			for j := range row {
				row[j] = float64(random.IntN(21) - 10)
				if i%3 == 2 {
					row[j] = (p.rows[i-1][j] + p.rows[i-2][j]) / 2
				}
			}
		}
		p.L2 = 1e-28
		_, r, err := p.fit(t, solvers.Auto, exactLayout{ranks: 3, sparse: true, spread: true})
		_, advice, found := strings.Cut(r.Reason, "give an l2 of at least ")
		if err != nil || r.Status != method.Stalled || r.Passes > 220 || !found {
			t.Fatalf("%s: %s after %.0f passes, as %s; %v", l.Name, r.Status, r.Passes, r.Reason, err)
		}
		p.L2, _ = strconv.ParseFloat(advice, 64)
		_, r, err = p.fit(t, solvers.Auto, exactLayout{ranks: 1})
		if err != nil || r.Status != method.Converged || p.L2 == 0 {
			t.Errorf("%s with an l2 of %s: %s; %v", l.Name, advice, r.Status, err)
		}
	}
}

// Some of a9a's rarest levels have only one class.
func TestSeparatedLevelsDoNotHoldUpAFitWithNoPenalty(t *testing.T) {
	const minimum = 0.3226207079021942
	d := read(t, "a9a", 123, loss.Logistic())
	d.l2 = 0
	c := d.run(t, solvers.Auto, 1, method.Options{})
	if c.Status != method.Converged || c.Passes > 60 || !(c.Value < minimum*(1+1e-6)) {
		t.Errorf("%s at %v after %.0f passes", c.Status, c.Value, c.Passes)
	}
}

func TestAutoPicksExactStepsByTheirCost(t *testing.T) {
	for _, c := range []struct {
		l             loss.Loss
		rows, columns int
		l2            float64
		exact         bool
	}{
		{loss.Squared(), 5000, 20, 1e-3, true}, {loss.Logistic(), 5000, 20, 1e-3, false},
		{loss.Logistic(), 30, 3000, 1e-3, true}, {loss.Logistic(), 30, 3000, 1e6, false},
	} {
		p := newWrittenOut(c.l, c.rows, c.columns, 1)
		p.L2 = c.l2
		name, r, err := p.fit(t, solvers.Auto, exactLayout{ranks: 2})
		if err != nil || r.Status != method.Converged || (name == "exact-newton") != c.exact || c.exact && r.Passes > 5 {
			t.Errorf("%s on %d x %d at %g: %s is %s after %.0f passes; %v", c.l.Name, c.rows, c.columns, c.l2, name, r.Status, r.Passes, err)
		}
	}
}

func TestSlowFitsTurnToExactSteps(t *testing.T) {
	for _, l := range smoothLosses() {
		for _, l2 := range []float64{0, 1e-10} {
			t.Run(fmt.Sprint(l.Name, l2), func(t *testing.T) {
				p := newWrittenOut(l, 50, 80, 1e3)
				p.L2 = l2
				_, r, err := p.fit(t, "bet-newton", exactLayout{ranks: 2, sparse: true})
				if l2 == 0 && errors.Is(err, method.ErrSeparable) {
					return
				}
				if err != nil || r.Status != method.Converged || l2 == 0 && r.Value > 1e-12 {
					t.Errorf("%s at %g after %.0f passes: %s; %v", r.Status, r.Value, r.Passes, r.Reason, err)
				}
			})
		}
	}
}
