package kink

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/solvers/loss"
)

func runPrimalDual(t *Task) bool { return t.PrimalDual(func(_, _ float64) bool { return false }) }

func nonzeros(w []float64) int {
	return len(slices.DeleteFunc(slices.Clone(w), func(w float64) bool { return w == 0 }))
}

// withNoise turns the labels into amounts, and adds a column of time stamps.
func (s *sample) withNoise() *sample {
	random := rand.New(rand.NewPCG(5, 6))
	for i := range s.Labels {
		time := random.NormFloat64()
		s.Labels[i] = 100 * (s.Labels[i] + time + random.NormFloat64())
		s.indices[i], s.values[i] = append(s.indices[i], uint32(s.columns)), append(s.values[i], 1.7e9+1e5*time)
	}
	s.columns++
	return s
}

func TestThePrimalDualMethodFindsManyWeightsOnAnyTeam(t *testing.T) {
	for _, l := range []loss.Loss{loss.Hinge(), loss.Quantile(0.3), loss.Huber(2)} {
		s := fields(4000, 9)
		if !l.Classifies {
			s.withNoise()
		}
		s.Loss, s.L2, s.L1 = l, 0, 1.3*l.MaxSlope/4000
		alone := s.solve(t, team{1, 1, false}, 900, runPrimalDual)
		count := nonzeros(alone.At.W)
		if count < 200 || count > 1500 {
			t.Errorf("%s: %d weights are not zero", l.Name, count)
		}
		agree(t, alone, s.solve(t, team{3, 1, false}, 900, runPrimalDual))
		agree(t, alone, s.solve(t, team{4, 1, true}, 900, runPrimalDual))
	}
}

// The methods share no steps, so each one's objective checks the other's bound, also where a budget cuts it short.
func TestThePrimalDualMethodAgreesWithTheInteriorPointMethod(t *testing.T) {
	variants := []func(s *sample){
		func(s *sample) { s.Intercept = false },
		func(s *sample) { s.L2, s.Weights = 1e-3, slices.Repeat([]float64{1, 0, 3}, 100) },
		func(s *sample) {
			s.Lower, s.Upper = make([]float64, s.columns), slices.Repeat([]float64{0.5}, s.columns)
		},
		func(s *sample) {
			s.PenaltyFactors = slices.Concat([]float64{0, 0, 5}, slices.Repeat([]float64{1}, s.columns-3))
		},
	}
	for _, l := range []loss.Loss{loss.Hinge(), loss.EpsilonInsensitive(0.3), loss.Huber(0.1)} {
		for _, vary := range variants {
			s := fields(300, 5)
			s.Loss, s.L2, s.L1 = l, 0, 4.1e-3*l.MaxSlope
			vary(s)
			best := s.solve(t, team{1, 1, false}, 300, (*Task).Interior)
			agree(t, best, s.solve(t, team{3, 1, true}, 5000, runPrimalDual))
			agree(t, best, s.solve(t, team{1, 1, false}, 120, func(t *Task) bool { return runPrimalDual(t) || t.Passes() <= 125 }))
		}
	}
}

func TestThePrimalDualMethodRepeatsToTheBit(t *testing.T) {
	s := fields(15_000, 8)
	s.Loss, s.L2, s.L1 = loss.Hinge(), 0, 3.3/15_000
	first, second := s.solve(t, team{1, 2, false}, 500, runPrimalDual), s.solve(t, team{1, 2, false}, 500, runPrimalDual)
	if !slices.Equal(first.At.W, second.At.W) {
		t.Error("two runs on two threads give other weights")
	}
}

// Each worker has five rows, in neighbouring firms, so that the firms form a long chain. No dense factor has room for all columns.
func TestASparseFactorSolvesCrossedCategoriesWithNoPenalty(t *testing.T) {
	const rows, firms = 22_000, 503
	random := rand.New(rand.NewPCG(7, 8))
	s := &sample{columns: firms + rows/5}
	for i := range rows {
		s.indices, s.values = append(s.indices, []uint32{uint32(i % firms), uint32(firms + i/5)}), append(s.values, []float64{1, 1})
		s.Labels = append(s.Labels, math.Sin(float64(i%firms))+math.Sin(float64(i/5))+random.NormFloat64())
	}
	s.Loss, s.Intercept = loss.Huber(0.05), true
	solve := func(t *Task) bool {
		t.FindSparseFactor(t.Shape().SparseAllowance())
		return t.Shape().IsDirect() && t.Interior()
	}
	// At the optimum of a smooth loss, the gradient vanishes.
	for _, on := range []team{{1, 1, false}, {3, 1, true}} {
		fit := s.solve(t, on, 200, solve)
		steepest := max(slices.Max(fit.At.Gradient), -slices.Min(fit.At.Gradient))
		if !(steepest*rows < 0.1*s.Loss.MaxSlope) {
			t.Errorf("%+v: a column's slopes add up to %v", on, steepest*rows)
		}
	}
}

