package design

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// This file fits all of a model's weights, with the solvers that training uses.

const (
	// The search's fits only have to rank models. These gaps are proven bounds, and the true ones are much smaller.
	searchTolerance, roughTolerance = 1e-4, 3e-3
	searchPasses                    = 400
	// finalEffort is how many times as long a fit takes from zero to the usual tolerance.
	finalEffort = 3
)

var errLate = errors.New("the time for the search is up")

// refit returns the model with its best weights in every run, starting from those that it has.
func (s *search) refit(m *model) (*model, error) {
	start := time.Now()
	fitted := m.copy()
	fitted.fits = make([]*weights, len(s.runs))
	errs := make([]error, len(s.runs))
	parallel.Each(len(s.runs), s.threads, func(_, r int) {
		var from *weights
		if m.fits != nil {
			from = m.fits[r]
		}
		fitted.fits[r], errs[r] = s.solve(m, s.runs[r], from, max(s.threads/len(s.runs), 1), searchShare)
	})
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	s.score(fitted)
	share := float64(len(s.runs)*len(s.runs[0].training)) / float64(s.sample.AllRows)
	s.finalFit = max(s.finalFit, time.Duration(finalEffort*float64(time.Since(start))/share))
	return fitted, nil
}

// solve fits a model to one run, unless a share of the time limit is used first. from may be nil.
func (s *search) solve(m *model, r run, from *weights, threads int, timeShare float64) (*weights, error) {
	s.fits.Add(1)
	problem := s.pose(m, r.training)
	options := method.Options{Tolerance: searchTolerance, MaxPasses: searchPasses, Seed: s.Job.Seed, Threads: threads}
	if s.outputs > 1 || problem.Loss.HasKink() || problem.L1+problem.GroupL1 > 0 {
		options.Tolerance = roughTolerance
	}
	isLate := false
	var polling sync.Mutex
	options.Poll = func() (interrupted, expired bool) {
		polling.Lock()
		defer polling.Unlock()
		isLate = isLate || s.isPast(timeShare)
		return false, isLate
	}
	if from != nil {
		options.Resume = method.State{W: s.flatten(m, from), BatchRows: int64(problem.X.Rows())}
	}
	var result method.Result
	err := memory.Run(s.ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
		solver, err := solvers.Fastest(ctx, comm, problem, threads)
		if err == nil {
			result, err = solver.Run(ctx, comm, problem, options)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if isLate && result.Status != method.Converged {
		return nil, errLate
	}
	w := s.unflatten(m, result.W)
	s.setMargins(w, r, s.margins(m, w, r.training), s.margins(m, w, r.scored))
	return w, nil
}

func (s *search) setMargins(w *weights, r run, training, scored []float64) {
	w.training, w.scored = training, scored
	w.quadratic = sync.OnceValue(func() quadratic { return s.expand(r.training, training) })
}

// pose states a model's problem on some rows.
func (s *search) pose(m *model, rows []int32) objective.Problem {
	rows, absent := s.withEveryClass(rows)
	p := m.base.posed
	p.Loss, p.Classes = s.task.Loss, 0
	if s.outputs > 1 {
		p.Classes = s.outputs
	}
	p.X = s.joinBlocks(rows, m.blocks(), m.dropped())
	p.Labels, p.Offsets, p.Weights = pick(s.targets, rows, 1), pick(s.offsets, rows, 1), nil
	if s.hasWeights || absent != nil {
		p.Weights = pick(s.weights, rows, 1)
	}
	for k, target := range absent {
		at := len(rows) - len(absent) + k
		p.Labels[at], p.Weights[at] = target, p.Weights[at]/2
	}
	s.penalise(&p, m, s.weightOf(rows))
	return p
}

// withEveryClass repeats the first row for each class that the rows lack, whose intercept would otherwise fall
// for ever. It returns the targets of those classes too.
func (s *search) withEveryClass(rows []int32) (_ []int32, absent []float64) {
	isPresent := make([]bool, s.task.Groups())
	for _, i := range rows {
		isPresent[s.class(i)] = true
	}
	for k, class := range s.task.Classes {
		if !isPresent[k] {
			rows = append(slices.Clip(rows), rows[0])
			absent = append(absent, s.task.Target(class))
		}
	}
	return rows, absent
}

// penalise gives a problem, which has the base's scales and rules, the model's penalties for rows of a total weight.
func (s *search) penalise(p *objective.Problem, m *model, weight float64) {
	width := p.X.Columns()
	extend := func(values []float64, usual float64) []float64 {
		if values == nil {
			return nil
		}
		return append(slices.Clone(values), slices.Repeat([]float64{usual}, width-len(values))...)
	}
	p.PenaltyFactors, p.Lower, p.Upper = extend(p.PenaltyFactors, 1), extend(p.Lower, math.Inf(-1)), extend(p.Upper, math.Inf(1))
	p.PenaltyScales = extend(append([]float64{}, p.PenaltyScales...), 1)
	spans := slices.Clone(m.base.spans)
	first := m.base.width
	for _, t := range m.added {
		spans = append(spans, span{name: t.name, lo: first, hi: first + t.block.width})
		first += t.block.width
	}
	// Under a ridge penalty, a factor is the square of a scale, and more solvers take scales.
	scaleOf := func(name string) float64 { return math.Sqrt((m.levelOf(name) - m.level).strength()) }
	for _, own := range spans {
		kernel.Scale(p.PenaltyScales[own.lo:own.hi], scaleOf(own.name), p.PenaltyScales[own.lo:own.hi])
	}
	for k, t := range m.added {
		if t.hasLine {
			p.PenaltyScales[spans[len(m.base.spans)+k].lo] = scaleOf(t.replaces)
		}
	}

	p.L2, p.L1, p.GroupL1, p.Groups = m.level.strength()/weight, 0, 0, nil
	if m.stated == nil {
		return
	}
	job := settings.Job{Options: settings.Options{L2: m.stated.L2, L1: m.stated.L1, GroupL1: m.stated.GroupL1}}
	p.L2, p.L1 = job.Penalties(weight)
	p.L2 *= s.task.RidgeFactor
	p.GroupL1 = job.GroupPenalty(weight)
	if p.GroupL1 > 0 && s.table != nil && !p.Loss.Multiclass {
		for group, own := range spans {
			p.Groups = append(p.Groups, slices.Repeat([]int32{int32(group)}, own.hi-own.lo)...)
		}
	}
}

// flatten returns weights as a solver takes them. A block that they do not cover starts from 0.
func (s *search) flatten(m *model, w *weights) (flat []float64) {
	for output, intercept := range w.intercepts {
		for _, b := range m.blocks() {
			own := w.byBlock[b]
			first := len(flat)
			flat = append(flat, make([]float64, b.width)...)
			for j := range len(own) / s.outputs {
				flat[first+j] = own[j*s.outputs+output]
			}
		}
		flat = append(flat, intercept)
	}
	return flat
}

// unflatten is the inverse of flatten.
func (s *search) unflatten(m *model, flat []float64) *weights {
	w := &weights{byBlock: map[*block][]float64{}}
	for _, b := range m.blocks() {
		w.byBlock[b] = make([]float64, b.width*s.outputs)
	}
	for output := range s.outputs {
		for _, b := range m.blocks() {
			own := w.byBlock[b]
			for j, weight := range flat[:b.width] {
				own[j*s.outputs+output] = weight
			}
			flat = flat[b.width:]
		}
		w.intercepts = append(w.intercepts, flat[0])
		flat = flat[1:]
	}
	for j, isDropped := range m.dropped() {
		if isDropped {
			clear(w.byBlock[m.base.block][j*s.outputs:][:s.outputs])
		}
	}
	return w
}

// margins returns those of some rows.
func (s *search) margins(m *model, w *weights, rows []int32) []float64 {
	margins := s.constantMargins(w.intercepts, rows)
	for _, b := range m.blocks() {
		b.addMargins(margins, rows, w.byBlock[b], s.outputs)
	}
	return margins
}

func (l *labels) constantMargins(intercepts []float64, rows []int32) []float64 {
	margins := slices.Repeat(intercepts, len(rows))
	for k, offset := range pick(l.offsets, rows, 1) {
		margins[k] += offset
	}
	return margins
}
