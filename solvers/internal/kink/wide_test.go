package kink

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A sample is the rows of all ranks.
type sample struct {
	objective.Problem // without X
	columns           int
	indices           [][]uint32
	values            [][]float64
}

// fields has one-hot fields with Zipf frequencies, each with three times the levels of the one before.
func fields(rows, count int) *sample {
	random := rand.New(rand.NewPCG(1, 2))
	s := &sample{indices: make([][]uint32, rows), values: make([][]float64, rows)}
	s.Labels, s.Intercept, s.L2 = make([]float64, rows), true, 1/float64(rows)
	for field, levels := 0, 3; field < count; field, levels = field+1, 3*levels {
		zipf := rand.NewZipf(random, 1.1, 1, uint64(levels-1))
		for i := range rows {
			j := s.columns + int(zipf.Uint64())
			s.indices[i], s.values[i] = append(s.indices[i], uint32(j)), append(s.values[i], 1)
			s.Labels[i] += math.Sin(float64(j * j))
		}
		s.columns += levels
	}
	for i, z := range s.Labels {
		s.Labels[i] = math.Copysign(1, z+random.NormFloat64())
	}
	return s
}

func (s *sample) shard(lo, hi int) objective.Problem {
	p, starts := s.Problem, []int64{0}
	for _, row := range s.indices[lo:hi] {
		starts = append(starts, starts[len(starts)-1]+int64(len(row)))
	}
	p.X, _ = matrix.Sparse(s.columns, starts, slices.Concat(s.indices[lo:hi]...), slices.Concat(s.values[lo:hi]...))
	p.Labels = s.Labels[lo:hi]
	if s.Weights != nil {
		p.Weights = s.Weights[lo:hi]
	}
	return p
}

// A team is how a sample is dealt out. Of several ranks, the first has no rows.
type team struct {
	ranks, threads int
	spread         bool
}

// solve returns the last rank's task, once the method has converged within so many passes.
func (s *sample) solve(t *testing.T, on team, passes float64, method func(*Task) bool) (last *Task) {
	t.Helper()
	err := memory.Run(t.Context(), on.ranks, func(ctx context.Context, comm *collective.Comm) (err error) {
		rows, rank := len(s.Labels), comm.Rank()
		p := s.shard(0, rows)
		if on.ranks > 1 {
			p = s.shard(rows*max(rank-1, 0)/(on.ranks-1), rows*rank/(on.ranks-1))
		}
		if on.spread {
			if p, _, err = fixture.Spread(ctx, comm, p); err != nil {
				return err
			}
		}
		o, err := objective.New(ctx, comm, p, on.threads)
		if err != nil {
			return err
		}
		mine := task(o, passes)
		mine.Tolerance = 1e-6
		converged := method(mine)
		if rank == on.ranks-1 {
			last = mine
		}
		if rank == 0 && !converged {
			t.Errorf("%s on %+v: %.0f passes end between %v and %v", s.Loss.Name, on, o.Passes(), mine.Lower, mine.At.Value)
		}
		return o.Err()
	})
	if err != nil {
		t.Fatal(err)
	}
	return last
}

func ascend(t *Task) bool { return t.Ascend(math.MaxFloat32) }

// agree checks each task's bound against the other's objective.
func agree(t *testing.T, a, b *Task) {
	t.Helper()
	if !(max(a.Lower, b.Lower) <= min(a.At.Value, b.At.Value)*(1+1e-12)) {
		t.Errorf("%s: one fit ends between %v and %v, and another between %v and %v", a.Loss.Name, a.Lower, a.At.Value, b.Lower, b.At.Value)
	}
}

func TestTheAscentTakesFewPassesOnOneHotRowsOnAnyTeam(t *testing.T) {
	s := fields(12_000, 10)
	for _, s.Loss = range []loss.Loss{loss.Hinge(), loss.EpsilonInsensitive(0.3), loss.Quantile(0.3)} {
		alone := s.solve(t, team{1, 1, false}, 250, ascend)
		for _, on := range []team{{1, 2, false}, {3, 1, false}, {5, 1, true}} {
			agree(t, alone, s.solve(t, on, 250, ascend))
		}
	}
}

