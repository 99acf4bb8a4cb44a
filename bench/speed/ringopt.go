package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// A run is one job of ringopt's.
type run struct {
	job.CrossValidation
	wallSeconds float64
}

// runRingopt runs a command on the problem's file, and leaves the model at modelPath. A fit must converge.
func (b *bench) runRingopt(p *problem, command []string) (r run, err error) {
	line := slices.Concat([]string{b.ringopt}, command, []string{"-q", "--json", "-o", b.modelPath(), p.path})
	out, seconds, err := harness.Run(*ownLimit, line...)
	if errors.Is(err, context.DeadlineExceeded) {
		return r, fmt.Errorf("ringopt %s takes over %v, which is -own-limit", strings.Join(command, " "), *ownLimit)
	}
	if err != nil {
		return r, err
	}
	r.wallSeconds = seconds
	if err := json.Unmarshal(out, &r.CrossValidation); err != nil {
		return r, err
	}
	if p.clock != loading && r.Status != "converged" {
		return r, fmt.Errorf("ringopt %s ends as %s: %s", strings.Join(command, " "), r.Status, r.Reason)
	}
	return r, nil
}

// timing returns the part of the run that a clock counts.
func (r run) timing(c clock) timing {
	t := timing{Seconds: r.wallSeconds, wallSeconds: r.wallSeconds, peakBytes: float64(r.PeakRSSBytes), passes: r.Passes}
	switch c {
	case solve:
		t.Seconds = r.PathSeconds + r.SolveSeconds
	case loading:
		t.Seconds = r.LoadSeconds
	}
	return t
}

// scoreModel returns the objective at the latest run's weights, which must be what the run reported.
func (b *bench) scoreModel(p *problem, r run) (float64, error) {
	m, err := model.Load(b.modelPath())
	if err != nil {
		return 0, err
	}
	w, err := p.weightsOf(m)
	if err != nil {
		return 0, err
	}
	value := p.value(w)
	if !(math.Abs(value / *r.Objective - 1) < tolerance/100) {
		return 0, fmt.Errorf("ringopt reports an objective of %.12g, but its weights give %.12g", *r.Objective, value)
	}
	return value, nil
}

// fitCommand returns the command for a single fit at the problem's penalty.
func (p *problem) fitCommand(more ...string) []string {
	return slices.Concat([]string{"train", "--l2", fmt.Sprint(p.ours.L2), "--l1", fmt.Sprint(p.ours.L1)}, p.problemFlags(), more)
}

// findOptimum scores a fit that is certified to a hundredth of the tolerance.
func (b *bench) findOptimum(p *problem, m *memory) (float64, error) {
	// A cv computes its penalty, whose last bits may differ from one version of ringopt to the next.
	key := fmt.Sprintf("%v l2=%.10g l1=%.10g", p.problemFlags(), p.ours.L2, p.ours.L1)
	if optimum, ok := m.Optima[key]; ok && !*retune {
		return optimum, nil
	}
	r, err := b.runRingopt(p, p.fitCommand("--tol", fmt.Sprint(tolerance/100)))
	if err != nil {
		return 0, err
	}
	optimum, err := b.scoreModel(p, r)
	if err != nil {
		return 0, err
	}
	m.Optima[key] = optimum
	return optimum, m.save()
}
