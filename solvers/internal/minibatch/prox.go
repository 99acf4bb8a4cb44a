// Package minibatch holds the streaming methods: minibatch-prox, from Wang, Wang and Srebro's
// "Memory and Communication Efficient Distributed Stochastic Optimization with Minibatch-Prox",
// and its baselines, EMSO and minibatch SGD.
//
// Minibatch-prox fits each minibatch once, close to the weights so far:
//
//	w_t = argmin mean loss on minibatch t + (gamma_t/2) |w - w_(t-1)|^2
//
// It does so by K iterations of DSVRG (Algorithm 1) or DANE (Algorithm 2). That takes 2K rounds,
// and one more checks the last step. A loss with a kink is smoothed for them: see kink.go.
// What those two methods cannot solve at all goes to the learner in general.go.
//
// It departs from the printed form in these ways:
//   - The theorems are about a mean of the iterates, so the paper's schedules return that.
//   - The convex schedule's constant is a hundredth of the mean smoothness, in place of
//     quantities that nobody knows.
//   - By default the distance is measured by the curvature of all earlier rows. That is the
//     strongly convex schedule, in the coordinates where it fits best. It needs neither a constant
//     nor the stream's length, and its last iterate is the one to return.
package minibatch

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/dsvrg"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/saga"
	"github.com/ringopt/ringopt/solvers/internal/stage"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// The schedules, which say how the proximal term grows.
const (
	byCurvature    = "curvature"
	convex         = "convex"
	stronglyConvex = "strongly-convex"
)

var (
	schedule = method.Setting{
		Key: "schedule", Choices: []string{"auto", byCurvature, convex, stronglyConvex},
		Help: "how the proximal term grows",
	}
	gamma      = method.Setting{Key: "gamma", Default: 0.01, Help: "the convex schedule's constant"}
	priorRows  = method.Setting{Key: "caution", Default: 16, Help: "rows' worth of curvature that hold a new sparse feature near zero"}
	inner      = method.Setting{Key: "inner", Help: "K, the iterations on each minibatch"}
	accelerate = method.Setting{Key: "accelerate", Choices: []string{"no", "catalyst"}, Help: "Catalyst around DANE, which makes it AIDE"}
)

// DSVRG is MP-DSVRG.
var DSVRG = method.Method{
	Name: "mp-dsvrg", Summary: "streaming: minibatch-prox with DSVRG",
	Can:       method.AllLosses | method.L1Penalty | method.AllLayouts,
	Continues: true, CheckStream: checkGeneral,
	Settings: []method.Setting{descent.Precondition, schedule, average, gamma, priorRows, inner, dsvrg.SubBatches},
	Stream: func(s method.Stream) method.Learner {
		if generalFor(s) != "" {
			return newGeneral(s)
		}
		return newProx(s, dsvrg.Method, passOn(s, dsvrg.SubBatches))
	},
}

// DANE is MP-DANE. Each rank solves its local problem by a stage of SAGA++.
var DANE = method.Method{
	Name: "mp-dane", Summary: "streaming: minibatch-prox with DANE",
	Can:       method.AllLosses | method.L1Penalty | method.AllLayouts,
	Continues: true, CheckStream: checkGeneral,
	Settings: []method.Setting{descent.Precondition, schedule, average, gamma, priorRows, inner, accelerate},
	Stream: func(s method.Stream) method.Learner {
		if generalFor(s) != "" {
			return newGeneral(s)
		}
		outer := stage.Plain
		if s.Choice(accelerate.Key) == "catalyst" {
			outer = stage.Catalyst
		}
		return newProx(s, saga.PlusPlus, map[string]string{"outer": outer, "step": "0.5"})
	},
}

type prox struct {
	iterates
	schedule string
	metric   metric
	kink     *kink                // nil for a smooth loss
	kept     *curvature.Quadratic // nil unless the stream keeps its curvature

	solver     method.Method // for each minibatch
	settings   map[string]string
	innerSteps int // that it has taken on all minibatches
	// averagesOnce tells that the solver is EMSO's, which has a single step and no stages of single rows.
	averagesOnce bool

	// penalty is the L2 penalty that the metric holds so far, in units of a sum of losses.
	penalty float64
	// The paper's schedules need the first minibatch's mean smoothness, and the most rows in any.
	smoothness, maxRows float64
}

func newProx(s method.Stream, solver method.Method, settings map[string]string) *prox {
	chosen := s.Choice(schedule.Key)
	if chosen == "auto" {
		chosen = byCurvature
		if s.Choice(precondition.Key) == precondition.None {
			chosen = convex
		}
	}
	averaging := weighted
	if chosen == byCurvature {
		averaging = last
	}
	p := &prox{iterates: newIterates(s, averaging), schedule: chosen, solver: solver, settings: settings}
	if s.Loss.Smooth != nil {
		p.kink = &kink{loss: s.Loss}
	}
	return p
}