func TestTheAscentRepeatsToTheBit(t *testing.T) {
	s := fields(12_000, 10)
	s.Loss = loss.Hinge()
	first, second := s.solve(t, team{1, 2, false}, 250, ascend), s.solve(t, team{1, 2, false}, 250, ascend)
	if !slices.Equal(first.At.W, second.At.W) {
		t.Error("two runs on two threads give other weights")
	}
}

// Equal rows whose labels differ by a hair pass their slopes to each other, by about that much in a sweep.
func TestTheAscentLeapsOverNearlyEqualRows(t *testing.T) {
	s := &sample{columns: 200}
	s.Loss, s.L2 = loss.EpsilonInsensitive(0), 1e-3
	for i := range s.columns + 1 {
		s.indices, s.values = append(s.indices, []uint32{uint32(i % s.columns)}), append(s.values, []float64{1})
		s.Labels = append(s.Labels, 0.1+1e-3*float64(i/s.columns))
	}
	s.solve(t, team{3, 1, false}, 150, ascend)
}

// The rows are far fewer than the columns, which are correlated, and their weights span five powers of ten.
func TestFewWeightedRowsOfManyColumns(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	s := &sample{columns: 1800}
	for range 200 {
		x, indices, values := random.NormFloat64(), []uint32{}, []float64{}
		for j := range s.columns {
			x = 0.95*x + random.NormFloat64()
			indices, values = append(indices, uint32(j)), append(values, x)
		}
		s.indices, s.values = append(s.indices, indices), append(s.values, values)
		s.Labels = append(s.Labels, math.Copysign(1, values[0]))
		s.Weights = append(s.Weights, math.Exp(3*random.NormFloat64()))
	}
	s.Loss, s.L2 = loss.Hinge(), 1e-4
	agree(t, s.solve(t, team{1, 2, false}, 150, (*Task).Interior), s.solve(t, team{3, 1, true}, 150, (*Task).Interior))
}

// One matrix has the rows, one has all columns, and one has too few of them.
func TestEverySystemReachesTheSameSparseOptimum(t *testing.T) {
	s := fields(150, 5)
	s.Weights = slices.Repeat([]float64{1, 0, 2}, 50)
	s.Upper = slices.Repeat([]float64{0.5}, s.columns)
	systems := []func(*interior) system{newRowSystem, newColumnSystem, func(p *interior) system { return columnSystemOf(p, 60) }}
	for _, s.Loss = range []loss.Loss{loss.Hinge(), loss.Quantile(0.3)} {
		for _, s.L2 = range []float64{0, 1e-3} {
			s.L1 = 3.7e-3
			first := s.solve(t, team{1, 1, false}, 200, (*Task).Interior)
			zeros := len(slices.DeleteFunc(slices.Clone(first.At.W), func(w float64) bool { return w != 0 }))
			if zeros < s.columns-100 || slices.Max(first.At.W[:s.columns]) != 0.5 {
				t.Errorf("%s: %d weights are zero, and the largest is %v", s.Loss.Name, zeros, slices.Max(first.At.W[:s.columns]))
			}
			for _, newSystem := range systems {
				agree(t, first, s.solve(t, team{3, 1, true}, 2000, func(t *Task) bool { return t.followPath(newSystem) }))
			}
		}
	}
}

// With more columns than rows and next to no penalty, F is far below the rounding errors of the margins.
func TestAFitOfEveryRowEndsAtItsRoundingError(t *testing.T) {
	s := fields(60, 7)
	s.Loss = loss.Quantile(0.9)
	for _, s.L2 = range []float64{0, 1e-14} {
		fit := s.solve(t, team{3, 1, false}, 150, (*Task).Interior)
		if !(fit.At.Value < 1e-12) || fit.Rounding == 0 {
			t.Errorf("l2 = %v: F is %v, and its rounding error %v", s.L2, fit.At.Value, fit.Rounding)
		}
	}
}
