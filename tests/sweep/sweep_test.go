// Package sweep trains on 1,000 random problems as a user's job would, and checks each model against
// a solver that shares no code with ringopt's.
//
// A plain run takes the first hundred, and RINGOPT_LONG=1 all. A test's name is family/loss/penalty/shape-form/number:
//
//	RINGOPT_LONG=1 go test ./tests/sweep -run 'TestSweep/kinked/./l1/wide' -seed 2
package sweep

import (
	"context"
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

var seed = flag.Uint64("seed", 1, "the seed of the problems")

const (
	maxPasses = 500
	tolerance = 1e-6
	// Without a penalty the optimum may be 0, and no gap is relative to that. Below this share of F at zero, a fit is exact.
	exactFit = 1e-12
)

func TestSweep(t *testing.T) {
	count := 100
	if testenv.Long() {
		count = 1000
	}
	for number := range count {
		r := newRecipe(*seed, number)
		t.Run(r.name(), func(t *testing.T) {
			t.Parallel()
			check(t, r)
		})
	}
}

func check(t *testing.T, r *recipe) {
	parts := r.draw()
	p := join(parts)
	t.Logf("%d x %d on %d ranks of %d threads; l2 %.2g/n, l1 %.2g/n, parameter %.2g; intercept %v, weights %v, offsets %v, scales to 1e%g",
		len(p.rows), p.features, r.ranks, r.threads, p.l2*p.totalWeight, p.l1*p.totalWeight, p.parameter,
		r.intercept, r.weighted, r.offset, r.decades)
	summary, err := r.train(t.Context(), p)
	if err != nil && (p.isPenalised() || !p.loss.vanishes) {
		t.Fatalf("refused, though there is a finite optimum: %v", err)
	}

	var reference []float64
	for _, part := range parts {
		reference = append(reference, part.solve()...)
	}
	optimum, negligible := p.value(reference), exactFit*p.value(p.zeroWeights())
	isExact := !p.isPenalised() && optimum <= negligible
	if err != nil {
		if !isExact {
			t.Errorf("refused, though the loss cannot fall below %g: %v", optimum, err)
		}
		return
	}

	w := p.weightsOf(t, summary.Model)
	value := p.value(w)
	t.Logf("%s took %.0f passes and %.2f s to F = %.12g; the reference has %.12g", summary.Solver, summary.Passes, summary.SolveSeconds,
		value, optimum)
	converged := summary.Status == "converged"
	if !converged || summary.Passes > maxPasses {
		t.Errorf("not converged within %d passes: %s, as %s", maxPasses, summary.Status, summary.Reason)
	}
	// The cap keeps huge weights from excusing themselves.
	slack := 1e-10*optimum + min(p.rounding(w), negligible)
	if isExact {
		slack = negligible
	}
	if converged && !(value-optimum <= tolerance*optimum+slack) {
		t.Errorf("wrong model: F is %.2g above the optimum, relatively", value/optimum-1)
	}
	if summary.Gap != nil && !(value-optimum <= *summary.Gap*optimum+slack) {
		t.Errorf("false certificate: the gap is %.2g, but F is %.2g above the optimum", *summary.Gap, value/optimum-1)
	}
	if summary.Objective == nil || !(math.Abs(*summary.Objective-value) <= tolerance/10*value+slack) {
		t.Errorf("wrong objective: the summary has %s", text(summary.Objective))
	}
	if !(optimum-value <= tolerance/10*value+slack) {
		t.Errorf("the reference falls short by %.2g, so it checks nothing", optimum/value-1)
	}
}

func text(number *float64) string {
	if number == nil {
		return "none"
	}
	return fmt.Sprint(*number)
}

// train runs a job with the default solver. The ranks get uneven shares of the rows, and some may get none.
func (r *recipe) train(ctx context.Context, p *problem) (summary *job.Summary, err error) {
	options := job.Options{
		Loss: p.loss.name, L2: &job.Penalty{Value: p.l2}, NoIntercept: !p.intercept,
		Seed: 1, Threads: r.threads,
		Network:   "fast",          // a measurement would depend on the machine's load
		MaxPasses: 1.2 * maxPasses, // a solver may save passes for its end, so the budget lies beyond the limit
	}
	if p.l1 > 0 {
		options.L1 = &job.Penalty{Value: p.l1}
	}
	switch p.loss.name {
	case "huber":
		options.HuberDelta = p.parameter
	case "epsilon-insensitive", "squared-epsilon-insensitive":
		options.Epsilon = p.parameter
	case "quantile":
		options.Quantile = p.parameter
	case "negative-binomial":
		options.Theta = p.parameter
	case "tweedie":
		options.Power = p.parameter
	}
	cuts := []int{0, len(p.rows)}
	for range r.ranks - 1 {
		cuts = append(cuts, r.IntN(len(p.rows)))
	}
	slices.Sort(cuts)
	err = memory.Run(ctx, r.ranks, func(ctx context.Context, comm *collective.Comm) error {
		mine := options
		mine.Rows = r.jobRows(p.rows[cuts[comm.Rank()]:cuts[comm.Rank()+1]])
		s, err := job.Train(ctx, comm, mine)
		if comm.Rank() == 0 {
			summary = s
		}
		return err
	})
	return summary, err
}

func (r *recipe) jobRows(rows []row) *job.Rows {
	var given job.Rows
	for _, row := range rows {
		given.Values = append(given.Values, row.values)
		given.Labels = append(given.Labels, row.label)
		if r.form != "dense" || r.hasBlocks() {
			indices := make([]uint64, len(row.features))
			for e, j := range row.features {
				indices[e] = uint64(j + 1)
			}
			given.Indices = append(given.Indices, indices)
		}
		if r.weighted {
			given.Weights = append(given.Weights, row.weight)
		}
		if r.offset {
			given.Offsets = append(given.Offsets, row.offset)
		}
	}
	return &given
}

func (p *problem) weightsOf(t *testing.T, m *model.Model) []float64 {
	w := p.zeroWeights()
	for e, name := range m.Features {
		index, err := strconv.Atoi(name)
		if err != nil {
			t.Fatal(err)
		}
		copy(w[(index-1)*p.outputs:], m.Weights[e*p.outputs:][:p.outputs])
	}
	intercepts := m.Intercepts
	if m.Intercept != nil {
		intercepts = []float64{*m.Intercept}
	}
	if (len(intercepts) > 0) != p.intercept {
		t.Fatalf("the model has the intercepts %v", intercepts)
	}
	copy(w[p.features*p.outputs:], intercepts)
	return w
}
