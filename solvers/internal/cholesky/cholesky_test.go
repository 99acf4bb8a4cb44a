package cholesky

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
)

// order is large enough for two panels.
const order = 115

// definite returns a random positive definite matrix, a row after another.
func definite(random *rand.Rand) (entries []float64) {
	rows := make([][]float64, order)
	for i := range rows {
		for range 2 * order {
			rows[i] = append(rows[i], random.NormFloat64())
		}
	}
	for _, a := range rows {
		for _, b := range rows {
			entries = append(entries, kernel.Dot(a, b))
		}
	}
	return entries
}

// pick returns some entries of row i.
func pick(entries []float64, i int, columns []int) (row []float64) {
	for _, j := range columns {
		row = append(row, entries[i*order+j])
	}
	return row
}

// checkSolve checks that solve inverts the submatrix on some indices.
func checkSolve(t *testing.T, entries []float64, indices []int, solve func([]float64)) {
	t.Helper()
	want, x := entries[:len(indices)], make([]float64, len(indices))
	for k, i := range indices {
		x[k] = kernel.Dot(pick(entries, i, indices), want)
	}
	solve(x)
	fixture.Close(t, "the solution", 1e-11, x, want)
}

func TestFactorInvertsOneSubmatrixAfterAnother(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	entries := definite(random)
	var f Factor
	for _, n := range []int{3, 40, 5, order} {
		indices := slices.Sorted(slices.Values(random.Perm(order)[:n]))
		f.Set(entries, order, indices)
		checkSolve(t, entries, indices, f.Solve)
	}
}

func TestSolveDenseReportsASingularMatrix(t *testing.T) {
	x := []float64{4, 5}
	if !SolveDense([]float64{2, 1, 1, 2}, x) {
		t.Error("a definite matrix was refused")
	}
	fixture.Close(t, "the solution", 1e-14, x, []float64{1, 2})
	if SolveDense([]float64{1, 1, 1, 1}, x) || SolveDense([]float64{1, 0, 0, 0}, x) {
		t.Error("a singular matrix was accepted")
	}
}

func TestUpdatableFollowsItsMatrix(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	entries := definite(random)
	var u Updatable
	for _, start := range []int{0, 37, order} {
		shuffled := random.Perm(order)
		in, out := slices.Clone(shuffled[:start]), slices.Clone(shuffled[start:])
		u.Reset(start, order, 1e-14, func(i int, row []float64) { copy(row, pick(entries, in[i], in[i:])) })
		for range 200 {
			if len(in) > 0 && (len(out) == 0 || random.IntN(2) == 0) {
				p := random.IntN(len(in))
				vector := slices.Clone(entries[:len(in)])
				half := slices.Clone(vector)
				u.Forward(half)
				u.Remove(p, half)
				vector = slices.Delete(vector, p, p+1)
				u.Forward(vector)
				fixture.Close(t, "the carried half", 1e-11, half[:len(vector)], vector)
				out = append(out, in[p])
				in = slices.Delete(in, p, p+1)
			} else {
				in, out = append(in, out[0]), out[1:]
				u.Append(pick(entries, in[len(in)-1], in))
			}
			checkSolve(t, entries, in, u.Solve)
		}
	}
}