// Labels of two values put most rows at the kink, so that many sets of slopes are optimal.
func TestASaddleOfFewColumnsIsSolvedExactly(t *testing.T) {
	s := fields(6000, 7)
	s.Loss, s.L2, s.L1 = loss.Quantile(0.5), 0, 2.1/6000
	s.Weights = slices.Repeat([]float64{1, 0, 2}, 2000)
	exact := func(task *Task) bool {
		p := task.newPrimalDual(task.meanResidual())
		now := p.measureGaps()
		p.recordMoves(0, false)
		for epoch := range 24 {
			if !p.build() {
				break
			}
			if epoch < 10 {
				now = p.runEpoch(now, epoch)
				continue
			}
			now = p.runExactEpoch(now, epoch)
			if task.proveAt() {
				return len(p.weights) < s.columns/2
			}
		}
		return false
	}
	best := s.solve(t, team{1, 1, false}, 2000, runPrimalDual)
	agree(t, best, s.solve(t, team{1, 1, false}, 500, exact))
	agree(t, best, s.solve(t, team{3, 1, true}, 500, exact))
}

// Each row gets three columns of its own, of which the second is the cheapest for its size, unless a ridge spreads the weight over all.
func TestOnlyTheCheapestOfTwinColumnsGetsAWeight(t *testing.T) {
	for _, ridge := range []float64{0, 1e-3} {
		s := fields(200, 3)
		first := s.columns
		for i := range s.Labels {
			j := uint32(s.columns)
			s.indices[i], s.values[i] = append(s.indices[i], j, j+1, j+2), append(s.values[i], 1.1, -3, 3)
			s.columns += 3
		}
		s.Loss, s.L2, s.L1 = loss.Hinge(), ridge, 0.9/200
		best, fit := s.solve(t, team{1, 1, false}, 300, (*Task).Interior), s.solve(t, team{3, 1, false}, 5000, runPrimalDual)
		agree(t, best, fit)
		agree(t, best, s.solve(t, team{3, 1, true}, 5000, runPrimalDual))
		var used [3]int
		for j := first; j < s.columns; j++ {
			used[(j-first)%3] += nonzeros(fit.At.W[j : j+1])
		}
		if used[1] == 0 || ridge == 0 && used[0]+used[2] > 0 || ridge > 0 && used[2] == 0 {
			t.Errorf("with a ridge of %v, the twins have %v weights", ridge, used)
		}
	}
}

// words has rows of ten words with Zipf frequencies, and labels of two values.
func words(rows, vocabulary int) *sample {
	random := rand.New(rand.NewPCG(3, 4))
	zipf := rand.NewZipf(random, 1.05, 20, uint64(vocabulary-1))
	s := &sample{columns: vocabulary}
	s.Intercept = true
	for range rows {
		var indices []uint32
		for range 10 {
			indices = append(indices, uint32(zipf.Uint64()))
		}
		slices.Sort(indices)
		indices = slices.Compact(indices)
		values, score := make([]float64, len(indices)), random.NormFloat64()-1
		for k, j := range indices {
			values[k] = 0.15 + 0.2*random.Float64()
			score += 2 * math.Pow(math.Sin(float64(j)*float64(j)), 31)
		}
		s.indices, s.values, s.Labels = append(s.indices, indices), append(s.values, values), append(s.Labels, math.Copysign(1, score))
	}
	return s
}

// The block has room for only a part of the columns, and the slopes must suit the others too.
func TestADegenerateSaddleIsSolvedWithAllItsColumns(t *testing.T) {
	s := words(12_000, 5000)
	s.Loss, s.L1 = loss.Quantile(0.5), 1.0/12_000
	once := func(task *Task) bool {
		p := task.newPrimalDual(task.meanResidual())
		now := p.measureGaps()
		p.recordMoves(0, false)
		for epoch := 0; p.build() && epoch < 12; epoch++ {
			now = p.runEpoch(now, epoch)
		}
		order := p.degenerateOrder()
		p.runExactEpoch(now, 12)
		return order > 0 && 2*order < p.shape.Columns && task.proveAt()
	}
	agree(t, s.solve(t, team{1, 2, false}, 600, once), s.solve(t, team{3, 1, true}, 600, once))
}

// The penalty is so weak that every row is fitted, and most have a word of their own to do that with.
func TestSinglesCapTheSlopesOfTheirRows(t *testing.T) {
	for _, l := range []loss.Loss{loss.Hinge(), loss.Quantile(0.9), loss.EpsilonInsensitive(0.3), loss.Huber(0.1)} {
		s := words(400, 20_000)
		s.Loss, s.L1 = l, 0.003*l.MaxSlope/400
		s.Weights = slices.Repeat([]float64{1, 0, 3, 1}, 100)
		best := s.solve(t, team{1, 1, false}, 300, (*Task).Interior)
		for _, on := range []team{{3, 1, false}, {3, 1, true}} {
			agree(t, best, s.solve(t, on, 1000, runPrimalDual))
		}
	}
}