// passOn returns the settings for a minibatch's solver, which has the user's value of one of them.
func passOn(s method.Stream, setting method.Setting) map[string]string {
	return map[string]string{setting.Key: fmt.Sprint(s.Number(setting.Key))}
}

// count turns a setting's value into a number of iterations.
func count(value float64) int { return int(min(math.Ceil(value), 1e6)) }

func (p *prox) Learn(ctx context.Context, b *method.Minibatch) (loss, visits float64, err error) {
	knownSlots := len(p.w)
	if p.kink != nil && totalWeight(b) > 0 {
		loss, err = p.smoothKink(ctx, b)
		if err != nil || p.kink.width == 0 {
			return loss, 1, err // no row has had a loss yet, so nothing gives the metric a scale
		}
	}
	if !p.begin(b) {
		return math.NaN(), 0, nil
	}
	if p.kink == nil { // a kink's stages measure their own distance from the labels
		if err := p.startAtLabels(ctx, b); err != nil {
			return 0, 0, err
		}
	}
	if err := p.chooseMetric(ctx, b); err != nil {
		return 0, 0, err
	}
	uncentred := b
	b = p.centred(b)
	if err := p.updateMetric(ctx, b); err != nil {
		return 0, 0, err
	}

	// In the metric's coordinates, and as a step from w, the proximal term is a plain L2 penalty.
	problem := objective.Problem{
		X: p.metric.transform(b), Labels: b.Labels, Weights: b.Weights, Offsets: margins(b, p.w),
		Loss: p.Loss, L2: 1 / totalWeight(b),
	}
	steps := p.configureSolver(b, len(p.w) > knownSlots)
	var solved solution
	if p.kink != nil {
		solved, err = p.solveInStages(ctx, b, problem, steps)
	} else {
		solved, err = p.solve(ctx, problem, nil, steps)
		loss = solved.firstValue
	}
	if err != nil {
		return 0, 0, err
	}
	p.metric.move(p.w, b, solved.step)

	if p.schedule == byCurvature {
		err = p.metric.addHessian(ctx, b, problem.X, p.curvatures(b))
	}
	if err := cmp.Or(err, p.finish(b)); err != nil {
		return 0, 0, err
	}
	return loss, solved.visits + 2, p.keep(ctx, uncentred)
}

// curvatures returns those of a minibatch's rows at w, times their weights.
func (p *prox) curvatures(b *method.Minibatch) []float64 {
	if p.kink != nil {
		return p.kink.curvatures(b, margins(b, p.w))
	}
	_, _, curvatures := p.derivatives(b)
	return curvatures
}

// A solution is that of a minibatch's problem.
type solution struct {
	step       []float64 // in the metric's coordinates
	visits     float64   // to each row
	firstValue float64   // the objective before the first iteration
}

// solve takes so many iterations on a minibatch. It starts from a step, or from zero if that is nil.
func (p *prox) solve(ctx context.Context, problem objective.Problem, from []float64, steps int) (solution, error) {
	var firstValue float64
	result, err := p.solver.Run(ctx, p.Comm, problem, method.Options{
		Steps:    steps,
		Seed:     p.Seed<<32 + uint64(p.t),
		Threads:  p.Threads,
		Settings: p.settings,
		Resume:   method.State{W: from, Iteration: p.innerSteps}, // so that DSVRG's ranks go on taking turns
		Observe: func(now method.Progress) error {
			if now.Iteration == p.innerSteps {
				firstValue = now.Value
			}
			return nil
		},
	})
	if err == nil {
		p.innerSteps += steps
	}
	return solution{step: result.W, visits: result.Passes, firstValue: firstValue}, err
}

// isWarm reports whether the metric holds so many rows that a minibatch can move the weights only a little.
func (p *prox) isWarm(b *method.Minibatch) bool {
	return p.schedule == byCurvature && p.rows > tuning.WarmUpMinibatches*float64(b.Rows)
}

// configureSolver sets up the solver for a minibatch, and returns K. See [tuning.InnerIterations].
func (p *prox) configureSolver(b *method.Minibatch, hasNewFeatures bool) int {
	steps, length, kind := float64(tuning.InnerIterations), 1.0, p.Choice(precondition.Key)
	warm := p.isWarm(b)
	_, isFull := p.metric.(*full)
	switch {
	case warm && !isFull:
		kind = precondition.None
		steps = tuning.WarmInnerIterations
	case warm && !hasNewFeatures:
		kind = precondition.None
		length = tuning.WarmStageLength(p.Comm.Size(), len(p.w), p.rows, b.Rows)
	}
	p.settings[precondition.Key] = kind
	if p.averagesOnce {
		return 1
	}
	p.settings["length"] = fmt.Sprint(length)
	return count(cmp.Or(p.Number(inner.Key), steps))
}
