package minibatch

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// general is minibatch-prox on the curvature schedule, for what the steps of DSVRG and DANE cannot do:
// a curvature without a bound, many classes, the lasso, and rows from an earlier run. Its proximal term has a
// slope too, and is apart from the penalty. See [curvature.Quadratic.Update] for how it solves a minibatch.
type general struct {
	iterates
	earlier *curvature.Quadratic
	// weightBefore is that of the rows of earlier runs.
	weightBefore float64
}

// generalFor names what a stream has that needs the general learner, or returns "".
func generalFor(s method.Stream) string {
	switch {
	case s.Earlier != nil:
		return "a model to continue"
	case s.L1 > 0:
		return "an L1 penalty"
	case s.Loss.Multiclass || s.Loss.WithDefaults().TypicalCurvature != nil:
		return "the " + s.Loss.Name + " loss"
	}
	return ""
}

// checkGeneral refuses the settings of the papers' variants, where those would not run.
func checkGeneral(s method.Stream) error {
	cause := generalFor(s)
	for _, key := range slices.Sorted(maps.Keys(s.Settings)) {
		value := s.Settings[key]
		isUsual := slices.Contains([]string{"auto", "no", byCurvature, last}, value)
		if cause != "" && key != inner.Key && key != priorRows.Key && !isUsual {
			return fmt.Errorf("a stream with %s has only the curvature schedule, and its own steps; leave out the setting %s=%s", cause, key, value)
		}
	}
	return nil
}

func newGeneral(s method.Stream) *general {
	g := &general{iterates: iterates{Stream: s}, earlier: s.Earlier}
	if s.Earlier != nil {
		g.weightBefore = s.Earlier.Weight
	}
	return g
}

func (g *general) Learn(ctx context.Context, b *method.Minibatch) (loss, visits float64, err error) {
	g.grow(b)
	if !g.count(b) {
		return math.NaN(), 0, nil
	}
	o, err := g.objective(ctx, b, g.Loss)
	if err != nil {
		return 0, 0, err
	}
	// A whole pass's penalty comes first, so that no early minibatch is overfitted.
	strength := func(value float64, overRows bool) float64 {
		if overRows {
			return value * float64(b.Pass)
		}
		return value * (g.weightBefore + g.passWeight*float64(b.Pass))
	}
	return g.earlier.Update(o, b.Slots, curvature.Options{
		Penalty:     curvature.Penalty{L2: strength(g.L2, g.OverRows), L1: strength(g.L1, g.L1OverRows)},
		CautionRows: g.cautionRows(),
		Iterations:  count(g.Number(inner.Key)),
	})
}

// grow makes room for a minibatch's features and classes.
func (g *general) grow(b *method.Minibatch) {
	outputs := max(b.Classes, 1)
	if g.earlier != nil {
		g.earlier.Grow(outputs, b.Features+1)
		return
	}
	g.earlier = curvature.New(outputs, b.Features+1)
	length := len(g.Start) / outputs
	for k, w := range g.earlier.W {
		copy(w, g.Start[k*length:][:length])
		if !g.Intercept {
			w[0] = 0
		}
	}
}

func (g *general) cautionRows() float64 {
	_, given := g.Settings[priorRows.Key]
	switch {
	case given:
		return g.Number(priorRows.Key)
	case g.earlier.Hessian.Form == curvature.Diagonal:
		return tuning.DiagonalCautionRows
	case g.Loss.Residual && g.Loss.Smooth == nil:
		return 0 // the quadratic is exact
	}
	return tuning.WholeCautionRows
}

func (g *general) Weights() []float64 { return slices.Concat(g.earlier.W...) }

func (g *general) Curvature() *curvature.Quadratic { return g.earlier }

// objective returns a minibatch's mean loss, in two rounds.
func (it *iterates) objective(ctx context.Context, b *method.Minibatch, l loss.Loss) (*objective.Objective, error) {
	problem := objective.Problem{
		X: b.X, Labels: b.Labels, Weights: b.Weights, Offsets: b.Offsets,
		Loss: l, Intercept: it.Intercept, Classes: b.Classes,
	}
	return objective.New(ctx, it.Comm, problem, it.Threads)
}

// keep adds a minibatch that has been learned from, as it was before centring, to the quadratic for a later run.
func (p *prox) keep(ctx context.Context, b *method.Minibatch) error {
	if !p.KeepCurvature {
		return nil
	}
	l := p.Loss
	if p.kink != nil {
		l = p.kink.loss
	}
	o, err := p.objective(ctx, b, l)
	if err != nil {
		return err
	}
	return p.keptAtWeights().AddRows(o, b.Slots)
}

func (p *prox) keptAtWeights() *curvature.Quadratic {
	if p.kept == nil {
		p.kept = curvature.New(1, len(p.w))
	}
	p.kept.Grow(1, len(p.w))
	p.kept.W[0] = p.Weights()
	return p.kept
}

// Curvature takes the weights for the minimum, since the minibatches' own slopes were at other weights.
func (p *prox) Curvature() *curvature.Quadratic {
	q := p.keptAtWeights()
	if p.OverRows {
		q.Balance(p.L2)
	} else {
		q.Balance(p.L2 * q.Weight)
	}
	return q
}
