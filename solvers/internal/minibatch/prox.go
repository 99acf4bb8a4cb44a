// Package minibatch holds the streaming methods: minibatch-prox, from Wang, Wang
// and Srebro's "Memory and Communication Efficient Distributed Stochastic
// Optimization with Minibatch-Prox", and its baseline. Each minibatch is fitted
// once, close to the weights so far:
//
//	w_t = argmin mean loss on minibatch t + (gamma_t/2) |w - w_(t-1)|^2
//
// by K iterations of DSVRG (Algorithm 1) or DANE (Algorithm 2). That takes 2K
// rounds, and one more checks the last step.
//
// It departs from the printed form in these ways. The theorems are about a mean
// of the iterates, so that is returned. The convex schedule's constant is a
// hundredth of the mean smoothness, in place of ones that nobody knows. By
// default the distance is measured by the curvature of all earlier rows: this is
// the strongly convex schedule in the coordinates where it fits best, it needs no
// constant and no length, and its last iterate is the one to return.
package minibatch

import (
	"cmp"
	"context"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/dsvrg"
	"github.com/ringopt/ringopt/solvers/internal/frame"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/saga"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

const curvature, convex, stronglyConvex = "curvature", "convex", "strongly-convex"

var (
	schedule   = method.Setting{Key: "schedule", Choices: []string{"auto", curvature, convex, stronglyConvex}, Help: "how the proximal term grows"}
	gamma      = method.Setting{Key: "gamma", Default: 0.01, Help: "the convex schedule's constant"}
	inner      = method.Setting{Key: "inner", Help: "K, the iterations on each minibatch"}
	accelerate = method.Setting{Key: "accelerate", Choices: []string{"no", "catalyst"}, Help: "Catalyst around DANE, which makes it AIDE"}
)

// DSVRG is MP-DSVRG.
var DSVRG = method.Method{
	Name: "mp-dsvrg", Summary: "streaming: minibatch-prox with DSVRG",
	Settings: []method.Setting{descent.Precondition, schedule, average, gamma, inner},
	Stream:   func(s method.Stream) method.Learner { return newProx(s, dsvrg.Method, map[string]string{}) },
}

// DANE is MP-DANE.
var DANE = method.Method{
	Name: "mp-dane", Summary: "streaming: minibatch-prox with DANE",
	Settings: []method.Setting{descent.Precondition, schedule, average, gamma, inner, accelerate},
	Stream: func(s method.Stream) method.Learner {
		return newProx(s, saga.PlusPlus, map[string]string{"length": "1", "outer": map[string]string{"no": "plain", "catalyst": "catalyst"}[s.Choice(accelerate.Key)]})
	},
}

type prox struct {
	iterates
	solver   method.Method
	settings map[string]string
	schedule string
	metric   metric
	steps    int
	// prior is the penalty that the metric holds so far, in units of a sum of losses.
	prior      float64
	smoothness float64 // the first minibatch's mean
	largest    float64 // rows in a minibatch
}

func newProx(s method.Stream, solver method.Method, settings map[string]string) *prox {
	p := &prox{solver: solver, settings: settings, schedule: s.Choice(schedule.Key)}
	if p.schedule == "auto" {
		if p.schedule = curvature; s.Choice(precondition.Key) == precondition.None {
			p.schedule = convex
		}
	}
	if p.iterates = newIterates(s, weighted); p.schedule == curvature {
		p.iterates = newIterates(s, last)
	}
	return p
}

func (p *prox) Learn(ctx context.Context, b *method.Minibatch) (loss, visits float64, err error) {
	known := len(p.w)
	p.begin(b)
	if err := p.prepare(ctx, b); err != nil {
		return 0, 0, err
	}
	// A full metric is itself the best preconditioner, once it has seen enough.
	p.settings[precondition.Key] = p.Choice(precondition.Key)
	if _, isFull := p.metric.(*full); isFull && known == len(p.w) && p.rows > 4*float64(b.Rows) {
		p.settings[precondition.Key] = precondition.Diagonal
	}
	problem := objective.Problem{X: p.metric.pose(b), Labels: b.Labels, Offsets: margins(b, p.w), Loss: p.Loss, L2: 1 / float64(b.Rows)}
	result, err := p.solver.Run(ctx, p.Comm, problem, method.Options{
		Steps: p.steps, Seed: p.Seed<<32 + uint64(p.t), Threads: p.Threads, Settings: p.settings,
		Resume: method.State{Iteration: int(p.t-1) * p.steps},
		Observe: func(now method.Progress) error {
			if now.Iteration == int(p.t-1)*p.steps {
				loss = now.Value
			}
			return nil
		},
	})
	if err != nil {
		return 0, 0, err
	}
	if p.metric.move(p.w, b, result.W); p.schedule == curvature {
		_, _, curvatures := p.derive(margins(b, p.w), b.Labels)
		err = p.metric.absorb(ctx, b, problem.X, curvatures)
	}
	return loss, result.Passes + 2, cmp.Or(err, p.finish(b))
}

// prepare brings the metric up to date for a minibatch.
func (p *prox) prepare(ctx context.Context, b *method.Minibatch) error {
	narrow := p.schedule == curvature && p.Choice(precondition.Key) == precondition.Auto && frame.Narrow(b.Features, float64(b.Entries)/float64(b.Rows))
	if p.metric == nil {
		// Sparse minibatches take their time in single steps, and gain little from more.
		if p.metric, p.steps = (&diagonal{iterates: &p.iterates}), 8; narrow {
			p.metric = &full{iterates: &p.iterates}
		} else if p.schedule == curvature {
			p.steps = 3
		}
		p.steps = int(min(math.Ceil(cmp.Or(p.Number(inner.Key), float64(p.steps))), 1e6))
	} else if f, isFull := p.metric.(*full); isFull && !frame.Narrow(b.Features, math.Inf(1)) {
		p.metric = f.flatten()
	}
	if p.schedule != curvature {
		return p.prepareEuclidean(ctx, b)
	}
	// The whole penalty comes first, so that no early minibatch is overfitted.
	prior := p.l2() * p.perPass * float64(b.Pass)
	if p.t == 1 {
		p.prior = prior
	}
	if p.metric.widen(len(p.w), p.prior); prior > 1.02*p.prior {
		p.metric.penalise(p.w, prior-p.prior)
		p.prior = prior
	}
	return nil
}

// prepareEuclidean sets up the schedules of Theorems 4 and 5. On a pipe, the
// number of minibatches so far stands in for the number in all.
func (p *prox) prepareEuclidean(ctx context.Context, b *method.Minibatch) error {
	rows := float64(b.Rows)
	if p.largest = max(p.largest, rows); p.smoothness == 0 {
		sums, err := p.squares(ctx, b, lengthen(nil, b.X.Rows(), p.Loss.MaxCurvature/rows))
		if !p.Intercept {
			sums = sums[:len(b.Slots)]
		}
		if p.smoothness = kernel.Sum(sums); err != nil {
			return err
		}
	}
	weight := p.l2() * (p.t - 1) / 2
	if p.schedule == convex {
		weight = p.Number(gamma.Key) * p.smoothness * math.Sqrt(max(p.t, p.perPass/p.largest)/p.largest)
	}
	d := p.metric.(*diagonal)
	d.precision = lengthen(d.precision[:0], len(p.w), max(weight*p.largest, vague))
	d.penalise(p.w, p.l2()*rows)
	return nil
}
