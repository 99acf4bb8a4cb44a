package minibatch

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/method"
)

// A metric is the matrix A of the proximal term (1/2)(w - w0)'A(w - w0), which is added to the sum
// of a minibatch's losses. A is the precision of the weights so far, in the Bayesian sense.
type metric interface {
	slots() int
	// widen adds slots, with these precisions.
	widen(precisions []float64)
	// penalise adds (extra/2)|w|^2 to the term, which moves its centre w.
	penalise(w []float64, extra float64)
	// transform returns a minibatch's rows in coordinates where A is the identity. The intercept
	// is one more column there.
	transform(b *method.Minibatch) *matrix.Matrix
	// move adds a step in those coordinates to w.
	move(w []float64, b *method.Minibatch, step []float64)
	// addHessian adds to A the Hessian of the minibatch that was transformed last, in one round.
	addHessian(ctx context.Context, b *method.Minibatch, transformed *matrix.Matrix, curvatures []float64) error
}

// minPrecision is that of a weight with no penalty, in rows of the mean weight.
const minPrecision = 1e-8

// chooseMetric goes by the first minibatch. Later, a full metric that grows too wide becomes diagonal.
func (p *prox) chooseMetric(ctx context.Context, b *method.Minibatch) error {
	if p.metric != nil {
		if f, ok := p.metric.(*full); ok && b.Features > tuning.MaxWhitenedColumns {
			p.metric = f.toDiagonal()
		}
		return nil
	}
	narrow := tuning.WorthWhitening(b.Features, float64(b.Entries)/float64(b.Rows))
	if narrow && p.schedule == byCurvature && p.Choice(precondition.Key) == precondition.Auto {
		p.metric = &full{iterates: &p.iterates}
		if !p.mayRunOff() {
			return nil // its features get no prior, so their centres make no difference
		}
	} else {
		p.metric = &diagonal{iterates: &p.iterates}
	}
	return p.findCentres(ctx, b)
}

// updateMetric brings the metric up to date for a minibatch.
func (p *prox) updateMetric(ctx context.Context, b *method.Minibatch) error {
	if p.schedule != byCurvature {
		return p.setEuclideanMetric(ctx, b)
	}
	// A whole pass's penalty comes first, so that no early minibatch is overfitted.
	penalty := p.l2() * p.passWeight * float64(b.Pass)
	if p.t == 1 {
		p.penalty = penalty
	}
	if err := p.addNewFeatures(ctx, b); err != nil {
		return err
	}
	if penalty > tuning.PenaltyGrowth*p.penalty {
		p.metric.penalise(p.w, penalty-p.penalty)
		p.penalty = penalty
	}
	return nil
}

// addNewFeatures widens the metric for a minibatch's new features, in one round if there are any.
//
// Each starts as if it had been in some rows already. A weight fitted to its first few rows alone
// is mostly noise, and one pass never returns to correct it.
func (p *prox) addNewFeatures(ctx context.Context, b *method.Minibatch) error {
	first := p.metric.slots()
	added := len(p.w) - first
	if added == 0 {
		return nil
	}

	// Only the new slots' totals are summed over the ranks.
	all, totals := make(columnTotals, 2*len(b.Slots)), make(columnTotals, 2*added)
	p.addColumnTotals(all, b)
	for j, slot := range b.Slots {
		k := int(slot) - first
		if k >= 0 {
			totals[2*k], totals[2*k+1] = all[2*j], all[2*j+1]
		}
	}
	defer p.Comm.SetPurpose(p.Comm.SetPurpose(collective.Preconditioner))
	err := collective.Allreduce(ctx, p.Comm, []float64(totals), collective.Sum)

	rows, rowWeight := p.priorRows(), p.meanWeight()
	precisions := lengthen(nil, added, max(p.penalty, rowWeight*minPrecision))
	for k := range precisions {
		precisions[k] += rows * rowWeight * p.Loss.MaxCurvature * totals.meanSquare(k)
	}
	if first == 0 {
		precisions[0] = rowWeight * max(min(rows, 1)*p.Loss.MaxCurvature, minPrecision) // the intercept's
	}
	p.metric.widen(precisions)
	return err
}

// priorRows returns in how many rows a new feature is supposed to have been. A full metric needs
// only the one row that keeps a minibatch of a single class from running off.
func (p *prox) priorRows() float64 {
	rows := p.Number(priorRows.Key)
	if _, ok := p.metric.(*full); !ok {
		return rows
	}
	if p.mayRunOff() {
		return min(rows, 1)
	}
	return 0
}

// mayRunOff reports whether some labels have their least loss at an infinite margin.
func (p *prox) mayRunOff() bool { return p.Loss.Classifies || p.Loss.Link == loss.Logit }

// setEuclideanMetric follows the schedules of the paper's Theorems 4 and 5. On a pipe, the number
// of minibatches so far stands in for the number in all.
func (p *prox) setEuclideanMetric(ctx context.Context, b *method.Minibatch) error {
	p.maxRows = max(p.maxRows, float64(b.Rows))
	if p.smoothness == 0 {
		sums, err := p.sumSquares(ctx, b, weightsTimes(b, p.Loss.MaxCurvature/totalWeight(b)))
		if err != nil {
			return err
		}
		if !p.Intercept {
			sums = sums[:len(b.Slots)]
		}
		p.smoothness = kernel.Sum(sums)
	}

	gammaT := p.l2() * (p.t - 1) / 2
	if p.schedule == convex {
		minibatches := max(p.t, p.passWeight/p.meanWeight()/p.maxRows)
		gammaT = p.Number(gamma.Key) * p.smoothness * math.Sqrt(minibatches/p.maxRows)
	}
	d := p.metric.(*diagonal)
	d.precision = lengthen(d.precision[:0], len(p.w), p.meanWeight()*max(gammaT*p.maxRows, minPrecision))
	d.penalise(p.w, p.l2()*totalWeight(b))
	return nil
}
